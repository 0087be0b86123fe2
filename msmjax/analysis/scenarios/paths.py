"""A scenario's outputs by year, where a year means what it does in the run's trajectories."""

from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd

from msmjax.analysis.interventions import NONE
from msmjax.analysis.place_totals import total
from msmjax.analysis.scenarios.solver import ScenarioSolver, Trajectory
from msmjax.analysis.summaries import QUANTILES, quantiles
from msmjax.modelling.base import OVERALL
from msmjax.modelling.denominators import among, with_weights
from msmjax.modelling.running_totals import is_running
from msmjax.study.scenarios.definition import NO_CHANGE, Scenario

COLUMNS = ["scenario", "output", "year", "population", *QUANTILES]


def path_table(
    solver: ScenarioSolver, scenario: Scenario, trajectory: Trajectory, *, each_place: bool = True
) -> pd.DataFrame:
    """Without `each_place`, the rows are for all places together."""
    model, by_row = solver.model, solver.reading(scenario, trajectory)

    def of_all_places(name: str, moment: float) -> np.ndarray:
        if is_running(name):
            return solver.summed(by_row(name, moment))
        needed = with_weights(model, [name])
        return total(model, name, {x: solver.by_place(by_row(x, moment)) for x in needed}, 0)

    keys: list[tuple[object, ...]] = []
    summaries = [np.zeros((len(QUANTILES), 0))]
    for output in solver.shown:
        years = solver.path_years(output, trajectory.years[-1])
        if not years:
            continue
        values = np.stack([each.value(by_row) for each in years.values()], axis=1)
        whole = None
        if solver.places and among(model, output) is not None:
            whole = np.stack([each.value(of_all_places) for each in years.values()], axis=1)
        for place, own in solver.named(values, whole):
            if not each_place and place.get("place", OVERALL) != OVERALL:
                break
            summaries.append(quantiles(own).reshape(len(QUANTILES), -1))
            keys += product([output], years, solver.populations(output), [place.get("place")])
    table = pd.DataFrame(keys, columns=["output", "year", "population", "place"])
    five = dict(zip(QUANTILES, np.hstack(summaries), strict=True))
    table = table.assign(scenario=scenario.name, **five)
    return table[[*COLUMNS, "place"] if solver.places else COLUMNS]


def joined_paths(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The rows of each `path_table` in turn."""
    each = [table for table in tables if len(table)]
    return pd.concat(each, ignore_index=True) if each else pd.DataFrame(columns=COLUMNS)


def as_in_trajectories(paths: pd.DataFrame, trajectories: pd.DataFrame) -> pd.DataFrame:
    """The paths, with the trajectories' own figures wherever a row is of no change.

    The scenarios may be solved for fewer draws than the trajectories were, and the same quantity
    would then have two medians.
    """
    five = list(QUANTILES)
    keys = ["variant", "output", "year", "population", *(["place"] if "place" in paths else [])]

    def looked_up(table: pd.DataFrame) -> np.ndarray:
        found = table.assign(year=table["year"].astype(float).round(4)).drop_duplicates(keys)
        rows = paths[keys].assign(year=paths["year"].astype(float).round(4))
        return rows.merge(found, "left", keys)[five].to_numpy(float)

    if paths.empty or trajectories.empty:
        return paths
    own = paths[five].to_numpy(float)
    unchanged = looked_up(paths[paths["scenario"] == NO_CHANGE])
    reported = looked_up(trajectories[trajectories["intervention"] == NONE])
    is_unchanged = np.isclose(own, unchanged, rtol=1e-10, atol=0).all(axis=1)  # but for rounding
    is_replaced = is_unchanged & np.isfinite(reported).all(axis=1)
    values = np.where(is_replaced[:, None], reported, own)
    return paths.assign(**dict(zip(five, values.T, strict=True)))
