"""One scenario solved, and its own rows of the tables."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from msmjax.analysis.economics.costs_and_dalys import averted
from msmjax.analysis.economics.valuation import (
    Consequences,
    Valuation,
    budget_years,
    consequences_of,
    priced,
)
from msmjax.analysis.scenarios.paths import path_table
from msmjax.analysis.scenarios.periods import period_rows
from msmjax.analysis.scenarios.reuse import Reuse
from msmjax.analysis.scenarios.solver import ScenarioSolver, Trajectory
from msmjax.analysis.scenarios.target import target_rows
from msmjax.analysis.scenarios.target_levels import Reached, Search, level_rows, reach_levels
from msmjax.analysis.summaries import Row, mean_and_quantiles
from msmjax.modelling.scenario_changes import VALUES
from msmjax.modelling.stratified import by_population
from msmjax.study.scenarios.definition import Scenario, quoted_name


class Solution(NamedTuple):
    """All of an outcome that no price bears on."""

    rows: dict[str, list[Row]]
    paths: pd.DataFrame
    notes: list[str]
    lost_draws: list[str]  # a sentence, if any could not be solved
    share_in_last_year: dict[str, float]  # by quantity
    reached: Reached | None  # a package's is not kept, since nothing builds on it


class Outcome(NamedTuple):
    """`valued` is None if no draw could be solved."""

    solution: Solution
    valued: Valuation | None
    rows: dict[str, list[Row]]  # the solution's, and those with money in them


def solve_scenario(
    solver: ScenarioSolver,
    reuse: Reuse,
    scenario: Scenario,
    *,
    with_paths: bool = True,
    alone: Sequence[Search] = (),
) -> Outcome:
    """Reach its levels, solve it to its end, and set it against no change. `alone` is as
    `reach_levels` takes it."""
    work = partial(_solve, solver, scenario, alone, with_paths=with_paths)
    names = [part.name for part in scenario.parts]
    solution, consequences = reuse.within(names, with_paths).result(work)
    if consequences is None:
        return Outcome(solution, None, {})
    valued, name = priced(solver, scenario, consequences), scenario.name
    rows = {
        "scenarios": quantity_rows(solver, valued.quantities, scenario=name),
        "scenarios_ten_years": quantity_rows(solver, valued.first_quantities, scenario=name),
        "resources": _resource_rows(solver, valued),
        "budget_impact": _budget_rows(solver, valued),
    }
    return Outcome(solution, valued, solution.rows | {k: list(own) for k, own in rows.items()})


def _solve(
    solver: ScenarioSolver, scenario: Scenario, alone: Sequence[Search], *, with_paths: bool
) -> tuple[Solution, Consequences | None]:
    reached = reach_levels(solver, scenario, alone)
    trajectory = solver.solve(scenario, reached.parameter_change)
    notes = list(_beyond_limits(solver, scenario, trajectory))
    lost = ~solver.solved_everywhere(trajectory)
    lost_draws = []
    if lost.any():
        lost_draws.append(
            f"{quoted_name(scenario.name)} could not be solved in {lost.sum():,} of {len(lost):,} "
            "draws, which are left out."
        )
    paths, kept = pd.DataFrame(), None if scenario.members else reached
    if lost.all():
        return Solution({}, paths, notes, lost_draws, {}, kept), None
    keys = {"scenario": scenario.name, "share_already": _share_already(solver, scenario, reached)}
    rows = {
        "scenario_periods": [keys | row for row in period_rows(solver, scenario, trajectory)],
        "target": list(target_rows(solver, scenario, trajectory)),
        "levels": list(level_rows(solver, scenario, reached)),
    }
    if with_paths:
        paths = path_table(solver, scenario, trajectory, each_place=not scenario.members)
    notes += _idle(solver, scenario, trajectory)
    late = _share_in_last_year(solver, scenario, trajectory)
    solution = Solution(rows, paths, notes, lost_draws, late, kept)
    return solution, consequences_of(solver, scenario, trajectory)


def _share_already(solver: ScenarioSolver, scenario: Scenario, reached: Reached) -> float:
    """The share of draws in which all its goals are met with no change, wherever it applies."""
    if not reached.already.size:
        return np.nan
    is_met = reached.already.all(axis=1) | ~solver.applies(scenario)
    return float(solver.by_place(is_met).all(axis=0).mean())


def _beyond_limits(
    solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory
) -> Iterator[str]:
    """A package answers only for what two of its members change."""
    searched = {level.name for part in scenario.parts for level in part.levels}
    changed = [name for part in scenario.parts for name in {c.name: None for c in part.changes}]
    for name in dict.fromkeys(changed):
        if name in searched or (scenario.members and changed.count(name) == 1):
            continue
        limits = solver.model.limits[name]
        values = trajectory.outputs[VALUES][:, :, solver.columns(name)]
        outside = (values < limits.lower - 1e-9) | (values > limits.upper + 1e-9)
        if count := solver.by_place(outside).any(axis=(0, 2, 3)).sum():
            yield (
                f"{quoted_name(scenario.name)} takes {name} outside {limits.lower:g} to "
                f"{limits.upper:g} in "
                f"{count:,} of {solver.shape[1]:,} draws. It is held at the limit."
            )


def quantity_rows(
    solver: ScenarioSolver, quantities: Mapping[str, np.ndarray], **keys: object
) -> Iterator[Row]:
    """A row for each quantity, place and population, which starts with `keys`."""
    for quantity, values in quantities.items():
        for place, rows in solver.named(values, solver.summed(values)):
            for population, own in by_population(solver.model.inner, rows).items():
                if len(own := own[np.isfinite(own)]):
                    about = {"quantity": quantity, "population": population}
                    yield keys | about | mean_and_quantiles(own) | place


def _resource_rows(solver: ScenarioSolver, valued: Valuation) -> Iterator[Row]:
    for year, resources in valued.resources.items():
        for output, values in resources.items():
            draws = solver.summed(values)
            keys = {"scenario": valued.scenario.name, "output": output, "to_year": year}
            yield keys | mean_and_quantiles(draws[np.isfinite(draws)])


def _budget_rows(solver: ScenarioSolver, valued: Valuation) -> Iterator[Row]:
    scenario_set, impact = solver.scenario_set, valued.budget_impact
    if scenario_set.has_costs and not scenario_set.example_costs:
        impact = impact[np.isfinite(impact).all(axis=1)]
        for position, year in enumerate(budget_years(scenario_set)):
            if year < valued.scenario.end:
                yield (
                    {"scenario": valued.scenario.name, "year": year}
                    | mean_and_quantiles(impact[:, position])
                    | {"gross_cost": valued.gross_cost[position]}
                    | {"savings": valued.savings[position]}
                )


def _idle(solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory) -> Iterator[str]:
    without = solver.comparison(scenario).outputs
    if (scenario.changes or scenario.levels) and all(
        np.array_equal(values, without[name], equal_nan=True)
        for name, values in trajectory.outputs.items()
        if name != VALUES
    ):
        yield f"{quoted_name(scenario.name)} changes none of the results."


def _share_in_last_year(
    solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory
) -> dict[str, float]:
    if (before := scenario.end - 1) not in trajectory.years:
        return {}
    earlier, whole = (
        {k: np.nanmean(v[:, -1]) for k, v in averted(solver, scenario, trajectory, year).items()}
        for year in (before, scenario.end)
    )
    return {name: 1 - earlier[name] / gained for name, gained in whole.items() if gained}
