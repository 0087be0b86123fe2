"""The arrays that a kernel reads and writes: rows of floats, as many as the caller gives."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from msmjax.native.elementary import convert
from msmjax.native.graph import FLOAT, INTEGER, Graph, Node
from msmjax.native.scalarise import flatten, unflatten
from msmjax.native.symbols import Symbols, each, symbols


class Access(Enum):
    """How the lanes of a vector share a table."""

    SHARED = auto()  # all read one row
    BY_LANE = auto()  # each has a row of its own
    INTERLEAVED = auto()  # one row holds each value for every lane, for another kernel to read


@dataclass(frozen=True, eq=False)
class Table:
    """Each row is a flattened pytree, with the shapes of `template`.

    No index can leave the table: a read takes the nearest row, and a write outside it is dropped.
    """

    graph: Graph
    number: int
    template: Any
    access: Access
    is_output: bool

    @property
    def width(self) -> int:
        """The values in a row, for one lane."""
        return width_of(self.template)

    @property
    def length(self) -> Node:
        """The number of rows."""
        return self.graph.node("length", INTEGER, detail=self)

    def _row(self, index: Any) -> Node:
        index = convert(self.length.like(symbols(index).item()), INTEGER)
        return self.graph.node("row", INTEGER, (index,), self)

    def __getitem__(self, index: Any) -> Any:
        assert not self.is_output, "reads may be moved, so they could miss a write"
        row = (self._row(index),)
        loads = [self.graph.node("load", FLOAT, row, column) for column in range(self.width)]
        return jax.tree.map(_as_type_of, self.template, unflatten(self.template, loads))

    def __setitem__(self, index: Any, values: Any) -> None:
        row, nodes = self._row(index), flatten(values)
        assert self.is_output and len(nodes) == self.width
        for column, node in enumerate(nodes):
            self.graph.store((row, convert(node, FLOAT)), column)


def _as_type_of(template: Any, values: Symbols) -> Symbols:
    return each(partial(convert, dtype=np.result_type(template)), values)


def width_of(template: Any) -> int:
    """The number of values in a pytree."""
    return sum(math.prod(getattr(leaf, "shape", ())) for leaf in jax.tree.leaves(template))


def pack(tree: Any) -> Any:
    """A pytree as one row, in NumPy unless it is being traced."""
    leaves = jax.tree.leaves(tree)
    arrays = jnp if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) else np
    return arrays.concatenate([arrays.zeros(0), *map(arrays.ravel, leaves)])


def unpack(template: Any, rows: Any) -> Any:
    """The pytree in the last axis of `rows`. Its leaves keep the other axes, and are not copied."""
    leaves, structure = jax.tree.flatten(template)
    found, first = [], 0
    for leaf in leaves:
        stop = first + width_of(leaf)
        found.append(rows[..., first:stop].reshape(rows.shape[:-1] + getattr(leaf, "shape", ())))
        first = stop
    return jax.tree.unflatten(structure, found)
