"""A posterior with several modes, in words and tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from msmjax.modelling.base import OVERALL
from msmjax.report.formatting import PLAIN, SHARE, Unit, bounds, capitalised, in_sentence
from msmjax.report.parameter_names import parameter_phrase
from msmjax.report.results import Results, records, split, year_name
from msmjax.report.tables import TextTable
from msmjax.text import listing


def _by_variant(results: Results) -> list[tuple[str, pd.DataFrame]]:
    table = results.added("modes")
    return [] if table is None else split(table, "variant")


def _subject(results: Results, row: dict[str, Any]) -> tuple[str, Unit]:
    if row["parameter"]:
        return parameter_phrase(results, row["parameter"]), PLAIN
    who = "" if row["population"] == OVERALL else f" ({row['population']})"
    when = "" if pd.isna(row["year"]) else f" in {year_name(row['year'])}"
    return results.description(row["output"]) + who + when, results.unit(row["output"])


def _compared(results: Results, rows: pd.DataFrame) -> tuple[str, str]:
    """The first subject in `rows`, and its value in each mode."""
    first = records(split(rows, ["parameter", "output"])[0][1])
    name, unit = _subject(results, first[0])
    return name, listing(f"{unit.amount(row['median'])} in mode {row['mode']}" for row in first)


def mode_sentences(results: Results) -> Iterator[str]:
    """For each variant with several modes: how they differ, and what would tell them apart."""
    for variant, rows in _by_variant(results):
        weights = rows.drop_duplicates("mode")["weight"]
        where = f" of variant {variant}" if len(results.run.variants) > 1 else ""
        name, values = _compared(results, rows)
        sentence = (
            f"The posterior{where} has {len(weights)} modes: separate explanations of the same "
            f"data, with probabilities of {listing(map(SHARE.amount, weights), len(weights))}. "
            "The results include them all, so a median may describe just one. They differ most "
            f"in {name}, which is about {values}. "
        )
        if (measurable := rows[rows["output"] != ""]).empty:
            yield f"{sentence}No output of the model tells them apart; data on {name} would."
        else:
            name, values = _compared(results, measurable)
            advice = f"Data on {in_sentence(name)} would tell them apart: it is about {values}."
            yield sentence + advice


def mode_tables(results: Results) -> Iterator[TextTable]:
    """Each mode's probability, and the values that set it apart."""
    for variant, table in _by_variant(results):
        modes = records(table.drop_duplicates("mode"))
        rows = [["Probability (%)", *(SHARE.bare(mode["weight"]) for mode in modes)]]
        for _, own in split(table, ["parameter", "output"]):
            name, unit = _subject(results, records(own)[0])
            rows.append(
                [unit.titled(capitalised(name)), *(unit.cell(*bounds(row)) for row in records(own))]
            )
        header = ["Quantity", *(f"Mode {mode['mode']}" for mode in modes)]
        yield TextTable(
            f"The modes of {variant}", header, rows, "Median and 95% credible interval."
        )
