"""Futures that an epidemiologist would question, each with its likely reason."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from msmjax.analysis.interventions import NONE
from msmjax.modelling.base import OVERALL
from msmjax.report.formatting import in_sentence
from msmjax.report.results import Results, select, split, year_name
from msmjax.report.sections.backtest import verdicts
from msmjax.report.sections.diagnostics import fitted_rows
from msmjax.report.sections.scenario_terms import in_variant
from msmjax.study.scenarios.definition import NO_CHANGE
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing

_PAST_YEARS, _FUTURE_YEARS = (10, 5), 10
# As ratios: a change that counts as a trend, and a peak that is far above the worst year so far.
_TREND, _FAR_ABOVE = 1.15, 1.5
_USED_UP = 0.3  # the prevalence in a group that leaves markedly fewer to be infected
_MOST_NAMED = 3


def projection_flags(results: Results) -> list[str]:
    """What a reader must know before quoting the future."""
    if not results.has("trajectories") or not results.has("fit"):
        return []
    table = select(results["trajectories"], intervention=NONE)
    present = set(select(table, population=OVERALL)["output"])
    output = next((name for name in results.highlights.trends if name in present), None)
    last, found = fitted_rows(results)["year"].max(), []
    for variant, rows in split(table, "variant") if output and np.isfinite(last) else ():
        assert output
        course = _Course(results, variant, rows, output, last)
        found += [*course.reversal(), *course.excesses()]
    return [*found, *list(verdicts(results, only_worse=True))[:1]]


class _Course:
    """One variant's medians over time. `last` is the year of its last data."""

    def __init__(
        self, results: Results, variant: str, rows: pd.DataFrame, output: str, last: float
    ) -> None:
        self.results, self.variant, self.rows = results, variant, rows
        self.output, self.last = output, last
        self.path = self._path(output)
        self.subject = in_sentence(results.description(output))

    def _path(self, output: str, population: str = OVERALL) -> pd.Series:
        return select(self.rows, output=output, population=population).set_index("year")["median"]

    def _ratio(self, path: pd.Series, first: float, last: float) -> float:
        before, after = np.interp([first, last], path.index, path)
        return after / before if before > 0 else np.nan

    def reversal(self) -> Iterator[str]:
        """A sentence if the future with no change turns against the last five or ten years."""
        path, last = self.path, self.last
        future = path[(path.index > last) & (path.index <= last + _FUTURE_YEARS)]
        if future.empty or path.min() < 0:
            return
        end = future.index[-1]
        later = self._ratio(path, last, end)
        for years in (each for each in _PAST_YEARS if last - each >= path.index[0]):
            earlier = self._ratio(path, last - years, last)
            if min(earlier, later) < 1 / _TREND and max(earlier, later) > _TREND:
                verbs = ("rose", "falls") if earlier > 1 else ("fell", "rises")
                reason = self._why_it_falls(end) if earlier > 1 else self._why_it_rises(end)
                yield (
                    f"The projection{in_variant(self.results, self.variant)} reverses the fitted "
                    f"trend in {self.subject}. The median {verbs[0]} by {abs(earlier - 1):.0%} in "
                    f"the last {years} years, and with no change {verbs[1]} by "
                    f"{abs(later - 1):.0%} by {year_name(end)}. {reason}"
                )
                return

    def _why_it_falls(self, end: float) -> str:
        prevalence = select(self.rows, output="prevalence", year=end).set_index("population")
        if len(prevalence) and (highest := prevalence["median"].max()) >= _USED_UP:
            group = prevalence["median"].idxmax()
            who = "the population" if group == OVERALL else f"the {group} group"
            return (
                f"That is because {who} has fewer people left at risk: by then its "
                f"prevalence is {highest:.0%}. If it is larger than assumed, or is renewed faster, "
                "the rise will go on."
            )
        return self._changed_inputs(end) or "Check what in the model brings about the fall."

    def _why_it_rises(self, end: float) -> str:
        return self._changed_inputs(end) or (
            "At the last fitted rates, each infection leads to more than one other. Those rates "
            "rest on the last years of data, which say least."
        )

    def _changed_inputs(self, end: float) -> str:
        """Names the trend that changes most from five years before the data end."""
        trends = select(self.rows[self.rows["output"].str.endswith("_trend")], population=OVERALL)
        ratios = pd.Series(
            {
                name: self._ratio(self._path(name), self.last - 5, end)
                for name in set(trends["output"])
            },
            dtype=float,
        ).sort_index()
        sizes = np.log(ratios[ratios > 0]).abs()
        if sizes.empty or sizes.max() < np.log(_TREND):
            return ""
        changes = [
            f"{in_sentence(self.results.description(name))} "
            f"{'rises' if ratios[name] > 1 else 'falls'} by {abs(ratios[name] - 1):.0%}"
            for name in sizes[sizes >= np.log(_TREND)].nlargest(_MOST_NAMED).index
        ]
        return (
            f"From {year_name(round(self.last - 5))} to then, {listing(changes)}. Those changes "
            "rest on the last years of data, which say least."
        )

    def excesses(self) -> Iterator[str]:
        """A sentence if any scenario's median goes far above the worst year of the fitted past."""
        worst = self.path[self.path.index <= self.last].max()
        paths = self.results.scenario_paths
        paths = select(paths, variant=self.variant, output=self.output, population=OVERALL)
        paths = select(paths, place=OVERALL) if "place" in paths else paths
        if paths.empty or not worst > 0:
            return
        peaks = paths[paths["year"] > self.last].groupby("scenario", sort=False)["median"].max()
        usual = peaks.get(NO_CHANGE, 0)
        # Where the epidemic grows by itself, only no change and what adds much to it are named.
        far = peaks[peaks > _FAR_ABOVE * max(worst, usual)]
        where = in_variant(self.results, self.variant)
        if usual > _FAR_ABOVE * worst:
            yield (
                f"With no change{where}, the median of {self.subject} reaches {usual / worst:.1f} "
                "times its highest so far. The epidemic is still growing when the data end, and "
                "the model knows of no response to that, nor can the data say where it stops."
            )
        if len(far):
            yield (
                f"Under {listing(map(quoted, far.index), _MOST_NAMED)}{where}, the median of "
                f"{self.subject} reaches up to {far.max() / worst:.1f} times its highest so far. "
                "In the model each infection then leads to more than one other, and no one "
                "changes their behaviour in response. The data never saw that, so take the size "
                "as an upper estimate."
            )
