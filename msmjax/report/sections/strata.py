"""Each level of the strata beside the others, in words and tables."""

from collections.abc import Iterator

import pandas as pd

from msmjax.modelling.base import OVERALL
from msmjax.modelling.strata import axis_phrase
from msmjax.report.findings import Findings
from msmjax.report.formatting import PLAIN, SHARE, bounds
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.interventions import estimate
from msmjax.report.sections.scenario_terms import in_variant
from msmjax.report.tables import TextTable, by_variant, interval
from msmjax.text import listing

NOT_A_CAUSE = (
    "These results say where HIV falls, and not why. Age, origin or race does not cause HIV. "
    "Differences between groups come from their circumstances, such as access to testing, PrEP and "
    "care and the prevalence among their partners, which this model does not tell apart."
)


def shown_axes(results: Results) -> dict[str, list[str]]:
    """Activity comes last, since its levels are a device of the model that few surveys measure."""
    return dict(sorted(results.levels.items(), key=lambda item: item[0] == "activity"))


def compared_outputs(results: Results) -> list[str]:
    """Incidence, prevalence and the care cascade, or else the headline outputs that have levels."""
    table = results["summary"]
    first = next(iter(results.levels.values()), [""])[0]
    found = set(select(table, population=first).dropna(subset="median")["output"])
    steps = [step.of_previous for step in results.highlights.care_steps]
    usual = [
        name for name in ("incidence", "new_infections", "prevalence", *steps) if name in found
    ]
    return usual or [name for name in results.headline if name in found]


def level_name(label: str) -> str:
    """For a sentence, such as `age 15-24`."""
    return label.replace("=", " ", 1)


def opposite_trends(results: Results) -> Iterator[str]:
    """A sentence if some level has clearly gone up while the whole has not."""
    if not results.levels or (table := results.added("recent_change")) is None:
        return
    for output, subject in results.highlights.trends.items():
        rows = select(table, output=output).dropna(subset="median")
        if rows.empty:
            continue
        rising = {
            level_name(label): own
            for labels in shown_axes(results).values()
            for label in labels
            if len(own := select(rows, population=label)) and own["lower"].min() > 0
        }
        if rising and select(rows, population=OVERALL)["lower"].min() <= 0:
            where = listing(f"{estimate(own, SHARE)} for {name}" for name, own in rising.items())
            yield f"Over the same years, {subject} risen by {where}."
        return


def _comparisons(results: Results, ratios: pd.DataFrame, output: str) -> Iterator[str]:
    year = year_name(results.about["summary_year"])
    for variant, rows in split(select(ratios, output=output), "variant"):
        for axis, labels in shown_axes(results).items():
            own = records(rows[rows["population"].isin(labels)])
            if not own or (axis == "activity" and len(results.levels) > 1):
                continue
            each = listing(
                f"{PLAIN.phrase(*bounds(x))} for {level_name(x['population'])}" for x in own
            )
            yield (
                f"{results.description(output)} in {year}{in_variant(results, variant)}, as a "
                "ratio "
                f"to that for {level_name(labels[0])}, is {each}."
            )


def _unmeasured(results: Results) -> Iterator[str]:
    groups = set(results["fit"]["group"])
    axes = [axis for axis in results.levels if not any(f"{axis}=" in group for group in groups)]
    if axes:
        yield (
            f"No row of the data is by {listing(map(axis_phrase, axes))}, so those differences "
            "rest on the priors."
        )


def _table(results: Results, output: str, ratios: pd.DataFrame | None) -> Iterator[TextTable]:
    order = [label for labels in shown_axes(results).values() for label in labels]
    unit, changes = results.unit(output), results.added("recent_change")
    parts = {unit.titled("Estimate"): (results.summary(output), unit)}
    if ratios is not None:
        parts["Ratio to the first level"] = select(ratios, output=output), PLAIN
    if changes is not None and len(own := select(changes, output=output)):
        parts[f"Change since {year_name(own['from_year'].iloc[0])} (%)"] = own, SHARE
    for variant in results.kept:
        cells = [
            {"label": label, "variant": column, "text": interval(shown)(row)}
            for column, (table, shown) in parts.items()
            for label in order
            for row in records(select(table, variant=variant, population=label))
        ]
        title = f"{results.dated(output)}, by level{in_variant(results, variant)}"
        if cells:
            note = "Median and 95% credible interval. Ratios are taken draw by draw."
            yield by_variant(title, "Level", pd.DataFrame(cells), lambda row: row["text"], note)


def level_findings(results: Results) -> Findings:
    """The ratios of the first output in words, and a table for each output."""
    outputs, ratios = compared_outputs(results), results.added("level_ratios")
    sentences = [NOT_A_CAUSE]
    if ratios is not None:
        for output in [name for name in outputs if name in set(ratios["output"])][:1]:
            sentences += _comparisons(results, ratios, output)
    tables = [table for output in outputs for table in _table(results, output, ratios)]
    return Findings([*sentences, *_unmeasured(results)], tables)
