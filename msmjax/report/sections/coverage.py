"""The best coverage of each group for a number of people, in words and tables."""

import pandas as pd

from msmjax.report.findings import Findings
from msmjax.report.formatting import PEOPLE, PERCENT, PLAIN, SHARE, bounds, counted
from msmjax.report.results import records, select
from msmjax.report.tables import TextTable, by_variant, interval, value
from msmjax.text import listing


def allocation_findings(
    coverage: pd.DataFrame, frontier: pd.DataFrame, regret: pd.DataFrame
) -> Findings:
    """The best coverage, what it achieves, and what planning for the wrong variant loses."""
    budget, effectiveness = coverage.iloc[0][["budget", "effectiveness"]]
    chosen = select(frontier, budget=budget)
    sentences = [
        f"The budget is {PEOPLE.bare(budget)} people at a cost of 1 each, with an effectiveness of "
        f"{SHARE.amount(effectiveness)}."
    ]
    for row in records(chosen):
        own = select(coverage, variant=row["variant"])
        covered = own[own["coverage"] >= 0.0005].sort_values("people", ascending=False)
        plan = listing(f"{SHARE.amount(r['coverage'])} of {r['group']}" for r in records(covered))
        sentence = (
            f"In variant {row['variant']}, the best plan covers {plan or 'almost no one'}. "
            f"Infections averted come to {PEOPLE.phrase(*bounds(row, 'averted'))}, against "
            f"{PEOPLE.bare(row['uniform_averted'])} with uniform coverage."
        )
        if row["spent"] < 0.99 * budget:
            sentence += f" It spends only {PEOPLE.bare(row['spent'])} of the budget."
        if row["failed"]:
            sentence += f" It leaves out {counted(row['failed'], 'failed solve')}."
        sentences.append(sentence)

    means = "Mean and 95% credible interval."
    groups = coverage.assign(label=coverage["group"])
    budgets = frontier.assign(label=frontier["budget"].map(PEOPLE.bare))
    outcomes = {
        "Infections averted": interval(PEOPLE, "averted"),
        "Infections averted (%)": interval(PERCENT, "percent_averted"),
        "Gain over uniform coverage": interval(PEOPLE, "gain"),
        "Person-years for each infection averted": interval(PLAIN, "years_per_infection"),
    }
    outcome_rows = [[name, *map(cell, records(chosen))] for name, cell in outcomes.items()]
    tables = [
        by_variant("Best coverage (%)", "Group", groups, value("coverage", SHARE.bare)),
        by_variant("People covered", "Group", groups, interval(PEOPLE, "people"), means),
        TextTable(
            "What the best plan achieves", ["Outcome", *chosen["variant"]], outcome_rows, means
        ),
        by_variant(
            "Infections averted by budget", "Budget", budgets, interval(PEOPLE, "averted"), means
        ),
    ]
    if regret["true_variant"].nunique() > 1:
        worst = records(regret.sort_values("lost_percent", na_position="first"))[-1]
        if worst["lost_percent"] >= 0.05:
            sentences.append(
                f"Of all pairs of variants, planning for {worst['planned_for']} when "
                f"{worst['true_variant']} is true loses the most: "
                f"{PERCENT.amount(worst['lost_percent'])} of the infections that could be averted."
            )
        else:
            sentences.append("Next to nothing is lost by planning for the wrong variant.")
        lost = regret.assign(label=regret["planned_for"], variant=regret["true_variant"])
        title = "Benefit lost when the column's variant is true (%)"
        tables.append(by_variant(title, "Planned for", lost, value("lost_percent", PERCENT.bare)))
    return Findings(sentences, tables)
