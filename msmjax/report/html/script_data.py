"""The data that the page's script works from."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from msmjax.analysis.economics.costs_and_dalys import COST, DALYS
from msmjax.analysis.summaries import QUANTILES
from msmjax.analysis.trajectories import STRATEGY_DRAWS
from msmjax.files import unclaimed
from msmjax.modelling.base import OVERALL
from msmjax.report.figures.decision_charts import last_visible_year
from msmjax.report.figures.trajectory_charts import main_outputs
from msmjax.report.html.scenario_file import file_entries
from msmjax.report.parameter_names import output_name
from msmjax.report.results import NO_INTERVENTION, SERIES, Results, records, select
from msmjax.report.sections.cost_effectiveness import ICER_NOTE, IMPACT_NOTE, ORDER_NOTE
from msmjax.report.sections.scenario_terms import (
    NOUNS,
    at_stake,
    is_package,
    option_names,
)
from msmjax.runs.run import QUANTITIES, read_about
from msmjax.study.scenarios.definition import NO_CHANGE
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing

_MAX_POINTS = 100_000  # about 2 MB


def planner_data(results: Results) -> dict[str, Any] | None:
    """For working out costs at the reader's prices. None if there are no options to compare."""
    about = results.projected
    variants = read_about(results.run, QUANTITIES) if results.has_ranked_tables else {}
    if not variants or not option_names(results):
        return None
    first = next(iter(variants.values()))
    outputs = {price["output"] for price in first["prices"]}
    # The page adds the costs, at the reader's prices.
    health = select(results[unclaimed("scenarios", results.effects)], population=OVERALL)
    health = health.loc[
        health["quantity"] != COST, ["variant", "scenario", "quantity", "mean", *QUANTILES]
    ]
    return {
        "variants": list(variants.items()),
        "noun": NOUNS[first["measure"]],
        "currency": about["currency"].removesuffix("US$" if about["example_costs"] else ""),
        "searched": about["searched"],
        "threshold": None
        if about["example_thresholds"] or first["measure"] != DALYS
        else about["threshold"],
        "exampleCosts": about["example_costs"],
        "hasPlaces": bool(results.places),
        "outputs": [
            [name, output_name(results, name).removesuffix(" a year")] for name in sorted(outputs)
        ],
        "notes": {"icer": ICER_NOTE, "order": ORDER_NOTE, "impact": IMPACT_NOTE},
        "budget": about.get("budget"),
        "fingerprint": about.get("fingerprint", ""),
        # Releases up to 0.10 did not keep the file.
        "file": list(file_entries(about["document"])) if "document" in about else None,
        "health": [list(health.columns), *health.to_numpy().tolist()],
    }


def explorer_data(results: Results) -> dict[str, Any] | None:
    """For the chart over time. None if nothing changes over time."""
    if not results.has("trajectories"):
        return None
    table, main = results.paths, list(dict.fromkeys([*main_outputs(results), *results.headline]))
    packages = [n for n in results.projected.get("scenarios", ()) if is_package(results, n)]
    table, left_out = _within_limit(table, main, packages)
    projected = list(table.loc[table["scenario"] != NO_CHANGE, "output"].unique())
    first = [name for name in results.headline if name in projected]
    present = list(table["output"].unique())
    outputs = [name for name in dict.fromkeys([*first, *main, *present]) if name in present]
    units = {name: results.unit(name) for name in outputs}
    scales = table["output"].map({name: unit.scale for name, unit in units.items()})
    years, values = (
        table["year"].to_numpy(),
        table[["median", "lower", "upper"]].mul(scales, axis=0).to_numpy(),
    )
    spans: dict[tuple[float, ...], int] = {}  # the series share a few lists of years
    series = [
        [
            *key,
            spans.setdefault(tuple(years[rows].tolist()), len(spans)),
            *map(_rounded, values[rows].T),
        ]
        for key, rows in sorted(table.groupby(SERIES).indices.items(), key=lambda item: item[1][0])
    ]
    scenarios = [name for name in table["scenario"].unique() if name != NO_CHANGE]
    singles = [*option_names(results), *at_stake(results)] if results.projected else []
    singles = [name for name in singles if name in scenarios]
    ticked = (
        singles[:1]
        or scenarios[: 2 if scenarios and scenarios[0].startswith(NO_INTERVENTION) else 1]
    )
    if results.added("strategy_paths") is not None:
        left_out += (
            f" The interventions' lines are of {STRATEGY_DRAWS} draws at most, so compare them "
            f"with {quoted(NO_INTERVENTION)}, which has the same draws and the same background."
        )
    return {
        "outputs": [[name, unit.titled(results.marked(name))] for name, unit in units.items()],
        "years": list(spans),
        "series": series,
        "data": list(_observations(results, outputs)),
        "scenarios": scenarios,
        "packages": [name for name in scenarios if name in packages],
        "ticked": ticked,
        "lastYear": _last_year(results, outputs[0], ticked[0]) if singles else None,
        "year": results.about["summary_year"],
        "leftOut": left_out.strip(),
    }


def _last_year(results: Results, output: str, scenario: str) -> float | None:
    """The year at which the chart stops, until the reader asks for more."""
    paths = select(results.overall_paths, output=output)
    rows, usual = (select(paths, scenario=name) for name in (scenario, NO_CHANGE))
    return last_visible_year(rows, usual, results.projected["start"]) if len(rows) else None


def _within_limit(
    table: pd.DataFrame, main: list[str], packages: list[str]
) -> tuple[pd.DataFrame, str]:
    """The rows that the page has room for, and a sentence if those are not all."""
    local, minor = table["place"] != OVERALL, ~table["output"].isin(main)
    parts = {
        "the packages' groups": table["scenario"].isin(packages) & (table["population"] != OVERALL),
        "the other outputs of each place": local & minor,
        "each place's groups": local & (table["population"] != OVERALL),
        "each place's scenarios": local & (table["scenario"] != NO_CHANGE),
        "the scenarios' groups in the other outputs": minor
        & (table["scenario"] != NO_CHANGE)
        & (table["population"] != OVERALL),
        "the other outputs": minor,
        "the scenarios' groups": (table["scenario"] != NO_CHANGE)
        & (table["population"] != OVERALL),
    }
    kept, left_out = np.ones(len(table), bool), []
    for name, rows in parts.items():
        if kept.sum() > _MAX_POINTS and (kept & rows.to_numpy()).any():
            kept &= ~rows.to_numpy()
            left_out.append(name)
    sentence = (
        "To keep this file small, the chart has the main outputs and leaves out "
        f"{listing(left_out)}. The run's tables have them all."
    )
    return table[kept], sentence if left_out else ""


def _observations(results: Results, outputs: list[str]) -> Iterator[list[Any]]:
    """The rows of a split are of fewer people than its outputs are, so they are not drawn."""
    for row in records(results.data_over_time().dropna(subset="year")):
        if row["outcome"] in outputs and not results.outputs[row["outcome"]].get("split"):
            values = np.array([row[f"observed{end}"] for end in ("", "_lower", "_upper")], float)
            keys = [row["variant"], row["outcome"], row.get("place") or OVERALL, row["group"]]
            yield [*keys, row["year"], *_rounded(results.unit(row["outcome"]).scale * values)]


def _rounded(values: np.ndarray) -> list[float | None]:
    """Four digits are more than a chart can show. JSON has no infinities."""
    return [float(f"{x:.4g}") if math.isfinite(x) else None for x in values.tolist()]
