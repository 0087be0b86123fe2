"""A kernel, written in Python as loops that call JAX functions on the rows of tables.

Every value stands for one number in each vector lane. The lanes never meet, except to decide
whether a loop goes on, so a row's result does not depend on the rows beside it.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from msmjax.native.elementary import convert
from msmjax.native.graph import BOOLEAN, FLOAT, INTEGER, Graph, Node, where
from msmjax.native.reachable import Reachable, reachable
from msmjax.native.scalarise import flatten, scalarise, unflatten
from msmjax.native.symbols import symbols
from msmjax.native.tables import Access, Table


class Program:
    """Its kernel takes the inputs and gives the outputs, each in the order of declaring them."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.graph = Graph()
        self.tables: list[Table] = []

    def input(self, template: Any, access: Access = Access.BY_LANE) -> Table:
        """A table to read."""
        return self._table(template, access, is_output=False)

    def output(self, template: Any, access: Access = Access.BY_LANE) -> Table:
        """A table to write."""
        return self._table(template, access, is_output=True)

    def _table(self, template: Any, access: Access, is_output: bool) -> Table:
        self.tables.append(Table(self.graph, len(self.tables), template, access, is_output))
        return self.tables[-1]

    @property
    def lane(self) -> Node:
        """Each lane's own number, from 0."""
        return self.graph.node("lane", INTEGER)

    def in_any_lane(self, condition: Node) -> Node:
        """The same in every lane."""
        return self.graph.node("any", condition.dtype, (condition,))

    def call(self, function: Callable[..., Any], *arguments: Any, may_iterate: bool = False) -> Any:
        """A JAX function of pytrees.

        Only a function that `may_iterate` can have a loop whose length is not fixed. That is for
        one that runs once a row: in an inner loop, nothing would bound a call's time. If such a
        loop reaches its limit, every float of the result is NaN, whatever the loop carried.
        """
        graph = self.graph
        graph.allows_while = may_iterate
        result = scalarise(graph, function, *arguments)
        cut_short, graph.cut_short = graph.cut_short, graph.constant(False, BOOLEAN)
        nodes = [where(cut_short, math.nan, x) if x.dtype == FLOAT else x for x in flatten(result)]
        return unflatten(result, nodes)

    def approximation(self, values: Any) -> Any:
        """The same pytree, marked as the result of a numerical method. Faster forms may work it
        out, whatever later compares it."""
        nodes = flatten(values)
        return unflatten(values, [self.graph.node("approximation", x.dtype, (x,)) for x in nodes])

    def keep_exact(self, values: Any) -> None:
        """Have a pytree worked out as written, since another kernel may compare it."""
        self.graph.kept_exact += flatten(values)

    @cached_property
    def reachable(self) -> Reachable:
        """What is to be compiled. Ask only once the program is whole."""
        return reachable(self.graph)

    def integer(self, value: Any) -> Node:
        """A whole number that a table held, or a plain one, as an index or a count."""
        if isinstance(value, int):
            return self.graph.constant(value, INTEGER)
        return convert(symbols(value).item(), INTEGER)

    def count(self, stop: Any, body: Callable[[Node, Any], Any], first: Any = ()) -> Any:
        """As `jax.lax.fori_loop` from 0. Every lane must have the same `stop`."""

        def step(number: Node, nodes: list[Node]) -> list[Node]:
            return flatten(body(number, unflatten(first, nodes)))

        return unflatten(first, self.graph.count(self.integer(stop), step, flatten(first)))

    def repeat(
        self, condition: Callable[[Any], Any], body: Callable[[Any], Any], first: Any
    ) -> Any:
        """As `jax.lax.while_loop`, but every lane goes on for as long as any would."""
        last = self.graph.repeat(
            lambda nodes: symbols(condition(unflatten(first, nodes))).item(),
            lambda nodes: flatten(body(unflatten(first, nodes))),
            flatten(first),
        )
        return unflatten(first, last)

    def for_each_row(self, table: Table, body: Callable[[Node, Node], None]) -> None:
        """`body` gets each lane's row number, and the number of the vector that holds those."""
        vectors = (table.length + (self.lanes - 1)) / self.lanes
        self.count(vectors, lambda number, _: body(number * self.lanes + self.lane, number))
