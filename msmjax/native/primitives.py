"""What each of JAX's primitives does to arrays of nodes.

A rule takes the graph, the primitive's operands and its parameters. The further parameter `result`
has the shape and type of its first result.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import jax
import numpy as np

from msmjax.native import elementary, indexing
from msmjax.native.elementary import convert, is_nan, maximum, minimum, reinterpret
from msmjax.native.graph import (
    INTEGER,
    MAX_NODES,
    REWRITTEN_FROM_C,
    Graph,
    Node,
    UnsupportedError,
    where,
)
from msmjax.native.symbols import Symbols, constants, each, symbols

Rule = Callable[..., Any]
Combine = Callable[[Node, Node], Node]
#: These are left to the C library, one lane at a time.
IN_C = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "erf", "erfc")


def _divide(operation: str, a: Node, b: Node) -> Node:
    """With XLA's results for the integers on which a processor would stop."""
    if a.dtype.kind == "f":
        return a.apply(operation, b)
    by_zero, negates = b.apply("eq", 0), (b < 0) & (b + 1).apply("eq", 0)
    safe = a.apply(operation, where(by_zero | negates, 1, b))
    if operation == "rem":
        return where(by_zero, a, safe)
    return where(by_zero, ~a.like(0), where(negates, -a, safe))


def _total_order(x: Node) -> Node:
    bits = reinterpret(x, INTEGER)
    return where(bits < 0, bits.apply("xor", 2**63 - 1), bits)


def _select(which: Node, *cases: Node) -> Node:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = where(which if which.dtype == bool else which >= number, case, chosen)
    return chosen


def _named(operation: str) -> Callable[..., Node]:
    return lambda x, *others: x.apply(operation, *others)


def _from_c(name: str, x: Node, *others: Node) -> Node:
    """A function of the C library, with our own form of it that runs in every lane at once."""
    operands = [convert(each, x.dtype) for each in others]  # a power may be a whole number
    faster = elementary.power if name == "pow" else getattr(elementary, name)
    return x.graph.rewritten(x.apply(name, *operands), faster(x, *operands))


_BY_ENTRY: dict[str, Callable[..., Node]] = {
    **{name: _named(name) for name in ("add", "sub", "mul", "neg", "and", "or", "xor")},
    **{name: _named(name) for name in ("lt", "le", "eq", "ne", "sqrt", "floor", "ceil", *IN_C)},
    "add_any": operator.add,
    "div": partial(_divide, "div"),
    "rem": partial(_divide, "rem"),
    "not": operator.invert,
    "gt": operator.gt,
    "ge": operator.ge,
    "lt_to": lambda a, b: _total_order(a) < _total_order(b),
    "le_to": lambda a, b: _total_order(a) <= _total_order(b),
    "max": maximum,
    "min": minimum,
    "clamp": lambda lower, x, upper: minimum(maximum(x, lower), upper),
    "abs": elementary.absolute,
    "sign": elementary.sign,
    "is_finite": lambda x: elementary.absolute(x) < math.inf,
    "select_n": _select,
    "square": lambda x: x * x,
    "rsqrt": lambda x: x.like(1) / x.apply("sqrt"),
    **{name: partial(_from_c, name) for name in REWRITTEN_FROM_C},
    "exp2": lambda x: _from_c("exp", x * math.log(2)),
    "logistic": lambda x: x.like(1) / (_from_c("exp", -x) + 1),
    # Only later releases of JAX have these.
    "one_minus_square": lambda x: (x.like(1) - x) * (x + 1),
    "polynomial": lambda x, *terms: reduce(lambda total, term: total * x + term, terms[::-1]),
}


def _by_entry(function: Callable[..., Node], graph: Graph, *arrays: Symbols, **_: Any) -> Symbols:
    return each(function, *arrays)


def _round(graph: Graph, array: Symbols, rounding_method: Any, **_: Any) -> Symbols:
    def away_from_zero(x: Node) -> Node:
        size = elementary.absolute(x)
        whole = size.apply("floor")
        return elementary.sign(x) * where(size - whole >= 0.5, whole + 1, whole)

    to_even = rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN
    return each(_named("rint") if to_even else away_from_zero, array)


def _in_pairs(combine: Combine, nodes: Sequence[Node]) -> Node:
    """As a tree, so that the processor need not wait for each result in turn."""
    if len(nodes) <= 3:
        return reduce(combine, nodes)
    middle = len(nodes) // 2
    return combine(_in_pairs(combine, nodes[:middle]), _in_pairs(combine, nodes[middle:]))


def _combined(combine: Combine, nodes: Sequence[Node]) -> Node:
    """Only a sum or a product of floats depends on its order, which as written is from the
    first."""
    in_pairs = _in_pairs(combine, nodes)
    if combine in (operator.add, operator.mul) and in_pairs.dtype.kind == "f":
        return in_pairs.graph.rewritten(reduce(combine, nodes), in_pairs)
    return in_pairs


def _along(axes: Sequence[int], array: Symbols, function: Callable[[Any], Node]) -> Symbols:
    """A function of all the entries along some axes."""
    moved = np.moveaxis(array, axes, range(-len(axes), 0))
    shape = moved.shape[: array.ndim - len(axes)]
    return symbols([function(list(moved[*k, ...].flat)) for k in np.ndindex(shape)], shape)


def _reduce(combine: Combine, of_nothing: float, graph: Graph, array: Symbols, **o: Any) -> Symbols:
    if not array.size:
        return constants(graph, np.full(o["result"].shape, of_nothing), o["result"].dtype)
    return _along(o["axes"], array, partial(_combined, combine))


def _position_of(beats: Combine, graph: Graph, array: Symbols, **o: Any) -> Symbols:
    """The first of the best entries, or of the NaNs."""

    def find(nodes: Sequence[Node]) -> Node:
        best, position = nodes[0], graph.constant(0, o["result"].dtype)
        for number, node in enumerate(nodes[1:], 1):
            better = beats(node, best) | (is_nan(node) & ~is_nan(best))
            best, position = where(better, node, best), where(better, number, position)
        return position

    return _along(o["axes"], array, find)


def _accumulate(combine: Combine, graph: Graph, array: Symbols, **o: Any) -> Symbols:
    found = array.copy()
    view = np.moveaxis(found, o["axis"], -1)[..., :: -1 if o["reverse"] else 1]
    for k in np.ndindex(view.shape[:-1]):
        view[k] = list(accumulate(view[k], combine))
    return found


def _dot(graph: Graph, a: Symbols, b: Symbols, **o: Any) -> Symbols:
    summed, batched = o["dimension_numbers"]

    def arranged(array: Symbols, side: int) -> Symbols:
        """As [batch, free, summed]."""
        free = [k for k in range(array.ndim) if k not in (*summed[side], *batched[side])]
        groups = (batched[side], free, summed[side])
        moved = array.transpose([axis for group in groups for axis in group])
        shape = [math.prod(array.shape[axis] for axis in group) for group in groups]
        return each(partial(convert, dtype=o["result"].dtype), moved.reshape(shape))

    if o["result"].size * math.prod(a.shape[axis] for axis in summed[0]) > MAX_NODES:
        raise UnsupportedError("it is too large")
    products = each(operator.mul, arranged(a, 0)[:, :, None], arranged(b, 1)[:, None])
    return _reduce(operator.add, 0, graph, products, axes=[3], **o).reshape(o["result"].shape)


def _broadcast(graph: Graph, array: Symbols, **o: Any) -> Symbols:
    added = [k for k in range(len(o["shape"])) if k not in o["broadcast_dimensions"]]
    return np.broadcast_to(np.expand_dims(array, added), o["shape"])


def _reshape(graph: Graph, array: Symbols, **o: Any) -> Symbols:
    order = o.get("dimensions")
    return (array if order is None else array.transpose(order)).reshape(o["result"].shape)


def _slice(graph: Graph, array: Symbols, **o: Any) -> Symbols:
    strides = o["strides"] or [1] * array.ndim
    return array[tuple(map(slice, o["start_indices"], o["limit_indices"], strides))]


def _platform_index(graph: Graph, **o: Any) -> Symbols:
    """Which of the branches of `jax.lax.platform_dependent` is for a CPU."""
    suits = [names is None or "cpu" in names for names in o["platforms"]]
    return constants(graph, suits.index(True), o["result"].dtype)


def _bitcast(graph: Graph, array: Symbols, **o: Any) -> Symbols:
    if array.shape != o["result"].shape:
        raise UnsupportedError("it splits or joins the bits of numbers")
    return each(partial(reinterpret, dtype=o["result"].dtype), array)


def _empty(graph: Graph, **o: Any) -> Symbols:
    """JAX fills with this what a branch that is not taken would have kept for its gradient."""
    return constants(graph, np.zeros(o["result"].shape), o["result"].dtype)


def _unchanged(graph: Graph, *arrays: Symbols, **_: Any) -> list[Symbols]:
    return list(arrays)


RULES: dict[str, Rule] = {
    **{name: partial(_by_entry, function) for name, function in _BY_ENTRY.items()},
    "round": _round,
    "integer_pow": lambda _, x, **o: each(partial(elementary.integer_power, exponent=o["y"]), x),
    "convert_element_type": lambda _, x, **o: each(partial(convert, dtype=o["result"].dtype), x),
    "bitcast_convert_type": _bitcast,
    "reduce_sum": partial(_reduce, operator.add, 0),
    "reduce_prod": partial(_reduce, operator.mul, 1),
    "reduce_max": partial(_reduce, maximum, -math.inf),
    "reduce_min": partial(_reduce, minimum, math.inf),
    "reduce_and": partial(_reduce, operator.and_, True),
    "reduce_or": partial(_reduce, operator.or_, False),
    "argmax": partial(_position_of, operator.gt),
    "argmin": partial(_position_of, operator.lt),
    "cumsum": partial(_accumulate, operator.add),
    "cumprod": partial(_accumulate, operator.mul),
    "cummax": partial(_accumulate, maximum),
    "cummin": partial(_accumulate, minimum),
    "dot_general": _dot,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda _, x, **o: x.reshape(o["result"].shape),
    "slice": _slice,
    "transpose": lambda _, x, **o: x.transpose(o["permutation"]),
    "rev": lambda _, x, **o: np.flip(x, o["dimensions"]),
    "tile": lambda _, x, **o: np.tile(x, o["reps"]),
    "concatenate": lambda _, *arrays, **o: np.concatenate(arrays, o["dimension"]),
    "stack": lambda _, *arrays, **o: np.stack(arrays, o["axis"]),
    "unstack": lambda _, x, **o: list(np.moveaxis(x, o["axis"], 0)),
    "split": lambda _, x, **o: np.split(x, np.cumsum(o["sizes"])[:-1], o["axis"]),
    "iota": lambda graph, **o: constants(graph, np.indices(o["shape"])[o["dimension"]], o["dtype"]),
    "platform_index": _platform_index,
    "empty": _empty,
    "empty2": _empty,
    "pad": indexing.pad,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": partial(indexing.scatter, indexing.replace),
    "scatter-add": partial(indexing.scatter, operator.add),
    "scatter-sub": partial(indexing.scatter, operator.sub),
    "scatter-mul": partial(indexing.scatter, operator.mul),
    "scatter-max": partial(indexing.scatter, maximum),
    "scatter-min": partial(indexing.scatter, minimum),
    **dict.fromkeys(("copy", "stop_gradient", "optimization_barrier", "device_put"), _unchanged),
}
