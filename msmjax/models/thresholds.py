"""Reproduction numbers and endemic equilibria, with exact first derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, " size"]

_TOLERANCE = 1e-11
_MOST_STEPS = 100


def spectral_radius(matrix: Float[Array, "size size"]) -> Float[Array, ""]:
    """The dominant eigenvalue of a non-negative matrix.

    Repeated squaring finds the Perron vectors without LAPACK, so this runs on any device and has a
    gradient even when the other eigenvalues coincide, as they do under proportionate mixing.
    """
    fixed = jax.lax.stop_gradient(matrix)
    # The shift separates the eigenvalues r and -r of groups that infect only each other.
    shifted = fixed / (fixed.sum() + 1e-100) + 0.01 * jnp.eye(len(matrix))

    def square(_: int, power: Array) -> Array:
        product = (power[:, :, None] * power[None, :, :]).sum(axis=1)
        return product / product.sum()

    projector = jax.lax.fori_loop(0, 40, square, shifted)
    overlap = jnp.trace(projector)
    return (matrix * projector.T).sum() / overlap


def endemic_fixed_point(
    update: Callable[[Vector], Vector], above: Vector, *, warm_up: int = 0
) -> Vector:
    """The largest solution of `x = update(x)`, with implicit gradients; NaN if none is found.

    Zero always solves it. Newton's method started `above` the solution descends to the endemic
    one when there is one, because infection saturates and so `update` is concave. `warm_up` plain
    iterations come first where it is only nearly so.
    """

    def newton(residual: Callable[[Vector], Vector], start: Vector) -> Vector:
        def step(carry: tuple[Array, Vector, Array]) -> tuple[Array, Vector, Array]:
            count, x, _ = carry
            gap, linear = jax.linearize(residual, x)
            change = jnp.where(count < warm_up, gap / 2, _solve_linear(linear, gap))
            return count + 1, jnp.maximum(x - change, 0), abs(change).max()

        def unsettled(carry: tuple[Array, Vector, Array]) -> Array:
            return (carry[0] < _MOST_STEPS) & (carry[2] > _TOLERANCE)

        _, root, change = jax.lax.while_loop(
            unsettled, step, (jnp.array(0), start, jnp.array(jnp.inf))
        )
        return jnp.where(change <= _TOLERANCE, jnp.where(root.max() < _TOLERANCE, 0, root), jnp.nan)

    # Optimistix would do this too, but its gradient raises from a host callback when a solve fails,
    # which would end a whole NUTS run over one wild leapfrog step.
    return jax.lax.custom_root(lambda x: x - update(x), above, newton, _solve_linear)


def _solve_linear(linear: Callable[[Vector], Vector], target: Vector) -> Vector:
    return jnp.linalg.solve(jax.vmap(linear, out_axes=1)(jnp.eye(len(target))), target)
