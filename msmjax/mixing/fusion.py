"""A hint to XLA, which recomputes cheap arithmetic wherever it is used, but never a division."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def computed_once(value: Array) -> Array:
    """`value` itself, worked out once and not again for each group."""
    return value / jax.lax.optimization_barrier(jnp.ones((), value.dtype))
