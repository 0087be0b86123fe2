"""Everything that is stored for one variant: the tree in its `posterior.nc`."""

import json
import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from msmjax.analysis.contrasting import contrast_modes
from msmjax.analysis.effects import compare_strategies
from msmjax.analysis.efficiency import rank_strategies
from msmjax.analysis.projection import project
from msmjax.analysis.summaries import thinned
from msmjax.calibration import diagnostics
from msmjax.calibration.density import Calibration
from msmjax.calibration.fit import Fit
from msmjax.calibration.inference_data import data_groups, fit_groups
from msmjax.calibration.judging import judge_fit
from msmjax.calibration.matching import borrow_draws, match_draws
from msmjax.runs.executors import Tick
from msmjax.runs.settings import Settings
from msmjax.study.definition import Study, Variant


def analyse_variant(
    study: Study, name: str, settings: Settings, fit: Fit, tick: Tick
) -> xr.DataTree:
    """`fit` is the variant's own, or that of the variant whose draws it borrows.

    Beside the ArviZ groups, `outputs` and `effects` hold a thinned sample of draws, and
    `trajectories` their quantiles. `sample` numbers the draws of the fitted variant, chain after
    chain, so that borrowed draws line up with their source.
    """
    began, variant = time.perf_counter(), study.variant(name)
    positions = sample = thinned(len(fit.rows), study.analysed_draws)
    modes = len(fit.modes.weights) if fit.modes else np.nan
    if variant.draws_from:
        fit, sample = _derive(study, variant, fit.rows[sample], sample)
        positions = np.arange(len(sample))

    calibration, groups = Calibration(variant), dict[str, xr.Dataset]()
    predicted, lost = np.empty((0, len(variant.observations))), np.zeros(len(fit.rows), bool)
    left_out = [
        ("describe no possible population", fit.impossible * bool(variant.free), fit.tried),
        ("could not be solved", fit.failed_solves, fit.tried),
    ]
    if fit.kept:
        predicted, solved = calibration.predict(fit.rows)
        groups, also_lost, undefined = _results(study, variant, fit.rows[positions], tick)
        lost = solved.lost
        lost[positions] |= also_lost
        if variant.held_out:
            later = Calibration(replace(variant, observations=variant.held_out))
            forecast, solved = later.predict(fit.rows)
            lost |= solved.lost
            found = data_groups(later, fit, forecast, settings.rng(name, "forecast"))
            groups |= {f"held_out_{key}": group for key, group in found.items()}
        left_out += [
            (f"leave {result} undefined", int((draws & ~also_lost).sum()), len(positions))
            for result, draws in undefined.items()
        ]
        groups |= {
            k: g.assign_coords(sample=sample) for k, g in groups.items() if "sample" in g.dims
        }
    if fit.modes and modes > 1:
        groups["modes"] = contrast_modes(study, variant, fit).to_xarray()
    groups |= fit_groups(calibration, fit, predicted, settings.rng(name, "predictive"))

    mixing = diagnostics.convergence(fit, variant.free_columns)
    by_parameter = {key: ("parameter", values) for key, values in mixing._asdict().items()}
    groups["convergence"] = xr.Dataset(by_parameter, {"parameter": np.array(variant.free, str)})
    failed, hint = int(lost.sum()), variant.model.infeasible_hint
    problems = list(diagnostics.find_problems(fit, mixing, failed, hint))
    if fit.method == "nuts" and not lost.all():
        rng = settings.rng(name, "judging")
        problems += judge_fit(calibration, fit.rows[~lost], predicted[~lost], rng)
    attributes: dict[str, Any] = {
        "method": fit.method,
        "draws": fit.kept,
        "tried": fit.tried,
        "divergences": diagnostics.divergences(fit),
        "max_rhat": mixing.max_rhat,
        "min_ess": mixing.min_ess,
        "failed_solves": fit.failed_solves + failed,
        "seconds": round(fit.seconds + time.perf_counter() - began, 2),
        "modes": modes,
        "problems": json.dumps(problems),
        "left_out": json.dumps([entry for entry in left_out if entry[1]]),
        "outside_ranges": calibration.share_outside_ranges(predicted[~lost])
        * (fit.method == "nuts"),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def _results(
    study: Study, variant: Variant, draws: np.ndarray, tick: Tick
) -> tuple[dict[str, xr.Dataset], np.ndarray, dict[str, np.ndarray]]:
    """The groups of results; the draws that have none; and for each result, those that lack it."""
    tick(0)
    outputs, trajectories, lost, undefined = project(study, variant, draws)
    groups = {"outputs": outputs, "trajectories": trajectories}
    tick(0)
    if study.strategies:
        effects, also = compare_strategies(variant, study.strategies, study.effects, draws)
        groups["effects"], lost = effects, lost | also
        if len(ranked := rank_strategies(study, variant, draws, effects)):
            groups["efficiency"] = ranked.to_xarray()
        for name, values in effects.items():
            missing = np.asarray(values.isnull().values.reshape(len(draws), -1).any(axis=1))
            undefined[str(name)] = missing | undefined.get(str(name), missing)
    return groups, lost, undefined


def _derive(
    study: Study, variant: Variant, draws: np.ndarray, sample: np.ndarray
) -> tuple[Fit, np.ndarray]:
    source, count = study.variant(variant.draws_from), len(draws)
    borrowed = Fit("borrowed", borrow_draws(source, variant, draws)[None], count, count)
    if variant.match is None or not count:
        return borrowed, sample
    matched, gap = match_draws(source, variant, variant.match, draws, study.summary_year)
    close = gap < variant.match.tolerance
    return replace(
        borrowed, method="matched", values=matched[close][None], kept=int(close.sum())
    ), sample[close]
