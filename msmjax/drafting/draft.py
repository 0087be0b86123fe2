"""A study written for a survey table, ready to run. The model supplies its own priors."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from msmjax.calibration.observations import Observation
from msmjax.data.outcomes import Outcome, usual_outcomes
from msmjax.data.survey.breakdowns import counted_once, sample_key
from msmjax.data.survey.labels import MSM
from msmjax.data.survey.table import grouped
from msmjax.drafting.cascade.drafter import draft_cascade
from msmjax.drafting.cascade.table_summary import CLASSES
from msmjax.drafting.parts import Parts, Surveyed, toml_text
from msmjax.modelling.base import OVERALL
from msmjax.modelling.strata import Strata
from msmjax.study.schema import FORMAT
from msmjax.study.sections.places import place_names
from msmjax.text import fold, listing

_MOST_NAMED = 3


def draft_study(
    rows: Sequence[Observation],
    named: Sequence[str],
    name: str,
    strata: Strata | None = None,
    folder_name: str = "",
    title: str | None = None,
) -> dict[str, str]:
    """The texts of `study.toml` and its scenario file, for rows that name these groups. The study
    will find its table as `name`. Without a `title`, `folder_name` stands in for a place that the
    rows do not name."""
    rows = [row for row in rows if not row.is_compared]
    # A table whose rows do not all name a place is taken as one population, as `run` will say.
    places = len(place_names(rows))
    by_place = places > 1 and all(fold(row.place or OVERALL) != OVERALL for row in rows)
    outcomes = usual_outcomes(CLASSES)
    surveyed, parts = [_surveyed(row, outcomes) for row in rows], None
    if strata:
        everyone = [replace(row, group=OVERALL) if row.group == MSM else row for row in rows]
        once = counted_once(everyone, strata, outcomes, [], [])
        surveyed = list(_totals(once, strata, outcomes))
        parts = Parts(strata, [_surveyed(row, outcomes) for row in once if row.group != OVERALL])
    draft = draft_cascade(surveyed, named, by_place, parts)
    names = place_names(rows) if by_place else [rows[0].place] if places == 1 else []
    names = list(filter(None, names))
    hint = (
        "" if names or title else "  # name the place here, since the report and the brief show it"
    )
    title = title or _title(named, names, folder_name)
    if draft.is_per_capita:
        title += ", each taken as 10,000 people" if by_place else ", per 10,000 people"
    lines = [
        "# Written by `msmjax init` for this table. Every parameter left out has a default prior:",
        "# `msmjax check` lists them. Shares are fractions, and rates are per year.",
        f"format = {FORMAT}",
        f"title = {toml_text(title)}{hint}",
        f"survey = {toml_text(name)}",
        'scenarios = "scenarios.toml"',
        *_population(named, CLASSES),
        "assumptions = [  # what matters most among the things that the table cannot tell us",
        *(f"    {toml_text(sentence)}," for sentence in draft.assumptions),
        "]",
        "",
        *draft.tables,
        "",
        "# Rows differ by more than chance alone: a registry's a little, and surveys much more.",
        *_errors(draft.errors),
        *_main_variant({"ignore": draft.ignored, "targets": draft.targets}),
        "",
        "[projection]",
        f"last_year = {math.ceil(max(row.year or 0 for row in rows)) + 10}",
        f"headline = {json.dumps(draft.headline)}",
        "",
        "[fit]",
        "draws = 500",
        "target_accept = 0.95  # short steps, since the posterior has long tails",
    ]
    return {"study.toml": "\n".join(lines) + "\n", "scenarios.toml": draft.scenarios}


def _title(groups: Sequence[str], places: Sequence[str], folder_name: str) -> str:
    """A table that names no population is of MSM."""
    whom = "men who have sex with men"
    if len(groups) == 1 and MSM not in groups and groups[0].casefold() not in CLASSES:
        whom = groups[0]
    elif 1 < len(groups) <= _MOST_NAMED:
        whom = "the groups " + listing(["MSM" if group == MSM else group for group in groups])
    if not places:
        return f"HIV among {whom}" + (f" ({folder_name})" if folder_name else "")
    where = listing(places) if len(places) <= _MOST_NAMED else f"{len(places)} places"
    return f"HIV among {whom} in {where}"


def _surveyed(row: Observation, outcomes: Mapping[str, Outcome]) -> Surveyed:
    ends = [x for x in (row.lower, row.upper) if x]
    share = (row.positive or 0) / (row.tested or 1)
    value = row.corrected_count or row.estimate or share or (float(np.mean(ends)) if ends else 0.0)
    if row.start_year is not None and row.end_year is not None and outcomes[row.outcome].people:
        value /= row.end_year - row.start_year  # a draft goes by yearly numbers
    return Surveyed(row.outcome, row.group, row.year or 0, value, row.kind == "count", row.source)


def _totals(
    rows: Sequence[Observation], strata: Strata, outcomes: Mapping[str, Outcome]
) -> Iterator[Surveyed]:
    """Roughly what each set of parts says of everyone."""
    for positions in grouped(sample_key(row, outcomes) for row in rows):
        own = [rows[k] for k in positions]
        values = [_surveyed(row, outcomes).value for row in own]
        covered = sum(row.weight * strata.members(row.group).mean() for row in own)
        summed = sum(row.weight * value for row, value in zip(own, values, strict=True)) / covered
        value = summed if outcomes[own[0].outcome].people else np.mean(values)
        yield _surveyed(own[0], outcomes)._replace(group=OVERALL, value=float(value))


def _population(named: Sequence[str], default_groups: Sequence[str]) -> Iterator[str]:
    if len(named) == 1 and named[0].casefold() not in default_groups:
        yield f"population = {toml_text(named[0])}  # its rows are about all the groups below"


def _errors(errors: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    for outcome, own in errors.items():
        yield f"[errors.{outcome}]"
        yield from (f"{key} = {value}" for key, value in own.items())


def _main_variant(lists: Mapping[str, Sequence[str]]) -> Iterator[str]:
    yield from ["", "[variants.main]"] if any(lists.values()) else []
    for key, entries in lists.items():
        yield from [f"{key} = [", *(f"    {entry}," for entry in entries), "]"] if entries else []
