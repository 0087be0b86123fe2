"""ChEES-HMC (Hoffman, Radul and Sountsov 2021), from BlackJAX: many short, vectorised chains.

Every chain takes the same number of steps, so each gradient serves them all and none waits for
another. They tune one step size and one trajectory length together.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from msmjax.sampling.interface import Density, Transform
from msmjax.sampling.nuts import Schedule

#: Chains in one family start from one point, so that nested R-hat can tell if it is remembered.
FAMILY = 16
_FIRST_STEP, _FIRST_LENGTH, _MAX_STEPS = 0.2, 2.0, 128
_CAREFUL_SHARE, _MIN_ACCEPTANCE = 0.1, 0.2
_GRADIENT_CAP = 0.6  # about what NUTS has at its usual step size
_BLOCK = 4  # transitions between reports of progress
_JITTER_BITS = 20
# Two programs that each span several GPUs can wait on one another for good.
_SPANNING_DEVICES = threading.Lock()


class Start(NamedTuple):
    """Where every chain begins, and the step size and trajectory length that they share."""

    positions: np.ndarray
    step_size: float = _FIRST_STEP
    trajectory_length: float = _FIRST_LENGTH


def count_blocks(schedule: Schedule) -> int:
    """How often `run_chees` reports progress."""
    return -(-(1 + schedule.warmup + schedule.draws) // _BLOCK)


def run_chees(
    density: Density,
    transform: Transform,
    schedule: Schedule,
    start: Start,
    seed: int,
    devices: Sequence[Any],
    tick: Callable[[], None] = lambda: None,
) -> dict[str, np.ndarray]:
    """The result is as `run_nuts` gives, with the tuning that a later `Start` can go on from."""
    families = len(start.positions) // FAMILY
    usable = max(n for n in range(1, len(devices) + 1) if families % n == 0)
    mesh = Mesh(np.array(devices[:usable]), ("chain",))
    state, blocks = begin(start, mesh), []
    problem = jax.device_put((density, transform), NamedSharding(mesh, PartitionSpec()))
    tuning = (schedule.warmup, schedule.target_accept)
    with _SPANNING_DEVICES if usable > 1 else nullcontext():
        for block in range(count_blocks(schedule)):
            state, found = advance(*tuning, *problem, state, block * _BLOCK, seed)
            blocks.append(jax.device_get(found))
            tick()
    found = jax.tree.map(lambda *each: np.concatenate(each).swapaxes(0, 1), *blocks)
    first = 1 + schedule.warmup
    warm_up = found["n_steps"][:, :first].sum(axis=1, keepdims=True)
    found["warmup_steps"] = np.broadcast_to(warm_up / schedule.draws, found["lp"].shape)
    return {key: values[:, first : first + schedule.draws] for key, values in found.items()}


@jax.custom_batching.custom_vmap
def _with_gradient(problem: tuple[Density, Transform], u: Array) -> tuple[Array, Array]:
    """For one chain, as BlackJAX asks. It only ever does so under `vmap`, which takes the rule
    below and solves the chains as one batch."""
    return jnp.zeros(()), jnp.zeros_like(u)


@_with_gradient.def_vmap
def _together(size: int, batched: Any, problem: tuple[Density, Transform], u: Array) -> Any:
    density, transform = problem

    def total(u: Array) -> tuple[Array, Array]:
        z, log_jacobians = jax.vmap(transform.__call__)(u)
        each = log_jacobians - density.potentials(z, _GRADIENT_CAP)
        return each.sum(), each

    gradients, values = jax.grad(total, has_aux=True)(u)
    return (values, gradients), (True, True)


_log_density = jax.custom_vjp(lambda problem, u: _with_gradient(problem, u)[0])
_log_density.defvjp(
    lambda problem, u: _with_gradient(problem, u),
    lambda gradient, weight: (None, weight * gradient),
)


def _adaptation(target_accept: Any) -> tuple[Callable[..., Any], ...]:
    """BlackJAX's jitter of the trajectory length, and its functions that begin and tune."""
    # Here, since BlackJAX takes a second to import and most runs do without it.
    from blackjax.adaptation.chees_adaptation import base as chees
    from blackjax.mcmc import dynamic_hmc

    jitter = partial(dynamic_hmc.halton_sequence, max_bits=_JITTER_BITS)
    optimiser = optax.adam(0.25, b1=0, b2=0.95)
    # The target is for a harmonic mean over the chains, which lies below the plain one.
    return jitter, *chees(jitter, lambda k: k + 1, optimiser, target_accept**2, 0.5, _MAX_STEPS)


def begin(start: Start, mesh: Mesh) -> Any:
    """The state that `advance` takes, with the chains shared among the devices of `mesh`."""
    from blackjax.mcmc.hmc import HMCState

    positions = start.positions
    unknown = HMCState(positions, np.full(len(positions), -1e30), np.zeros_like(positions))
    tuned = _adaptation(1.0)[1](0, start.step_size)._replace(
        trajectory_length=start.trajectory_length,
        log_step_size_moving_average=np.log(start.step_size),
    )
    # As arrays, since weakly typed leaves would make the first block compile apart from the rest.
    return (
        jax.device_put(unknown, NamedSharding(mesh, PartitionSpec("chain"))),
        jax.device_put(jax.tree.map(np.asarray, tuned), NamedSharding(mesh, PartitionSpec())),
    )


@jax.jit
def advance(
    warmup: int,
    target_accept: float,
    density: Density,
    transform: Transform,
    state: Any,
    first: int,
    seed: int,
) -> tuple[Any, dict[str, Array]]:
    """A block of transitions, numbered from `first`. Warm-up and sampling share this loop, so the
    model's gradient is compiled once."""
    from blackjax.mcmc import hmc

    (count, size), log_density = (
        state[0].position.shape,
        partial(_log_density, (density, transform)),
    )
    (jitter, _, tune), kernel, unit = _adaptation(target_accept), hmc.build_kernel(), jnp.ones(size)

    def transition(carry: Any, number: Array) -> tuple[Any, dict[str, Array]]:
        states, tuned = carry
        warm = (number > 0) & (number <= warmup)
        step = jnp.where(warm, tuned.step_size, jnp.exp(tuned.log_step_size_moving_average))
        steps = jnp.ceil(jitter(number) * tuned.trajectory_length / step).clip(1, _MAX_STEPS)
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), number), count + 1)
        # Now and then a chain takes short steps, which frees one that lies against a soft bound.
        # The very first are of no length, and only find each chain's density and gradient.
        own = step * jnp.where(jax.random.uniform(keys[0], (count,)) < _CAREFUL_SHARE, 0.2, 1.0)
        own, steps = own * (number > 0), jnp.where(number > 0, steps, 1).astype(int)
        moved, info = jax.vmap(lambda *each: kernel(*each[:2], log_density, each[2], unit, steps))(
            keys[1:], states, own
        )
        # Without a floor, the worst of hundreds of chains would set everyone's step.
        accepted = jnp.maximum(info.acceptance_rate, _MIN_ACCEPTANCE)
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
            "tuning": jnp.tile(jnp.array([step, tuned.trajectory_length]), (count, 1)),
        }

    return jax.lax.scan(transition, state, first + jnp.arange(_BLOCK))
