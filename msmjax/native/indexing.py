"""Rules for the primitives that read or write a window of an array.

Where a window's start is not known until the kernel runs, every possible start is tried and one is
selected. So no index ever becomes an address.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product
from operator import and_
from typing import Any

import jax
import numpy as np

from msmjax.native.elementary import convert, maximum, minimum
from msmjax.native.graph import BOOLEAN, INTEGER, Graph, Node, where
from msmjax.native.symbols import Symbols, constants, each, symbols

_Mode = jax.lax.GatherScatterMode


def _windows(
    graph: Graph, shape: Sequence[int], starts: Sequence[Node], sizes: Sequence[int], clamp: bool
) -> Iterator[tuple[Node, tuple[Any, ...]]]:
    """Each window that `starts` may give, with the condition under which it does."""
    by_axis = []
    for length, given, size in zip(shape, starts, sizes, strict=True):
        start, possible = convert(given, INTEGER), range(length - size + 1)
        if clamp:
            start = minimum(maximum(start, start.like(0)), start.like(length - size))
        known = [int(start.detail)] if start.is_constant else possible
        by_axis.append([(start.apply("eq", k), slice(k, k + size)) for k in known if k in possible])
    for axes in product(*by_axis):
        condition = reduce(and_, (own for own, _ in axes), graph.constant(True, BOOLEAN))
        yield condition, (*(window for _, window in axes), ...)


def _read(
    graph: Graph, array: Symbols, starts: Sequence[Node], sizes: Sequence[int], fill: Any = None
) -> Symbols:
    """Without a `fill`, a window that would stick out is moved inside."""
    found = None if fill is None else np.broadcast_to(fill, sizes)
    for condition, window in _windows(graph, array.shape, starts, sizes, clamp=fill is None):
        found = array[window] if found is None else each(where, condition, array[window], found)
    return symbols(found)


def _write(
    graph: Graph,
    array: Symbols,
    starts: Sequence[Node],
    update: Symbols,
    combine: Callable[[Node, Node], Node],
    clamp: bool,
) -> None:
    for condition, window in _windows(graph, array.shape, starts, update.shape, clamp):
        array[window] = each(where, condition, each(combine, array[window], update), array[window])


def replace(old: Node, new: Node) -> Node:
    """How a plain scatter combines a value with its update."""
    return new


def dynamic_slice(graph: Graph, array: Symbols, *starts: Symbols, **options: Any) -> Symbols:
    """`jax.lax.dynamic_slice`."""
    return _read(graph, array, [start.item() for start in starts], options["slice_sizes"])


def dynamic_update_slice(
    graph: Graph, array: Symbols, update: Symbols, *starts: Symbols, **options: Any
) -> Symbols:
    """`jax.lax.dynamic_update_slice`."""
    array = array.copy()
    _write(graph, array, [start.item() for start in starts], update, replace, clamp=True)
    return array


def _starts(
    graph: Graph, rank: int, indices: Symbols, axes: Sequence[int], batched: dict[int, int]
) -> Iterator[tuple[tuple[int, ...], list[Node]]]:
    """Each position in `indices`, with its start along every axis of the array."""
    for position in np.ndindex(indices.shape[:-1]):
        given = dict(zip(axes, indices[position], strict=True))
        given |= {axis: graph.constant(position[own], INTEGER) for axis, own in batched.items()}
        yield position, [given.get(axis, graph.constant(0, INTEGER)) for axis in range(rank)]


def gather(graph: Graph, array: Symbols, indices: Symbols, **options: Any) -> Symbols:
    """`jax.lax.gather`."""
    numbers, sizes, fill = options["dimension_numbers"], options["slice_sizes"], None
    if options["mode"] == _Mode.FILL_OR_DROP:
        fill = constants(graph, options["fill_value"], options["result"].dtype)
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    kept = tuple(size for axis, size in enumerate(sizes) if axis not in dropped)
    batched = dict(
        zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    )
    found: Any = np.empty(indices.shape[:-1] + kept, object)
    for position, starts in _starts(graph, array.ndim, indices, numbers.start_index_map, batched):
        found[*position, ...] = _read(graph, array, starts, sizes, fill).reshape(kept)
    return np.moveaxis(found, range(indices.ndim - 1, found.ndim), numbers.offset_dims)


def scatter(
    combine: Callable[[Node, Node], Node],
    graph: Graph,
    array: Symbols,
    indices: Symbols,
    updates: Symbols,
    **options: Any,
) -> Symbols:
    """`jax.lax.scatter`, and its kinds that `combine` each value with its update."""
    numbers, array = options["dimension_numbers"], array.copy()
    updates = np.moveaxis(
        updates, numbers.update_window_dims, range(indices.ndim - 1, updates.ndim)
    )
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    batched = dict(
        zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)
    )
    axes = numbers.scatter_dims_to_operand_dims
    for position, starts in _starts(graph, array.ndim, indices, axes, batched):
        update = np.expand_dims(symbols(updates[position]), dropped)
        _write(graph, array, starts, update, combine, clamp=options["mode"] == _Mode.CLIP)
    return array


def pad(graph: Graph, array: Symbols, value: Symbols, **options: Any) -> Symbols:
    """`jax.lax.pad`, whose negative widths crop."""
    found = np.full(options["result"].shape, value.item(), object)
    sources, targets = [], []
    widths = options["padding_config"]
    for (before, _, between), old, new in zip(widths, array.shape, found.shape, strict=True):
        places = before + (between + 1) * np.arange(old)
        sources.append(np.flatnonzero((places >= 0) & (places < new)))
        targets.append(places[sources[-1]])
    found[np.ix_(*targets)] = array[np.ix_(*sources)]
    return found
