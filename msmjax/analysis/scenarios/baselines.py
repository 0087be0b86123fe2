"""What no change means: a scenario file's baseline, and the options under its other baselines."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from msmjax.analysis.economics.comparison import Comparison
from msmjax.analysis.economics.costs_and_dalys import COST
from msmjax.analysis.economics.valuation import Consequences, Valuation, consequences_of, priced
from msmjax.analysis.scenarios.reuse import Reuse
from msmjax.analysis.scenarios.solver import ScenarioSolver
from msmjax.analysis.scenarios.target_levels import reach_levels
from msmjax.analysis.summaries import Row
from msmjax.study.scenarios.definition import AS_FITTED, Scenario, ScenarioSet, quoted_name

COLUMNS = ["baseline", "scenario", "quantity", "health", "extra_cost", "draws"]
_MOSTLY = 0.9


def in_use(scenario_set: ScenarioSet) -> list[Scenario]:
    """The file's baseline, if it has one."""
    return [scenario_set.baseline] if scenario_set.baseline else []


def on_baseline(
    solver: ScenarioSolver, baseline: Scenario | None, notes: list[str] | None = None
) -> ScenarioSolver:
    """The solver with the baseline beneath every scenario, once its goals have been reached."""
    if baseline is None or baseline not in solver.baselines or not baseline.adjustments:
        return solver
    reached = reach_levels(solver, baseline)
    if notes is not None and reached.met.size and (met := reached.met.all(axis=1).mean()) < _MOSTLY:
        notes.append(
            f"The baseline {quoted_name(baseline.name)} reaches its goal in {met:.0%} of draws. "
            "The others come as near to it as they can."
        )
    return solver.on_top_of(baseline, reached.parameter_change)


def baseline_rows(
    comparison: Comparison,
    few: ScenarioSolver,
    reuse: Reuse,
    chosen: np.ndarray,
    notes: list[str],
    parallel_map: Callable[..., Iterable[Valuation | None]],
) -> Iterator[Row]:
    """Each single option's mean health and cost under every baseline, the one in use first. All are
    of the same `few` draws, which are the `chosen` ones of the comparison."""
    whole, options = comparison.solver, comparison.singles
    scenario_set = whole.scenario_set

    def results(solver: ScenarioSolver, valued: Sequence[Valuation | None]) -> np.ndarray:
        """As [option, health or cost, draw]."""
        found = np.full((len(valued), 2, solver.shape[1]), np.nan)
        for own, each in zip(found, valued, strict=True):
            if each is not None:
                health = each.quantities[comparison.measure]
                own[0] = solver.summed(health[:, -1])
                own[1] = solver.summed(each.quantities.get(COST, 0 * health)[:, -1])
        return found

    name = scenario_set.baseline.name if scenario_set.baseline else AS_FITTED
    found = {name: results(whole, [comparison.valued[s.name] for s in options])[..., chosen]}
    for baseline in scenario_set.other_baselines:
        solver = on_baseline(few, baseline, notes)
        value = partial(_value, solver, reuse.within(baseline.name))
        found[baseline.name] = results(solver, list(parallel_map(value, options)))
    usable = np.asarray(np.isfinite(list(found.values())).all(axis=(0, 1, 2)))
    if not usable.all():
        notes.append(
            f"The baselines are compared on the {usable.sum():,} of {len(usable):,} draws that "
            "could be solved under them all."
        )
    for name, values in found.items() if usable.any() else ():
        for option, means in zip(options, values[..., usable].mean(axis=-1), strict=True):
            row = (name, option.name, comparison.measure, *means, usable.sum())
            yield dict(zip(COLUMNS, row, strict=True))


def _value(solver: ScenarioSolver, reuse: Reuse, scenario: Scenario) -> Valuation | None:
    def solve() -> Consequences | None:
        trajectory = solver.solve(scenario, reach_levels(solver, scenario).parameter_change)
        is_solved = solver.solved_everywhere(trajectory).any()
        return consequences_of(solver, scenario, trajectory) if is_solved else None

    consequences = reuse.within(scenario.name).result(solve)
    return consequences and priced(solver, scenario, consequences)
