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
_FIRST_STEP = 0.2
_MOST_STEPS = 256
_CUSHION = 0.6  # as NUTS has at the first step size


def run_in_lockstep(
    density: Density,
    preconditioner: Map,
    schedule: Schedule,
    starts: np.ndarray,
    seed: int,
    devices: Sequence[Any],
) -> dict[str, np.ndarray]:
    """A family for each start. The result is as `run_from` gives, with each chain's steps of
    warm-up spread over its draws."""
    usable = max(n for n in range(1, len(devices) + 1) if len(starts) % n == 0)
    by_chain = NamedSharding(Mesh(np.array(devices[:usable]), ("chain",)), PartitionSpec("chain"))
    positions = jax.device_put(np.repeat(starts, FAMILY, axis=0), by_chain)
    return jax.device_get(sample(schedule, density, preconditioner, positions, seed))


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


@partial(compiled, static_argnums=0)
def sample(
    schedule: Schedule, density: Density, preconditioner: Map, positions: Array, seed: int
) -> dict[str, Array]:
    import blackjax  # here, since it takes a second to import and most runs do without

    log_density = partial(_log_density, (density, preconditioner))
    tuning_key, key = jax.random.split(jax.random.key(seed))
    adaptation = blackjax.chees_adaptation(
        log_density,
        len(positions),
        target_acceptance_rate=schedule.target_accept,
        max_leapfrog_steps=_MOST_STEPS,
        adaptation_info_fn=lambda states, info, tuned: info.num_integration_steps,
    )
    optimiser = optax.adam(0.1, b1=0, b2=0.95)
    (states, tuned), warm_up = adaptation.run(
        tuning_key,
        positions,
        _FIRST_STEP,
        optimiser,
        schedule.warmup,
        max_sampling_steps=schedule.draws,
    )
    step = jax.vmap(blackjax.dynamic_hmc(log_density, **tuned).step)

    def draw(states: Any, key: Array) -> tuple[Any, dict[str, Array]]:
        states, info = step(jax.random.split(key, len(positions)), states)
        return states, {
            "u": states.position,
            "diverging": info.is_divergent,
            "n_steps": info.num_integration_steps,
            "acceptance_rate": info.acceptance_rate,
            "step_size": jnp.full(len(positions), tuned["step_size"]),
            "energy": info.energy,
            "lp": states.logdensity,
            "warmup_steps": warm_up.sum(axis=0) / schedule.draws,
        }

    draws = jax.lax.scan(draw, states, jax.random.split(key, schedule.draws))[1]
    return jax.tree.map(lambda each: each.swapaxes(0, 1), draws)
