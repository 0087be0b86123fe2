"""Each place beside the others, in words and tables."""

from collections.abc import Iterator

import pandas as pd

from msmjax.files import unclaimed
from msmjax.modelling.base import OVERALL
from msmjax.report.formatting import PLAIN, chance, in_sentence
from msmjax.report.parameter_names import parameter_name
from msmjax.report.results import Results, overall, select, split
from msmjax.report.sections.scenario_terms import (
    CENTRES_NOTE,
    among,
    at_stake,
    by_quantity,
    in_variant,
    option_names,
    quantity_cells,
    with_currency,
    without_example_costs,
)
from msmjax.report.tables import Cell, TextTable, by_columns, by_variant, interval, value, whole
from msmjax.text import listing

_MAX_NAMED = 3
_INTERVALS = "Median and 95% credible interval."


def place_name(place: str) -> str:
    """A place's name, or words for them all."""
    return "All places" if place == OVERALL else place


def place_outputs(results: Results) -> list[str]:
    """Those with one value for a place, the headline first."""
    if not results.places:
        return []
    found = dict.fromkeys(select(results.by_place("summary"), population=OVERALL)["output"])
    return list(
        dict.fromkeys([*(name for name in results.about["headline"] if name in found), *found])
    )


def headline_outputs(results: Results) -> list[str]:
    """The headline outputs that places can be ranked by, or else the first that can."""
    found = place_outputs(results)
    return [name for name in found if name in results.about["headline"]] or found[:1]


def ranked_places(results: Results, output: str) -> pd.DataFrame:
    """From the highest down, on average over the variants, and without the total."""
    table = select(results.by_place("summary"), output=output, population=OVERALL)
    table = table[table["place"] != OVERALL].dropna(subset="median")
    means = table.groupby("place")["median"].transform("mean")
    return table.assign(label=table["place"]).loc[
        means.sort_values(ascending=False, kind="stable").index
    ]


def place_sentences(results: Results) -> Iterator[str]:
    """The highest and lowest places, and how sure the highest is."""
    for output in headline_outputs(results)[:1]:
        medians = ranked_places(results, output).groupby("place", sort=False)["median"].mean()
        if len(medians) > 1:
            unit, top = results.unit(output), medians[: min(_MAX_NAMED, len(medians) - 1)]
            highest = listing(f"{place} ({unit.amount(median)})" for place, median in top.items())
            yield (
                f"Of the {len(medians)} places, {in_sentence(results.marked(output))} is "
                f"highest in {highest}, and lowest in {medians.index[-1]} "
                f"({unit.amount(medians.iloc[-1])})."
            )
            first, where = medians.index[0], dict.fromkeys(results.outputs[output]["by"], OVERALL)
            share = results.chance_of_highest("place_outputs", output, "place", first, where)
            if not pd.isna(share):
                yield f"The chance that {first} is truly the highest is {chance(share)}."


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(label=table["place"].map(place_name))


def place_tables(results: Results) -> Iterator[TextTable]:
    """Each headline output, by place."""
    for output in headline_outputs(results):
        whole_rows, unit = _labelled(overall(results.summary(output))), results.unit(output)
        rows = pd.concat([whole_rows, ranked_places(results, output)])
        yield by_variant(
            unit.titled(f"{results.dated(output)}, by place"),
            "Place",
            rows,
            interval(unit),
            _INTERVALS,
        )


def place_details(results: Results) -> Iterator[TextTable]:
    """Each place's scenarios, spending and own parameters."""
    currency = results.projected.get("currency", "")
    if results.added("scenarios") is not None:
        table = results.by_place(unclaimed("scenarios", results.effects))
        singles = [*option_names(results), *at_stake(results)]
        table = among(without_example_costs(results, table), singles)
        for (variant, scenario), rows in split(table, ["variant", "scenario"]):
            columns: dict[str, Cell] = {"Place": value("place", place_name)} | quantity_cells(
                rows, currency, "median"
            )
            title = f"{scenario}, by place{in_variant(results, variant)}"
            yield by_columns(title, by_quantity(rows, "place"), columns, CENTRES_NOTE)
    table = results.by_place("parameters")
    for variant, rows in split(table[table["place"] != OVERALL], "variant"):
        rows = _labelled(rows).assign(
            variant=[parameter_name(results, k) for k in rows["parameter"]]
        )
        title = f"Each place's own parameters{in_variant(results, variant)}"
        yield by_variant(title, "Place", rows, interval(PLAIN), _INTERVALS)


def spending_by_place(results: Results) -> Iterator[TextTable]:
    """The best split of the budget, by place and programme."""
    table = results.by_place(unclaimed("allocation_budget", results.effects))
    middle = sorted(set(table["budget"]))[len(set(table["budget"])) // 2]
    for variant, rows in split(select(table, budget=middle), "variant") if results.places else ():
        title = with_currency("Spending a year, by place", results.budget["currency"]) + in_variant(
            results, variant
        )
        yield by_variant(
            title, "Place", _labelled(rows).assign(variant=rows["programme"]), value("spend", whole)
        )
