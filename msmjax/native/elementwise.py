"""A function of single numbers as a kernel, which JAX can batch and differentiate."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from msmjax.native.backend import if_native
from msmjax.native.kernel import Kernel, built_once, compile_kernel
from msmjax.native.machine_code import this_processor
from msmjax.native.program import Program

Function = TypeVar("Function", bound=Callable[..., Any])


def elementwise(function: Function) -> Function:
    """For a function whose arguments and results are pytrees of arrays, and that treats each entry
    by itself. The native backend gives it floats, and has its first derivatives only."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if if_native(_build, function, structure, ()) is None:
            return function(*arguments)
        return _values(function, structure, *jnp.broadcast_arrays(*(1.0 * x for x in leaves)))

    return cast(Function, call)


@built_once
def _build(
    function: Callable[..., Any], structure: Any, moved: tuple[int, ...]
) -> tuple[Kernel, Any]:
    """It gives the results, and then their slopes by each of the `moved` leaves."""

    def with_slopes(leaves: list[Any]) -> list[Any]:
        def of(position: int, value: Any) -> Any:
            return function(
                *structure.unflatten([*leaves[:position], value, *leaves[position + 1 :]])
            )

        slopes = (jax.jvp(partial(of, k), (leaves[k],), (1.0,))[1] for k in moved)
        return [of(0, leaves[0]), *slopes]

    program, shapes = Program(this_processor().lanes), []
    inputs = [program.input(0.0) for _ in range(structure.num_leaves)]

    def each(row: Any, _: Any) -> None:
        found, shape = jax.tree.flatten(program.call(with_slopes, [table[row] for table in inputs]))
        shapes.append(shape)
        for value in found:
            program.output(0.0)[row] = value

    program.for_each_row(inputs[0], each)
    return compile_kernel(program), shapes[0]


def _evaluate(function: Any, structure: Any, moved: tuple[int, ...], leaves: Any) -> list[Any]:
    kernel, shape = _build(function, structure, moved)

    @custom_vmap
    def call(*arrays: jax.Array) -> list[jax.Array]:
        columns = [array.reshape(-1, 1) for array in arrays]
        found = kernel.call(columns, [arrays[0].size] * len(kernel.outputs))
        return [array.reshape(arrays[0].shape) for array in found]

    @call.def_vmap
    def as_more_entries(size: int, batched: list[bool], *arrays: jax.Array) -> Any:
        return call(*jnp.broadcast_arrays(*arrays)), [True] * len(kernel.outputs)

    return shape.unflatten(call(*leaves))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _values(function: Any, structure: Any, *leaves: jax.Array) -> Any:
    return _evaluate(function, structure, (), leaves)[0]


def _with_changes(function: Any, structure: Any, leaves: Any, changes: Any) -> tuple[Any, Any]:
    moved = tuple(k for k, change in enumerate(changes) if not isinstance(change, SymbolicZero))
    values, *slopes = _evaluate(function, structure, moved, leaves)

    def change(*own: jax.Array) -> Any:
        return sum(slope * changes[k] for k, slope in zip(moved, own, strict=True))

    return values, jax.tree.map(change, *slopes)


_values.defjvp(_with_changes, symbolic_zeros=True)
