"""Every scenario of a set and its packages, solved for one variant, and the results as tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msmjax.analysis.assumed import assumed_drivers
from msmjax.analysis.economics.comparison import (
    Comparison,
    health_measure,
    is_cut,
    may_be_ranked,
    mean_result,
)
from msmjax.analysis.economics.costs_and_dalys import COST, DALYS, totalled
from msmjax.analysis.economics.page_quantities import page_quantities
from msmjax.analysis.economics.tables import RANKED, decision_rows
from msmjax.analysis.economics.valuation import Valuation
from msmjax.analysis.scenarios import baselines, paths, periods, target
from msmjax.analysis.scenarios.few_draws import few_draws, largest_error
from msmjax.analysis.scenarios.outcomes import Outcome, solve_scenario
from msmjax.analysis.scenarios.package_search import (
    MAX_PACKAGES,
    Outcomes,
    Package,
    all_packages,
    search_packages,
)
from msmjax.analysis.scenarios.reuse import AFRESH, Reuse
from msmjax.analysis.scenarios.solver import ScenarioSolver
from msmjax.analysis.summaries import QUANTILES, Row
from msmjax.analysis.trajectories import yearly_outputs
from msmjax.errors import refuse
from msmjax.solve.ensemble import Draws
from msmjax.study.scenarios.changes import countable
from msmjax.study.scenarios.definition import NO_CHANGE, Scenario, ScenarioSet
from msmjax.study.scenarios.packages import compatibility, package_of

_QUANTITIES = ["scenario", "quantity", "population", "mean", *QUANTILES]
_CHOICE = ["threshold", "scenario", "probability_best", "expected_net_benefit"]
_COMPARISONS = {
    "decision": _CHOICE,
    "acceptability": _CHOICE,
    "cost_effectiveness": [
        *("scenario", "quantity", "health", "extra_cost", "verdict", "against", "ratio"),
        *("ratio_to_no_change", "share_in_last_year"),
    ],
    "information": ["threshold", "parameter", "value", "share"],
}
#: Every table's columns, after `variant`.
TABLES = {
    "scenarios": _QUANTITIES,
    "scenarios_ten_years": _QUANTITIES,
    "scenario_periods": ["scenario", *periods.COLUMNS, "share_already"],
    "target": ["scenario", *target.COLUMNS],
    "resources": ["scenario", "output", "to_year", "mean", *QUANTILES],
    "budget_impact": ["scenario", "year", "mean", *QUANTILES, "gross_cost", "savings"],
    **{name: [*columns, "illustrative"] for name, columns in _COMPARISONS.items()},
    **{RANKED + name: columns for name, columns in _COMPARISONS.items()},
    RANKED + "decision": [*_CHOICE, "net_benefit_lower", "net_benefit_upper"],
    "buying_order": ["scenario", "yearly_budget", "health", "extra_cost"],
    "worth_paying": ["threshold", "scenario", "against_no_change", "against_best"],
    "prices": [
        *("threshold", "scenario", "output", "price", "highest_price", "usual_use", "extra_use"),
        "illustrative",
    ],
    "levels": [
        *("scenario", "output", "population", "year", "wanted", "achieved", "share_reached"),
        *("share_already", "parameter", *QUANTILES),
    ],
    "scenario_paths": paths.COLUMNS,
    "baselines": baselines.COLUMNS,
    "scenario_draws": ["scenario", "draw", "health", "extra_cost"],
}
_USUALLY_SHOWN = ("new_infections", "incidence", "prevalence", "with_hiv", "deaths")
_YEARS_OF_OTHER_PATHS = 20
_UNCHANGED = Scenario(NO_CHANGE, -np.inf, np.inf)


ParallelMap = Callable[..., Iterable[Any]]


class ScenarioTables(NamedTuple):
    """The tables of `project` by name, and what goes with them."""

    tables: dict[str, pd.DataFrame]
    notes: list[str]
    lost_draws: list[str]  # those of the notes that say which draws are left out
    packages: list[Scenario]
    searched: bool  # the packages are not all that there are
    cuts: list[str]  # the options that are taken for cuts, since they do harm
    quantities: dict[str, Any]  # for the page; empty if there are no options to compare
    #: By parameter that the data hardly inform, the scenarios whose results depend on it.
    drivers: dict[str, list[str]]


def scenario_tables(
    scenario_set: ScenarioSet,
    draws: Draws,
    amounts: Mapping[str, np.ndarray],
    headline: Sequence[str],
    max_page_values: int,
    parallel_map: ParallelMap = map,
    *,
    may_thin: bool = False,
    reuse: Reuse = AFRESH,
) -> ScenarioTables:
    """`parallel_map` is a `map` that may use several cores. With `may_thin`, packages that cannot
    be ranked are solved in a few draws, and have no paths. `reuse` must be for these draws and
    this file, apart from its prices."""
    scenarios, (shown, others) = scenario_set.scenarios, outputs_with_paths(scenario_set, headline)
    choices = {each.choice or number for number, each in enumerate(scenario_set.options)}
    new_solver = partial(
        ScenarioSolver,
        scenario_set,
        scenarios,
        totalled=sorted(totalled(scenario_set, scenarios)),
        shown=shown,
        parts=max(len(choices), 1) if scenario_set.combine else 1,
        baselines=[*baselines.in_use(scenario_set), *scenario_set.other_baselines],
    )
    notes: list[str] = []
    solver = baselines.on_baseline(new_solver(draws, amounts), scenario_set.baseline, notes)
    # The other outputs have a solver of their own, since they would slow each search for a level
    # and each package. It goes first, so that it compiles while the scenarios are solved.
    wide = cache(partial(solver.for_paths_of, others, _YEARS_OF_OTHER_PATHS))
    unchanged = partial(_unchanged_paths, solver, wide if others else None)
    tasks = [partial(solve_scenario, solver, reuse, each) for each in scenarios]
    (usual, usual_others), *outcomes = parallel_map(
        call, [partial(reuse.within("no change").result, unchanged), *tasks]
    )
    if not any(each.valued for each in outcomes):
        cause = "no scenario could be solved in any draw"
        raise refuse(cause, "Make their changes smaller, and check the fit", file=scenario_set.file)
    singles = _options(scenario_set, outcomes)
    chosen = few_draws(solver, singles) if singles else np.zeros(0, int)

    @cache
    def few() -> ScenarioSolver:
        return new_solver(draws[:, chosen], {k: each[chosen] for k, each in amounts.items()})

    of_few = reuse.within(chosen.tolist())
    is_thinned = may_thin and _can_thin(solver, singles, len(chosen))
    compared, among, members = solver, chosen, outcomes
    solve = partial(solve_scenario, solver, reuse)
    if is_thinned:
        compared, among = (
            baselines.on_baseline(few(), scenario_set.baseline),
            np.arange(len(chosen)),
        )
        solve = partial(solve_scenario, compared, of_few, with_paths=False)
        members = list(parallel_map(solve, [each.scenario for each in singles]))
        notes.append(
            f"No option has prices to be ranked by, so packages and the planner have only "
            f"{len(chosen):,} of the draws. In those, each single option's mean health differs "
            f"from that in all by at most {largest_error(solver, singles, chosen):.1%} of the "
            "largest. `msmjax project` uses all the draws, and gives the packages' paths."
        )
    packages, searched = list[Outcome](), False
    if scenario_set.combine:
        packages, searched = _solve_packages(compared, solve, members, parallel_map)
    options = _options(scenario_set, [*members, *packages])
    outcomes = [*outcomes, *packages]
    if searched:
        notes.append(
            f"The options make more than {MAX_PACKAGES} packages, so a search chose "
            f"{len(packages)} of them to solve."
        )

    rows: dict[str, list[Row]] = {name: [] for name in TABLES}
    rows["target"] += target.target_rows(solver, _UNCHANGED, solver.usual)
    for outcome in outcomes:
        notes += [*outcome.solution.lost_draws, *outcome.solution.notes]
        for name, own_rows in outcome.rows.items():
            rows[name] += own_rows
    every_path = [usual, *(each.solution.paths for each in outcomes)]
    if others:
        of_others = partial(_other_paths, wide, outcomes, parallel_map)
        found = paths.joined_paths([usual_others, *reuse.within("other paths").result(of_others)])
        every_path.append(found[~found["output"].isin(solver.shown)])
    comparison = _comparison(compared, options, notes)
    if comparison and scenario_set.has_costs:
        known = _learnable(compared, draws[:, chosen] if is_thinned else draws, singles)
        rows |= decision_rows(comparison, known, notes)
    if comparison and scenario_set.other_baselines:
        rows["baselines"] += baselines.baseline_rows(
            comparison, few(), of_few, among, notes, parallel_map
        )
    late = {o.valued.scenario.name: o.solution.share_in_last_year for o in outcomes if o.valued}
    for row in (*rows["cost_effectiveness"], *rows[RANKED + "cost_effectiveness"]):
        row["share_in_last_year"] = late.get(row["scenario"], {}).get(row["quantity"], np.nan)
    if not rows["scenarios"]:
        notes.append(
            "Nothing can be counted: the model has no cumulative_infections, new_infections or "
            "deaths, and the file no [costs] or [burden]. The paths are in scenario_paths.csv."
        )
    tables = {
        name: pd.DataFrame(
            own,
            columns=[*TABLES[name], *(["place"] if any("place" in row for row in own[:1]) else [])],
        )
        for name, own in rows.items()
    }
    return ScenarioTables(
        tables | {"scenario_paths": paths.joined_paths(every_path)},
        notes,
        [note for outcome in outcomes for note in outcome.solution.lost_draws],
        [each.scenario for each in options if each.scenario.members],
        searched,
        [each.scenario.name for each in singles if is_cut(solver, each)],
        page_quantities(comparison, max_page_values) if comparison else {},
        assumed_drivers(
            scenario_set.fitted, scenario_set.variant, draws, _health(solver, outcomes)
        ),
    )


def outputs_with_paths(
    scenario_set: ScenarioSet, headline: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The main ones, which every scenario has to its end; and the others."""
    model = scenario_set.variant.model
    own = [name for name in countable(model) if name in model.outputs and "_trend" not in name]
    shown = [name for name in own if name in (*headline, *_USUALLY_SHOWN)] or own[:3]
    shown += [scenario_set.target.output] if scenario_set.target else []
    return shown, [n for n in yearly_outputs(model) if n not in shown and "_trend" not in n]


def _can_thin(solver: ScenarioSolver, singles: Sequence[Valuation], count: int) -> bool:
    """Whether there are packages, of which none will be ranked."""
    if not solver.scenario_set.combine or count >= solver.shape[1] or not singles:
        return False
    has_packages = all_packages(compatibility([each.scenario for each in singles])) != []
    return has_packages and not any(may_be_ranked(solver, each) for each in singles)


def _unchanged_paths(
    solver: ScenarioSolver, wide: Callable[[], ScenarioSolver] | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those of the main outputs, and those that any `wide` solver gives."""
    own = paths.path_table(solver, _UNCHANGED, solver.usual)
    if wide is None:
        return own, pd.DataFrame()
    return own, paths.path_table(wide(), _UNCHANGED, wide().usual, each_place=False)


def _other_paths(
    wide: Callable[[], ScenarioSolver], outcomes: Sequence[Outcome], parallel_map: ParallelMap
) -> list[pd.DataFrame]:
    """For the single scenarios, and all places together."""
    solver = wide()

    def table_of(outcome: Outcome) -> pd.DataFrame:
        assert outcome.valued and outcome.solution.reached
        scenario = outcome.valued.scenario
        scenario = replace(scenario, end=min(scenario.end, solver.grid[-1]))
        trajectory = solver.solve(scenario, outcome.solution.reached.parameter_change)
        return paths.path_table(solver, scenario, trajectory, each_place=False)

    singles = [each for each in outcomes if each.valued and not each.valued.scenario.members]
    return list(parallel_map(table_of, singles))


def _options(scenario_set: ScenarioSet, outcomes: Sequence[Outcome]) -> list[Valuation]:
    return [o.valued for o in outcomes if o.valued and scenario_set.is_option(o.valued.scenario)]


def _health(solver: ScenarioSolver, outcomes: Sequence[Outcome]) -> dict[str, np.ndarray]:
    """What each single scenario averts, by draw."""
    return {
        each.scenario.name: solver.summed(each.quantities[measure][:, -1])
        for each in (outcome.valued for outcome in outcomes)
        if each and not each.scenario.members and (measure := health_measure(each.quantities))
    }


def _solve_packages(
    solver: ScenarioSolver,
    solve_one: Callable[..., Outcome],
    members: Sequence[Outcome],
    parallel_map: ParallelMap,
) -> tuple[list[Outcome], bool]:
    """Smallest first, and whether a search chose them."""
    singles = _options(solver.scenario_set, members)
    searches = {
        valued.scenario.name: solution.reached.search
        for solution, valued, _ in members
        if valued and solution.reached
    }
    options, solved = [each.scenario for each in singles], dict[Package, Outcome]()
    compatible = compatibility(options)

    def means(valued: Valuation) -> np.ndarray:
        """Without prices, the search counts every option as costing the same."""
        measure, count = health_measure(valued.quantities), len(valued.scenario.parts)
        cost = mean_result(solver, valued, COST) if COST in valued.quantities else count
        return np.array([mean_result(solver, valued, measure) if measure else 0, cost])

    def from_its_members(package: Package) -> Outcome:
        scenario = package_of([options[k] for k in package])
        return solve_one(scenario, alone=[searches[part.name] for part in scenario.parts])

    def solve(packages: Sequence[Package]) -> Outcomes:
        solved.update(zip(packages, parallel_map(from_its_members, packages), strict=True))
        return {each: means(valued) for each in packages if (valued := solved[each].valued)}

    if (packages := all_packages(compatible)) is not None:
        solve(packages)
    else:
        ranked = tuple(k for k, each in enumerate(singles) if may_be_ranked(solver, each))
        pools = [pool for pool in dict.fromkeys([ranked, tuple(range(len(options)))]) if pool]
        search_packages(compatible, {(k,): means(v) for k, v in enumerate(singles)}, solve, pools)
    order = sorted(solved, key=lambda package: (len(package), package))
    return [solved[each] for each in order], packages is None


def _comparison(
    solver: ScenarioSolver, options: Sequence[Valuation], notes: list[str]
) -> Comparison | None:
    """None if there is nothing to compare."""
    if not options:
        return None
    needed = {COST: "[costs]", DALYS: "[burden]"}
    if lacking := [table for name, table in needed.items() if name not in options[0].quantities]:
        notes.append(f"No option is recommended, since there is no {' or '.join(lacking)}.")
    if (measure := health_measure(options[0].quantities)) is None:
        return None
    comparison = Comparison(solver, {each.scenario.name: each for each in options}, measure)
    if not (usable := comparison.usable).all():
        notes.append(
            f"The options are compared on the {usable.sum():,} draws that all could solve."
        )
    return comparison if usable.any() else None


def _learnable(
    solver: ScenarioSolver, draws: Draws, options: Sequence[Valuation]
) -> dict[str, np.ndarray]:
    """Each uncertain value that bears on the options, as [place, draw]."""
    columns = zip(solver.scenario_set.variant.priors, np.moveaxis(draws, -1, 0), strict=True)
    used = {amount.label for each in options for amount in each.scenario.amounts}
    return {
        label: values
        for label, values in columns
        if np.ptp(values, axis=1).max() > 1e-12 * abs(values).max()
    } | {
        label: solver.by_place(values)
        for label, values in solver.amounts.items()
        if label in used or label.startswith(("costs.", "burden."))
    }
