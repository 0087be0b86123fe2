; XLA's call to a kernel. The first argument is the kernel's number, and every other argument and
; result is an array of floats. ffi.py checks these types against jaxlib's header.

%Version = type { i64, ptr, i32, i32 }
%Api = type { i64, ptr, %Version, ptr, ptr }
%Extension = type { i64, i32, ptr, ptr }
%Metadata = type { i64, %Version, i32 }
%Error = type { i64, ptr, ptr, i32 }
%Buffer = type { i64, ptr, i32, ptr, i64, ptr }
%Buffers = type { i64, ptr, i64, ptr, ptr }
%Frame = type { i64, ptr, ptr, ptr, i32, %Buffers, %Buffers }

@addresses = external global [$kernels x ptr]
@message = private constant [35 x i8] c"these arrays do not suit a kernel.\00"

define ptr @handler(ptr %frame.at) nounwind {
start:
  %arrays = alloca ptr, i64 $arrays
  %sizes = alloca i64, i64 $arrays
  %error = alloca %Error
  %frame = load %Frame, ptr %frame.at
  %extension.at = extractvalue %Frame %frame, 1
  %is_extended = icmp ne ptr %extension.at, null
  br i1 %is_extended, label %read_extension, label %count_arrays

read_extension:
  %kind.at = getelementptr %Extension, ptr %extension.at, i64 0, i32 1
  %kind = load i32, ptr %kind.at
  %wants_version = icmp eq i32 %kind, 1
  br i1 %wants_version, label %give_version, label %count_arrays

give_version:
  %metadata.at = getelementptr %Extension, ptr %extension.at, i64 0, i32 3
  %metadata = load ptr, ptr %metadata.at
  %version.at = getelementptr %Metadata, ptr %metadata, i64 0, i32 1
  store %Version { i64 24, ptr null, i32 $major, i32 $minor }, ptr %version.at
  %traits.at = getelementptr %Metadata, ptr %metadata, i64 0, i32 2
  store i32 0, ptr %traits.at
  ret ptr null

count_arrays:
  %argument_count = extractvalue %Frame %frame, 5, 2
  %arguments = extractvalue %Frame %frame, 5, 4
  %result_count = extractvalue %Frame %frame, 6, 2
  %results = extractvalue %Frame %frame, 6, 4
  %total = add i64 %argument_count, %result_count
  %has_number = icmp sgt i64 %argument_count, 0
  %has_room = icmp ule i64 %total, $arrays
  %is_countable = and i1 %has_number, %has_room
  br i1 %is_countable, label %read_array, label %refuse

read_array:
  %k = phi i64 [ 0, %count_arrays ], [ %next_k, %keep_array ]
  %is_argument = icmp slt i64 %k, %argument_count
  %result_k = sub i64 %k, %argument_count
  %argument.at = getelementptr ptr, ptr %arguments, i64 %k
  %result.at = getelementptr ptr, ptr %results, i64 %result_k
  %slot = select i1 %is_argument, ptr %argument.at, ptr %result.at
  %buffer.at = load ptr, ptr %slot
  %buffer = load %Buffer, ptr %buffer.at
  %type = extractvalue %Buffer %buffer, 2
  %data = extractvalue %Buffer %buffer, 3
  %rank = extractvalue %Buffer %buffer, 4
  %shape = extractvalue %Buffer %buffer, 5
  %is_number = icmp eq i64 %k, 0
  %wanted_type = select i1 %is_number, i32 5, i32 12
  %has_type = icmp eq i32 %type, %wanted_type
  br i1 %has_type, label %measure, label %refuse

measure:
  %axis = phi i64 [ 0, %read_array ], [ %next_axis, %multiply ]
  %size = phi i64 [ 1, %read_array ], [ %next_size, %multiply ]
  %has_axis = icmp slt i64 %axis, %rank
  br i1 %has_axis, label %multiply, label %keep_array

multiply:
  %length.at = getelementptr i64, ptr %shape, i64 %axis
  %length = load i64, ptr %length.at
  %next_size = mul i64 %size, %length
  %next_axis = add i64 %axis, 1
  br label %measure

keep_array:
  %array.at = getelementptr ptr, ptr %arrays, i64 %k
  store ptr %data, ptr %array.at
  %size.at = getelementptr i64, ptr %sizes, i64 %k
  store i64 %size, ptr %size.at
  %next_k = add i64 %k, 1
  %has_more = icmp slt i64 %next_k, %total
  br i1 %has_more, label %read_array, label %find_number

find_number:
  %number_size = load i64, ptr %sizes
  %is_single = icmp eq i64 %number_size, 1
  br i1 %is_single, label %read_number, label %refuse

read_number:
  %number.at = load ptr, ptr %arrays
  %number = load i64, ptr %number.at
  %is_listed = icmp ult i64 %number, $kernels
  br i1 %is_listed, label %find_kernel, label %refuse

find_kernel:
  %kernel.at = getelementptr ptr, ptr @addresses, i64 %number
  %kernel = load ptr, ptr %kernel.at
  %is_loaded = icmp ne ptr %kernel, null
  br i1 %is_loaded, label %run, label %refuse

run:
  %own_arrays = getelementptr ptr, ptr %arrays, i64 1
  %own_sizes = getelementptr i64, ptr %sizes, i64 1
  %own_count = sub i64 %total, 1
  %status = call i32 %kernel(ptr %own_arrays, ptr %own_sizes, i64 %own_count)
  %is_done = icmp eq i32 %status, 0
  br i1 %is_done, label %finish, label %refuse

finish:
  ret ptr null

refuse:
  store %Error { i64 28, ptr null, ptr @message, i32 3 }, ptr %error
  %api = extractvalue %Frame %frame, 2
  %create.at = getelementptr %Api, ptr %api, i64 0, i32 4
  %create = load ptr, ptr %create.at
  %made = call ptr %create(ptr %error)
  ret ptr %made
}
