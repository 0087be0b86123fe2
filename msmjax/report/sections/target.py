"""How near a target is, and the cheapest way to it, in words and tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from msmjax.analysis.allocation.cheapest_mix import CHEAPEST
from msmjax.report.findings import Findings
from msmjax.report.formatting import capitalised, chance, in_sentence, money, roughly
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.averted import rough_estimate
from msmjax.report.sections.budget import money_caveats, spending_table
from msmjax.report.sections.diagnostics import old_data
from msmjax.report.sections.scenario_terms import in_variant, is_package, with_currency
from msmjax.report.tables import Cell, TextTable, by_columns, value
from msmjax.study.scenarios.definition import NO_CHANGE
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing


def _change(rows: pd.DataFrame) -> str:
    """Such as `a fall of 40% (20 to 55)`. A negative end of the interval is a change of sign."""
    falls = rows["median"].mean() <= 0
    if rows["lower"].min() < 0 < rows["upper"].max():
        centre = rough_estimate(rows, scale=-100 if falls else 100, suffix="%").centre
        fall, rise = roughly(-100 * rows["lower"].min()), roughly(100 * rows["upper"].max())
        size = f"{centre} (from a fall of {fall}% to a rise of {rise}%)"
    else:
        size = rough_estimate(rows, scale=-100 if falls else 100, suffix="%").phrase
    return f"a {'fall' if falls else 'rise'} of {size}"


def _chances(rows: pd.DataFrame) -> str:
    shares = rows["probability_met"]
    return " to ".join(dict.fromkeys(map(chance, (shares.min(), shares.max()))))


def _goal(results: Results, row: dict[str, Any]) -> str:
    subject = in_sentence(results.description(row["output"])).removesuffix(" a year")
    return (
        f"a fall of {-100 * row['wanted']:.3g}% in {subject} from {year_name(row['as_in'])} to "
        f"{year_name(row['year'])}"
    )


def progress_sentences(results: Results) -> Iterator[str]:
    """The change so far, and the chance of meeting the target with no change."""
    if (table := results.added("target")) is None:
        return
    usual = select(table, scenario=NO_CHANGE).dropna(subset="median")
    if usual.empty:
        return
    *so_far, due = (rows for _, rows in split(usual, "year"))
    yield f"The target is {_goal(results, records(due)[0])}."
    for rows in so_far:
        yield f"By {year_name(rows['year'].iloc[0])} there had been {_change(rows)}."
    yield (
        f"With no change, {year_name(due['year'].iloc[0])} would show {_change(due)}, and the "
        f"chance of meeting the target is {_chances(due)}."
    )


def chance_of_target(results: Results) -> Iterator[str]:
    """The chance of meeting the target with no change, in one sentence."""
    if (table := results.added("target")) is not None:
        due = select(table, scenario=NO_CHANGE, year=table["year"].max())
        year = year_name(due["year"].iloc[0])
        yield f"With no change, the chance of meeting the {year} target is {_chances(due)}."


def nearest_option(results: Results) -> Iterator[str]:
    """Which of the options and packages comes nearest to the target."""
    if (table := results.added("target")) is None:
        return
    about = results.projected["scenarios"]
    table = table[[about.get(name, {}).get("option", False) for name in table["scenario"]]]
    if len(medians := table.groupby("scenario", sort=False)["median"].mean().dropna()):
        rows = select(table, scenario=medians.idxmin())
        yield (
            f"Of the options, {quoted(medians.idxmin())} comes nearest, with {_change(rows)}. Its "
            f"chance of meeting the target is {_chances(rows)}."
        )


def mix_sentences(results: Results) -> Iterator[list[str]]:
    """For each variant: the cheapest mix or that there is none, and then any caveats."""
    spending, plans = results.added("target_mix"), results.added("target_plans")
    if spending is None or plans is None:
        return
    about = results.target_mix
    for variant, rows in split(plans, "variant"):
        found, funded = records(rows)[0], select(spending, variant=variant).query("share >= 0.005")
        goal = _goal(results, found) + in_variant(results, variant)
        amounts = listing(
            f"{money(row['total'], about['currency'])} on {row['programme']}"
            for row in records(funded.sort_values("total", ascending=False))
        )
        cost = money(found["total_spent"], about["currency"])
        if found["plan"] != CHEAPEST:
            # Rounding must not make a miss read as the target itself.
            wanted = f"a fall of {-100 * found['wanted']:.3g}%"
            near = _change(rows.head(1)).replace(wanted, wanted.replace(" of ", " of about "))
            said = (
                f"No mix of the programmes has a chance of {about['chance']:.0%} of {goal}. The "
                f"nearest costs {cost} by then, and brings {near}. Its chance of "
                f"meeting the target is {_chances(rows.head(1))}."
            )
        elif funded.empty:
            said = f"No more money is needed for a chance of {about['chance']:.0%} of {goal}."
        else:
            said = (
                f"The cheapest way to a chance of {about['chance']:.0%} of {goal} is expected to "
                f"cost {cost} by then: {amounts}."
            )
        if about["example_costs"]:
            said += " That only illustrates the method, since the prices are the model's examples."
        yield [said, *money_caveats(results, about, list(funded["programme"]))]


def _progress_table(title: str, rows: pd.DataFrame, first: dict[str, Cell]) -> TextTable:
    year = records(rows)[-1]
    columns = first | {
        f"Change, {year_name(year['as_in'])} to {year_name(year['year'])} (%)": lambda row: (
            rough_estimate(pd.DataFrame([row]), scale=100).cell
        ),
        "Chance of meeting the target": value("probability_met", chance),
    }
    return by_columns(title, rows, columns, "Median and 95% credible interval.")


def mix_findings(results: Results) -> Findings:
    """The cheapest mix, beside each programme alone."""
    spending, plans = results.added("target_mix"), results.added("target_plans")
    if spending is None or plans is None:
        return Findings([], [])
    about, tables = results.target_mix, []
    for variant, rows in split(plans, "variant"):
        where, own = in_variant(results, variant), select(spending, variant=variant)
        title = f"The {rows['plan'].iloc[0]}{where}"
        tables.append(spending_table(results, title, own, about["currency"]))
        first = {
            "Plan": value("plan", capitalised),
            with_currency("Expected cost by then", about["currency"]): value(
                "total_spent", roughly
            ),
        }
        table = _progress_table(f"That mix, and each at its full scale{where}", rows, first)
        tables.append(table._replace(note=f"{table.note} The search has draws of its own."))
    sentences = [sentence for each in mix_sentences(results) for sentence in each]
    sentences += [*old_data(results, about["start"]), *about["notes"]]
    return Findings(list(dict.fromkeys(sentences)), tables)


def target_findings(results: Results) -> Findings:
    """Progress with no change and under each scenario, and any cheapest mix."""
    mix, tables = mix_findings(results), []
    if (table := results.added("target")) is not None:
        table = table[table["year"] == table["year"].max()]
        table = table[[not is_package(results, name) for name in table["scenario"]]]
        for variant, rows in split(table, "variant"):
            title = f"How near each scenario comes{in_variant(results, variant)}"
            tables.append(_progress_table(title, rows, {"Scenario": value("scenario", str)}))
    sentences = [" ".join(progress_sentences(results)), *nearest_option(results), *mix.sentences]
    return Findings(list(filter(None, sentences)), [*mix.tables, *tables])
