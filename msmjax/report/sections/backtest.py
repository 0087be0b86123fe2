"""How well the model would have forecast its own later rows, in words and tables."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from msmjax.analysis.backtest.forecasts import DAMPED_TREND, LAST_VALUE, MODEL, mean_scores
from msmjax.files import unclaimed
from msmjax.report.findings import Findings
from msmjax.report.formatting import SHARE, in_sentence
from msmjax.report.parameter_names import with_parameter_names
from msmjax.report.results import Results, split, year_name
from msmjax.report.sections.scenario_terms import in_variant
from msmjax.report.tables import TextTable, by_columns, value, whole
from msmjax.runs.run import BACKTEST, read_about
from msmjax.text import listing

_NOTE = (
    "Error is the typical gap between the median and the row. The weighted interval score also "
    "counts the intervals, and lower is better. Coverage should be near 95%."
)


def _percent(error: float) -> str:
    """A mean absolute error of the logarithm, as a reader would say it."""
    return f"{math.expm1(error):.0%}"


def verdicts(results: Results, *, only_worse: bool = False) -> Iterator[str]:
    """A sentence for each outcome, the one with most rows first."""
    if (table := results.added("backtest")) is None:
        return
    table = table.sort_values("rows", ascending=False, kind="stable")
    for (variant, outcome), rows in split(table, ["variant", "outcome"]):
        scores = rows.set_index("forecast")
        own, last = scores.loc[MODEL], scores.loc[LAST_VALUE]
        is_worse = own["error"] > last["error"]
        if is_worse or not only_worse:
            yield (
                f"In backtests{in_variant(results, variant)}, the model did "
                f"{'worse' if is_worse else 'better'} than the last year's value for "
                f"{in_sentence(results.description(outcome))}. It missed by "
                f"{_percent(own['error'])}, against {_percent(last['error'])} for that and "
                f"{_percent(scores.loc[DAMPED_TREND, 'error'])} for a damped trend. Its 95% "
                f"intervals held {round(own['coverage'] * own['rows'])} of {own['rows']} rows."
            )


def backtest_findings(results: Results) -> Findings:
    """What was done, how each outcome fared, and any fit that cannot be trusted."""
    about, forecasts = read_about(results.run, BACKTEST), every_forecast(results)
    origins = [year_name(year) for year in sorted(set(forecasts["origin"]))]
    priors = (
        "The study was drafted again each time, from those rows alone."
        if about["is_drafted"]
        else "Later knots and inputs were left out, but a prior that you chose with the later rows "
        "in mind will flatter these scores."
    )
    sentences = [
        f"The model was fitted to the rows up to {listing(origins, len(origins))}, and asked to "
        f"forecast the next {about['horizon']:g} years. {priors}",
        *verdicts(results),
    ]
    if problems := about["problems"]:
        sentences.append(
            "Some of these fits failed their diagnostics, and are scored all the same."
        )
        sentences += [with_parameter_names(results, problem) for problem in problems]
    overall, by_origin = (
        mean_scores(forecasts, ["variant", "outcome", *by]) for by in ([], ["origin"])
    )
    return Findings(sentences, list(_tables(results, overall)), list(_tables(results, by_origin)))


def every_forecast(results: Results) -> pd.DataFrame:
    """With the rows of every place."""
    return results.by_place(unclaimed("backtest_forecasts", results.effects))


def _tables(results: Results, scores: pd.DataFrame) -> Iterator[TextTable]:
    def name(row: dict[str, Any]) -> str:
        since = f", from {year_name(row['origin'])}" if "origin" in row else ""
        return f"{results.description(row['outcome'])}{since}: {row['forecast']}"

    columns = {
        "Forecast": name,
        "Rows": value("rows", whole),
        "Error": value("error", _percent),
        "Interval score": value("interval_score", "{:.3f}".format),
        "Coverage (%)": value("coverage", SHARE.bare),
    }
    title = "Forecasts from each origin" if "origin" in scores else "Forecasts from all origins"
    for variant, rows in split(scores, "variant"):
        yield by_columns(title + in_variant(results, variant), rows, columns, _NOTE)
