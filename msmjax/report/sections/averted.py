"""What is averted while a programme runs and in ten years: percents and medians, with intervals.

A mean over fifty years is ruled by the few draws in which the epidemic takes off, so it is kept for
money and decisions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from msmjax.analysis.economics.costs_and_dalys import DALYS, DEATHS, INFECTIONS
from msmjax.analysis.economics.valuation import FIRST_YEARS
from msmjax.modelling.base import OVERALL
from msmjax.report.formatting import bound_columns, chance, roughly
from msmjax.report.results import Results, select, split, year_name
from msmjax.report.sections.scenario_terms import NOUNS
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing

READING = "Figures are medians, with 95% credible intervals in brackets."
_MOSTLY = 0.5


class Estimate(NamedTuple):
    """A median, or the range of the variants' medians; and an interval that holds all of theirs."""

    centre: str
    span: str

    @property
    def phrase(self) -> str:
        """For a sentence."""
        return f"{self.centre} ({self.span})" if self.span else self.centre

    @property
    def cell(self) -> str:
        """For a table."""
        return f"{self.centre}\n{self.span}".strip()


def rough_estimate(
    rows: pd.DataFrame, name: str = "median", *, scale: float = 1, suffix: str = ""
) -> Estimate:
    """Of a column and its interval, to two significant digits. `scale` may be negative."""
    centres, *ends = (scale * rows[column].to_numpy(float) for column in bound_columns(name))

    def extent(values: np.ndarray) -> str:
        # Two decimals hide a solver's rounding error, and adding zero hides its sign.
        both = (roughly(round(x, 2) + 0.0) for x in (values.min(), values.max()))
        return " to ".join(dict.fromkeys(both))

    is_uncertain = bool((ends[0] != ends[1]).any())
    return Estimate(extent(centres) + suffix, extent(np.array(ends)) if is_uncertain else "")


def scenario_periods(results: Results) -> pd.DataFrame:
    """Runs up to release 0.13 have no percents, and no period for a programme's own years."""
    if (table := results.added("scenario_periods")) is not None:
        return table
    if (table := results.added("scenarios")) is None:
        return pd.DataFrame(columns=["scenario", "quantity", "from_year", "to_year"])
    about = results.projected
    table = table.assign(to_year=[about["scenarios"][name]["end"] for name in table["scenario"]])
    if (early := results.added("scenarios_ten_years")) is not None:
        table = pd.concat([early.assign(to_year=about["start"] + FIRST_YEARS), table])
    table = select(table[table["quantity"].isin(NOUNS)], population=OVERALL)
    return table.assign(from_year=[about["scenarios"][name]["start"] for name in table["scenario"]])


def short_periods(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """One scenario's rows by period, without a long horizon if there is a shorter view."""
    each = [own for _, own in split(rows.sort_values("to_year", kind="stable"), "to_year")]
    is_long = len(each) > 1 and (rows["to_year"] - rows["from_year"]).max() > FIRST_YEARS + 1e-6
    return each[:-1] if is_long else each


def main_quantity(rows: pd.DataFrame) -> str:
    """The one to lead with."""
    return next(name for name in (INFECTIONS, DALYS, DEATHS) if name in set(rows["quantity"]))


def has_percents(rows: pd.DataFrame) -> bool:
    """There are none if nothing would have happened with no change."""
    return "percent" in rows and bool(rows["percent"].notna().all())


def years_of(rows: pd.DataFrame) -> str:
    """The period of these rows, for a sentence."""
    return f"from {year_name(rows['from_year'].iloc[0])} to {year_name(rows['to_year'].iloc[0])}"


def averted_phrase(rows: pd.DataFrame) -> str:
    """What one scenario does in one period, as the end of a sentence about it."""
    quantity = main_quantity(rows)
    own, noun = select(rows, quantity=quantity), f"{NOUNS[quantity]}s"
    sign = -1 if own["median"].mean() < 0 else 1
    count = rough_estimate(own, scale=sign).phrase
    if not has_percents(own):
        return f"averts {count} {noun}" if sign > 0 else f"leads to {count} more {noun}"
    percent = rough_estimate(own, "percent", scale=sign, suffix="%").phrase
    if sign > 0:
        return f"averts {percent} of {noun}, which is {count}"
    return f"raises {noun} by {percent}, which is {count} more"


def averted_sentences(rows: pd.DataFrame, subject: str) -> Iterator[str]:
    """For one scenario or plan, a sentence for each short period."""
    for own in short_periods(rows):
        yield f"{years_of(own).replace('from', 'From', 1)}, {subject} {averted_phrase(own)}."


def already_met(results: Results, names: list[str]) -> Iterator[str]:
    """A sentence for each of these scenarios whose goals most draws meet with no change."""
    table = scenario_periods(results)
    if "share_already" not in table and (table := results.added("levels")) is None:
        return
    shares = table.groupby("scenario")["share_already"].min()
    for name in (name for name in names if shares.get(name, 0) >= _MOSTLY):
        yield (
            f"The goal of {quoted(name)} is probably met already: with no change, its chance is "
            f"{chance(shares[name])}."
        )


def toll_with_no_change(results: Results) -> Iterator[str]:
    """The infections and deaths that there are to avert, in the first years of the scenarios."""
    table = scenario_periods(results)
    if "no_change" not in table:
        return
    table = table[table["from_year"] == results.projected["start"]]
    for _, rows in split(table, "scenario")[:1]:
        own = short_periods(rows)[-1]
        counts = [
            f"{rough_estimate(each, 'no_change').phrase} {NOUNS[quantity]}s"
            for quantity, each in split(own, "quantity")
            if quantity != DALYS
        ]
        if counts:
            yield f"With no change there would be {listing(counts)} {years_of(own)}."
