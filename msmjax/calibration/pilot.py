"""A few seconds of cheap ensemble solves that find the posterior's ridge before NUTS starts.

Each round draws points across the broad directions, slides each along the thin directions to the
ridge by Gauss-Newton steps, and weights it by the posterior mass there. The weighted points give
the next round's proposal, and the last round's give the preconditioner.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import softmax

from msmjax.calibration.density import Calibration
from msmjax.calibration.diagnostics import MOST_MISJUDGED
from msmjax.calibration.preconditioner import MOST_THIN, Preconditioner, fit_preconditioner
from msmjax.errors import refuse
from msmjax.solve.ensemble import REFINEMENTS, SWEEP_TOLERANCE
from msmjax.solve.mesh import LONG_STEPS

# From points to the log-likelihood and the residual, by point and target.
Compare = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_PRIOR_POINTS = 8192
_ROUND_POINTS = 2048
_MOST_ROUNDS = 15
_PROBES = 64
# A thin direction is five times narrower than the prior. From the third on it must be ten times:
# with many, the ridge can fold over them against a prior's bound, and the fold is a cliff.
_THIN_CURVATURES = np.array([25, 25] + [100] * (MOST_THIN - 2))
_INFLATION = 1.1
_NUDGE = 1e-4


class Pilot(NamedTuple):
    preconditioner: Preconditioner
    refinement: int  # the coarsest mesh that is accurate where the posterior lies


class _Round(NamedTuple):
    points: np.ndarray  # on the ridge
    precisions: np.ndarray
    log_weights: np.ndarray
    smooth_log_weights: np.ndarray  # without the ranges' walls
    thin: np.ndarray


def run_pilot(
    calibration: Calibration, rng: np.random.Generator, tick: Callable[[], None]
) -> Pilot:
    size = len(calibration.variant.free)
    points = rng.standard_normal((_PRIOR_POINTS, size))
    draws = calibration.values(points)
    accurate, _ = calibration.predict(draws, SWEEP_TOLERANCE)
    log_weights = _finite(calibration.log_likelihood(accurate).sum(axis=1))

    def compare(refinement: int, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tick()
        predicted = calibration.predict_unchecked(calibration.values(z), refinement)
        return calibration.compare(predicted)

    last = None
    for refinement in (LONG_STEPS, *REFINEMENTS) if np.isfinite(log_weights).any() else ():
        # A mesh that fails on the prior's best draws could hide the posterior from its own pilot.
        best = rng.choice(len(draws), 256, p=_tempered(log_weights, 20))
        seen = calibration.predict_unchecked(draws[best], refinement)
        agrees = np.isclose(seen, accurate[best], rtol=0.02, atol=1e-4).all(axis=1)
        if agrees.mean() < 0.95 and refinement != REFINEMENTS[-1]:
            continue
        last = _explore(partial(compare, refinement), points, log_weights, rng)
        if last is not None:
            sample = calibration.values(rng.choice(last.points, 512, p=softmax(last.log_weights)))
            misjudged = calibration.misjudged(sample, refinement, calibration.predict(sample)[0])
            if misjudged.mean() < MOST_MISJUDGED / 3:
                break
    if last is None:
        raise refuse(
            f"hardly any draw from the priors of '{calibration.variant.name}' can be solved",
            "Run `msmjax check` on the study to see why",
        )
    return Pilot(_preconditioner(last), refinement)


def _explore(
    compare: Compare, points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator
) -> _Round | None:
    size = points.shape[1]
    needed = min(10 * size + 50, _ROUND_POINTS // 4)
    spread, settled = np.zeros((size, size)), False
    for number in range(_MOST_ROUNDS):
        if np.isfinite(log_weights).sum() < 2 * size + 2:
            return None
        weights = _tempered(log_weights, needed)
        centre, covariance = _moments(points, weights)
        thin = _thin_directions(compare, rng.choice(points, _PROBES, p=weights))
        final = settled or number == _MOST_ROUNDS - 1
        draw = partial(_draw_round, compare, centre, thin=thin, rng=rng)
        last = draw(covariance + spread, count=_ROUND_POINTS * (3 if final else 1))
        points, log_weights = last.points, last.log_weights
        if not np.isfinite(log_weights).any():
            return None
        if final:
            break
        # Points on the ridge have no width across it, which a later round may not treat as thin.
        spread = _spread(last)
        settled = _effective(log_weights) > needed
    # A trajectory can overshoot far into the tails, so the ridge must be known there too.
    tails = draw(2 * (covariance + spread), count=3 * _ROUND_POINTS // 2)
    tails = tails._replace(log_weights=np.full(len(tails.points), -np.inf))
    joined = (np.concatenate(both) for both in zip(last[:-1], tails[:-1], strict=True))
    return _Round._make([*joined, thin])


def _spread(last: _Round) -> np.ndarray:
    weights = _tempered(last.log_weights, 1)
    return last.thin @ np.einsum("n,nij->ij", weights, np.linalg.inv(last.precisions)) @ last.thin.T


def _finite(log_weights: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(log_weights), log_weights, -np.inf)


def _effective(log_weights: np.ndarray) -> float:
    return 1 / (softmax(log_weights) ** 2).sum() if np.isfinite(log_weights).any() else 0.0


def _tempered(log_weights: np.ndarray, needed: float) -> np.ndarray:
    """The weights, flattened until they are worth `needed` points."""
    power = 1.0
    while _effective(power * log_weights) < needed and power > 1e-12:
        power *= 0.8
    return softmax(power * log_weights)


def _moments(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = weights @ points
    deviations = points - centre
    return centre, (deviations.T * weights) @ deviations + 1e-10 * np.eye(len(centre))


def _linearise(
    compare: Compare, points: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's log-likelihood, residuals [target] and their slopes [direction, target].

    A tile solves nudged copies of a point in less time than one gradient takes.
    """
    nudges = np.vstack([np.zeros(len(directions)), _NUDGE * directions.T])
    pointwise, found = compare((points[:, None] + nudges).reshape(-1, points.shape[1]))
    found = found.reshape(len(points), len(nudges), -1)
    slopes = (found[:, 1:] - found[:, :1]) / _NUDGE
    return pointwise[:: len(nudges)].sum(axis=1), found[:, 0], np.nan_to_num(slopes).clip(-1e5, 1e5)


def _thin_directions(compare: Compare, probes: np.ndarray) -> np.ndarray:
    *_, slopes = _linearise(compare, probes, np.eye(probes.shape[1]))
    vectors, values, _ = np.linalg.svd(slopes, full_matrices=False)
    # Counted point by point: on average, a ridge that merely turns would look like several.
    curvatures = np.median(values, axis=0)[:MOST_THIN] ** 2
    count = int((curvatures > _THIN_CURVATURES[: len(curvatures)]).sum())
    local = (
        vectors[:, :, :count]
        * np.minimum(values, np.median(values, axis=0))[:, None, :count] ** 0.5
    )
    return np.linalg.eigh(np.einsum("nik,njk->ij", local, local))[1][:, ::-1][:, :count]


def _draw_round(
    compare: Compare,
    centre: np.ndarray,
    covariance: np.ndarray,
    thin: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> _Round:
    across = _complement(thin)
    factor = np.linalg.cholesky(across.T @ covariance @ across)
    standard = rng.standard_normal((count, len(factor)))
    # Start from the linear guess of the ridge at each position across it.
    points = centre + _INFLATION * standard @ np.linalg.solve(factor, across.T @ covariance)
    precisions = np.tile(np.eye(thin.shape[1]), (count, 1, 1))
    exact, smooth, moving = np.zeros(count), np.zeros(count), np.arange(count)
    for remaining in reversed(range(8)):
        here = points[moving]
        exact[moving], values, slopes = _linearise(compare, here, thin)
        precisions[moving] = np.eye(thin.shape[1]) + slopes @ slopes.transpose(0, 2, 1)
        smooth[moving] = -0.5 * (values**2).sum(axis=1)
        downhill = -np.nan_to_num(np.einsum("nkt,nt->nk", slopes, values) + here @ thin)
        step = np.linalg.solve(precisions[moving], downhill[:, :, None])[:, :, 0]
        far = (step * downhill).sum(axis=1) > 0.1
        if remaining:
            step /= np.maximum(1, 2 * np.linalg.norm(step, axis=1, keepdims=True))
            points[moving] += step @ thin.T
        moving = moving[far]
        if not len(moving):
            break
    # The prior's density and the ridge's width, over the density of the proposal.
    rest = ((standard**2).sum(1) - (points**2).sum(1) - np.linalg.slogdet(precisions)[1]) / 2
    return _Round(points, precisions, _finite(exact + rest), _finite(smooth + rest), thin)


def _complement(thin: np.ndarray) -> np.ndarray:
    return null_space(thin.T) if thin.shape[1] else np.eye(len(thin))


def _preconditioner(last: _Round) -> Preconditioner:
    size, across = len(last.thin), _complement(last.thin)
    centre, covariance = _moments(last.points, _tempered(last.log_weights, 20 * size))
    broad = across @ np.linalg.cholesky(across.T @ covariance @ across)
    # Flat weights fit the ridge into the tails and past the walls, where a misfit would diverge.
    weights = _tempered(last.smooth_log_weights, 0.85 * np.isfinite(last.smooth_log_weights).sum())
    offsets = (last.points - centre) @ last.thin
    return fit_preconditioner(
        centre, broad, last.thin, offsets, last.precisions, last.points, weights
    )
