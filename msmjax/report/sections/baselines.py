"""What no change means, and whether the options keep their order if it means something else."""

from collections.abc import Iterator

import pandas as pd

from msmjax.report.formatting import capitalised, roughly
from msmjax.report.results import Results, split
from msmjax.report.sections.scenario_terms import NOUNS, in_variant
from msmjax.report.tables import TextTable
from msmjax.study.scenarios.definition import NO_CHANGE, UNNAMED_BASELINE
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing

_TIE = 0.02  # of the best option's result


def baseline_in_use(results: Results) -> Iterator[str]:
    """A sentence if no change is not the fitted epidemic."""
    if own := results.projected.get("baseline"):
        is_named = own["name"] != UNNAMED_BASELINE
        name = f"the baseline {quoted(own['name'])}" if is_named else "the scenario file's baseline"
        said = f": {own['description'].rstrip('.')}" if own["description"] else ""
        yield f"Here no change means {name}, and not the fitted epidemic{said}."


def _standings(results: Results, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """As [option, baseline], what the options are ranked on; and its name."""
    rows = rows[~rows["scenario"].isin(results.cuts)]
    measure = f"{NOUNS[rows['quantity'].iloc[0]]}s averted" if len(rows) else ""
    values = rows["health"]
    if (decision := results.ranked("decision")) is not None:
        rows = rows[rows["scenario"].isin(decision["scenario"])]
        values = results.projected["threshold"] * rows["health"] - rows["extra_cost"]
        measure = "net benefit"
    table = rows.assign(value=values).pivot_table("value", "scenario", "baseline", sort=False)
    if decision is not None and len(table):
        table.loc[NO_CHANGE] = 0
    return table, measure


def ranking_sentences(results: Results) -> Iterator[str]:
    """Whether the order of the single options holds under the other baselines."""
    table = results.added("baselines")
    for variant, rows in [] if table is None else split(table, "variant"):
        standings, measure = _standings(results, rows)
        if len(standings) < 2:
            continue
        usual = standings.iloc[:, 0].sort_values(ascending=False)
        holds, changes = [], []
        for name, own in standings.loc[usual.index].iloc[:, 1:].items():
            # Options that all but tie have no order to keep.
            overtakes = own - own.cummin() > _TIE * own.abs().max()
            under = f"under {quoted(str(name))} the leader is"
            if not overtakes.any():
                holds.append(quoted(str(name)))
            elif own.max() - own.iloc[0] > _TIE * own.abs().max():
                changes.append(f"{under} {quoted(own.idxmax())}, and not {quoted(own.index[0])}")
            else:
                changes.append(f"{under} the same, but {quoted(overtakes.idxmax())} moves up")
        subject = f"The ranking of the options by {measure}{in_variant(results, variant)}"
        if holds:
            noun = "baselines" if len(holds) > 1 else "baseline"
            yield f"{subject} holds under the {noun} {listing(holds, len(holds))}."
        if changes:
            yield f"{subject} depends on what happens with no change: {'; '.join(changes)}."


def baseline_tables(results: Results) -> Iterator[TextTable]:
    """What each option averts under each baseline."""
    table = results.added("baselines")
    for variant, rows in [] if table is None else split(table, "variant"):
        means = rows.pivot_table("health", "scenario", "baseline", sort=False)
        noun = capitalised(NOUNS[rows["quantity"].iloc[0]])
        yield TextTable(
            f"{noun}s averted under each baseline{in_variant(results, variant)}",
            ["Option", *means.columns],
            [
                [name, *map(roughly, own)]
                for name, own in zip(means.index, means.to_numpy(), strict=True)
            ],
            f"Means of the same {rows['draws'].iloc[0]:,} draws. The first is the one in use.",
        )
