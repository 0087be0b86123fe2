"""The sensitivity of a result to parameters and priors, in words and tables."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from msmjax.report.findings import Findings
from msmjax.report.formatting import PLAIN, SHARE, counted, in_sentence
from msmjax.report.parameter_names import output_name, parameter_name, parameter_phrase
from msmjax.report.results import Results, split
from msmjax.report.tables import TextTable, by_columns, interval, value
from msmjax.text import listing

MAX_RANKED = 10
_MEASURES = {
    "variance_explained": "Variance explained",
    "dgsm": "DGSM",
    "prcc": "PRCC",
    "sobol_first": "Sobol first",
    "sobol_total": "Sobol total",
}


def ranked(table: pd.DataFrame, column: str) -> list[str]:
    """The parameters that matter most by one measure, on average over the variants."""
    if column not in table:  # a table from an earlier version
        return []
    sizes = table[column].abs().groupby(table["parameter"], sort=False).mean()
    return list(sizes[sizes > 0].sort_values(ascending=False, kind="stable").index[:MAX_RANKED])


def sensitivity_findings(results: Results, table: pd.DataFrame) -> Findings:
    """The parameters, priors and data that matter most to each result."""
    sentences, tables = [], []
    for (label, over), rows in split(table, ["quantity", "over"]):
        quantity, phrase = results.quantity(label), partial(parameter_phrase, results)
        if uncertain := ranked(rows, "variance_explained")[:3]:
            shares = rows.groupby("parameter")["variance_explained"].mean()
            named = listing(f"{phrase(name)} ({SHARE.amount(shares[name])})" for name in uncertain)
            sentences.append(
                f"Over the {over}, the variance of {quantity} would fall most by learning {named}."
            )
        elif elastic := ranked(rows, "elasticity")[:3]:
            sentences.append(
                f"The largest elasticities of {quantity} are those to "
                f"{listing(map(phrase, elastic))}."
            )
        else:
            sentences.append(f"No parameter could be shown to move {quantity}.")
        if over == "prior" and results.places:
            sentences.append("There are no Sobol indices, since places are not independent.")
        for variant, own in split(rows, "variant"):
            draws, failed = own.iloc[0][["draws", "failed"]]
            if failed:
                sentences.append(
                    f"In variant {variant}, {failed:,} of {counted(draws + failed, 'draw')} "
                    "gave no accurate derivative and are left out."
                )
            title = f"Sensitivity of {quantity}, over the {over} of {variant}"
            tables.append(_ranking(results, title, own))
    if tables:
        tables[-1] = tables[-1]._replace(
            note="Elasticity: the % change in the result for a 1% rise in the parameter, as median "
            "and 95% credible interval. Variance explained: the share that learning the "
            "parameter would "
            "remove. DGSM: the mean squared derivative, times the parameter's variance, "
            "over the result's. PRCC: partial rank correlation. At most "
            f"{MAX_RANKED} parameters are shown; sensitivity.csv has them all."
        )
    if results.has("prior_sensitivity") and "quantity" in results["prior_sensitivity"]:
        asked = table[["variant", "quantity"]].drop_duplicates()
        sentences += _power_scaling(results, results["prior_sensitivity"].merge(asked))
    if (by_outcome := results.added("data_sensitivity")) is not None:
        sentences += _data_scaling(
            results, by_outcome.merge(table[["variant", "quantity"]].drop_duplicates())
        )
    return Findings(sentences, tables)


def _data_scaling(results: Results, table: pd.DataFrame) -> Iterator[str]:
    for label, rows in split(table.dropna(subset="result_sensitivity"), "quantity"):
        quantity = results.quantity(label)
        moving = rows[rows["moves"]].sort_values("result_sensitivity", ascending=False)
        if moving.empty:
            yield f"A little more weight on any one outcome's data hardly moves {quantity}."
            continue
        names = (
            in_sentence(output_name(results, name)) for name in dict.fromkeys(moving["outcome"])
        )
        yield f"The data that move {quantity} are those on {listing(names)}."


def _power_scaling(results: Results, table: pd.DataFrame) -> Iterator[str]:
    for label, rows in split(table, "quantity"):
        rows = rows.sort_values("result_sensitivity", ascending=False)
        quantity, flagged = results.quantity(label), rows[rows["diagnosis"] != ""]
        if flagged.empty:
            yield f"No one prior moves {quantity} much, if it is made a little firmer or looser."
            continue
        sentence = f"The priors that move {quantity} are those of {_named(results, flagged)}."
        if len(strained := flagged[flagged["diagnosis"].str.contains("conflict")]):
            sentence += f" The data may pull against the prior for {_named(results, strained)}."
        yield sentence


def _named(results: Results, rows: pd.DataFrame) -> str:
    return listing(parameter_phrase(results, label) for label in dict.fromkeys(rows["parameter"]))


def _ranking(results: Results, title: str, table: pd.DataFrame) -> TextTable:
    columns = {
        "Parameter": value("parameter", partial(parameter_name, results)),
        "Elasticity": interval(PLAIN, "elasticity"),
    }
    columns |= {
        name: value(key)
        for key, name in _MEASURES.items()
        if key in table and table[key].notna().any()
    }
    return by_columns(title, table.head(MAX_RANKED), columns)
