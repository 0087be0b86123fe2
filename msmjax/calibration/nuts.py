"""NumPyro's NUTS on a preconditioned posterior, from dispersed starts found with optax."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, potential_energy

from msmjax.calibration.density import LATENT, BayesianModel, Calibration
from msmjax.calibration.pilot import Pilot
from msmjax.calibration.preconditioner import Preconditioner
from msmjax.study.schema import FitTable

# Chains advance in blocks, so that one compilation serves any length and they can be stopped.
BLOCK = 50
_DISPERSION = 1.5
_CLIMBING_STEPS = 20


def potential(model: BayesianModel, preconditioner: Preconditioner, u: Array) -> Array:
    z, log_jacobian = preconditioner(u)
    return potential_energy(model, (), {}, {LATENT: z}) - log_jacobian


def count_blocks(settings: FitTable) -> int:
    return -(-(settings.warmup + settings.draws) // BLOCK)


def run_chains(
    calibration: Calibration,
    pilot: Pilot,
    settings: FitTable,
    seeds: Sequence[int],
    tick: Callable[[], None],
) -> dict[str, np.ndarray]:
    """One chain for each seed, vectorised if there are several: `values` and the sampler's
    statistics, as [chain, draw, ...]."""
    model = jax.device_put(calibration.bayesian_model(pilot.refinement))
    arguments = (settings.warmup, settings.target_accept, model, pilot.preconditioner)
    states, blocks = _begin(*arguments, np.array(seeds)), []
    for _ in range(count_blocks(settings)):
        states, block = _advance(*arguments, states)
        blocks.append(jax.device_get(block))
        tick()
    kept = slice(settings.warmup, settings.warmup + settings.draws)
    chains = jax.tree.map(lambda *each: np.concatenate(each, axis=1)[:, kept], *blocks)
    z = chains.pop("z")
    values = calibration.values(z.reshape(-1, z.shape[-1]))
    return chains | {"values": values.reshape(*z.shape[:2], -1)}


def _each_chain(function: Callable[[Any], Any], chains: Any) -> Any:
    if len(jax.tree.leaves(chains)[0]) > 1:
        return jax.vmap(function)(chains)
    # `vmap` would turn the sampler's branches into selects, even for a single chain.
    return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], chains)))


def _kernel(
    warmup: int, target_accept: float, energy: Callable[[Array], Array], start: ParamInfo, key: Array
) -> tuple[Any, Callable[[Any], Any]]:
    initialise, sample = hmc(energy, algo="NUTS")
    state = initialise(
        start,
        warmup,
        step_size=0.2,
        # The preconditioner rests on thousands of points; warm-up would add only noise.
        adapt_mass_matrix=False,
        target_accept_prob=target_accept,
        trajectory_length=None,
        rng_key=key,
    )
    return state, sample


@partial(jax.jit, static_argnums=(0,))
def _begin(
    warmup: int, target_accept: float, model: BayesianModel, preconditioner: Preconditioner, seeds: Array
) -> Any:
    energy = partial(potential, model, preconditioner)
    optimiser = optax.adam(0.03)

    def climb(carry: Any, _: None) -> tuple[Any, ParamInfo]:
        u, memory = carry
        value, gradient = jax.value_and_grad(energy)(u)
        usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        update, memory = optimiser.update(jnp.where(usable, gradient, 0), memory)
        # A start that cannot be solved retreats towards the centre of the posterior.
        moved = jnp.where(usable, u + update, 0.7 * u)
        return (moved, memory), ParamInfo(u, jnp.where(usable, value, jnp.inf), gradient)

    def one(seed: Array) -> Any:
        start_key, chain_key = jax.random.split(jax.random.key(seed))
        u = _DISPERSION * jax.random.normal(start_key, preconditioner.centre.shape)
        _, path = jax.lax.scan(climb, (u, optimiser.init(u)), length=_CLIMBING_STEPS)
        best = jax.tree.map(lambda values: values[jnp.argmin(path.potential_energy)], path)
        state, _ = _kernel(warmup, target_accept, energy, best, chain_key)
        # Weakly typed leaves would make the first block compile apart from the rest.
        return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, leaf.dtype), state)

    return _each_chain(one, seeds)


@partial(jax.jit, static_argnums=(0,))
def _advance(
    warmup: int, target_accept: float, model: BayesianModel, preconditioner: Preconditioner, states: Any
) -> Any:
    energy = partial(potential, model, preconditioner)

    def one(state: Any) -> Any:
        here = ParamInfo(state.z, state.potential_energy, state.z_grad)
        _, sample = _kernel(warmup, target_accept, energy, here, state.rng_key)

        def draw(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
            state = sample(state)
            return state, {
                "z": preconditioner(state.z)[0],
                "diverging": state.diverging,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": state.adapt_state.step_size,
                "energy": state.energy,
                "lp": -state.potential_energy,
            }

        return jax.lax.scan(draw, state, length=BLOCK)

    return _each_chain(one, states)
