"""ICERs, net monetary benefit, the order of buying and the budget impact, in words and tables."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from msmjax.analysis.economics.costs_and_dalys import COST
from msmjax.analysis.economics.icer import DOMINATED, EFFICIENT, EXTENDED
from msmjax.analysis.economics.valuation import FIRST_YEARS
from msmjax.report.findings import Findings
from msmjax.report.formatting import PEOPLE, Unit, capitalised, in_sentence
from msmjax.report.parameter_names import output_name
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.scenario_terms import (
    NOUNS,
    about_money,
    among,
    at_threshold,
    in_variant,
    is_package,
    money_unit,
    priced,
    uncosted_options,
    with_currency,
)
from msmjax.report.tables import Cell, TextTable, by_columns, by_variant, value
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing

_VERDICTS = {EFFICIENT: "cheapest", DOMINATED: "dominated", EXTENDED: "extendedly dominated"}
#: For the page's own table too.
ICER_NOTE = (
    "Health and money here are expected values, which are means over the draws. "
    "The incremental cost-effectiveness ratio (ICER) is the rise in mean cost over the rise in "
    "mean health, from the option before it on the frontier. A dominated option costs more than "
    "another and does less. An extendedly dominated one is beaten in that way by a mix of two. "
    "The net monetary benefit is the health gained, valued at the threshold, less the extra cost; "
    "its 95% credible interval is below it."
)
IMPACT_NOTE = (
    "The expected gross cost of all that an option uses more of, and what it saves on all that it "
    "uses less of. Neither is discounted."
)
ORDER_NOTE = (
    "The budget needed is the mean extra cost in the dearest year, after that year's savings on "
    "care. No mix of the other packages averts more for the same budget. A step is worth taking "
    "only if it raises the net monetary benefit."
)


def decision_findings(results: Results) -> Findings:
    """At the prices of the scenario file, for the options that may be ranked."""
    sentences = [*worth_sentences(results), *_price_sentences(results), *_horizon(results)]
    tables = [*_ranking_tables(results), *_order_tables(results), *_impact_tables(results)]
    return Findings(sentences, tables, list(_chance_tables(results)))


def _by_variant(table: pd.DataFrame | None) -> list[tuple[str, pd.DataFrame]]:
    return [] if table is None else split(table, "variant")


def _icer(row: dict[str, Any]) -> str:
    return (
        _VERDICTS.get(row["verdict"], "a tie")
        if pd.isna(row["ratio"])
        else PEOPLE.bare(row["ratio"])
    )


def _against_no_change(row: dict[str, Any]) -> str:
    if row["health"] <= 0:
        return "no gain"
    return "saves money" if row[COST] < 0 else PEOPLE.bare(row["ratio_to_no_change"])


def _benefit_cells(results: Results, variant: str) -> dict[str, Cell]:
    """Each option's net benefit and chance of being best, if the file gives a threshold."""
    if (decision := results.ranked("decision")) is None:
        return {}
    rows = at_threshold(results, select(decision, variant=variant)).set_index("scenario")
    bounds = rows.reindex(
        columns=["expected_net_benefit", "net_benefit_lower", "net_benefit_upper"]
    )
    unit = money_unit(rows["expected_net_benefit"], results.projected["currency"])
    return {
        unit.titled("Net monetary benefit"): lambda row: unit.cell(
            *bounds.reindex([row["scenario"]]).iloc[0]  # a budget may have ruled it out
        ),
        "Chance of being best (%)": lambda row: (
            f"{100 * rows.probability_best[row['scenario']]:.0f}"
        ),
    }


def _ranking_tables(results: Results) -> Iterator[TextTable]:
    currency = results.projected["currency"]
    for variant, rows in _by_variant(results.ranked("cost_effectiveness")):
        noun, unit = NOUNS[rows["quantity"].iloc[0]], money_unit(rows[COST], currency)
        columns: dict[str, Cell] = {
            "Option, from the cheapest": value("scenario", str),
            f"{capitalised(noun)}s averted": value("health", PEOPLE.bare),
            unit.titled("Extra cost"): value(COST, unit.bare),
            with_currency(f"ICER, for each {noun}", currency): _icer,
            with_currency("ICER against no change", currency): _against_no_change,
        }
        title = f"The cost-effectiveness frontier{in_variant(results, variant)}"
        yield by_columns(title, rows, columns | _benefit_cells(results, variant), ICER_NOTE)


def _order_tables(results: Results) -> Iterator[TextTable]:
    for variant, rows in _by_variant(results.added("buying_order")):
        steps = results.ranked("cost_effectiveness")
        assert steps is not None
        unit = money_unit(rows["yearly_budget"], results.projected["currency"])
        columns: dict[str, Cell] = {
            "What to buy": value("scenario", str),
            unit.titled("Yearly budget needed"): value("yearly_budget", unit.bare),
            f"{capitalised(NOUNS[steps['quantity'].iloc[0]])}s averted": value(
                "health", PEOPLE.bare
            ),
        }
        columns |= dict(list(_benefit_cells(results, variant).items())[:1])
        title = f"The order in which to buy, as the budget grows{in_variant(results, variant)}"
        yield by_columns(title, rows, columns, ORDER_NOTE)


def _impact_tables(results: Results) -> Iterator[TextTable]:
    """For the ranked options, and the packages on their frontier."""
    impact, about = results.added("budget_impact"), results.projected
    for variant, steps in _by_variant(results.ranked("cost_effectiveness")):
        if impact is None:
            return
        names = [
            row["scenario"]
            for row in records(steps)
            if row["verdict"] == EFFICIENT or not is_package(results, row["scenario"])
        ]
        rows = among(select(impact, variant=variant), names)
        rows = rows[rows["year"] < about["start"] + FIRST_YEARS]
        unit = money_unit(rows["mean"], about["currency"])
        has_parts = "gross_cost" in rows  # releases up to 0.13 kept only the net cost
        yield by_variant(
            unit.titled("The budget impact by year") + in_variant(results, variant),
            "Option",
            rows.assign(label=rows["scenario"], variant=rows["year"].map(year_name)),
            partial(_gross_and_savings, unit) if has_parts else value("mean", unit.bare),
            IMPACT_NOTE if has_parts else "The expected extra cost, not discounted.",
        )


def _gross_and_savings(unit: Unit, row: dict[str, Any]) -> str:
    return f"{unit.bare(row['gross_cost'])}\nsaves {unit.bare(row['savings'])}"


def _chance_tables(results: Results) -> Iterator[TextTable]:
    title = "Chance of being best (%), by cost-effectiveness threshold"
    title = with_currency(title, results.projected["currency"])
    for variant, rows in _by_variant(results.ranked("decision")):
        rows = rows.assign(label=rows["scenario"], variant=rows["threshold"].map("{:,.10g}".format))
        cell = value("probability_best", lambda share: f"{100 * share:.0f}")
        yield by_variant(title + in_variant(results, variant), "Option", rows, cell)


def worth_sentences(results: Results) -> Iterator[str]:
    """For each option with no cost of its own, the most that it would be worth paying."""
    table = results.added("worth_paying")
    if table is None:
        if not results.projected.get("example_costs") and (names := uncosted_options(results)):
            yield (
                "An option with no cost of its own is not ranked. Give a yearly_cost for "
                f"{listing(map(quoted, names))}."
            )
        return
    period = "a year in each place" if results.places else "a year"
    for row in records(at_threshold(results, table)):
        alone, at_best = row["against_no_change"], row["against_best"]
        sentence = (
            f"{quoted(row['scenario'])} has no cost of its own, so it is not ranked"
            f"{in_variant(results, row['variant'])}. "
        )
        if max(alone, at_best) <= 0:
            yield sentence + "Even at no cost, it would not be worth what follows from it."
            continue
        most = [f"up to {about_money(results, amount)} {period}" for amount in (alone, at_best)]
        if alone > 0:
            sentence += f"Against no change, it is worth paying {most[0]} while it runs. "
        if results.ranked("decision") is not None and at_best > 0:
            sentence += f"It would be part of the best choice at {most[1]}."
        elif results.ranked("decision") is not None:
            sentence += "Even at no cost, it would not be part of the best choice."
        yield sentence.strip()


def _price_sentences(results: Results) -> Iterator[str]:
    """For each ranked option, of the thing whose use it raises most."""
    prices, decision = results.added("prices"), results.ranked("decision")
    if prices is None or decision is None:
        return
    prices = among(at_threshold(results, prices), list(decision["scenario"]))
    prices = prices.assign(rise=prices["extra_use"] / (prices["usual_use"] + prices["extra_use"]))
    for (variant, scenario), rows in split(prices, ["variant", "scenario"]):
        row = records(rows.nlargest(1, "rise"))[0]
        if row["rise"] < 0.2:
            continue
        lead = f"At {priced(results, row['threshold'])} for a DALY, {quoted(scenario)}"
        unit = in_sentence(output_name(results, row["output"]))
        unit = f"the unit cost for {unit}{in_variant(results, variant)}"
        if row["highest_price"] > 0:
            yield (
                f"{lead} beats no change if {unit} is up to "
                f"{priced(results, row['highest_price'])}. "
                f"The scenario assumes {priced(results, row['price'])}."
            )
        else:
            yield f"{lead} would not beat no change even if {unit} were zero."


def _horizon(results: Results) -> Iterator[str]:
    about, steps = results.projected, results.ranked("cost_effectiveness")
    if steps is None:
        return
    sentence = (
        f"Counting stops in {year_name(about['end'])}, so any later health and costs are left out."
    )
    row = records(steps.nlargest(1, "health"))[0]
    if row["health"] > 0 and 0 < row["share_in_last_year"] < 1:
        sentence += (
            f" The last year holds {100 * row['share_in_last_year']:.2g}% of the "
            f"{NOUNS[row['quantity']]}s that {quoted(row['scenario'])} averts."
        )
    yield sentence
