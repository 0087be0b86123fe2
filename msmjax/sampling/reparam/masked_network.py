"""The flow's networks side by side as one masked network (Germain et al. 2015), for training.

A few large products compile and run faster than many small ones, and give the same result.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from msmjax.sampling.reparam.autoregressive_flow import TYPICAL_BEND, Network, activation


class MaskedNetwork(NamedTuple):
    """Each matrix leads from one layer to all the later ones. Those of a block are zero outside
    its own units and the inputs that it sees."""

    weights: tuple[Any, ...]
    biases: Any

    def __call__(self, inputs: Array) -> Array:
        """Every block's centres, for rows of points."""
        later = self.biases + inputs @ self.weights[0]
        for weights in self.weights[1:]:
            later = later[:, len(weights) :] + activation(later[:, : len(weights)]) @ weights
        return TYPICAL_BEND * later


def _places(networks: Sequence[Network], size: int) -> Iterator[list[np.ndarray]]:
    """For each network, the positions of each of its layers among all the units."""
    counts = np.array([[len(bias) for bias in network.biases] for network in networks])
    firsts = size + (counts.T.cumsum() - counts.T.ravel()).reshape(counts.T.shape).T
    for network, own_firsts, own_counts in zip(networks, firsts, counts, strict=True):
        seen = np.arange(size - len(network.weights[0]), size)
        yield [seen, *map(np.arange, own_firsts, own_firsts + own_counts)]


def _layers(networks: Sequence[Network], size: int) -> list[tuple[int, int]]:
    """The first unit and the stop of the inputs, and of each later layer."""
    totals = np.sum([[len(bias) for bias in network.biases] for network in networks], axis=0)
    return list(pairwise(np.cumsum([0, size, *totals])))


def join(networks: Sequence[Network], size: int) -> MaskedNetwork:
    """For `size` inputs, of which each network sees the last few."""
    *hidden, (_, units) = _layers(networks, size)
    weights, biases = np.zeros((units, units)), np.zeros(units)
    for network, places in zip(networks, _places(networks, size), strict=True):
        for k, own in enumerate(places[1:]):
            weights[np.ix_(np.concatenate(places[: k + 1]), own)] = network.weights[k]
            biases[own] = network.biases[k]
    return MaskedNetwork(tuple(weights[first:stop, stop:] for first, stop in hidden), biases[size:])


def mask(networks: Sequence[Network], size: int) -> MaskedNetwork:
    """1 for each number of the joined network that is in use."""
    return join(jax.tree.map(np.ones_like, networks), size)


def split(joined: MaskedNetwork, like: Sequence[Network]) -> tuple[Network, ...]:
    """The inverse of `join`."""
    size = len(joined.weights[0])
    biases = np.pad(np.asarray(joined.biases, float), (size, 0))
    padded = (np.pad(each, ((0, 0), (len(biases) - each.shape[1], 0))) for each in joined.weights)
    weights, networks = np.vstack(list(padded), dtype=float), []
    for places in _places(like, size):
        layers = [np.ix_(np.concatenate(places[:k]), places[k]) for k in range(1, len(places))]
        networks.append(
            Network._make([tuple(weights[x] for x in layers), tuple(biases[x] for x in places[1:])])
        )
    return tuple(networks)
