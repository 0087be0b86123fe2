"""Costs and disability-adjusted life years (DALYs): a scenario against no change, draw by draw."""

from collections.abc import Iterable, Sequence

import numpy as np

from msmjax.analysis.scenarios.solver import DISCOUNTED, PLAIN, ScenarioSolver, Trajectory
from msmjax.modelling.base import Model
from msmjax.modelling.scenario_changes import INFECTING
from msmjax.study.scenarios.changes import countable
from msmjax.study.scenarios.definition import Amount, Scenario, ScenarioSet, Weights

INFECTIONS, DEATHS, DALYS, COST = (
    "infections_averted",
    "deaths_averted",
    "dalys_averted",
    "extra_cost",
)


def event_rates(model: Model) -> dict[str, str]:
    """The total behind each quantity that counts events, for those that the model has."""
    yearly, found = countable(model), {}
    if "cumulative_infections" in yearly or "new_infections" in yearly:
        found[INFECTIONS] = INFECTING if "cumulative_infections" in yearly else "new_infections"
    return found | ({DEATHS: "deaths"} if "deaths" in yearly else {})


def totalled(scenario_set: ScenarioSet, scenarios: Iterable[Scenario]) -> set[str]:
    """The outputs that must be added up over time to value these scenarios."""
    names = {
        *event_rates(scenario_set.variant.model).values(),
        *scenario_set.resources,
        *scenario_set.burden,
    }
    return names.union(*(each.pays_for for each in scenarios))


def weighted_total(
    solver: ScenarioSolver,
    weights: Weights,
    trajectory: Trajectory,
    kind: int = DISCOUNTED,
    rows: np.ndarray | slice = slice(None),
    year: float | None = None,
) -> np.ndarray:
    """The sum of outputs' totals times their weights. `rows` are the draws that `trajectory`
    holds."""
    whole = nothing(solver, trajectory.solved)
    for name, amounts in weights.items():
        whole += weighted(solver, amounts, solver.total(trajectory, name, kind, year), rows)
    return whole


def weighted(
    solver: ScenarioSolver,
    amounts: Sequence[Amount],
    total: np.ndarray,
    rows: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """One output's total, as [row, population], times one weight for everyone or one a group."""
    values = np.column_stack([solver.amount(amount)[rows] for amount in amounts])
    if len(amounts) == 1:
        return np.asarray(total * values)
    by_group = total[:, :-1] * values
    return np.column_stack([by_group, by_group.sum(axis=1)])


def nothing(solver: ScenarioSolver, solved: np.ndarray) -> np.ndarray:
    """Zero by row and population, or NaN in a row that could not be `solved`."""
    return np.outer(np.where(solved, 0, np.nan), np.ones(len(solver.model.groups) + 1))


def health(
    solver: ScenarioSolver,
    trajectory: Trajectory,
    rows: np.ndarray | slice = slice(None),
    year: float | None = None,
) -> dict[str, np.ndarray]:
    """What there is to avert, by the quantity that averts it."""
    scenario_set = solver.scenario_set
    rates = event_rates(scenario_set.variant.model)
    found = {
        quantity: solver.total(trajectory, name, PLAIN, year) for quantity, name in rates.items()
    }
    if scenario_set.burden:
        found[DALYS] = weighted_total(solver, scenario_set.burden, trajectory, rows=rows, year=year)
    return found


def averted(
    solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory, year: float | None = None
) -> dict[str, np.ndarray]:
    """What a solved scenario averts up to `year`, or to its end, as [row, population]. A group's
    column is NaN where only the total is known."""
    before, after = (
        health(solver, each, year=year) for each in (solver.comparison(scenario), trajectory)
    )
    return {name: before[name] - after[name] for name in before}
