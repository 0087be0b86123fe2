"""A fit's draws, completed for the options and parameters that a scenario file adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msmjax.analysis.scenarios.solver import draw_amounts
from msmjax.analysis.trajectories import narrow_outputs, solve_by_year
from msmjax.calibration.density import Calibration
from msmjax.errors import refuse
from msmjax.solve.ensemble import Draws
from msmjax.study.scenarios.definition import ScenarioSet

_CHECKED_DRAWS = 8


def extend_draws(scenario_set: ScenarioSet, draws: Draws, seed: int) -> Draws:
    """What the data never saw has its prior as its posterior, so it is drawn from that. Draws are
    [place, draw, scalar]."""
    if scenario_set.variant is scenario_set.fitted:
        return draws
    pairs = list(
        zip(
            *(v.each_place or [v] for v in (scenario_set.fitted, scenario_set.variant)), strict=True
        )
    )
    extended = []
    for (fitted, variant), rows in zip(pairs, draws, strict=True):
        columns = dict(zip(fitted.priors, rows.T, strict=True))
        new = {k: prior for k, prior in variant.priors.items() if prior != fitted.priors.get(k)}
        columns |= draw_amounts(new, len(rows), seed)
        extended.append(np.column_stack([columns[label] for label in variant.priors]))
    if rows_fitted := scenario_set.fitted.observations:
        # Every row of the data serves as a probe, whichever place it is from.
        seen, now = (
            Calibration(replace(variant, observations=rows_fitted, places=None)).predict(
                rows[:_CHECKED_DRAWS]
            )[0]
            for variant, rows in zip(pairs[0], (draws[0], extended[0]), strict=True)
        )
        if not np.allclose(now, seen, rtol=1e-3, atol=1e-4, equal_nan=True):
            cause = "[model] and [parameters] change what the model says of the data that it fitted"
            remedy = "Change a parameter in a scenario, from a year on; or edit the study and refit"
            raise refuse(cause, remedy, file=scenario_set.file)
    return np.array(extended)


def keeps_projection(
    scenario_set: ScenarioSet, draws: Draws, seed: int, years: Sequence[float]
) -> bool:
    """Whether the epidemic with no change is still the fitted one in these years. A file's own
    parameters cannot alter the fit to the data, but they may alter what comes after."""
    fitted, variant = (
        v.each_place[0] if v.places else v for v in (scenario_set.fitted, scenario_set.variant)
    )
    draws = draws[:, :_CHECKED_DRAWS]
    names = [
        name
        for name in narrow_outputs(fitted.model)
        if name in variant.model.outputs and fitted.model.outputs[name].timed
    ]
    before = solve_by_year(fitted.by_group(), names, years, draws[0]).outputs
    after = solve_by_year(
        variant.by_group(), names, years, extend_draws(scenario_set, draws, seed)[0]
    ).outputs
    return all(
        before[name].shape == after[name].shape
        and np.allclose(after[name], before[name], rtol=1e-4, atol=1e-9, equal_nan=True)
        for name in names
    )
