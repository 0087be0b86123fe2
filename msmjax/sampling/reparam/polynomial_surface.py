"""Curved surfaces among the parameters, modelled by polynomials.

The functions take one point in JAX, or rows of points in NumPy.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

_MAX_INTERACTING = 28
_STAGES = 2
# A bounded prior's parameter levels off as its standard normal grows, but no other does.
_LEVELLING = (1.0, 0.005)


class Stage(NamedTuple):
    """A polynomial's coefficients: of functions of one parameter, and of products of two."""

    additive: Float[Array, "feature direction"]
    products: Float[Array, "interacting interacting*direction"]


class Surface(NamedTuple):
    """Directions that are not needed are zero, so that the shapes depend on the size alone."""

    directions: Float[Array, "free direction"]  # orthonormal, and leading to the surface
    origin: Float[Array, " direction"]
    interacting: Float[Array, "free interacting"]  # picks those whose products are features
    stages: tuple[Stage, ...]
    levelling: Float[Array, ""]

    def __call__(self, z: Any) -> Any:
        """The point of the surface that `z` reaches along the directions."""
        z = z + (self.origin - z @ self.directions) @ self.directions.T
        # The second stage corrects the first from a point already near the surface.
        for stage in self.stages:
            chosen = _bounded(z, self.levelling) @ self.interacting
            slopes = (chosen @ stage.products).reshape(*chosen.shape, -1)
            moved = _additive_features(z) @ stage.additive + (chosen[..., None] * slopes).sum(-2)
            z = z + moved @ self.directions.T
        return z


#: One with a stand-in for each array.
BLANK_SURFACE = Surface._make([0, 0, 0, (Stage._make([0, 0]),) * _STAGES, 0])


def _bounded(z: Any, levelling: Any = 1.0) -> Any:
    """Keeps the polynomials tame in the tails."""
    return z / z.__array_namespace__().sqrt(4 + levelling * z**2)


def basic_features(z: Any) -> Any:
    """A constant, and each bounded coordinate with its square."""
    arrays, s = z.__array_namespace__(), _bounded(z)
    return arrays.concat([arrays.ones_like(z[..., :1]), s, s**2], axis=-1)


def _additive_features(z: Any) -> Any:
    s = _bounded(z)
    square = s * s  # NumPy's higher powers are ten times slower than products
    parts = [basic_features(z), z / 3, square * s, square * square]
    return z.__array_namespace__().concat(parts, axis=-1)


def fit_surface(directions: np.ndarray, points: np.ndarray, weights: np.ndarray) -> Surface:
    """By weighted least squares, to `points` that lie on it."""
    fits = [_fit(directions, points, weights, levelling) for levelling in _LEVELLING]
    return min(fits, key=lambda fit: fit[0])[1]


def _fit(
    directions: np.ndarray, points: np.ndarray, weights: np.ndarray, levelling: float
) -> tuple[float, Surface]:
    size, count = directions.shape
    influential = np.argsort(-(directions**2).sum(axis=1))[:_MAX_INTERACTING]
    interacting = np.eye(size)[:, influential]
    first, second = np.triu_indices(len(influential), 0 if levelling < 1 else 1)
    origin, additive, stages = weights @ points @ directions, 1 + 5 * size, []
    left = points @ directions - origin
    for _ in range(_STAGES):
        fitted = np.zeros((additive + len(first), count))
        if directions.any():
            z = points - left @ directions.T
            chosen = _bounded(z, levelling).T[influential]
            design = np.vstack([_additive_features(z).T, chosen[first] * chosen[second]]).T
            fitted = regress(design, left, weights, 1e-7)
            left = left - design @ fitted
        products = np.zeros((len(influential), len(influential), count))
        products[first, second] = fitted[additive:]
        stages.append(Stage._make([fitted[:additive], products.reshape(len(influential), -1)]))
    surface = Surface._make([directions, origin, interacting, tuple(stages), np.array(levelling)])
    return weights @ (left**2).sum(axis=1), surface


def regress(design: np.ndarray, values: np.ndarray, weights: np.ndarray, penalty: float) -> Any:
    """Ridge regression. The design's first column is the intercept, which has no penalty."""
    roots = np.sqrt(weights / weights.sum())
    weighted = design * roots[:, None]  # its product with itself takes half the work of another
    penalties = np.diag(np.r_[0, np.full(design.shape[1] - 1, penalty)])
    return np.linalg.solve(weighted.T @ weighted + penalties, (values.T * roots @ weighted).T)
