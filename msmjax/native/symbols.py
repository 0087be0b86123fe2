"""NumPy arrays of nodes, in which reshaping, slicing and broadcasting cost nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np

from msmjax.native.graph import Graph, Node

#: An array of dtype `object` whose entries are nodes.
Symbols = np.ndarray


def symbols(nodes: Any, shape: tuple[int, ...] | None = None) -> Symbols:
    """From one node, a list of them, or an array."""
    array = np.asarray(nodes, object)
    return array if shape is None else array.reshape(shape)


def each(function: Callable[..., Node], *arrays: Any) -> Symbols:
    """A function of nodes, applied entry by entry with broadcasting."""
    return symbols(np.frompyfunc(function, len(arrays), 1)(*map(symbols, arrays)))


def constants(graph: Graph, values: Any, dtype: Any = None) -> Symbols:
    """The nodes for an array of known values."""
    known = np.asarray(values, dtype)
    return symbols([graph.constant(value, known.dtype) for value in known.flat], known.shape)
