"""Reproduction numbers and endemic equilibria, with exact first derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Array, Float

Vector = Float[Array, " size"]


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
    start = jax.lax.fori_loop(0, warm_up, lambda _, x: (x + update(x)) / 2, above)
    solution: optimistix.Solution = optimistix.root_find(
        lambda x, _: x - update(x),
        optimistix.Newton(rtol=1e-10, atol=1e-12),
        jax.lax.stop_gradient(start),
        options={"lower": jnp.zeros_like(above)},
        max_steps=100,
        throw=False,
    )
    root = jnp.where(solution.value.max() < 1e-10, 0.0, solution.value)
    return jnp.where(solution.result == optimistix.RESULTS.successful, root, jnp.nan)
