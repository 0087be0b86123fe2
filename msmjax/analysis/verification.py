"""Checks that a study's results do not depend on our own compiler or on our own steps.

A user's model is set against plain JAX before it is used. After any fit, some of its draws are
solved again by diffrax's adaptive solver, which shares neither our machine code nor our time grid.
"""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from msmjax.analysis.interventions import solved_outputs
from msmjax.analysis.summaries import thinned
from msmjax.analysis.trajectories import narrow_outputs, solver_by_year
from msmjax.calibration.density import Calibration
from msmjax.calibration.fit import SAMPLERS, Fit
from msmjax.calibration.hierarchical import HierarchicalCalibration, calibrate
from msmjax.calibration.matched_draws import borrow_draws
from msmjax.calibration.variant import Variant
from msmjax.compilation import current_device
from msmjax.modelling.base import Intervention
from msmjax.modelling.running_totals import is_running
from msmjax.native.backend import XLA, fall_back, forced_backend, on_backend
from msmjax.solve.agreement import disagreement, disagreement_once, gap_to_xla, relative_gaps
from msmjax.solve.ensemble import Draws, Solver
from msmjax.solve.equations import equations_of
from msmjax.study.definition import Study

_FITTED_DRAWS, _PRIOR_DRAWS = 32, 128
_DIFFRAX_TOLERANCE = 1e-8
# Beyond this gap, XLA is asked whether our machine code is to blame.
_SUSPECT = 1e-4
#: A fit fails beyond this gap, which is a share of an output's largest value.
MAX_GAP = 1e-2


class Verification(NamedTuple):
    """What solving a fit's draws again showed."""

    draws: int  # those that diffrax could solve too
    gap: float  # NaN if there are none
    disagreement: str | None  # why the native backend cannot be trusted, if it cannot

    @property
    def problems(self) -> list[str]:
        """A sentence, if the results are too far from diffrax's."""
        if not self.gap > MAX_GAP:
            return []
        size = f"by up to {self.gap:.1%}" if self.gap < 1 else "widely"
        return [
            f"The results differ {size} from those of diffrax's adaptive solver, so the model "
            "jumps or peaks between our steps. List any jumps in switch_years, or give its class "
            "a shorter longest_step."
        ]


def own_model_fallback(
    study: Study, variant: Variant, solver: Solver | None = None, draws: Draws | None = None
) -> str | None:
    """A sentence if a user's own model must be left to XLA, since its machine code gives other
    results. `solver` is the one about to be used, by default the fit's, and `draws` are its own."""
    if study.model_source is None:
        return None
    typical = (variant.each_place[0] if variant.places else variant).without_errors()
    rows = typical.draw_prior(_PRIOR_DRAWS, np.random.default_rng(0))
    if draws is not None:
        rows = np.vstack([rows, draws[thinned(len(draws), _PRIOR_DRAWS), : rows.shape[1]]])
    solver = solver or next(_reported_solvers(study, variant))
    reason = disagreement_once(solver, rows, study.model_source)
    return fall_back(reason) if reason else None


def first_fallback(study: Study, names: Iterable[str]) -> str | None:
    """The `own_model_fallback` of the first of these variants that has one."""
    fallbacks = (own_model_fallback(study, study.variant(name)) for name in names)
    return next(filter(None, fallbacks), None)


def after_fallback(sentence: str | None) -> AbstractContextManager[object]:
    """Within this XLA is used, if there is a sentence that says why it must be."""
    if sentence and forced_backend() not in (None, XLA):
        fall_back("it gave other results than plain JAX when this run was fitted")
    return on_backend(XLA if sentence else None)


def verify_fit(study: Study, variant: Variant, fit: Fit) -> Verification:
    """`fit` is the variant's own, or that of the variant whose draws it borrows."""
    if not fit.kept:
        return Verification(0, np.nan, None)
    draws, calibration = fit.rows[thinned(len(fit.rows), _FITTED_DRAWS)], calibrate(variant)
    if variant.draws_from:
        draws = borrow_draws(study.variant(variant.draws_from), variant, draws)
    rows = draws
    if isinstance(calibration, HierarchicalCalibration):
        # Each draw is solved in one place, and the places take turns.
        places = np.resize(thinned(len(variant.each_place), len(draws)), len(draws))
        rows = calibration.by_place(draws)[np.arange(len(draws)), places]
    solvers = _solvers_of_odes(study, variant)
    gaps = _gaps_to_diffrax(variant, solvers, rows) if solvers else np.zeros(0)
    gap = float(gaps.max()) if len(gaps) else np.nan
    to_xla = [] if gap <= _SUSPECT else [gap_to_xla(solver, rows) for solver in solvers]
    if forced_backend() != XLA and current_device().platform == "cpu":
        to_xla += _other_kernels_gaps(
            calibration, draws, rows, fit, is_borrowed=bool(variant.draws_from)
        )
    return Verification(len(gaps), gap, disagreement(max(to_xla, default=0)))


def compile_verification(study: Study, variant: Variant) -> None:
    """Compile what `verify_fit` and the projections will need."""
    if solvers := _solvers_of_odes(study, variant):
        typical = variant.each_place[0] if variant.places else variant
        _gaps_to_diffrax(variant, solvers, np.tile(typical.at_quantile(0.5), (2, 1)))


def _solvers_of_odes(study: Study, variant: Variant) -> list[Solver]:
    solvers = _reported_solvers(study, variant)
    return [each for each in solvers if equations_of(each.model, each.names, each.intervention)]


def _reported_solvers(study: Study, variant: Variant) -> Iterator[Solver]:
    """Those behind the fit to the data, the trajectories and the last intervention's effects."""
    if variant.observations:
        yield Calibration(variant).solver
    nobody = Intervention(np.zeros(len(variant.model.groups)))
    yield solver_by_year(variant, narrow_outputs(variant.model), study.years, nobody)
    for strategy in study.strategies[-1:]:
        names = solved_outputs(variant.model, study.effects)
        yield variant.solver(names, (strategy.start, strategy.end), strategy.arm(treated=True)[0])


def _gaps_to_diffrax(variant: Variant, solvers: list[Solver], rows: Draws) -> np.ndarray:
    """For each draw that both could solve."""
    timed = [[name for name in s.names if s.model.outputs[name].timed] for s in solvers]
    # With one list of outputs and one number of years, diffrax is compiled only once.
    every_name = sorted({name for names in timed for name in names})
    most_years = max(len(solver.years) for solver in solvers)
    gaps, is_solved = np.zeros(len(rows)), np.ones(len(rows), bool)
    for solver, names in zip(solvers, timed, strict=True):
        applied = solver.intervention
        if applied.coverage is None:
            applied = Intervention(np.zeros(len(variant.model.groups)))
        reference = replace(
            variant.solver(every_name, solver.years, applied), padded_years=most_years
        )
        with _on_a_cpu():
            expected = reference.attempt_by_diffrax(rows, _DIFFRAX_TOLERANCE, few=True)
        found = solver.solve(rows)
        is_solved &= ~found.lost & np.isfinite(expected.final).all(axis=1)
        both = (
            {name: _by_period(name, np.asarray(each.outputs[name])) for name in names}
            for each in (found, expected)
        )
        gaps = np.maximum(gaps, relative_gaps(*both))
    return gaps[is_solved]


def _by_period(name: str, values: np.ndarray) -> np.ndarray:
    """What is reported of a running total is its rise."""
    return np.diff(values, axis=1) if is_running(name) else values


def _on_a_cpu() -> AbstractContextManager[object]:
    """One draw at a time is slow on a GPU, whose results a CPU's also check."""
    device = current_device()
    with suppress(RuntimeError):
        device = jax.local_devices(backend="cpu")[0]
    return jax.default_device(device)


def _other_kernels_gaps(
    calibration: Calibration, draws: Draws, rows: Draws, fit: Fit, *, is_borrowed: bool
) -> list[float]:
    """For the kernels that only the fit uses: the priors', the likelihood's and the sampler's."""
    if fit.method not in SAMPLERS or is_borrowed:
        return []
    points = np.random.default_rng(0).standard_normal(
        (len(draws), len(calibration.prior_transform.columns))
    )
    predicted = calibration.predict(draws)[0]

    def results() -> dict[str, np.ndarray]:
        by_column = {
            f"column {k}": each for k, each in enumerate(calibration.values(points).T[:, None])
        }
        return by_column | {"likelihood": calibration.log_likelihood(predicted, draws)[None]}

    found = results()
    with on_backend(XLA):
        gaps = [float(relative_gaps(found, results()).max())]
    solve = calibration.posterior(2, vectorised=fit.method == "chees").solve
    if solve.kernels:
        sampled = jax.jit(lambda kernels, *given: kernels(*given))(
            solve.kernels, rows, solve.time_grid, solve.intervention
        )
        expected = calibration.solver.attempt(rows, 2).outputs
        gaps.append(float(np.median(relative_gaps(jax.device_get(sampled), expected))))
    return gaps
