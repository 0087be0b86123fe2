"""A compiled program, to call from NumPy or inside a JAX function."""

import ctypes
import hashlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar

import jax
import jax.monitoring
import jax.numpy as jnp
import numpy as np

from msmjax.native import ffi, self_test
from msmjax.native.backend import NATIVE, forced_backend
from msmjax.native.graph import UnsupportedError
from msmjax.native.llvm_ir import ENTRY, in_call_order, llvm_ir, stride
from msmjax.native.machine_code import load
from msmjax.native.program import Program

Built = TypeVar("Built")
#: What `jax.monitoring` is told of the time that building took, as it is of JAX's own compiling.
COMPILE_EVENT = "/msmjax/compile/kernel"
# XLA wins where compiling would take too long, and where a few operations on large arrays, such as
# a full mixing matrix, do most of the work.
_MAX_SIZE, _DENSE_SIZE, _DENSE_ENTRIES = 140_000, 15_000, 100
_DIGESTS: dict[int, str] = {}
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Kernel:
    """As a pytree, its only leaf is its number, so kernels of one shape share a JAX compilation."""

    number: Any
    inputs: tuple[int, ...] = field(metadata={"static": True})  # the floats in a row of each
    outputs: tuple[int, ...] = field(metadata={"static": True})
    lanes: int = field(metadata={"static": True})

    def __reduce__(self) -> Any:
        raise TypeError("a kernel belongs to its process, and must be built again in another")

    @property
    def digest(self) -> str:
        """A hash of its code, which is the same in any process."""
        return _DIGESTS[int(self.number)]

    def _require_shapes(self, arrays: Sequence[Any], results: Sequence[Any]) -> None:
        for side, widths in ((arrays, self.inputs), (results, self.outputs)):
            shapes = [array.shape for array in side]
            if [shape[1:] for shape in shapes] != [(width,) for width in widths]:
                raise ValueError(f"the kernel takes rows of {widths} floats, and not {shapes}")

    def run(self, arrays: Sequence[Any], results: Sequence[np.ndarray]) -> None:
        """Fill `results` at once, with no help from XLA. Other threads go on meanwhile."""
        both = [*(np.require(array, float, ["C", "A"]) for array in arrays), *results]
        self._require_shapes(both[: len(arrays)], results)
        if not all(array.dtype == float and array.flags.carray for array in results):
            raise ValueError("a kernel's results must be contiguous, writable arrays of floats")
        pointers = (ctypes.c_void_p * len(both))(*(array.ctypes.data for array in both))
        sizes = (ctypes.c_int64 * len(both))(*(array.size for array in both))
        if _SIGNATURE(ffi.address_of(int(self.number)))(pointers, sizes, len(both)):
            raise ValueError("these arrays do not suit the kernel")

    def call(self, arrays: Sequence[Any], lengths: Sequence[int]) -> Sequence[jax.Array]:
        """Results with these numbers of rows, in a JAX function on a CPU. It has no derivative."""
        given = [jnp.asarray(array, float) for array in arrays]
        shapes = zip(lengths, self.outputs, strict=True)
        results = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
        self._require_shapes(given, results)
        return jax.ffi.ffi_call(ffi.TARGET, results, vmap_method="sequential")(self.number, *given)


def compile_kernel(program: Program, *, for_jax: bool = True) -> Kernel:
    """Machine code for this processor, or else `UnsupportedError`. A kernel that is not `for_jax`
    is only run from NumPy, and may have any number of tables."""
    size = len(program.reachable.needed)
    is_dense = size > max(_DENSE_SIZE, _DENSE_ENTRIES * program.graph.equations)
    if (size > _MAX_SIZE or is_dense) and forced_backend() != NATIVE:
        raise UnsupportedError("it is too large to gain")
    self_test.require_passed()
    tables = in_call_order(program)
    if for_jax and len(tables) >= ffi.MAX_ARRAYS:
        raise UnsupportedError("it has too many arguments")
    inputs, outputs = (
        tuple(stride(table, program.lanes) for table in tables if table.is_output == is_output)
        for is_output in (False, True)
    )
    text = llvm_ir(program)
    number = ffi.number_for(load(text, ENTRY))
    _DIGESTS[number] = hashlib.sha256(text.encode()).hexdigest()
    return Kernel(np.array(number), inputs, outputs, program.lanes)


def built_once(build: Callable[..., Built]) -> Callable[..., Built]:
    """Keep what `build` gives or why it cannot, and have a second thread wait for the first."""

    @lru_cache(maxsize=256)
    def attempt(backend: str | None, *arguments: Any) -> Built | str:
        began = time.time()
        try:
            return build(*arguments)
        except UnsupportedError as error:
            return str(error)
        finally:
            jax.monitoring.record_event_time_span(COMPILE_EVENT, began, time.time())

    lock_for = lru_cache(maxsize=256)(lambda *arguments: threading.Lock())

    @wraps(build)
    def find(*arguments: Any) -> Built:
        with lock_for(*arguments):
            found = attempt(forced_backend(), *arguments)
        if isinstance(found, str):
            raise UnsupportedError(found)
        return found

    return find
