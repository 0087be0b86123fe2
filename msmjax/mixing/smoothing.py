"""A minimum that can be differentiated everywhere."""

import jax.numpy as jnp
from jaxtyping import Array

# Below this, rounding could lift the smooth formula above the true minimum.
_LEAST_SMOOTHING = 1e-6
# Keeps 0/0, and the gradient of the square root at 0, finite.
_TINY = 1e-200


def smooth_minimum(a: Array, b: Array, smoothing: float) -> Array:
    """A minimum of non-negative `a` and `b` that lies between 0 and the true one.

    It has no scale: multiplying both arguments multiplies the result. At a tie it falls short
    by `smoothing / 2` of the value, and at `smoothing = 0` it is exact.
    """
    if smoothing < _LEAST_SMOOTHING:
        return jnp.where(a < b, a, b)  # one instruction, where `minimum` also tests for NaN
    gap = jnp.sqrt((a - b) ** 2 + smoothing**2 * a * b + _TINY)
    return (2 - smoothing**2 / 2) * a * b / (a + b + gap)
