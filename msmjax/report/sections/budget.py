"""The best split of a budget, in words and tables."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msmjax.analysis.allocation.programmes import BEST, EVEN
from msmjax.analysis.economics.valuation import FIRST_YEARS
from msmjax.modelling.base import OVERALL
from msmjax.report.findings import Findings
from msmjax.report.formatting import SHARE, chance, in_sentence, money, roughly
from msmjax.report.parameter_names import output_name
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.averted import averted_sentences
from msmjax.report.sections.diagnostics import old_data
from msmjax.report.sections.places import spending_by_place
from msmjax.report.sections.scenario_terms import (
    NOUNS,
    after_the_end,
    by_quantity,
    in_variant,
    money_unit,
    period,
    quantity_cells,
    with_currency,
)
from msmjax.report.tables import Cell, TextTable, by_columns, by_variant, value
from msmjax.text import listing

#: The parts of a split's cost in a year, by their columns.
COSTS_BY_YEAR = {
    "programme_cost": "Paid from this budget",
    "other_cost": "Paid from other budgets",
    "savings": "Saved",
}


def _at_budget(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    return table[np.isclose(table["budget"], results.budget["budget"], rtol=1e-6, atol=0)]


def uses_example_costs(results: Results) -> bool:
    """Whether a budget was split at prices that the user did not give."""
    return bool(results.budget.get("example_costs", results.projected.get("example_costs")))


class Split(NamedTuple):
    """One variant's best split, in sentences."""

    what: str  # what to fund
    does: list[str]
    afterwards: list[str]  # what happens when the money ends, and who pays
    caveats: list[str]
    sure: str


def splits(results: Results) -> Iterator[Split]:
    """For each variant."""
    spending, outcomes = results.added("allocation_budget"), results.added("allocation_outcomes")
    if spending is None or outcomes is None:
        return
    about, periods = results.budget, results.added("allocation_periods")
    for variant, rows in split(_at_budget(results, spending), "variant"):
        quantity = rows["quantity"].iloc[0]
        own = select(
            _at_budget(results, outcomes), variant=variant, quantity=quantity, population=OVERALL
        )
        plans = {row["plan"]: row for row in records(own)}
        funded = rows[rows["share"] >= 0.005].sort_values("share", ascending=False)
        best, even, noun = plans[BEST], plans[EVEN], NOUNS[quantity]
        does: list[str] = []
        if periods is not None:
            does += averted_sentences(select(periods, variant=variant), "that")
        does.append(
            f"In all, {period(about)}, it is expected to avert {roughly(best['mean'])} {noun}s."
        )
        sure = "An even split of the budget does as well."
        if not np.isclose(best["mean"], even["mean"], rtol=1e-3):
            sure = (
                f"An even split of the budget is expected to avert {roughly(even['mean'])} "
                f"{noun}s, and does worse in {chance(even['probability_beaten'])} of draws."
            )
        yield Split(
            _what_to_fund(results, variant, funded, best),
            does,
            list(_afterwards(results, variant, list(funded["programme"]))),
            list(money_caveats(results, about, list(funded["programme"]))),
            sure,
        )


def _what_to_fund(
    results: Results, variant: str, funded: pd.DataFrame, best: dict[str, Any]
) -> str:
    about = results.budget
    shares = listing(f"{row['share']:.0%} on {row['programme']}" for row in records(funded))
    budget, shares = money(about["budget"], about["currency"]), shares or "next to nothing"
    years = f" {money_period(about, funded['programme'])}"
    what = f"Of {budget} a year{years}, spend {shares}"
    if uses_example_costs(results):
        what = (
            "This only illustrates the method, since the prices are the model's examples. "
            f"At those, {budget} a year{years} would do most with {shares}"
        )
    what += in_variant(results, variant)
    if best["spent"] < 0.99 * about["budget"]:
        what += "; these programmes can make no use of the rest"
    if "total_spent" in best:
        what += f". That comes to {money(best['total_spent'], about['currency'])}"
    return f"{what}."


def _timings(about: dict[str, Any], names: Iterable[str]) -> list[dict[str, Any]]:
    """In releases up to 0.13, every programme ran to the horizon."""
    return [about.get("programmes", {}).get(name, about) for name in names] or [about]


def money_period(about: dict[str, Any], names: Iterable[str]) -> str:
    """The years from the first of these programmes' starts to the last of their ends."""
    timings = _timings(about, names)
    end = max(each.get("until") or each["end"] for each in timings)
    return f"for {_length(min(each['start'] for each in timings), end)}"


def _length(start: float, end: float) -> str:
    return f"{end - start:.3g} year{'' if end - start == 1 else 's'} from {year_name(start)}"


def _afterwards(results: Results, variant: str, funded: list[str]) -> Iterator[str]:
    about, years = results.budget, results.added("allocation_years")
    ending = [each for each in _timings(about, funded) if each.get("until")]
    if not ending or years is None:
        return
    last = max(each["until"] for each in ending)
    yield f"The money ends at the start of {year_name(last)}. {after_the_end(ending)}"
    later = records(select(years, variant=variant).query("year >= @last"))
    if later and about["has_prices"]:
        other, saved = (
            money(later[0][key], about["currency"]) for key in ("other_cost", "savings")
        )
        yield (
            f"In {year_name(later[0]['year'])}, other budgets can expect to pay {other} more for "
            f"some services, and to save {saved} on others."
        )


def money_caveats(results: Results, about: dict[str, Any], funded: list[str]) -> Iterator[str]:
    """What a reader must know of a budget's split or a target's mix, which `about` describes."""
    if about.get("unpriced"):
        yield f"For want of a price, {listing(about['unpriced'])} could not be considered."
    if undercosted := [name for name in about.get("undercosted", ()) if name in funded]:
        yield (
            f"The work of {listing(undercosted)} is taken as free, apart from the services that "
            "it leads to. Give its cost under [programmes]."
        )
    if results.projected.get("fingerprint", about["fingerprint"]) != about["fingerprint"]:
        yield "These sums were worked out from another scenario file."


def spending_table(results: Results, title: str, rows: pd.DataFrame, currency: str) -> TextTable:
    """What each programme gets and buys."""
    columns: dict[str, Cell] = {
        "Programme": value("programme", str),
        with_currency("A year", currency): value("spend", roughly),
    }
    if "total" in rows:
        columns["For"] = lambda row: _length(row["start"], row["until"]).replace(" from", "\nfrom")
        columns["In all"] = value("total", roughly)
    columns["A year at full scale"] = value("full_cost", roughly)
    columns["Buys, a year"] = lambda row: (
        f"{roughly(row['units'])}\n{in_sentence(output_name(results, row['output']))}"
        if row["output"]
        else f"{row['scale']:.0%}\nof its full scale"
    )
    note = "Each programme is costed as if it ran alone, and savings on care are not spent."
    return by_columns(title, rows, columns, note)


def best_split_table(results: Results, variant: str) -> TextTable:
    """What each programme gets of the budget."""
    spending = results.added("allocation_budget")
    assert spending is not None
    rows = _at_budget(results, select(spending, variant=variant))
    title = f"The best split{in_variant(results, variant)}"
    return spending_table(results, title, rows, results.budget["currency"])


def first_years(results: Results) -> pd.DataFrame | None:
    """The best split's costs by year, for ten years or until two years after its money ends."""
    if (table := results.added("allocation_years")) is None:
        return None
    about = results.budget
    ends = [each["until"] + 2 for each in about["programmes"].values() if each["until"]]
    return table[table["year"] < max([about["start"] + FIRST_YEARS, *ends])]


def _year_tables(results: Results, variant: str) -> Iterator[TextTable]:
    if (table := first_years(results)) is None:
        return
    rows, about = select(table, variant=variant), results.budget
    unit = money_unit(rows["programme_cost"], about["currency"])
    columns = {"Year": value("year", year_name)}
    columns |= {name: value(key, unit.bare) for key, name in COSTS_BY_YEAR.items()}
    columns["Net cost"] = value("net_cost", unit.bare)
    note = "Expected values, not discounted. A programme that grows costs most in its last year."
    note += "" if about["has_prices"] else " Give [costs] to count other services."
    title = unit.titled("The best split's costs by year") + in_variant(results, variant)
    yield by_columns(title, rows, columns, note)


def budget_findings(results: Results) -> Findings:
    """The best split, beside simpler ones and those of other budgets."""
    spending, outcomes = results.added("allocation_budget"), results.added("allocation_outcomes")
    assert spending is not None and outcomes is not None
    currency, tables = results.budget["currency"], []
    for variant, rows in split(spending, "variant"):
        where = in_variant(results, variant)
        tables += [best_split_table(results, variant), *_year_tables(results, variant)]
        own = select(_at_budget(results, outcomes), variant=variant)
        columns = {"Plan": value("plan", str)} | quantity_cells(own, currency, "mean")
        columns["Beaten (%)"] = value("probability_beaten", SHARE.bare)
        note = (
            "Expected value and 95% credible interval, over the whole horizon; and the share of "
            "draws in which the best split does better."
        )
        tables.append(
            by_columns(f"What each plan achieves{where}", by_quantity(own, "plan"), columns, note)
        )
        rows = rows.assign(label=rows["programme"], variant=rows["budget"].map("{:,.10g}".format))
        title = f"The best split of half and of twice the budget (%){where}"
        tables.append(
            by_variant(
                title, "Programme", rows, value("share", SHARE.bare), "Any rest is not spent."
            )
        )
    tables[1:1] = spending_by_place(results)
    sentences = []
    for each in splits(results):
        sentences.append(" ".join([each.what, *each.does, each.sure]))
        sentences += [" ".join(each.afterwards), *each.caveats]
    sentences += [*old_data(results, results.budget["start"]), *results.budget["notes"]]
    return Findings(list(filter(None, dict.fromkeys(sentences))), tables)
