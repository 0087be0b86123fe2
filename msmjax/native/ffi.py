"""The handler through which XLA calls any kernel, by its foreign function interface (FFI).

A kernel's number is an argument like any other, so one compiled JAX function can serve several
models, and stays valid in JAX's cache when kernels are loaded elsewhere in memory.
"""

import ctypes
import re
import threading
from functools import cache
from pathlib import Path
from string import Template

import jax

from msmjax.native.graph import UnsupportedError
from msmjax.native.machine_code import load

TARGET = "msmjax_kernel"
MAX_ARRAYS = 64
_MAX_KERNELS = 65_536
# By number. The first stays empty, so that a zero is never a kernel.
_ADDRESSES = (ctypes.c_void_p * _MAX_KERNELS)()
_NUMBERS: dict[int, int] = {}
_LOCK = threading.Lock()

# Later releases have other names for the same things.
_RENAMED = {
    "InternalExtension_Type": "Extension_Type",
    "InternalExtension": "Extension_Base",
    "InvokeContext": "ExecutionContext",
}
_BASE = "size_t struct_size; XLA_FFI_Extension_Base* extension_start;"
# What the handler takes jaxlib's header to say, apart from comments and spacing.
_LAYOUT = (
    "XLA_FFI_Extension_Metadata = 1,",
    "XLA_FFI_DataType_S64 = 5,",
    "XLA_FFI_DataType_F64 = 12,",
    "XLA_FFI_Error_Code_INVALID_ARGUMENT = 3,",
    "XLA_FFI_Extension_Base { size_t struct_size; XLA_FFI_Extension_Type type;"
    "struct XLA_FFI_Extension_Base* next; }",
    "XLA_FFI_Metadata_Extension { XLA_FFI_Extension_Base extension_base;"
    "XLA_FFI_Metadata* metadata;",
    "XLA_FFI_Metadata { size_t struct_size; XLA_FFI_Api_Version api_version;"
    "XLA_FFI_Handler_Traits traits;",
    f"XLA_FFI_Api_Version {{ {_BASE} int major_version; int minor_version; }}",
    f"XLA_FFI_Api {{ {_BASE} XLA_FFI_Api_Version api_version;"
    "const XLA_FFI_InternalApi* internal_api; _XLA_FFI_API_STRUCT_FIELD(XLA_FFI_Error_Create);",
    f"XLA_FFI_Error_Create_Args {{ {_BASE} const char* message; XLA_FFI_Error_Code errc; }}",
    f"XLA_FFI_Buffer {{ {_BASE} XLA_FFI_DataType dtype; void* data; int64_t rank; int64_t* dims;",
    f"XLA_FFI_Args {{ {_BASE} int64_t size; XLA_FFI_ArgType* types; void** args; }}",
    f"XLA_FFI_Rets {{ {_BASE} int64_t size; XLA_FFI_RetType* types; void** rets; }}",
    f"XLA_FFI_CallFrame {{ {_BASE} const XLA_FFI_Api* api; XLA_FFI_ExecutionContext* ctx;"
    "XLA_FFI_ExecutionStage stage; XLA_FFI_Args args; XLA_FFI_Rets rets;",
)


def handler_ir(header: str) -> str:
    """`handler.ll` for the version in this header, if its structures are the ones that we know."""
    plain = re.sub(r"//.*|\s", "", header)
    for later, earlier in _RENAMED.items():
        plain = plain.replace(later, earlier)
    version = [re.search(rf"#defineXLA_FFI_API_{part}(\d+)", plain) for part in ("MAJOR", "MINOR")]
    if not (version[0] and version[1]) or any(x.replace(" ", "") not in plain for x in _LAYOUT):
        raise UnsupportedError(
            "this release of JAX calls machine code in a way that we do not know"
        )
    template = Template(Path(__file__).with_name("handler.ll").read_text())
    return template.substitute(
        major=version[0][1], minor=version[1][1], kernels=_MAX_KERNELS, arrays=MAX_ARRAYS
    )


@cache
def _register() -> None:
    try:
        header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text()
    except OSError as error:
        raise UnsupportedError("this jaxlib lacks the header for calling machine code") from error
    handler = load(handler_ir(header), "handler", {"addresses": ctypes.addressof(_ADDRESSES)})
    capsule = jax.ffi.pycapsule(ctypes.cast(handler, ctypes.CFUNCTYPE(None)))
    jax.ffi.register_ffi_target(TARGET, capsule, platform="cpu")


def number_for(address: int) -> int:
    """What to pass to `TARGET`, before the arrays, to have the kernel at this address called."""
    with _LOCK:
        _register()
        if address not in _NUMBERS:
            if len(_NUMBERS) + 1 == _MAX_KERNELS:
                raise UnsupportedError("this process has compiled too many kernels")
            _NUMBERS[address] = len(_NUMBERS) + 1
            _ADDRESSES[_NUMBERS[address]] = address
        return _NUMBERS[address]


def address_of(number: int) -> int:
    """The inverse of `number_for`."""
    if not (0 < number < _MAX_KERNELS and (address := _ADDRESSES[number])):
        raise ValueError(f"there is no kernel {number}")
    return address
