"""A scenario's extra cost as a sum of prices times quantities, so that prices can change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msmjax.analysis.scenarios.solver import ScenarioSolver, Trajectory
from msmjax.study.scenarios.definition import Amount, Scenario, ScenarioSet, Weights

#: In place of an output, for the sum that a scenario costs in each year that it is in effect.
YEARLY_COST = "yearly cost"


class Price(NamedTuple):
    """One number that a scenario file gives, or could give."""

    scenario: str  # empty for a price under [costs]
    output: str
    group: str  # empty for one price for everyone
    amount: Amount | None = None


class ExtraUse(NamedTuple):
    """What a price is paid for, as [row, step, plain or discounted, population]. The steps end in
    the trajectory's years."""

    price: Price
    quantity: np.ndarray
    #: A scenario's own price also falls on the usual use, if [costs] has a price for it to replace.
    replaces_usual_price: bool = False


def extra_use(
    solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory
) -> Iterator[ExtraUse]:
    """For every resource, whether or not it has a price. The prices have no amounts yet."""
    scenario_set, without = solver.scenario_set, solver.comparison(scenario)
    ends = np.array(trajectory.years)

    def by_price(
        owner: str, prices: Weights, output: str, quantity: np.ndarray
    ) -> Iterator[ExtraUse]:
        if len(prices.get(output, ())) < 2:
            yield ExtraUse(Price(owner, output, ""), quantity)
            return
        for number, group in enumerate(solver.model.groups):
            own = np.zeros_like(quantity)
            own[..., [number, -1]] = quantity[..., [number]]
            yield ExtraUse(Price(owner, output, group), own)

    for output in scenario_set.resources:
        usual, now = (
            np.diff(solver.totals(each, output), axis=1, prepend=0)
            for each in (without, trajectory)
        )
        at_usual_price = now - usual
        for member in (each for each in scenario.parts if output in each.costs):
            within = np.outer(solver.applies(member), ends > member.start)[..., None, None]
            yield from by_price(member.name, member.costs, output, within * (now - usual))
            for use in by_price(member.name, member.costs, output, within * usual):
                yield use._replace(replaces_usual_price=True)
            at_usual_price -= within * now
        yield from by_price("", scenario_set.costs, output, at_usual_price)


def time_in_effect(solver: ScenarioSolver, scenario: Scenario) -> Iterator[ExtraUse]:
    """The years for which each part of the scenario would pay a `yearly_cost`."""
    edges = np.array([scenario.start, *solver.years(scenario)])
    for member in scenario.parts:
        years = _years_in_effect(solver.scenario_set, member, edges)
        quantity = np.full((solver.count, *years.shape, len(solver.model.groups) + 1), np.nan)
        quantity[..., -1] = solver.applies(member)[:, None, None] * years
        yield ExtraUse(Price(member.name, YEARLY_COST, ""), quantity)


def with_amount(solver: ScenarioSolver, scenario: Scenario, price: Price) -> Price:
    """The price with the amount that the file gives it, if it gives one."""
    members = {member.name: member for member in scenario.parts}
    if price.output == YEARLY_COST:
        return price._replace(amount=members[price.scenario].yearly_cost)
    prices = members[price.scenario].costs if price.scenario else solver.scenario_set.costs
    if price.output not in prices:
        return price
    position = solver.model.groups.index(price.group) if price.group else 0
    return price._replace(amount=prices[price.output][position])


def price_layout(scenario_set: ScenarioSet) -> list[object]:
    """All that `extra_use` takes from a file's prices."""
    by_group = sorted(name for name, amounts in scenario_set.costs.items() if len(amounts) > 1)
    own = [{name: len(x) for name, x in each.costs.items()} for each in scenario_set.scenarios]
    return [sorted(scenario_set.resources), by_group, own]


def _years_in_effect(
    scenario_set: ScenarioSet, scenario: Scenario, edges: np.ndarray
) -> np.ndarray:
    """As [step, plain or discounted], by Gauss-Legendre quadrature. No step holds a kink."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    lengths = np.diff(edges)[:, None]
    years = edges[:-1, None] + lengths * (nodes + 1) / 2
    rolled_out = np.clip((years - scenario.start) / max(scenario.rollout, 1e-12), 0, 1)
    plain = rolled_out * (years < scenario.until) * lengths * weights / 2
    discounted = plain * (1 + scenario_set.discount) ** (scenario_set.start - years)
    return np.column_stack([plain.sum(axis=1), discounted.sum(axis=1)])
