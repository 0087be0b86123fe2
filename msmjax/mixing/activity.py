"""Mixing by sexual activity class (Dodd 2010, eq. 14)."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def activity_mixing(
    partnerships: Float[Array, " group"], assortativity: Array
) -> Float[Array, "group group"]:
    """The share of each class's partners (row) in each class (column).

    `assortativity` is 0 for mixing in proportion to `partnerships` and 1 for none across classes.
    """
    at_random = partnerships / partnerships.sum()
    return assortativity * jnp.eye(len(partnerships)) + (1 - assortativity) * at_random[None, :]
