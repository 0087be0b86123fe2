"""Every scenario of an outlook solved for one variant, and its results as tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from msmjax.analysis import deciding
from msmjax.analysis.deciding import Options, Row
from msmjax.analysis.futures import PLAIN, Course, Futures
from msmjax.analysis.reaching import level_rows, reach_levels
from msmjax.analysis.summaries import QUANTILES, describe, quantiles, thinned
from msmjax.analysis.valuing import COST, DALYS, INFECTIONS, Gains, gains, health, totalled
from msmjax.models.base import OVERALL
from msmjax.models.changes import IN_EFFECT, VALUES
from msmjax.solve.ensemble import Draws
from msmjax.study.scenario import NO_CHANGE, Outlook, Scenario
from msmjax.study.scenario_tables import countable

_CHOICE = ["threshold", "scenario", "probability_best", "expected_net_benefit"]
#: Every table's columns, after `variant`.
TABLES = {
    "scenarios": ["scenario", "quantity", "population", "mean", *QUANTILES],
    "decision": _CHOICE,
    "acceptability": _CHOICE,
    "cost_effectiveness": [
        *("scenario", "quantity", "health", "extra_cost", "verdict", "against", "ratio"),
        *("ratio_to_no_change", "share_in_last_year"),
    ],
    "prices": [
        "threshold",
        "scenario",
        "output",
        "price",
        "highest_price",
        "usual_use",
        "extra_use",
    ],
    "information": ["threshold", "parameter", "value", "share"],
    "levels": [
        *("scenario", "output", "population", "year", "wanted", "achieved", "share_reached"),
        *("share_already", "parameter", *QUANTILES),
    ],
    "scenario_paths": ["scenario", "output", "year", "population", *QUANTILES],
    "scenario_draws": ["scenario", "draw", "health", "extra_cost"],
}
_USUALLY_SHOWN = ("new_infections", "incidence", "prevalence", "with_hiv", "deaths")
_PLOTTED_DRAWS, _CURVE_POINTS = 200, 61


class Appraisal(NamedTuple):
    tables: dict[str, pd.DataFrame]
    notes: list[str]


class _Solved(NamedTuple):
    rows: dict[str, list[Row]]
    notes: list[str]
    gained: Gains | None  # None if no draw could be solved
    late: dict[str, float]


def _solve(futures: Futures, scenario: Scenario) -> _Solved:
    reached = reach_levels(futures, scenario)
    course = futures.solve(scenario, reached.push)
    gained, notes = (
        gains(futures, scenario, course),
        list(_beyond_limits(futures, scenario, course)),
    )
    lost = np.isnan(futures.total(course, IN_EFFECT, PLAIN)[:, -1])
    if lost.any():
        notes.append(
            f"'{scenario.name}' could not be solved in {lost.sum():,} of {len(lost):,} draws, "
            "which are left out."
        )
    if lost.all():
        return _Solved({}, notes, None, {})
    rows = {
        "levels": list(level_rows(scenario, reached)),
        "scenarios": list(quantity_rows(futures, gained, scenario=scenario.name)),
        "scenario_paths": list(_paths(futures, scenario.name, course, scenario.start)),
    }
    notes += _idle(futures, scenario, course)
    return _Solved(rows, notes, gained, _late(futures, scenario, course))


def _beyond_limits(futures: Futures, scenario: Scenario, course: Course) -> Iterator[str]:
    searched = {level.name for level in scenario.levels}
    for name in dict.fromkeys(each.name for each in scenario.changes if each.name not in searched):
        limits = futures.model.limits[name]
        values = course.outputs[VALUES][:, :, futures.columns(name, None)]
        outside = (values < limits.lower - 1e-9) | (values > limits.upper + 1e-9)
        if count := outside.any(axis=(1, 2)).sum():
            yield (
                f"'{scenario.name}' takes {name} outside {limits.lower:g} to {limits.upper:g} in "
                f"{count:,} of {futures.count:,} draws. It is held at the limit."
            )


def appraise(
    outlook: Outlook,
    draws: Draws,
    amounts: Mapping[str, np.ndarray],
    headline: Sequence[str],
    spread: Callable[..., Iterable[_Solved]] = map,
) -> Appraisal:
    """`spread` is a `map` that may use several cores."""
    scenarios, model = outlook.scenarios, outlook.variant.model
    own = [name for name in countable(model) if name in model.outputs and "_trend" not in name]
    shown = [name for name in own if name in (*headline, *_USUALLY_SHOWN)] or own[:3]
    futures = Futures(
        outlook, scenarios, draws, amounts, sorted(totalled(outlook, scenarios)), shown
    )
    rows: dict[str, list[Row]] = {name: [] for name in TABLES}
    notes: list[str] = []
    found: dict[str, Gains] = {}
    late: dict[str, dict[str, float]] = {}
    rows["scenario_paths"] += _paths(futures, NO_CHANGE, futures.usual, -np.inf)
    for scenario, solved in zip(
        scenarios, spread(partial(_solve, futures), scenarios), strict=True
    ):
        notes += solved.notes
        for name, own_rows in solved.rows.items():
            rows[name] += own_rows
        if solved.gained:
            found[scenario.name], late[scenario.name] = solved.gained, solved.late
    options = [each for each in scenarios if outlook.is_option(each) and each.name in found]
    known = dict(zip(outlook.variant.free, draws[:, outlook.variant.free_columns].T, strict=True))
    used = {a.label for each in options for a in each.amounts}
    known |= {k: v for k, v in amounts.items() if k in used or k.startswith(("costs.", "burden."))}
    rows |= _choices(futures, options, found, known, notes)
    for row in rows["cost_effectiveness"]:
        row["share_in_last_year"] = late.get(row["scenario"], {}).get(row["quantity"], np.nan)
    tables = {name: pd.DataFrame(rows[name], columns=columns) for name, columns in TABLES.items()}
    return Appraisal(tables, notes)


def quantity_rows(futures: Futures, gained: Gains, **keys: object) -> Iterator[Row]:
    for quantity, values in gained.quantities.items():
        for population, own in zip((*futures.model.groups, OVERALL), values.T, strict=True):
            if len(own := own[np.isfinite(own)]):
                summary = {key: float(value) for key, value in describe(own).items()}
                about = {"quantity": quantity, "population": population, "mean": own.mean()}
                yield keys | about | summary


def _idle(futures: Futures, scenario: Scenario, course: Course) -> Iterator[str]:
    without = futures.comparison(scenario).outputs
    if (scenario.changes or scenario.levels) and all(
        np.array_equal(values, without[name], equal_nan=True)
        for name, values in course.outputs.items()
        if name != VALUES
    ):
        yield f"'{scenario.name}' changes none of the results."


def _late(futures: Futures, scenario: Scenario, course: Course) -> dict[str, float]:
    """The share of each gain in health that falls in the last year."""
    if (before := scenario.end - 1) not in course.years:
        return {}
    without = futures.comparison(scenario)
    gained = []
    for year in (before, scenario.end):
        usual, now = (health(futures, each, year=year) for each in (without, course))
        gained.append({name: np.nanmean((usual[name] - now[name])[:, -1]) for name in usual})
    return {name: 1 - gained[0][name] / whole for name, whole in gained[1].items() if whole}


def _paths(futures: Futures, name: str, course: Course, start: float) -> Iterator[Row]:
    """Up to its start, a scenario's path is the usual one."""
    years = [year for year in futures.grid if year <= start or year in course.years]
    for output in futures.model.shown:
        each = [(futures.usual if year <= start else course).at(output, year) for year in years]
        summary = quantiles(np.stack(each, axis=1)).reshape(len(QUANTILES), len(years), -1)
        for year, by_population in zip(years, np.moveaxis(summary, 0, -1), strict=True):
            for population, five in zip(futures.populations(output), by_population, strict=True):
                keys = {"scenario": name, "output": output, "year": year, "population": population}
                yield keys | dict(zip(QUANTILES, five, strict=True))


def _choices(
    futures: Futures,
    scenarios: Sequence[Scenario],
    found: Mapping[str, Gains],
    known: Mapping[str, np.ndarray],
    notes: list[str],
) -> dict[str, list[Row]]:
    outlook = futures.outlook
    each = [found[scenario.name].quantities for scenario in scenarios]
    if not each:
        return {}
    quantity = next((name for name in (DALYS, INFECTIONS) if name in each[0]), None)
    lacking = [
        table for name, table in ((COST, "[costs]"), (DALYS, "[burden]")) if name not in each[0]
    ]
    if lacking:
        notes.append(f"No option is called best, since there is no {' or '.join(lacking)}.")
    if quantity is None or COST not in each[0]:
        return {}
    both = np.array([[own[name][:, -1] for own in each] for name in (quantity, COST)])
    usable = np.isfinite(both).all(axis=(0, 1))
    if not usable.all():
        notes.append(
            f"The options are compared on the {usable.sum():,} draws that all could solve."
        )
    if not usable.any():
        return {}
    arrays = np.pad(both[:, :, usable], ((0, 0), (1, 0), (0, 0))).swapaxes(1, 2)
    options = Options([NO_CHANGE, *(scenario.name for scenario in scenarios)], *arrays)
    steps = deciding.frontier(options)
    rows = {"cost_effectiveness": [row | {"quantity": quantity} for row in steps]}
    rows["scenario_draws"] = [
        {"scenario": name, "draw": k, "health": options.health[k, n], COST: options.cost[k, n]}
        for n, name in list(enumerate(options.names))[1:]
        for k in thinned(int(usable.sum()), _PLOTTED_DRAWS)
    ]
    if quantity != DALYS:
        return rows
    # The curves show where the choice turns, unless that is far beyond any threshold.
    most = max(outlook.thresholds)
    turns = [row["ratio"] for row in steps if row["ratio"] < (5 * most or np.inf)]
    grid = np.linspace(0, 1.5 * max([most, *turns]) or 1, _CURVE_POINTS)
    things = deciding.things_to_learn({k: v[usable] for k, v in known.items()}, outlook.learn)
    if things and usable.sum() < deciding.LEAST_FOR_REGRESSION:
        notes.append("The value of learning each parameter needs 100 draws, and is left out.")
    return rows | {
        "decision": list(deciding.acceptability(options, outlook.thresholds)),
        "acceptability": list(deciding.acceptability(options, grid.tolist())),
        "information": list(deciding.information(options, outlook.thresholds, things)),
        "prices": [row for s in scenarios for row in _prices(futures, s, found[s.name], usable)],
    }


def _prices(
    futures: Futures, scenario: Scenario, gained: Gains, usable: np.ndarray
) -> Iterator[Row]:
    """For each output that a scenario uses more of, the price at which it would just match no
    change, were that the price with and without it."""
    outlook = futures.outlook
    dalys, cost = (gained.quantities[name][usable, -1].mean() for name in (DALYS, COST))
    for output, use in gained.use.items():
        usual, extra, spent = use[:, usable].mean(axis=1)
        if extra > 1e-9 * usual:
            for threshold in outlook.thresholds:
                yield {
                    "threshold": threshold,
                    "scenario": scenario.name,
                    "output": output,
                    "price": spent / extra,
                    "highest_price": (threshold * dalys - (cost - spent)) / extra,
                    "usual_use": usual,
                    "extra_use": extra,
                }
