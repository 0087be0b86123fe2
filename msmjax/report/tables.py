"""A run's results as tables of text, which the page and the terminal both print."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from msmjax.analysis.interventions import NONE
from msmjax.calibration.fit import SAMPLERS
from msmjax.calibration.hierarchical import SPREAD
from msmjax.modelling.base import OVERALL
from msmjax.report.formatting import MISSING, PLAIN, Unit, bounds, number
from msmjax.report.parameter_names import parameter_name
from msmjax.report.results import (
    Results,
    overall,
    population_name,
    records,
    select,
    split,
    year_name,
)

Cell = Callable[[dict[str, Any]], str]


class TextTable(NamedTuple):
    """The first column names the rows. A cell's second line is its interval."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def by_columns(
    title: str, table: pd.DataFrame, columns: dict[str, Cell], note: str = ""
) -> TextTable:
    """A row for each of the table's, with a cell from each of `columns`."""
    rows = [[cell(row) for cell in columns.values()] for row in records(table)]
    return TextTable(title, list(columns), rows, note)


def by_variant(
    title: str,
    first: str,
    table: pd.DataFrame,
    cell: Cell,
    note: str = "",
    shared: dict[str, Cell] | None = None,
) -> TextTable:
    """A row for each `label` and a column for each `variant`, after the `shared` columns."""
    variants, shared = list(dict.fromkeys(table["variant"])), shared or {}
    found: dict[str, dict[str, dict[str, Any]]] = {}
    for row in records(table):
        found.setdefault(row["label"], {}).setdefault(row["variant"], row)
    rows = [
        [label]
        + [common(next(iter(own.values()))) for common in shared.values()]
        + [cell(own[variant]) if variant in own else MISSING for variant in variants]
        for label, own in found.items()
    ]
    return TextTable(title, [first, *shared, *variants], rows, note)


def interval(unit: Unit, name: str = "median") -> Cell:
    """A cell that holds a column's value and its interval."""
    return lambda row: unit.cell(*bounds(row, name))


def value(name: str, write: Callable[[Any], str] = number) -> Cell:
    """A cell that holds one column's value."""
    return lambda row: write(row[name])


def whole(count: float) -> str:
    """A whole number, with commas."""
    return MISSING if pd.isna(count) else f"{count:,.0f}"


def _medians(title: str, first: str, table: pd.DataFrame, unit: Unit) -> TextTable:
    note = "Median and 95% credible interval." if (table["lower"] < table["upper"]).any() else ""
    return by_variant(unit.titled(title), first, table, interval(unit), note)


def fit_tables(results: Results) -> Iterator[TextTable]:
    """The data beside the model, in a table for each unit."""
    table, abridged = results.shown_fit()
    units = [results.unit(outcome).label for outcome in table["outcome"]]
    for _, rows in split(table.assign(unit=units), "unit"):
        outcomes = list(dict.fromkeys(rows["outcome"]))
        unit, title = results.unit(outcomes[0]), "Fit to the data"
        if len(outcomes) == 1:
            title += f": {results.description(outcomes[0])}"
        else:
            rows = rows.assign(label=rows["outcome"].map(results.description) + ": " + rows.label)
        note = (
            "Data: estimate and 95% interval, or allowed range. Model: median and 95% credible "
            "interval."
        )
        data = {"Data": interval(unit, "observed")}
        yield by_variant(unit.titled(title), "Target", rows, interval(unit), note + abridged, data)


def diagnostics_table(results: Results) -> TextTable:
    """Each variant's diagnostics."""
    columns = {
        "Variant": value("variant", str),
        "Method": value("method", str),
        "Draws": value("draws", whole),
        "Divergent": value("divergences", whole),
        "R-hat": value("max_rhat", lambda rhat: MISSING if pd.isna(rhat) else f"{rhat:.3f}"),
        "ESS": value("min_ess", whole),
        "Failed": value("failed_solves", whole),
        "Seconds": value("seconds", whole),
    }
    table, note = results["diagnostics"], "Failed counts solves of the model that failed."
    if "diffrax_gap" in table and table["diffrax_gap"].notna().any():
        columns["Gap"] = value("diffrax_gap", lambda gap: MISSING if pd.isna(gap) else f"{gap:.0e}")
        note += " Gap is the largest relative difference when diffrax solved some draws again."
    if table["method"].isin(SAMPLERS).any() or table["max_rhat"].notna().any():
        note = f"The worst parameter's R-hat and effective sample size (ESS). {note}"
    else:
        columns = {k: cell for k, cell in columns.items() if k not in ("Divergent", "R-hat", "ESS")}
    if "modes" in table and (table["modes"] > 1).any():
        columns["Modes"] = value("modes", whole)
    return by_columns("Diagnostics", table, columns, note)


def effect_table(results: Results, name: str, *, by_group: bool = False) -> TextTable:
    """For the whole population, or `by_group` for its parts."""
    table, title = results.effect(name), results.effects[name]["description"]
    table = table[table["population"] != OVERALL] if by_group else overall(table)
    if (table["population"] != OVERALL).any():
        table = table.assign(label=table["label"] + ": " + table["population"])
    title += ", by group" if by_group else ""
    return _medians(title, "Intervention", table, results.effect_unit(name))


def summary_tables(results: Results, outputs: Iterable[str]) -> Iterator[TextTable]:
    """A table for each output, in the summary year."""
    for output in outputs:
        table = results.summary(output)
        labels = list(table["population"].map(population_name))
        if output in results.matrices:
            pairs = [f"{a} with {b}" for a in results.groups for b in results.groups]
            labels = pairs * table["variant"].nunique()
        yield _medians(
            results.dated(output), "Population", table.assign(label=labels), results.unit(output)
        )


def contrast_tables(results: Results) -> Iterator[TextTable]:
    """Each variant minus the one whose draws it borrows, for the effects and headline outputs."""
    for reference, table in split(results["contrasts"], "reference"):
        treated = table["intervention"] != NONE
        for name in results.effects:
            rows = overall(select(table[treated], quantity=name))
            labels = rows["intervention"].map(results.intervention)
            if (rows["population"] != OVERALL).any():
                labels += ": " + rows["population"]
            title = f"{results.effects[name]['description']}, minus {reference}"
            unit = results.effect_unit(name).difference
            yield _medians(title, "Intervention", rows.assign(label=labels), unit)
        for name in results.headline:
            rows = select(table[~treated], quantity=name)
            rows = rows.assign(label=rows["population"].map(population_name))
            title = f"{results.dated(name)}, minus {reference}"
            yield _medians(title, "Population", rows, results.unit(name).difference)


def posterior_table(results: Results) -> TextTable:
    """Each free parameter's prior and posterior."""
    table = results["parameters"]
    names = table["parameter"].map(lambda label: parameter_name(results, label))
    table = table.assign(label=names + ", prior " + table["prior"])
    return _medians("Posteriors", "Parameter", table, PLAIN)


def glossary_table(results: Results) -> TextTable:
    """The name by which a study file knows each parameter that was fitted."""
    names = dict.fromkeys(label.partition("[")[0] for label in results["parameters"]["parameter"])
    rows = [[parameter_name(results, name), name] for name in names if name != SPREAD]
    return TextTable("The parameters' names in files", ["Parameter", "Name"], rows)


def once_each(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Rows that agree in `columns` shown once. The first of these columns becomes a `label`, which
    names the variants unless all of them share the row."""
    everyone, rows = table["variant"].nunique(), []
    for _, named in split(table, columns[0]):
        for _, alike in named.groupby(columns, sort=False, dropna=False):
            variants = list(dict.fromkeys(alike["variant"]))
            scope = "" if len(variants) == everyone else f" ({', '.join(variants)})"
            row = records(alike)[0]
            rows.append(row | {"label": row[columns[0]] + scope})
    return pd.DataFrame(rows, columns=[*table.columns, "label"])


def fixed_table(results: Results) -> TextTable:
    """The parameters that were not fitted."""
    fixed = [
        (variant, parameter_name(results, label), float(x))
        for variant, own in results.about["fixed"].items()
        for label, x in own.items()
    ]
    # A variant may fix nothing, and must still count among those that could share a value.
    fixed += [(variant, "", 0.0) for variant in results.run.variants]
    rows = pd.DataFrame(fixed, columns=["variant", "parameter", "value"])
    table = once_each(rows, ["parameter", "value"])
    columns: dict[str, Cell] = {
        "Parameter": value("label", str),
        "Value": value(
            "value", lambda x: f"{x:{',' if abs(x) >= 10_000 else ''}.6g}"
        ),  # no comma in years
    }
    return by_columns("Fixed values", table[table["parameter"] != ""], columns)


def timing_table(results: Results) -> TextTable:
    """When each intervention starts and ends."""
    rows = [
        [label, year_name(entry["start"]), f"{entry['rollout']:g}", year_name(entry["end"])]
        for label, entry in zip(results.numbered[1:], results.about["interventions"], strict=True)
    ]
    header = ["Intervention", "Start", "Years of roll-out", "End"]
    return TextTable("Timing of the interventions", header, rows)
