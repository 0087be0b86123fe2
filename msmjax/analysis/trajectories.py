"""Every output over time, and in the summary year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from msmjax.analysis.interventions import NONE
from msmjax.analysis.summaries import QUANTILES, labelled, quantiles, thinned
from msmjax.calibration.variant import Variant
from msmjax.modelling.base import Intervention, Model
from msmjax.modelling.measurement import (
    in_year,
    moments_read,
    outputs_for_any_year,
    outputs_read,
    reader,
)
from msmjax.modelling.scalars import cells
from msmjax.solve.ensemble import RESULT_TOLERANCE, Draws, Ensemble, Solver, join_ensembles
from msmjax.study.definition import Study

# A mixing matrix of many groups would fill the memory if it were kept for every year.
_MAX_CELLS = 110
_DRAWS_AT_ONCE = 512
RECENT_YEARS = 5
#: The draws behind the paths of interventions that are not projected.
STRATEGY_DRAWS = 200
_OF_STRATEGIES = ("new_infections", "incidence", "prevalence")


class Trajectories(NamedTuple):
    """A variant's outputs, as they are stored in its run."""

    outputs: xr.Dataset  # each draw's, in the summary year without intervention
    trajectories: xr.Dataset  # quantiles, without and with each projected intervention
    recent_change: xr.Dataset  # each draw's, as a share, over the years up to the summary year
    lost: np.ndarray  # the draws that are impossible, or whose solve failed
    undefined: dict[str, np.ndarray]  # by output, the draws that lack a value somewhere


def narrow_outputs(model: Model) -> list[str]:
    """The outputs that are small enough to keep for every draw and year."""
    return [name for name in model.outputs if len(cells(model, name)) <= _MAX_CELLS]


def yearly_outputs(model: Model) -> list[str]:
    """The outputs that have trajectories."""
    outputs = model.outputs
    return [n for n in narrow_outputs(model) if outputs[n].timed and len(outputs[n].by) < 2]


def solver_by_year(
    variant: Variant,
    names: Sequence[str],
    years: Sequence[float],
    intervention: Intervention | None,
) -> Solver:
    """A solver of all that these outputs need in these years."""
    model = variant.model
    measured = (in_year(model, n, year) for n in names if model.outputs[n].timed for year in years)
    moments = moments_read(measured) or years
    return variant.solver(outputs_for_any_year(model, names), moments, intervention)


def solve_by_year(
    variant: Variant,
    names: Sequence[str],
    years: Sequence[float],
    draws: Draws,
    intervention: Intervention | None = None,
    tolerance: float = RESULT_TOLERANCE,
) -> Ensemble:
    """Each output as a survey row of each year would measure it, by the output's `timing`."""
    model = variant.model
    timed = {
        n: [in_year(model, n, year) for year in years] for n in names if model.outputs[n].timed
    }
    solver, parts = solver_by_year(variant, names, years, intervention), []
    # In blocks, because the moments may be twice as many as the years.
    has_timings = any(model.outputs[name].timing for name in names)
    for block in np.array_split(draws, -(-len(draws) // _DRAWS_AT_ONCE) if has_timings else 1):
        solved = solver.solve(block, tolerance)
        read, outputs = reader(solved.outputs, solver.years), {n: solved.outputs[n] for n in names}
        for name, own in timed.items():
            outputs[name] = np.stack([each.value(read) for each in own], axis=1)
        parts.append(solved._replace(outputs=outputs))
    return join_ensembles(parts)


def project(study: Study, variant: Variant, draws: Draws) -> Trajectories:
    """Solve the draws through the study's years, without and with its projected interventions."""
    model = variant.model
    names = narrow_outputs(model)
    wide = [name for name in model.outputs if name not in names]
    over_time = yearly_outputs(model)
    arms = {NONE: (Intervention(np.zeros(len(model.groups))), dict[str, float]())}
    # No `background` here, because the curve without intervention has none.
    arms |= {
        s.label: (s.arm(treated=True)[0], dict(s.settings)) for s in study.strategies if s.project
    }

    lost = np.zeros(len(draws), bool)
    undefined = {name: lost.copy() for name in model.outputs}

    def solve(
        names: list[str], years: Sequence[float], rows: Draws, intervention: Intervention | None
    ) -> dict[str, np.ndarray]:
        solved = solve_by_year(variant, names, years, rows, intervention)
        lost[solved.lost] = True
        for name, values in solved.outputs.items():
            undefined[name] |= np.isnan(values).reshape(len(rows), -1).any(axis=1)
        return solved.outputs

    bands: dict[str, list[np.ndarray]] = {name: [] for name in over_time}
    for label, (intervention, changes) in arms.items():
        outputs = solve(names, study.years, variant.overridden(draws, changes), intervention)
        for name in over_time:
            bands[name].append(quantiles(outputs[name]))
        if label == NONE:
            at_summary = _in_year(variant, outputs, study.years.index(study.summary_year))
            changed = _recent_change(study, {name: outputs[name] for name in over_time})
    if wide:
        at_summary |= _in_year(variant, solve(wide, [study.summary_year], draws, None), 0)

    sample: dict[str, object] = {"sample": np.arange(len(draws))}
    leading: dict[str, object] = {
        "statistic": list(QUANTILES),
        "intervention": list(arms),
        "year": list(study.years),
    }
    return Trajectories(
        xr.Dataset(
            {name: labelled(model, name, at_summary[name], sample) for name in model.outputs}
        ),
        xr.Dataset({n: labelled(model, n, np.stack(b, axis=1), leading) for n, b in bands.items()}),
        xr.Dataset({n: labelled(model, n, values, sample) for n, values in changed.items()}),
        lost,
        undefined,
    )


def strategy_paths(study: Study, variant: Variant, draws: Draws) -> xr.Dataset:
    """The main outputs under each intervention that is not projected, from its start. Each follows
    the arm that it is compared with, which has its background and the same few draws."""
    model, arms = variant.model, {}
    strategies = [each for each in study.strategies if not each.project]
    for strategy in strategies:
        background = (f"{name}={value:g}" for name, value in strategy.background.items())
        arms[", ".join([NONE, *background])] = strategy.arm(treated=False)
        arms[strategy.label] = strategy.arm(treated=True)
    first = min((each.start for each in strategies), default=np.inf)
    years = [year for year in study.years if year >= first]
    over_time = yearly_outputs(model)
    names = [name for name in _OF_STRATEGIES if name in over_time] or over_time[:1]
    if len(years) < 2 or not names:
        return xr.Dataset()
    draws, bands = draws[thinned(len(draws), STRATEGY_DRAWS)], []
    measured = {name: [in_year(model, name, year) for year in years] for name in names}
    every = [each for own in measured.values() for each in own]
    moments, read = moments_read(every), outputs_read(every)
    for intervention, changes in arms.values():
        # Solving for what the trajectories did shares their compiled code and their steps.
        solver = solver_by_year(variant, narrow_outputs(model), study.years, intervention)
        solved = solver.reporting(read, moments).solve(variant.overridden(draws, changes))
        values = reader(solved.outputs, moments)
        bands.append(
            {
                name: quantiles(np.stack([each.value(values) for each in own], axis=1))
                for name, own in measured.items()
            }
        )
    leading: dict[str, object] = {
        "statistic": list(QUANTILES),
        "intervention": list(arms),
        "year": years,
    }
    stacked = {name: np.stack([each[name] for each in bands], axis=1) for name in names}
    return xr.Dataset({name: labelled(model, name, stacked[name], leading) for name in names})


def _recent_change(study: Study, outputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """NaN for an output that began at zero or below in any draw, and so has no ratio."""
    if study.summary_year - RECENT_YEARS not in study.years:
        return {}
    first, last = (study.years.index(study.summary_year - ago) for ago in (RECENT_YEARS, 0))
    found = {}
    for name, values in outputs.items():
        before = np.where((values[:, first] <= 0).any(axis=0), np.nan, values[:, first])
        found[name] = values[:, last] / before - 1
    return found


def _in_year(
    variant: Variant, outputs: dict[str, np.ndarray], position: int
) -> dict[str, np.ndarray]:
    return {
        name: values[:, position].copy() if variant.model.outputs[name].timed else values
        for name, values in outputs.items()
    }
