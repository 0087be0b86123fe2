"""The rates that bring outputs to given levels, found for each draw by Newton's method.

Its slopes cost a solve for each level, so they are carried from step to step by Broyden's update,
and measured afresh only in a draw whose last step did not halve its gap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msmjax.analysis.scenarios.solver import ScenarioSolver, Trajectory
from msmjax.analysis.summaries import describe
from msmjax.modelling.scenario_changes import VALUES, ParameterChange
from msmjax.study.scenarios.definition import Level, Scenario

_CLOSE = 1e-4  # of the level
_MAX_STEPS = 40
_MOMENT = 1e-4  # years
# Unless a level gives its `most`, a rate may rise to once a month, or to ten times its usual value.
_MONTHLY, _MAX_TIMES = 12.0, 10.0


class Search(NamedTuple):
    """Where a search ended, from which that of a package with the same scenario can start."""

    added: np.ndarray  # to each level's parameter, as [draw, level]
    slopes: np.ndarray  # as [draw, level, parameter]; zero where they are not to be relied on


class Reached(NamedTuple):
    """The change with every level's addition, its search, and then arrays as [draw, level]."""

    parameter_change: ParameterChange
    search: Search
    wanted: np.ndarray
    achieved: np.ndarray
    values: np.ndarray  # of the parameter in the year of the goal, on average over its entries
    met: np.ndarray
    already: np.ndarray


class _Goal(NamedTuple):
    part: int
    year: float
    level: Level


def _goals(scenario: Scenario) -> list[_Goal]:
    return [
        _Goal(part, member.by or member.end, level)
        for part, member in enumerate(scenario.parts)
        for level in member.levels
    ]


def _lasting(scenario: Scenario) -> Scenario:
    """A level that is due as its change ends must be measured while the change lasts."""
    if scenario.members:
        return replace(scenario, members=tuple(map(_lasting, scenario.members)))
    is_due = scenario.levels and scenario.by == scenario.until
    return replace(scenario, until=scenario.until + _MOMENT) if is_due else scenario


def _side_by_side(searches: Sequence[Search]) -> Search:
    """As if the members of a package did not affect each other's levels."""
    added = np.hstack([each.added for each in searches])
    slopes, first = np.zeros((*added.shape, added.shape[1])), 0
    for each in searches:
        own = slice(first, first := first + each.added.shape[1])
        slopes[:, own, own] = each.slopes
    return Search(added, slopes)


def reach_levels(
    solver: ScenarioSolver, scenario: Scenario, alone: Sequence[Search] = ()
) -> Reached:
    """A draw that cannot reach a level is left as near to it as the parameter's limit allows.

    For a package, `alone` may give each member's own search, to start from.
    """
    goals, start = _goals(scenario), solver.parameter_change(scenario)
    levels = [goal.level for goal in goals]
    count, size = solver.count, len(levels)
    if not levels:
        none = Search(np.zeros((count, 0)), np.zeros((count, 0, 0)))
        return Reached(start, none, *np.zeros((5, count, 0), bool))
    lasting, last = _lasting(scenario), max(goal.year for goal in goals)
    entries = np.zeros((size, start.shift.shape[1]))
    for number, goal in enumerate(goals):
        entries[number, solver.columns(goal.level.name, goal.level.entries, goal.part)] = 1

    outputs = {VALUES, *(level.output for level in levels)}

    def measure(added: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Trajectory]:
        parameter_change = ParameterChange(start.scale[rows], start.shift[rows] + added @ entries)
        trajectory = solver.solve(lasting, parameter_change, rows, last=last, only=outputs)
        found = [
            solver.cell(level.output, level.population, trajectory.at(level.output, year))
            for _, year, level in goals
        ]
        return np.column_stack(found), trajectory

    wanted = np.column_stack([_wanted(solver, level) for level in levels])
    added, waiting = np.zeros((count, size)), np.arange(count)
    achieved, usual = measure(added, waiting)
    own = [
        usual.outputs[VALUES][:, : usual.position(year) + 1, solver.columns(x.name, x.entries)]
        for _, year, x in goals
    ]
    rooms = [_room(solver, *pair) for pair in zip(levels, own, strict=True)]
    low, high, typical = np.stack(rooms, axis=-1)
    close, sense = _CLOSE * abs(wanted) + 1e-9, np.array([level.sense for level in levels])
    applies = np.column_stack([solver.applies(scenario.parts[goal.part]) for goal in goals])
    low, high = low * applies, high * applies
    guess, slopes = _side_by_side(alone or [Search(added, np.zeros((count, size, size)))])
    needs_slopes = (applies & (_directions(slopes) == 0)).any(axis=1)
    is_guessed, first_directions = ~needs_slopes, np.zeros((count, size))

    def measure_slopes(rows: np.ndarray) -> np.ndarray:
        here = added[rows]
        nudge = 0.01 * (typical[rows] + abs(here))
        nudge = np.where(here + nudge > high[rows], -nudge, nudge)
        nudged = (here[:, None] + nudge[:, :, None] * np.eye(size)).reshape(-1, size)
        moved = measure(nudged, np.repeat(rows, size))[0].reshape(-1, size, size)
        return np.nan_to_num((moved - achieved[rows, None]) / nudge[:, :, None]).swapaxes(1, 2)

    for step in range(_MAX_STEPS):
        waiting = waiting[(applies & (abs(wanted - achieved) > close))[waiting].any(axis=1)]
        if not len(waiting):
            break
        if len(stale := waiting[needs_slopes[waiting]]):
            slopes[stale] = measure_slopes(stale)
        here, gap = added[waiting], (wanted - achieved)[waiting]
        direction = _directions(slopes[waiting])
        if not step:  # a level that is bettered already is never worsened to fit
            low[waiting] *= sense * direction <= 0
            high[waiting] *= sense * direction >= 0
            first_directions[waiting] = direction
        stuck = np.where(gap * direction > 0, here >= high[waiting], here <= low[waiting])
        free = ~stuck & (direction != 0)
        of_free = np.where(free[:, :, None] & free[:, None, :], slopes[waiting], np.eye(size))
        change = (np.linalg.pinv(of_free) @ (gap * free)[:, :, None])[:, :, 0]
        jumps = is_guessed[waiting] & (step == 0)
        change = np.where(jumps[:, None], guess[waiting] * free, change)
        going = (free & (abs(gap) > close[waiting])).any(axis=1)
        waiting, before = waiting[going], achieved[waiting[going]]
        if not len(waiting):
            break
        added[waiting] = np.clip((here + change)[going], low[waiting], high[waiting])
        achieved[waiting] = measure(added[waiting], waiting)[0]
        slopes[waiting] = _broyden_update(
            slopes[waiting],
            (added[waiting] - here[going]) * ~jumps[going, None],  # a guess has its own slopes
            achieved[waiting] - before,
            typical[waiting] + abs(added[waiting]),
        )
        earlier_gap, later_gap = (
            (free[going] * abs(wanted[waiting] - each) / close[waiting]).max(axis=1)
            for each in (before, achieved[waiting])
        )
        has_turned = (_directions(slopes[waiting]) != direction[going]).any(axis=1)
        needs_slopes[waiting] = has_turned | ~(later_gap < earlier_gap / 2)
    slopes[(_directions(slopes) != first_directions).any(axis=1)] = 0
    surplus = (achieved - wanted) * sense > close
    values = [
        _limited(solver, level, each[:, -1] + extra[:, None]).mean(axis=1)
        for level, each, extra in zip(levels, own, added.T, strict=True)
    ]
    return Reached(
        ParameterChange(start.scale, start.shift + added @ entries),
        Search(added, slopes),
        wanted,
        np.where(applies, achieved, np.nan),
        np.column_stack(values),
        met=~applies | surplus | (abs(achieved - wanted) <= close),
        already=surplus & (added == 0),
    )


def _directions(slopes: np.ndarray) -> np.ndarray:
    """Whether each level's output rises or falls with its own parameter, as [draw, level]."""
    return np.sign(np.einsum("nkk->nk", slopes))


def _broyden_update(
    slopes: np.ndarray, step: np.ndarray, rise: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The least change to each draw's slopes that explains the `rise` over its `step`. A slope of
    zero stays so, and each parameter is measured against its `scale`."""
    surprise = rise - (slopes @ step[:, :, None])[:, :, 0]
    weights = (slopes != 0) * (step / scale**2)[:, None, :]
    lengths = weights @ step[:, :, None]
    shares = np.divide(weights, lengths, out=np.zeros_like(weights), where=lengths > 0)
    return np.nan_to_num(slopes + surprise[:, :, None] * shares)


def _wanted(solver: ScenarioSolver, level: Level) -> np.ndarray:
    if level.as_in is None:
        return np.full(solver.count, level.value)
    earlier = solver.usual.at(level.output, level.as_in)
    return level.scale * solver.cell(level.output, level.population, earlier)


def _limited(solver: ScenarioSolver, level: Level, values: np.ndarray) -> np.ndarray:
    limits = solver.model.limits[level.name]
    return values.clip(limits.lower, limits.upper)


def _room(solver: ScenarioSolver, level: Level, usual: np.ndarray) -> np.ndarray:
    """The least and the most that may be added, and a size to nudge by."""
    limits, largest = solver.model.limits[level.name], abs(usual).max(axis=(1, 2))
    most = np.maximum(_MONTHLY, _MAX_TIMES * largest)
    lowest = np.maximum(limits.lower, -most) - usual.max(axis=(1, 2))
    highest = np.minimum(limits.upper, most) if level.most is None else level.most
    highest = highest - usual[:, -1].min(axis=1)
    return np.array([lowest.clip(max=0), highest.clip(min=0), np.where(largest > 0, largest, 0.01)])


def level_rows(
    solver: ScenarioSolver, scenario: Scenario, reached: Reached
) -> Iterator[dict[str, Any]]:
    """With places, each reaches the level by itself, and the row for all pools their draws."""
    for number, (_, year, level) in enumerate(_goals(scenario)):
        fields = reached.wanted, reached.achieved, reached.values, reached.met, reached.already
        columns = np.stack([each[:, number] for each in fields], axis=1)
        for keys, rows in solver.named(columns, columns):
            wanted, achieved, values, met, already = rows[np.isfinite(rows[:, 1])].T
            if len(wanted):
                yield (
                    {
                        "scenario": scenario.name,
                        "output": level.output,
                        "population": level.population,
                        "year": year,
                        "wanted": np.median(wanted),
                        "achieved": np.median(achieved),
                        "share_reached": met.mean(),
                        "share_already": already.mean(),
                        "parameter": level.name + (f"[{level.entry}]" if level.entry else ""),
                    }
                    | {key: float(value) for key, value in describe(values).items()}
                    | keys
                )
