"""The No-U-Turn Sampler (Hoffman and Gelman 2014), from NumPyro, on a reparameterised posterior."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import dual_averaging

from msmjax.sampling.interface import Density, Transform

# Chains advance in blocks, so that one compilation serves any length and they can be stopped.
BLOCK = 50
_FIRST_STEP = 0.2
# A leapfrog step that lands beyond a steep soft bound is flung far out, and diverges. Capping the
# soft bound's push keeps the steps reversible and the density exact, so the chain still samples the
# true posterior. The cap lifts as the steps shrink.
_GRADIENT_CAP = 0.025
_begin_tuning, _tune = dual_averaging(gamma=0.2)


class Schedule(NamedTuple):
    """How long a chain is, and the acceptance rate that its warm-up aims for."""

    warmup: int
    draws: int
    target_accept: float

    @property
    def blocks(self) -> int:
        """How often `run_nuts` reports progress."""
        return -(-(self.warmup + self.draws) // BLOCK)


class Start(NamedTuple):
    """Where a chain begins. One that goes on from a draw has its gradient and step size too."""

    point: np.ndarray
    energy: float  # the potential energy; without a gradient, more than that will do
    gradient: np.ndarray | None = None
    step_size: float = _FIRST_STEP

    def filled(self) -> "Start":
        """With a stand-in for a missing gradient. Overstating the energy makes the first warm-up
        step leave this point for one whose energy and gradient the sampler has computed itself."""
        if self.gradient is not None:
            return self
        return self._replace(energy=self.energy + 1e6, gradient=np.zeros_like(self.point))


def potential(
    density: Density, transform: Transform, gradient_cap: Array | float, u: Array
) -> Array:
    """Minus the log density on the transformed scale."""
    z, log_jacobian = transform(u)
    return density.potential(z, gradient_cap) - log_jacobian


def run_nuts(
    density: Density,
    transform: Transform,
    schedule: Schedule,
    starts: Sequence[Start],
    seeds: Sequence[int],
    tick: Callable[[], None],
) -> dict[str, np.ndarray]:
    """One chain for each seed, vectorised if there are several: the draws `u`, on the
    transformed scale, and the sampler's statistics, as [chain, draw, ...].
    `warmup_steps` is spread over the draws."""
    density, transform = jax.device_put((density, transform))
    tuning = (schedule.warmup, schedule.target_accept)
    states, blocks = _first_states(starts, seeds), []
    for _ in range(schedule.blocks):
        states, block = _advance(*tuning, density, transform, states)
        blocks.append(jax.device_get(block))
        tick()
    kept = slice(schedule.warmup, schedule.warmup + schedule.draws)
    found = jax.tree.map(lambda *each: np.concatenate(each, axis=1), *blocks)
    warm_up = found["n_steps"][:, : schedule.warmup].sum(axis=1, keepdims=True)
    found["warmup_steps"] = np.broadcast_to(warm_up / schedule.draws, found["lp"].shape)
    return {key: values[:, kept] for key, values in found.items()}


def compile_ahead(
    density: Density, stand_in: Any, size: int, schedule: Schedule, chains: int
) -> None:
    """Compile what `run_nuts` will need, which depends on the transform's shape alone."""
    stand_in = jax.tree.map(np.asarray, stand_in)  # as a stored one is, with no weak types
    states = _first_states([Start(np.zeros(size), 0.0)] * chains, [0] * chains)
    tuning = (schedule.warmup, schedule.target_accept)
    _advance.lower(*tuning, *jax.device_put((density, stand_in)), states).compile()


def _each_chain(function: Callable[[Any], Any], chains: Any) -> Any:
    if len(jax.tree.leaves(chains)[0]) > 1:
        return jax.vmap(function)(chains)
    # `vmap` would turn the sampler's branches into selects, even for a single chain.
    return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], chains)))


def _kernel(start: Array, key: Array) -> tuple[HMCState, Callable[..., HMCState]]:
    """A first state, and a step that takes the potential energy as its `model_args`. The state has
    a stand-in's energy and gradient, which spares compiling the real ones a second time."""
    initialise, sample = hmc(potential_fn_gen=lambda energy: energy, algo="NUTS")
    # The transform rests on thousands of points, so a mass matrix from warm-up would add only
    # noise. That leaves the step size, which `_advance` tunes in one window without restarts.
    state = initialise(
        start,
        num_warmup=0,
        step_size=_FIRST_STEP,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        model_args=(jnp.sum,),
        rng_key=key,
    )
    return state, sample


def _first_states(starts: Sequence[Start], seeds: Sequence[int]) -> Any:
    fields = zip(*(start.filled() for start in starts), strict=True)
    return _begin(*(np.array(each, float) for each in fields), np.array(seeds))


@jax.jit
def _begin(*starts_and_seeds: Array) -> Any:
    def one(u: Array, energy: Array, gradient: Array, step_size: Array, seed: Array) -> Any:
        state, _ = _kernel(u, jax.random.key(seed))
        adapted = state.adapt_state._replace(step_size=step_size)
        state = state._replace(potential_energy=energy, z_grad=gradient, adapt_state=adapted)
        # Without any warm-up, the average that tuning starts from stays the step size.
        latest, _, *others = _begin_tuning(jnp.log(step_size))
        chain = state, (latest, jnp.log(step_size), *others)
        # Weakly typed leaves would make the first block compile apart from the rest.
        return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, leaf.dtype), chain)

    return jax.vmap(one)(*starts_and_seeds)


@jax.jit
def _advance(
    warmup: int,
    target_accept: float,
    density: Density,
    transform: Transform,
    chains: Any,
) -> Any:
    def one(chain: Any) -> Any:
        def draw(chain: Any, _: None) -> tuple[Any, dict[str, Array]]:
            state, tuning = chain
            gradient_cap = _GRADIENT_CAP / state.adapt_state.step_size**2
            energy = partial(potential, density, transform, gradient_cap)
            _, sample = _kernel(state.z, state.rng_key)
            state = sample(state, model_args=(energy,))
            statistics = {
                "u": state.z,
                "gradient": state.z_grad,
                "diverging": state.diverging,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": state.adapt_state.step_size,
                "energy": state.energy,
                "lp": -state.potential_energy,
            }
            tuned = _tune(target_accept - state.accept_prob, tuning)
            tuning = jax.tree.map(partial(jnp.where, state.i <= warmup), tuned, tuning)
            latest, average, *_ = tuning
            step_size = jnp.exp(jnp.where(state.i < warmup, latest, average))
            state = state._replace(adapt_state=state.adapt_state._replace(step_size=step_size))
            return (state, tuning), statistics

        return jax.lax.scan(draw, chain, length=BLOCK)

    return _each_chain(one, chains)
