"""Whether the data can tell the variants apart, in words and tables."""

import pandas as pd

from msmjax.report.findings import Findings
from msmjax.report.formatting import counted
from msmjax.report.results import Results, select
from msmjax.report.tables import Cell, by_columns, value, whole
from msmjax.text import listing


def comparison_findings(results: Results, table: pd.DataFrame) -> Findings:
    """Which variants predict the data clearly worse, if any."""
    data = counted(table["observations"].iloc[0], "observation")
    worse = table["verdict"] == "worse"
    alike = list(table.loc[~worse, "variant"])
    sentences = []
    if len(alike) > 1:
        sentences.append(
            f"The data ({data}) cannot tell {listing(alike, len(alike))} apart. "
            "Do not choose between them on their fit."
        )
    if worse.any():
        best = select(table, verdict="best")["variant"].iloc[0]
        sentences.append(
            f"The data ({data}) are predicted clearly better by {best} than by "
            f"{listing(table.loc[worse, 'variant'])}."
        )
    if others := [name for name in results.run.variants if name not in set(table["variant"])]:
        named = listing(others, len(others))
        sentences.append(f"Left out, since NUTS did not fit them to these surveys: {named}.")
    if table["unreliable"].any():
        most = counted(table["unreliable"].max(), "observation")
        sentences.append(
            f"The estimate is unreliable for up to {most} in a variant (high Pareto k), "
            "so read it as a rough guide."
        )
    columns: dict[str, Cell] = {
        "Variant": value("variant", str),
        "ELPD": value("elpd_loo", "{:.1f}".format),
        "Gap": value("difference", "{:.1f}".format),
        "SE": value("difference_se", "{:.1f}".format),
        "Unreliable": value("unreliable", whole),
        "Verdict": value("verdict", str),
    }
    note = "ELPD: expected log predictive density. Gap: to the best, with its standard error (SE)."
    title = "Leave-one-out comparison (PSIS-LOO)"
    return Findings(sentences, [by_columns(title, table, columns, note)])
