"""The first screen: where the epidemic stands, what to do, how sure, and what could change it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from msmjax.modelling.base import OVERALL
from msmjax.report.formatting import PLAIN, SHARE, chance
from msmjax.report.parameter_names import parameter_phrase
from msmjax.report.results import Results, select, year_name
from msmjax.report.sections.advice import Advice, advise
from msmjax.report.sections.interventions import across_variants, estimate
from msmjax.report.sections.modes import mode_sentences
from msmjax.report.sections.places import place_sentences
from msmjax.report.sections.projection_flags import projection_flags
from msmjax.report.sections.scenarios import headline_table
from msmjax.report.sections.strata import opposite_trends
from msmjax.report.sections.target import progress_sentences
from msmjax.report.tables import TextTable
from msmjax.text import listing

_MAX_FIGURES, _MAX_GROUPS, _MAX_OPTIONS = 4, 5, 8
MARK_KEY = "A figure is marked as assumed where the data hardly moved it from its prior."
_HARDLY = 0.005
_FROM_OUTSIDE = "infections_from_outside"


class KeyFigure(NamedTuple):
    """One headline number, with its name and its credible interval."""

    value: str
    name: str
    interval: str

    @property
    def span(self) -> str:
        """The interval's ends alone."""
        return re.sub(r"^95% credible intervals? ", "", self.interval)


class Opening(NamedTuple):
    """Everything that the first screen says."""

    year: str
    figures: list[KeyFigure]
    stands: list[str]
    #: How near the target is, if there is one.
    target: list[str]
    #: Why the future should be doubted, if it should.
    flags: list[str]
    advice: Advice
    #: What the options would do, where none is recommended.
    table: TextTable | None
    glossary: list[str]


def opening(results: Results) -> Opening | None:
    """The first screen, unless the run kept no draws."""
    if not results.kept:
        return None
    advice = advise(results)
    change = advice.change
    if any(mode_sentences(results)):
        change.insert(0, "The data have more than one explanation, and these results mix them.")
    if pressed := list(dict.fromkeys(results["parameters"].query("pressed != ''")["parameter"])):
        names = listing((parameter_phrase(results, label) for label in pressed), 3)
        change.append(f"Wider priors: the data press against the limits set for {names}.")
    if not change:
        change.append("The model's assumptions, which are listed below.")
    stands = [
        *_trend(results),
        *_cascade(results),
        *(place_sentences(results) if results.places else _by_group(results)),
        *opposite_trends(results),
        *infections_counted(results),
        *assumed_figures(results),
    ]
    stands += ["Ranges run across the variants of the model."] if len(results.kept) > 1 else []
    year = year_name(results.about["summary_year"])
    table = None if advice.recommends else headline_table(results, _MAX_OPTIONS)
    return Opening(
        year,
        key_figures(results),
        stands,
        list(progress_sentences(results)),
        projection_flags(results),
        advice,
        table,
        _glossary(results),
    )


def _everyone(results: Results, output: str) -> pd.DataFrame:
    return select(results.summary(output), population=OVERALL).dropna(subset="median")


def key_figures(results: Results) -> list[KeyFigure]:
    """The study's first headline outputs, for everyone in the summary year."""
    figures = []
    # An index with no unit means little at a glance.
    plain = [name for name in results.headline if results.unit(name) != PLAIN]
    for output in plain or results.headline:
        if len(rows := _everyone(results, output)):
            value, interval = across_variants(rows, results.unit(output))
            number, per, rest = value.partition(" per ")
            figures.append(
                KeyFigure(
                    number,
                    results.description(output) + per + rest + results.mark(output),
                    interval,
                )
            )
    return figures[:_MAX_FIGURES]


def _trend(results: Results) -> Iterator[str]:
    """Runs up to release 0.4 kept no change by draw, so they have no such sentence."""
    if (table := results.added("recent_change")) is None:
        return
    for output, subject in results.highlights.trends.items():
        rows = select(table, output=output, population=OVERALL).dropna(subset="median")
        if rows.empty:
            continue
        lead = f"Since {year_name(rows['from_year'].iloc[0])}, {subject}"
        lower, upper = rows["lower"].min(), rows["upper"].max()
        if max(-lower, upper) < _HARDLY:
            yield f"{lead} hardly changed."
        elif lower > 0:
            yield f"{lead} risen by {estimate(rows, SHARE)}."
        elif upper < 0:
            fall = rows.assign(median=-rows["median"], lower=-rows["upper"], upper=-rows["lower"])
            yield f"{lead} fallen by {estimate(fall, SHARE)}."
        else:
            yield f"{lead} changed by {estimate(rows, SHARE)}.{_chance_of_fall(rows, subject)}"
        return


def _chance_of_fall(rows: pd.DataFrame, subject: str) -> str:
    """Runs up to release 0.13 do not hold it."""
    if "share_below_zero" not in rows:
        return " The interval holds both a rise and a fall."
    noun, _, verb = subject.rpartition(" ")
    falling = f"{noun} {'are' if verb == 'have' else 'is'} falling"
    return f" The chance that {falling} is {chance(rows['share_below_zero'].mean())}."


def _cascade(results: Results) -> Iterator[str]:
    steps = {
        step.phrase + results.mark(step.of_previous): _everyone(results, step.of_previous)
        for step in results.highlights.care_steps
    }
    if steps and all(map(len, steps.values())):
        first, *rest = (f"{rows['median'].mean():.0%} {phrase}" for phrase, rows in steps.items())
        yield f"Of those living with HIV, {'; '.join(filter(None, [first, listing(rest)]))}."


def infections_counted(results: Results) -> Iterator[str]:
    """Which infections the results count, where some come from outside the population."""
    if len(rows := _everyone(results, _FROM_OUTSIDE)):
        yield (
            "New infections are those acquired while living in the population, and leave out "
            "anyone who arrives with HIV. Partners outside it account for "
            f"{estimate(rows, SHARE)} of them{results.mark(_FROM_OUTSIDE)}."
        )


def assumed_figures(results: Results) -> Iterator[str]:
    """What the mark means, if the first screen has any."""
    steps = [step.of_previous for step in results.highlights.care_steps]
    if results.assumed & {*results.headline, *steps, _FROM_OUTSIDE}:
        yield MARK_KEY


def _by_group(results: Results) -> Iterator[str]:
    """For the first headline that is a share, or has no total to show."""
    for output in () if results.levels else results.headline:
        table, unit = results.summary(output).dropna(subset="median"), results.unit(output)
        medians = (
            table[table["population"] != OVERALL].groupby("population", sort=False)["median"].mean()
        )
        if len(medians) > 1 and (unit == SHARE or _everyone(results, output).empty):
            highest = medians.sort_values(ascending=False)[:_MAX_GROUPS]
            values = listing(
                f"{unit.amount(value)} in the {group} group" for group, value in highest.items()
            )
            verb = "is about" if len(highest) == len(medians) else "is highest at"
            yield f"{results.marked(output)} {verb} {values}."
            return


def _glossary(results: Results) -> list[str]:
    """An assumption that names every group says who they are, which a reader needs first."""
    patterns = [rf"(?<![\w-]){re.escape(group)}(?![\w-])" for group in results.groups]
    return [
        assumption
        for assumption in results.about["assumptions"]
        if all(re.search(pattern, assumption) for pattern in patterns)
    ][:1]
