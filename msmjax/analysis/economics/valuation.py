"""All that one solved scenario averts, uses and costs, reduced to what the tables need.

Prices come last, so that others can be tried with no new solve.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from msmjax.analysis.economics.costs_and_dalys import COST, averted, nothing, weighted
from msmjax.analysis.economics.extra_use import (
    ExtraUse,
    Price,
    extra_use,
    time_in_effect,
    with_amount,
)
from msmjax.analysis.scenarios.solver import DISCOUNTED, PLAIN, ScenarioSolver, Trajectory
from msmjax.study.scenarios.definition import Scenario, ScenarioSet, fixed

#: The years of the short view, which stands beside a longer horizon.
FIRST_YEARS = 10


class SummedUse(NamedTuple):
    """An `ExtraUse`, added up over the steps of its solve."""

    price: Price
    replaces_usual_price: bool
    discounted: dict[float, np.ndarray]  # by the last year counted, as [row, population]
    yearly: np.ndarray  # as [draw, year] for everyone in all places, not discounted

    def paid(self, solver: ScenarioSolver) -> np.ndarray | None:
        """Its price by row, if it adds to the cost with the prices that the file has."""
        applies = not self.replaces_usual_price or self.price.output in solver.scenario_set.costs
        return solver.amount(self.price.amount) if applies and self.price.amount else None


class Consequences(NamedTuple):
    """What one scenario does, whatever the prices."""

    solved: np.ndarray  # by row
    #: By the last year counted and then by quantity, as [row, population].
    averted: dict[float, dict[str, np.ndarray]]
    resources: dict[float, dict[str, np.ndarray]]  # as in a `Valuation`
    uses: list[SummedUse]
    #: By resource, its discounted use with no change and with the scenario. A package has none.
    totals: dict[str, list[np.ndarray]]


class CostTerm(NamedTuple):
    """An `ExtraUse`, added up over the places and the population."""

    price: Price
    replaces_usual_price: bool
    discounted: np.ndarray  # by draw
    yearly: np.ndarray  # the mean in each year, not discounted
    yearly_cost: np.ndarray  # the same at the file's price, which may vary by draw


class Valuation(NamedTuple):
    """One scenario against no change."""

    scenario: Scenario
    #: By quantity, as [row, population]. A group's column is NaN where only the total is known.
    quantities: dict[str, np.ndarray]
    #: The same over the `FIRST_YEARS`, if the scenario is counted for longer.
    first_quantities: dict[str, np.ndarray]
    #: By the last year counted and then by resource: its extra use by row, not discounted.
    resources: dict[float, dict[str, np.ndarray]]
    #: The extra cost, as [draw, year] from the file's start, not discounted.
    budget_impact: np.ndarray
    #: Its mean by year, in two parts: for all that it uses more of, and all that it uses less of.
    gross_cost: np.ndarray
    savings: np.ndarray
    terms: list[CostTerm]
    #: By priced output, as [4, draw] over all places: discounted use with no change; its rise; what
    #: the rise costs; and that with any change in the price of the usual use.
    priced_use: dict[str, np.ndarray]


def budget_years(scenario_set: ScenarioSet) -> np.ndarray:
    """The start of each year that is counted."""
    return scenario_set.start + np.arange(
        math.ceil(round(scenario_set.end - scenario_set.start, 6))
    )


def counted_to(scenario_set: ScenarioSet, scenario: Scenario) -> list[float]:
    """The years up to which its results are given: the end of its changes, the end of the
    `FIRST_YEARS`, and the end of counting."""
    early = scenario_set.start + FIRST_YEARS
    short_view = [early] if scenario.start < early < scenario.end - 1e-6 else []
    return sorted({scenario.runs_until, *short_view, scenario.end})


def costs_and_savings(by_output: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """From the extra cost of each thing by year, the sums of the rises and of the falls."""
    costs = np.array(list(by_output))
    return costs.clip(min=0).sum(axis=0), 0.0 - costs.clip(max=0).sum(axis=0)


def value_scenario(solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory) -> Valuation:
    """For a scenario that could be solved in at least one draw."""
    return priced(solver, scenario, consequences_of(solver, scenario, trajectory))


def consequences_of(
    solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory
) -> Consequences:
    """All that `priced` needs of a trajectory."""
    names, without = solver.scenario_set.resources, solver.comparison(scenario)

    def resources(year: float) -> dict[str, np.ndarray]:
        return {
            name: solver.total(trajectory, name, PLAIN, year)[:, -1]
            - solver.total(without, name, PLAIN, year)[:, -1]
            for name in names
        }

    years = _valued_to(solver.scenario_set, scenario)
    return Consequences(
        trajectory.solved,
        {year: averted(solver, scenario, trajectory, year) for year in years},
        {year: resources(year) for year in counted_to(solver.scenario_set, scenario)},
        [_summed(solver, scenario, use) for use in extra_use(solver, scenario, trajectory)],
        {
            name: [solver.total(each, name, DISCOUNTED) for each in (without, trajectory)]
            for name in ([] if scenario.members else names)
        },
    )


def _valued_to(scenario_set: ScenarioSet, scenario: Scenario) -> list[float]:
    """The end of counting, and then that of the `FIRST_YEARS` if it comes sooner."""
    early = scenario_set.start + FIRST_YEARS
    return [scenario.end, *([early] if early in counted_to(scenario_set, scenario)[:-1] else [])]


def _summed(solver: ScenarioSolver, scenario: Scenario, use: ExtraUse) -> SummedUse:
    steps = solver.years(scenario)
    starts, ends = budget_years(solver.scenario_set), np.array(steps)[:, None] - 1e-9
    in_year = (starts < ends) & (ends <= starts + 1)  # as [step, year]
    discounted = {
        year: use.quantity[:, : steps.index(year) + 1, DISCOUNTED].sum(axis=1)
        for year in _valued_to(solver.scenario_set, scenario)
    }
    yearly = solver.summed(use.quantity[:, :, PLAIN, -1]) @ in_year
    return SummedUse(use.price, use.replaces_usual_price, discounted, yearly)


def priced(solver: ScenarioSolver, scenario: Scenario, consequences: Consequences) -> Valuation:
    """At the prices of the solver's scenario file."""
    scenario_set = solver.scenario_set
    uses = sorted(consequences.uses, key=lambda use: scenario_set.resources.index(use.price.output))
    uses += [_summed(solver, scenario, use) for use in time_in_effect(solver, scenario)]
    uses = [use._replace(price=with_amount(solver, scenario, use.price)) for use in uses]
    solved = np.asarray(solver.by_place(consequences.solved).all(axis=0))

    def quantities(year: float) -> dict[str, np.ndarray]:
        money = {COST: _spent(solver, consequences, uses, year)} if scenario_set.has_costs else {}
        return consequences.averted[year] | money

    impact = np.outer(np.where(solved, 0, np.nan), np.ones(len(budget_years(scenario_set))))
    terms, by_output = [], dict[str, np.ndarray]()
    for use in uses:
        price, yearly = (
            solver.amount(use.price.amount or fixed(0))[: len(solved)],
            use.yearly[solved],
        )
        mean_cost, is_paid = price[solved] @ yearly / solved.sum(), use.paid(solver) is not None
        discounted = solver.summed(use.discounted[scenario.end][:, -1])
        terms.append(
            CostTerm(
                use.price, use.replaces_usual_price, discounted, yearly.mean(axis=0), mean_cost
            )
        )
        by_output[use.price.output] = by_output.get(use.price.output, 0) + is_paid * mean_cost
        impact += price[:, None] * use.yearly if is_paid else 0
    whole, *first = map(quantities, _valued_to(scenario_set, scenario))
    return Valuation(
        scenario,
        whole,
        first[0] if first else {},
        {
            year: {name: own[name] for name in scenario_set.resources}
            for year, own in consequences.resources.items()
        },
        impact,
        *costs_and_savings(by_output.values()),
        terms,
        {} if scenario.members else _priced_use(solver, scenario, consequences, uses),
    )


def _spent(
    solver: ScenarioSolver, consequences: Consequences, uses: Iterable[SummedUse], year: float
) -> np.ndarray:
    """The discounted cost of some uses up to a year, as [row, population]."""
    cost = nothing(solver, consequences.solved)
    for use in uses:
        if (price := use.paid(solver)) is not None:
            cost += price[:, None] * use.discounted[year]
    return cost


def _priced_use(
    solver: ScenarioSolver, scenario: Scenario, consequences: Consequences, uses: list[SummedUse]
) -> dict[str, np.ndarray]:
    found = {}
    for name, price in {**solver.scenario_set.costs, **scenario.costs}.items():
        usual, now = (each[:, -1] for each in consequences.totals[name])
        before, after = (weighted(solver, price, each)[:, -1] for each in consequences.totals[name])
        own = (use for use in uses if use.price.output == name)
        spent = _spent(solver, consequences, own, scenario.end)[:, -1]
        found[name] = solver.summed(np.column_stack([usual, now - usual, after - before, spent])).T
    return found
