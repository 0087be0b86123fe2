"""Many short chains in lock step, by BlackJAX's ChEES-HMC (Hoffman, Radul and Sountsov 2021).

Every chain takes the same number of steps, so each gradient serves them all and none waits for
another. They tune one step size and one trajectory length together.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from msmjax.compiling import compiled
from msmjax.sampling.nuts import Schedule
from msmjax.sampling.problem import Density, Map

#: Chains in one family start from one point, so that nested R-hat can tell if it is remembered.
FAMILY = 16
_FIRST_STEP, _FIRST_LENGTH, _MOST_STEPS = 0.2, 2.0, 128
_CAREFUL_SHARE, _LEAST_ACCEPTANCE = 0.1, 0.2
_CUSHION = 0.6  # about what NUTS has at its usual step size


def run_in_lockstep(
    density: Density,
    preconditioner: Map,
    schedule: Schedule,
    starts: np.ndarray,
    seed: int,
    devices: Sequence[Any],
) -> dict[str, np.ndarray]:
    """A family for each start. The result is as `run_from` gives."""
    usable = max(n for n in range(1, len(devices) + 1) if len(starts) % n == 0)
    by_chain = NamedSharding(Mesh(np.array(devices[:usable]), ("chain",)), PartitionSpec("chain"))
    positions = jax.device_put(np.repeat(starts, FAMILY, axis=0), by_chain)
    return jax.device_get(sample(*schedule, density, preconditioner, positions, seed))


@jax.custom_batching.custom_vmap
def _with_gradient(problem: tuple[Density, Map], u: Array) -> tuple[Array, Array]:
    """For one chain, as BlackJAX asks. It only ever does so under `vmap`, which takes the rule
    below and solves the chains as one tile."""
    return jnp.zeros(()), jnp.zeros_like(u)


@_with_gradient.def_vmap
def _together(size: int, batched: Any, problem: tuple[Density, Map], u: Array) -> Any:
    density, preconditioner = problem

    def total(u: Array) -> tuple[Array, Array]:
        z, log_jacobians = jax.vmap(preconditioner.__call__)(u)
        each = log_jacobians - density.potentials(z, _CUSHION)
        return each.sum(), each

    gradients, values = jax.grad(total, has_aux=True)(u)
    return (values, gradients), (True, True)


_log_density = jax.custom_vjp(lambda problem, u: _with_gradient(problem, u)[0])
_log_density.defvjp(
    lambda problem, u: _with_gradient(problem, u),
    lambda gradient, weight: (None, weight * gradient),
)


@partial(compiled, static_argnums=(0, 1))
def sample(
    warmup: int,
    draws: int,
    target_accept: float,
    density: Density,
    preconditioner: Map,
    positions: Array,
    seed: int,
) -> dict[str, Array]:
    """Warm-up and sampling share one loop, so the model's gradient is compiled once."""
    # Here, since BlackJAX takes a second to import and most runs do without it.
    from blackjax.adaptation.chees_adaptation import base as chees
    from blackjax.mcmc import dynamic_hmc, hmc

    (count, size), log_density = positions.shape, partial(_log_density, (density, preconditioner))
    jitter = partial(dynamic_hmc.halton_sequence, max_bits=(warmup + draws + 2).bit_length())
    optimiser, kernel, unit = optax.adam(0.25, b1=0, b2=0.95), hmc.build_kernel(), jnp.ones(size)
    # The target is for a harmonic mean over the chains, which lies below the plain one.
    begin, tune = chees(jitter, lambda k: k + 1, optimiser, target_accept**2, 0.5, _MOST_STEPS)

    def advance(carry: Any, now: tuple[Array, Array]) -> tuple[Any, dict[str, Array]]:
        (states, tuned), (number, key) = carry, now
        warm = number <= warmup
        step = jnp.where(warm, tuned.step_size, jnp.exp(tuned.log_step_size_moving_average))
        steps = jnp.ceil(jitter(number) * tuned.trajectory_length / step).clip(1, _MOST_STEPS)
        keys = jax.random.split(key, count + 1)
        # Now and then a chain takes short steps, which frees one that lies against a wall. The
        # very first are of no length, and only find each chain's density and gradient.
        own = step * jnp.where(jax.random.uniform(keys[0], (count,)) < _CAREFUL_SHARE, 0.2, 1.0)
        own, steps = own * (number > 0), jnp.where(number > 0, steps, 1).astype(int)
        moved, info = jax.vmap(lambda *each: kernel(*each[:2], log_density, each[2], unit, steps))(
            keys[1:], states, own
        )
        # Without a floor, the worst of hundreds of chains would set everyone's step.
        accepted = jnp.maximum(info.acceptance_rate, _LEAST_ACCEPTANCE)
        ends = jax.tree.map(jnp.nan_to_num, (info.proposal.position, info.proposal.momentum))
        retuned = tune(tuned, *ends, states.position, accepted, info.is_divergent, unit)
        tuned = jax.tree.map(partial(jnp.where, warm), retuned, tuned)
        return (moved, tuned), {
            "u": moved.position,
            "diverging": info.is_divergent,
            "n_steps": jnp.full(count, steps),
            "acceptance_rate": info.acceptance_rate,
            "step_size": own,
            "energy": info.energy,
            "lp": moved.logdensity,
        }

    unknown = hmc.HMCState(positions, jnp.full(count, -1e30), jnp.zeros_like(positions))
    tuned = begin(0, _FIRST_STEP)._replace(trajectory_length=_FIRST_LENGTH)
    numbers = jnp.arange(1 + warmup + draws)
    keys = jax.random.split(jax.random.key(seed), len(numbers))
    found = jax.lax.scan(advance, (unknown, tuned), (numbers, keys))[1]
    found["warmup_steps"] = jnp.broadcast_to(
        found["n_steps"][:-draws].sum(axis=0) / draws, (draws, count)
    )
    return {key: values[-draws:].swapaxes(0, 1) for key, values in found.items()}
