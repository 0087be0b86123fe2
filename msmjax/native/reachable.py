"""Which of a graph's nodes a kernel needs, and which of them must be worked out as written.

Faster forms of an operation may differ from it in the last place: a fused product and sum, a sum
in another order, or our own exponential. That is harmless until a comparison, a rounding or a root
sees the result, for then a tie can break the other way. So whatever feeds one of those is worked
out as written. The search for them stops at an approximation, such as the state after a
Runge-Kutta stage, whose own error is far larger.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from msmjax.native.graph import Graph, Loop, Node

# A change in the last place of an operand of these can change the result by far more.
_DISCONTINUOUS = {"lt", "le", "eq", "ne", "floor", "ceil", "rint", "rem", "convert", "bitcast"}
# These are undefined beyond an edge that a tie can lie on.
_WITH_AN_EDGE = {"sqrt", "pow", "log", "log1p", "log2", "asin", "acos", "atan2"}

Part = Node | Loop


class Reachable(NamedTuple):
    """The nodes and loops that some store depends on, and the nodes that may not be rewritten."""

    needed: set[Part]
    exact: set[Part]


def reachable(graph: Graph) -> Reachable:
    """What is to be compiled of a finished graph."""
    stores: list[Part] = []
    for store, loops in graph.stores:
        stores += [store, *loops]
    seen_closely = [
        operand
        for part in _search(stores, _as_written)
        if isinstance(part, Node) and part.operation in _DISCONTINUOUS | _WITH_AN_EDGE
        for operand in part.operands
    ]
    exact = _search([*seen_closely, *graph.kept_exact], _up_to_approximations)

    def as_compiled(part: Part) -> Sequence[Part]:
        if isinstance(part, Node) and part.operation == "rewritten":
            return [chosen_form(part, exact)]
        return _as_written(part)

    return Reachable(_search(stores, as_compiled), exact)


def chosen_form(rewritten: Node, exact: set[Part]) -> Node:
    """The one of a rewritten node's two forms that the kernel works out."""
    as_written, faster = rewritten.operands
    return as_written if rewritten in exact else faster


def _search(starts: Iterable[Part], sources: Callable[[Part], Sequence[Part]]) -> set[Part]:
    found: set[Part] = set()
    waiting = list(starts)
    while waiting:
        part = waiting.pop()
        if part not in found:
            found.add(part)
            waiting += sources(part)
    return found


def _as_written(part: Part) -> Sequence[Part]:
    """What a node or a loop is worked out from, with nothing rewritten."""
    if isinstance(part, Loop):
        assert part.enter is not None and part.again is not None
        return [part.enter, part.again]
    if part.operation == "carried":
        return [part.loop, part.loop.first[part.detail], part.loop.following[part.detail]]
    return part.operands[:1] if part.operation == "rewritten" else part.operands


def _up_to_approximations(part: Part) -> Sequence[Part]:
    return [] if isinstance(part, Node) and part.operation == "approximation" else _as_written(part)
