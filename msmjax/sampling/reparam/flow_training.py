"""Fitting the autoregressive flow by regression, with no gradients of the model.

Geometric variational inference (Frank, Leike and Enßlin 2021) writes down a map from the parameters
to nearly standard normal coordinates: a point, plus its residuals projected by their slopes at the
peak. One solve gives that map, but a sampler needs its inverse. So the networks are trained to
match it, in rounds that each draw their points from the flow so far, a little further out.
"""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from msmjax.sampling.interface import Compare, Residuals, log_density, log_prior
from msmjax.sampling.reparam import masked_network
from msmjax.sampling.reparam.autoregressive_flow import (
    AutoregressiveFlow,
    as_inputs,
    blocks_of,
    log_widths_of,
    untrained_flow,
)
from msmjax.sampling.reparam.masked_network import MaskedNetwork
from msmjax.sampling.reparam.polynomial_surface import regress

_RADII = (0.4, 0.8, 1.15, 1.15, 1.15, 1.15)  # of each round's draws, in standard deviations
# After these, a third of each round keeps this much of the last one's worst points.
_ROUNDS_AT_RANDOM, _INHERITED = 3, 0.9
_ROUND_POINTS, _KEPT_POINTS = 10_240, 40_960
_STEPS, _BATCH, _RATE = 1000, 128, 1e-2
_MAX_REPEATS = 10
_FAR = 30.0  # standard deviations off the manifold, beyond which a point counts for less
_ROUGH = 3.0  # an error beyond which its square would let a few points decide the fit
_RECENTRED_POINTS = 3072
_WIDTH_POINTS = 512
_NUDGE = 1e-5


def train_flow(
    compare: Compare, residuals_of: Residuals, peak: np.ndarray, rng: np.random.Generator
) -> AutoregressiveFlow:
    """For a posterior with one mode, at `peak`."""
    size = len(peak)
    at_peak, *nudged = residuals_of(np.vstack([peak, peak + _NUDGE * np.eye(size)]))
    slopes = np.nan_to_num(np.array(nudged) - at_peak) / _NUDGE
    flow = untrained_flow(peak, np.eye(size) + slopes @ slopes.T, rng)
    informed, seen = blocks_of(size)[-1][1], list[np.ndarray]()
    axes, widths = flow.axes[:, :informed], flow.widths[:informed]

    def measure(z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            measured = (z - peak + (residuals_of(z) - at_peak) @ slopes.T) @ axes * widths
            return np.where(abs(measured).max(axis=1, keepdims=True) < 1e4, measured, np.nan)

    hardest = np.zeros((0, size))
    for number, radius in enumerate(_RADII, 1):
        u = radius * rng.standard_normal((_ROUND_POINTS, size))
        if number > _ROUNDS_AT_RANDOM:
            u[-len(hardest) :] = (
                _INHERITED * hardest + np.sqrt(1 - _INHERITED**2) * u[-len(hardest) :]
            )
        (z, log_jacobian), drawn = flow.on_rows(u), flow.shift + flow.scale * u
        measured = measure(z)
        seen.append(np.c_[(z - peak) @ flow.axes, measured][np.isfinite(measured[:, 0])])
        if number in (len(_RADII) - 2, len(_RADII)):
            some = slice(_RECENTRED_POINTS)
            standard = np.c_[measured, drawn[:, informed:]][some]
            flow = _recentred(flow, standard, log_density(compare, z[some]) + log_jacobian[some])
        if number in (2, len(_RADII) - 1):
            flow = _with_widths(flow, measure, z[:_WIDTH_POINTS])
        errors = np.nan_to_num(abs(measured - drawn[:, :informed]).max(axis=1))
        # A chain sticks wherever the flow is worst, so the next round looks harder there.
        odds = errors.clip(1e-9, np.quantile(errors, 0.995) + 1e-9) ** 2
        hardest = rng.choice(u, _ROUND_POINTS // 3, p=odds / odds.sum())
        # The last round trains for longer, the more error is left.
        left = np.quantile(errors, 0.9)
        repeats = int(np.clip(left, 2, _MAX_REPEATS)) if number == len(_RADII) else 1
        flow = _with_centres(flow, np.concatenate(seen)[-_KEPT_POINTS:], repeats, rng)
    return flow


def _with_widths(flow: AutoregressiveFlow, measure: Residuals, z: np.ndarray) -> AutoregressiveFlow:
    """From the slopes at some points. Learnt beside the centres, widths would grow to hide their
    errors."""
    blocks, offsets = blocks_of(z.shape[1]), (z - flow.centre) @ flow.axes
    nudges = (flow.axes * flow.widths)[:, : blocks[-1][1]].T * 0.01
    nudged = measure((z[:, None] + nudges).reshape(-1, z.shape[1]))
    slopes = (np.einsum("nii->ni", nudged.reshape(len(z), len(nudges), -1)) - measure(z)) / 0.01
    usable = np.isfinite(slopes).all(axis=1)
    if usable.sum() < 2 * z.shape[1]:
        return flow
    design, log_widths = np.c_[np.ones(len(z)), offsets][usable], -np.log(slopes[usable].clip(0.2))
    fitted = (
        regress(
            np.delete(design, range(1, stop + 1), 1), log_widths[:, first:stop], design[:, 0], 0.01
        )
        for first, stop in blocks
    )
    return flow._replace(width_coefficients=tuple(fitted))


def _recentred(
    flow: AutoregressiveFlow, standard: np.ndarray, heights: np.ndarray
) -> AutoregressiveFlow:
    """With the independent normals that best match the log density in the standard coordinates."""
    usable = np.isfinite(heights) & np.isfinite(standard).all(axis=1)
    standard, size = standard[usable], standard.shape[1]
    if usable.sum() < 4 * size:
        return flow
    excess, near = heights[usable] - log_prior(standard), 1 / (1 + (standard**2).max(axis=1) / 25)
    design, errors = (
        np.c_[np.ones(len(standard)), standard, standard**2],
        excess - np.median(excess),
    )
    for _ in range(4):  # some points lie far down a cliff, and must not decide the fit
        weights = near**2 / (1 + (errors / (3 * np.median(abs(errors)) + 1e-9)) ** 2)
        fitted = regress(design, excess, weights, 1e-6)
        errors = excess - design @ fitted
    precisions = 1 - 2 * fitted[size + 1 :]
    uphill, precisions = fitted[1 : size + 1] - precisions * flow.shift, precisions.clip(0.5, 10)
    return flow._replace(
        shift=flow.shift + (uphill / precisions).clip(-1, 1), scale=precisions**-0.5
    )


def _with_centres(
    flow: AutoregressiveFlow, data: np.ndarray, repeats: int, rng: np.random.Generator
) -> AutoregressiveFlow:
    """Each row of `data` holds a point's offsets along the axes, and its measured coordinates."""
    if not len(data):
        return flow
    # Of one size, so that every round shares a compilation.
    data = data[np.resize(np.arange(len(data)), _KEPT_POINTS)]
    offsets, measured = np.split(data, [len(flow.centre)], axis=1)
    blocks = blocks_of(len(flow.centre))
    widths = flow.widths[: blocks[-1][1]] * np.exp(
        np.hstack(
            [
                log_widths_of(coefficients, offsets[:, stop:])
                for coefficients, (_, stop) in zip(flow.width_coefficients, blocks, strict=True)
            ]
        )
    )
    centres = offsets[:, : widths.shape[1]] - widths * measured
    trust = 1 / np.sqrt(1 + (measured**2).max(axis=1, keepdims=True) / _FAR**2)
    # Single precision is enough for training, and faster.
    size, inputs = len(flow.centre), as_inputs(offsets, flow.widths)
    both = masked_network.join(flow.networks, size), masked_network.mask(flow.networks, size)
    network, *arrays = jax.tree.map(np.float32, (*both, inputs, centres, widths, trust))
    for ends in pairwise(np.linspace(_RATE, 0, repeats + 1, dtype=np.float32)):
        batches = rng.integers(len(data), size=(_STEPS, _BATCH))
        network = _descend(network, arrays[0], arrays[1:], batches, *ends)
    return flow._replace(networks=masked_network.split(jax.device_get(network), flow.networks))


@jax.jit
def _descend(
    network: MaskedNetwork,
    used: MaskedNetwork,
    arrays: list[Array],
    batches: Array,
    first: Array,
    last: Array,
) -> Any:
    def loss(network: MaskedNetwork, rows: Array) -> Array:
        inputs, centres, widths, trust = (each[rows] for each in arrays)
        return (trust * jnp.sqrt(_ROUGH**2 + ((network(inputs) - centres) / widths) ** 2)).mean()

    def schedule(count: Any) -> Array:
        rate = jnp.minimum(count / 50, 1) * (first + (last - first) * count / _STEPS)
        return rate.astype(first.dtype)

    optimiser = optax.adamw(schedule, b2=0.99, weight_decay=0.03)

    def step(carry: Any, rows: Array) -> tuple[Any, None]:
        gradient = jax.tree.map(jnp.multiply, jax.grad(loss)(carry[0], rows), used)
        updates, memory = optimiser.update(gradient, carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), memory), None

    start = (network, optimiser.init(network))
    return jax.lax.scan(step, start, batches)[0][0]
