"""Operations on single numbers, inside nested loops.

Making a node folds constants and reuses an equal node. It also puts the node in the outermost loop
that has its operands, so nothing is repeated that does not change. No rule assumes that a number
is finite: `0 * x` stays, because it is how a failed solve may show.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

FLOAT, INTEGER, BOOLEAN = np.dtype(float), np.dtype(np.int64), np.dtype(bool)
#: Far more than any function that would gain from being compiled.
MAX_NODES = 400_000


def _as_in_c(name: str, beyond: Callable[..., np.float64]) -> Callable[..., np.float64]:
    """The C library's function. Python refuses its infinite and NaN results, so NumPy gives
    those."""

    def fold(*values: np.float64) -> np.float64:
        try:
            return np.float64(getattr(math, name)(*values))
        except (ValueError, OverflowError):
            return beyond(*values)

    return fold


#: `elementary` has a faster form of each of these functions of the C library.
REWRITTEN_FROM_C = ("exp", "expm1", "log", "log1p", "log2", "tanh", "pow")
_FOLDS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b,
    "rem": np.fmod,
    "neg": operator.neg,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "shl": operator.lshift,
    "lshr": lambda a, b: (a.view(f"u{a.itemsize}") >> b.view(f"u{b.itemsize}")).view(a.dtype),
    "sqrt": np.sqrt,
    "fabs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "rint": np.rint,
    **{name: _as_in_c(name, getattr(np, name)) for name in REWRITTEN_FROM_C},
}
_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "eq", "ne"}
_COMPARISONS = {"lt", "le", "eq", "ne"}
# As in NumPy and XLA. The machine's own sum of two bits would wrap round to false.
_ON_BOOLEANS = {"add": "or", "mul": "and"}


class UnsupportedError(Exception):
    """A function cannot be compiled. The message says why, as in "it uses a callback"."""


class Node:
    """One number. `detail` is a constant's value, or whatever else its operation needs."""

    __slots__ = ("detail", "dtype", "graph", "loop", "number", "operands", "operation")
    __array_priority__ = 1  # so that a NumPy scalar on the left leaves the arithmetic to us

    def __init__(
        self,
        graph: "Graph",
        operation: str,
        dtype: np.dtype,
        operands: tuple["Node", ...],
        detail: Any,
        loop: "Loop",
    ) -> None:
        self.graph, self.operation, self.dtype = graph, operation, dtype
        self.operands, self.detail, self.loop = operands, detail, loop
        self.number = graph.size
        graph.size += 1

    @property
    def is_constant(self) -> bool:
        """Whether its value is known already."""
        return self.operation == "constant"

    def apply(self, operation: str, *others: Any) -> "Node":
        """An operation on this node and any others, which may be plain numbers."""
        return self.graph.apply(operation, self, *map(self.like, others))

    def like(self, value: Any) -> "Node":
        """A node, or else a constant of this node's type."""
        return value if isinstance(value, Node) else self.graph.constant(value, self.dtype)

    def __add__(self, other: Any) -> "Node":
        return self.apply("add", other)

    def __sub__(self, other: Any) -> "Node":
        return self.apply("sub", other)

    def __mul__(self, other: Any) -> "Node":
        return self.apply("mul", other)

    def __truediv__(self, other: Any) -> "Node":
        return self.apply("div", other)

    def __and__(self, other: Any) -> "Node":
        return self.apply("and", other)

    def __or__(self, other: Any) -> "Node":
        return self.apply("or", other)

    def __lt__(self, other: Any) -> "Node":
        return self.apply("lt", other)

    def __le__(self, other: Any) -> "Node":
        return self.apply("le", other)

    def __gt__(self, other: Any) -> "Node":
        return self.like(other) < self

    def __ge__(self, other: Any) -> "Node":
        return self.like(other) <= self

    def __neg__(self) -> "Node":
        return self.apply("neg")

    def __invert__(self) -> "Node":
        return self.apply("xor", ~self.dtype.type(0))

    def __bool__(self) -> bool:
        raise TypeError("a node has no value until its kernel runs")


@dataclass(eq=False)
class Loop:
    """It runs if `enter` holds in any lane, and then for as long as `again` does."""

    depth: int
    body: list["Node | Loop"] = field(default_factory=list)
    carried: list[Node] = field(default_factory=list)
    first: Sequence[Node] = ()
    following: Sequence[Node] = ()
    results: Sequence[Node] = ()
    enter: Node | None = None
    again: Node | None = None


def where(condition: Node, if_true: Any, if_false: Any) -> Node:
    """One of two values. A plain number takes the other's type."""
    typed = next((x for x in (if_true, if_false) if isinstance(x, Node)), None)
    typed = condition.graph.constant(0.0) if typed is None else typed
    if_true, if_false = typed.like(if_true), typed.like(if_false)
    if condition.is_constant or if_true is if_false:
        return if_false if condition.is_constant and not condition.detail else if_true
    return condition.graph.node("select", if_true.dtype, (condition, if_true, if_false))


class Graph:
    """The nodes of one kernel. `top` holds what is outside every loop."""

    def __init__(self) -> None:
        self.size = 0
        self.equations = 0  # of JAX's, on whole arrays, that the nodes came from
        self.top = Loop(0)
        self.open_loops = [self.top]
        #: Each store, with the loops that it is in.
        self.stores: list[tuple[Node, list[Loop]]] = []
        #: Values that may not be rewritten, because another kernel may compare them.
        self.kept_exact: list[Node] = []
        #: Whether a function may have a loop whose length is not fixed.
        self.allows_while = False
        self._known: dict[tuple[Any, ...], Node] = {}
        #: Whether such a loop has been stopped at its limit, in the function being compiled.
        self.cut_short = self.constant(False, BOOLEAN)

    def constant(self, value: Any, dtype: np.dtype = FLOAT) -> Node:
        """The node for a known value."""
        scalar = dtype.type(value)
        key = (dtype, scalar.tobytes())
        if key not in self._known:
            self._known[key] = Node(self, "constant", dtype, (), scalar, self.top)
        return self._known[key]

    def node(
        self, operation: str, dtype: np.dtype, operands: tuple[Node, ...] = (), detail: Any = None
    ) -> Node:
        """A value that depends on nothing but its operands and `detail`."""
        key = (operation, dtype, detail, *operands)
        if (known := self._known.get(key)) is not None:
            return known
        if dtype != FLOAT and dtype.kind not in "biu":
            raise UnsupportedError(f"it calculates in {dtype}")
        if self.size > MAX_NODES:
            raise UnsupportedError("it is too large")
        loop = self.top
        for operand in operands:
            if operand.loop.depth > loop.depth:
                loop = operand.loop
        made = self._known[key] = Node(self, operation, dtype, operands, detail, loop)
        loop.body.append(made)
        return made

    def apply(self, operation: str, *operands: Node) -> Node:
        """An arithmetical, logical or comparing operation, simplified where that is exact."""
        if operands[0].dtype == BOOLEAN:
            operation = _ON_BOOLEANS.get(operation, operation)
        unknown = [each for each in operands if not each.is_constant]
        if not unknown and operation in _FOLDS:
            with np.errstate(all="ignore"):
                value = _FOLDS[operation](*(each.detail for each in operands))
            return self.constant(value, value.dtype)
        if len(unknown) == 1 and operation in _FOLDS and _is_choice_of_constants(unknown[0]):
            condition, *choices = unknown[0].operands
            each = ([x if x.is_constant else choice for x in operands] for choice in choices)
            return where(condition, *(self.apply(operation, *own) for own in each))
        if operation in _COMMUTATIVE:
            operands = tuple(sorted(operands, key=lambda x: (x.is_constant, x.number)))
        if (simpler := self._simplified(operation, operands[0], operands[-1])) is not None:
            return simpler
        return self.node(
            operation, BOOLEAN if operation in _COMPARISONS else operands[0].dtype, operands
        )

    def _simplified(self, operation: str, a: Node, b: Node) -> Node | None:
        if operation == "neg" and a.operation == "neg":
            return a.operands[0]
        if b.is_constant:
            if operation in ("add", "sub", "or", "xor") and b.detail == 0:
                return a
            if operation in ("mul", "div") and b.detail == 1:
                return a
            if operation in ("and", "or") and b.dtype == BOOLEAN:
                return a if operation == "and" and b.detail else b
        return None

    def rewritten(self, as_written: Node, faster: Node) -> Node:
        """One value in two forms that may differ in the last place. `reachable` chooses one."""
        if as_written.is_constant or as_written is faster:
            return as_written
        return self.node("rewritten", as_written.dtype, (as_written, faster))

    def store(self, operands: tuple[Node, ...], detail: Any) -> None:
        """A write to memory, at this point of the innermost open loop."""
        made = Node(self, "store", FLOAT, operands, detail, self.open_loops[-1])
        made.loop.body.append(made)
        self.stores.append((made, self.open_loops[1:]))

    def repeat(
        self,
        condition: Callable[[list[Node]], Node],
        body: Callable[[list[Node]], Sequence[Node]],
        first: Sequence[Node],
    ) -> list[Node]:
        """The values that `body` ends with. Every lane goes on while `condition` holds in any."""
        outer = self.open_loops[-1]
        enter, cut_before = condition(list(first)), self.cut_short
        # `cut_short` is carried too, so that it gets out of a loop within a loop.
        loop = Loop(outer.depth + 1, first=[*first, cut_before], enter=enter)
        loop.carried = [
            Node(self, "carried", x.dtype, (), k, loop) for k, x in enumerate(loop.first)
        ]
        self.open_loops.append(loop)
        *carried, self.cut_short = loop.carried
        following = list(body(carried))
        loop.again = condition(following)
        loop.following = [*following, self.cut_short]
        self.open_loops.pop()
        loop.results = [Node(self, "result", x.dtype, (x,), loop, outer) for x in loop.carried]
        outer.body.append(loop)
        *results, cut_after = loop.results
        self.cut_short = cut_before if self.cut_short is loop.carried[-1] else cut_after
        return results

    def count(
        self, stop: Node, body: Callable[[Node, list[Node]], Sequence[Node]], first: Sequence[Node]
    ) -> list[Node]:
        """`repeat`, with a counter that runs from 0 up to `stop`."""
        return self.repeat(
            lambda carried: carried[0] < stop,
            lambda carried: [carried[0] + 1, *body(carried[0], carried[1:])],
            [stop.like(0), *first],
        )[1:]


def _is_choice_of_constants(node: Node) -> bool:
    return node.operation == "select" and all(each.is_constant for each in node.operands[1:])
