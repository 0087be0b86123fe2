"""A change of variables that makes the posterior nearly a standard normal.

Surveys fix a few combinations of the parameters, chiefly the epidemic's growth, thirty times more
tightly than the rest, so the posterior is a thin curved ridge and NUTS must creep along it. This
map straightens it: the broad directions are whitened, and along each thin direction the variable is
the distance from a polynomial model of the ridge, in units of the ridge's local width. The map is
invertible and its Jacobian is exact, so a poor fit costs time but never biases the posterior.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from msmjax.solve.ensemble import in_blocks

MOST_THIN = 8
MOST_INTERACTING = 28
STAGES = 2


class Preconditioner(NamedTuple):
    """Thin directions that are not needed are zero, so the shapes depend on the size alone."""

    centre: Float[Array, " free"]
    broad: Float[Array, "free free"]
    thin: Float[Array, "free thin"]
    interacting: Float[Array, "free interacting"]  # picks those whose products are features
    ridge: Float[Array, "stage feature thin"]
    width: Float[Array, "basic_feature thin*thin"]

    def __call__(self, u: Float[Array, " free"]) -> tuple[Float[Array, " free"], Array]:
        """The point on the prior's standard-normal scale, and the log Jacobian up to a constant."""
        count = self.thin.shape[1]
        z = self.centre + self.broad @ u
        # The second stage corrects the first from a point already near the ridge.
        for coefficients in self.ridge:
            z += self.thin @ (features(z, self.interacting) @ coefficients)
        entries = (basic_features(z) @ self.width).reshape(count, count)
        log_width = jnp.diagonal(entries)
        shear = jnp.eye(count) + jnp.tril(entries, -1)
        return z + self.thin @ (shear @ (jnp.exp(log_width) * u[:count])), log_width.sum()

    def on_rows(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return in_blocks(lambda block: _on_rows(self, block), u, 64)


@jax.jit
def _on_rows(preconditioner: Preconditioner, u: Array) -> tuple[Array, Array]:
    return jax.vmap(preconditioner.__call__)(u)


def _bounded(z: Any) -> Any:
    """Keeps the polynomials tame in the tails."""
    return z / (4 + z**2) ** 0.5


def basic_features(z: Any) -> Any:
    arrays, s = z.__array_namespace__(), _bounded(z)
    return arrays.concat([arrays.ones_like(z[..., :1]), s, s**2], axis=-1)


def features(z: Any, interacting: Any) -> Any:
    """For one point in JAX, or for rows of points in NumPy."""
    s = _bounded(z)
    chosen = s @ interacting
    products = (chosen[..., :, None] * chosen[..., None, :]).reshape(*z.shape[:-1], -1)
    return z.__array_namespace__().concat([basic_features(z), z / 3, s**3, s**4, products], axis=-1)


def fit_preconditioner(
    centre: np.ndarray,
    broad: np.ndarray,
    thin: np.ndarray,
    offsets: np.ndarray,
    precisions: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
) -> Preconditioner:
    """Fit the ridge by least squares to `points` on it, which lie `offsets` along `thin` from the
    plane through `centre`, and where the posterior has `precisions` along `thin`."""
    size, used = thin.shape
    count = min(MOST_THIN, size)
    influential = np.argsort(-(thin**2).sum(axis=1))[:MOST_INTERACTING]
    interacting = np.eye(size)[:, influential]
    pairs = np.triu(np.ones((len(influential),) * 2, bool), 1).ravel()
    distinct = np.concatenate([np.ones(1 + 5 * size, bool), pairs])
    ridge = np.zeros((STAGES, len(distinct), count))
    width = np.zeros((1 + 2 * size, count, count))
    if used:
        left = offsets
        for stage in ridge:
            design = features(points - left @ thin.T, interacting)[:, distinct]
            stage[distinct, :used] = _regress(design, left, weights, 1e-7)
            left = left - design @ stage[distinct, :used]
        factor = np.linalg.cholesky(np.linalg.inv(precisions))
        diagonal = np.einsum("nii->ni", factor)
        entries = np.tril(factor / diagonal[:, None, :], -1) + np.log(diagonal)[:, None] * np.eye(
            used
        )
        fitted = _regress(basic_features(points), entries.reshape(len(points), -1), weights, 1e-3)
        width[:, :used, :used] = fitted.reshape(-1, used, used)
    return Preconditioner(
        *map(
            jnp.asarray,
            (
                centre,
                np.pad(broad, ((0, 0), (used, 0))),
                np.pad(thin, ((0, 0), (0, count - used))),
                interacting,
                ridge,
                width.reshape(len(width), -1),
            ),
        )
    )


def _regress(design: np.ndarray, values: np.ndarray, weights: np.ndarray, penalty: float) -> Any:
    weighted = design * (weights / weights.sum())[:, None]
    penalties = np.diag(np.r_[0, np.full(design.shape[1] - 1, penalty)])
    return np.linalg.solve(weighted.T @ design + penalties, weighted.T @ values)
