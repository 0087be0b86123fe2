"""msmjax itself, called as a user calls it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import msmjax
from benchmarks.measures import (
    Measurement,
    accuracy,
    best_of,
    compilation_clock,
    peak_bytes,
    time_jax,
)
from benchmarks.preparation import load_variant
from benchmarks.problem import Case, Problem
from benchmarks.samplers.task import Chain, Outcome
from msmjax.calibration.chains import draw_region
from msmjax.calibration.density import Calibration
from msmjax.calibration.inference_data import parameter_rows
from msmjax.compilation import current_device
from msmjax.native.backend import BACKENDS, XLA, on_backend
from msmjax.solve.time_grid import LONG_STEPS
from msmjax.study.definition import Study

# No rival projects or compares interventions, so as little of that is done as a run allows.
_FIT_ONLY = {"interventions": [], "effects": {}, "projection.draws": 1}
_GRADIENTS = 500


def sweep(problem: Problem, repeats: int) -> Measurement:
    solver, count = Calibration(load_variant(problem.case, exact=True)).solver, len(problem.draws)
    seconds, compiling, solved = time_jax(repeats, lambda: solver.screen(problem.draws))
    error = accuracy(solved.outputs["prevalence"], problem.reference)
    note = f"{solved.repeated / count:.1%} solved again"
    return Measurement(seconds / count, compiling, peak_bytes(), error, note)


def _run(study: Study, variant: str, folder: str, **options: Any) -> msmjax.Run:
    out = Path(folder) / "run"
    return msmjax.run(study, out, variants=variant, report=False, progress=False, **options)


def load_fit_only(case: Case) -> Study:
    return replace(msmjax.load_study(case.source, changes=_FIT_ONLY), scenarios=None)


def fit(case: Case, chain_draws: int | None) -> tuple[Measurement, float]:
    """A run as the study sets it up, and its effective draws."""
    study = load_fit_only(case)
    with TemporaryDirectory() as folder:
        with compilation_clock() as compiling:
            seconds, run = best_of(1, lambda: _run(study, case.variant, folder, draws=chain_draws))
        found = run.table("diagnostics").iloc[0]
    note = f"ESS {found.min_ess:.0f}, R-hat {found.max_rhat:.3f}, {found.divergences} divergent"
    measured = Measurement(seconds - compiling(), compiling(), peak_bytes(), note=note)
    return measured, float(found.min_ess)


def one_chain(case: Case, draws: int) -> tuple[Outcome, float]:
    """The free parameters' values, and the refinement of the time grid that it took."""
    study = load_fit_only(case)
    variant = study.variant(case.variant)
    # A run does not record its time grid.
    watching = patch("msmjax.runs.sampler_jobs.draw_region", side_effect=draw_region)
    with TemporaryDirectory() as folder, watching as sampled:
        with compilation_clock() as compiling:
            seconds, run = best_of(
                1, lambda: _run(study, variant.name, folder, draws=draws, chains=1)
            )
        tree = run.posterior()
        chain = Chain(
            parameter_rows(variant.model, tree)[:, variant.free_columns],
            seconds - compiling(),
            warmup_seconds=0.0,  # not known apart
            gradients=int(tree["sample_stats"]["n_steps"].sum()),
            divergences=int(tree["sample_stats"]["diverging"].sum()),
        )
    _, setup, *_ = sampled.call_args.args
    refinement = setup.refinement
    return Outcome(chain, compiling(), None, f"time grid refinement {refinement:g}"), refinement


def reject(case: Case, counts: Sequence[int], repeats: Sequence[int]) -> list[Measurement]:
    """A run by rejection for each of the increasing `counts`, with the peak memory so far."""
    study = msmjax.load_study(case.source, changes=_FIT_ONLY)

    def run(count: int) -> None:
        with TemporaryDirectory() as folder:
            _run(study, case.variant, folder, method="rejection", draws=count)

    with compilation_clock() as compiling:
        run(min(counts[0], 100_000))  # enough to keep some draws, so that every stage compiles
    return [
        Measurement(best_of(times, lambda: run(count))[0], compiling(), peak_bytes())  # noqa: B023
        for count, times in zip(counts, repeats, strict=True)
    ]


def draw_and_gradient(
    case: Case, changes: Mapping[str, Any], count: int, repeats: int
) -> dict[str, tuple[Measurement, Measurement]]:
    """By backend, the cost of a draw in a sweep, and of a gradient of the whole log density on the
    sampler's coarsest time grid. The backends take turns, so that they meet the same noise."""
    variant = msmjax.load_study(case.source, changes=_FIT_ONLY | dict(changes)).variant(
        case.variant
    )
    rng, calibration = np.random.default_rng(0), Calibration(variant)
    draws, points = (
        variant.draw_prior(count, rng),
        rng.normal(0, 0.3, (_GRADIENTS, len(variant.free))),
    )

    def draw() -> None:
        calibration.solver.screen(draws)

    def gradient() -> None:
        jax.block_until_ready(_gradients(calibration.posterior(LONG_STEPS), points))

    backends = BACKENDS if current_device().platform == "cpu" else (XLA,)
    tasks = list(product(backends, ((draw, count), (gradient, _GRADIENTS))))
    found: dict[str, list[Measurement]] = {backend: [] for backend in backends}
    times: list[list[tuple[float, float]]] = [[] for _ in tasks]
    for _ in range(1 + repeats):
        for own, (backend, (work, units)) in zip(times, tasks, strict=True):
            with on_backend(backend), compilation_clock() as compiling:
                own.append((best_of(1, work)[0] / units, compiling()))
    for own, (backend, _) in zip(times, tasks, strict=True):
        found[backend].append(Measurement(min(own)[0], own[0][1], peak_bytes()))
    return {backend: (first, second) for backend, (first, second) in found.items()}


@jax.jit
def _gradients(density: Any, points: np.ndarray) -> Any:
    """One after another in a compiled loop, as a sampler takes them."""
    return jax.lax.map(jax.value_and_grad(lambda z: density.potential(z, np.inf)), points)
