"""The report: one offline page, and its figures as files."""

import hashlib
import json
import shlex
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from msmjax import __version__
from msmjax.calibration.fit import IMPORTED
from msmjax.files import write_atomically
from msmjax.modelling.base import OVERALL
from msmjax.modelling.strata import axis_phrase
from msmjax.report import tables
from msmjax.report.brief.document import write_brief
from msmjax.report.figures.catalogue import OF_THE_FIT, build_chart, has_figure
from msmjax.report.figures.images import Illustration, drawn_earlier, render
from msmjax.report.figures.trajectory_charts import main_outputs
from msmjax.report.findings import Findings
from msmjax.report.formatting import counted
from msmjax.report.html.assets import asset, library_script, own_script, script_hash
from msmjax.report.html.script_data import explorer_data, planner_data
from msmjax.report.methods.files import write_methods
from msmjax.report.parameter_names import with_parameter_names
from msmjax.report.results import Results, records
from msmjax.report.sections import places
from msmjax.report.sections.attribution import attribution_findings
from msmjax.report.sections.averted import READING
from msmjax.report.sections.backtest import backtest_findings
from msmjax.report.sections.budget import budget_findings
from msmjax.report.sections.cost_effectiveness import decision_findings
from msmjax.report.sections.coverage import allocation_findings
from msmjax.report.sections.diagnostics import trust
from msmjax.report.sections.interventions import contrast_sentences, efficiency_tables
from msmjax.report.sections.model_comparison import comparison_findings
from msmjax.report.sections.modes import mode_tables
from msmjax.report.sections.official_estimates import official_findings
from msmjax.report.sections.opening import opening
from msmjax.report.sections.partner_survey import partner_survey_findings
from msmjax.report.sections.scenarios import amounts_table, scenario_findings
from msmjax.report.sections.sensitivity import sensitivity_findings
from msmjax.report.sections.strata import level_findings, shown_axes
from msmjax.report.sections.target import target_findings
from msmjax.report.sections.value_of_information import information_findings
from msmjax.report.tables import TextTable
from msmjax.runs.corrections import correction_notice
from msmjax.runs.folder import locked
from msmjax.runs.run import Run
from msmjax.runs.tables import ALWAYS_BUILT
from msmjax.study.upgrade_notice import format_notice
from msmjax.text import listing

_MAX_TRAJECTORIES = 3
_MAX_OPEN_ROWS = 20


class Section(NamedTuple):
    """`details` are tables that stay folded until a reader opens them. A section with a `tool` has
    that part of the script in place of its figures and tables, where scripts run."""

    title: str
    sentences: Iterable[str] = ()
    figures: Iterable[Illustration] = ()
    tables: Iterable[TextTable] = ()
    details: Iterable[TextTable] = ()
    tool: Literal["", "planner", "explorer"] = ""


def write_page(run: Run) -> Path:
    """Write `report.html`, `figures/`, the brief and the methods. The caller holds the folder's
    lock."""
    results = Results(run)
    write_methods(results)
    of_a_projection = ("scenarios", "futures", "cost_effectiveness", "acceptability")
    for name, ending in product(of_a_projection, ("png", "svg")):
        (run.folder / "figures" / f"{name}.{ending}").unlink(missing_ok=True)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    data = {"planner": planner_data(results), "explorer": explorer_data(results)}
    scripts = {"library": library_script(), "own": own_script()} if any(data.values()) else {}
    judged = trust(results)
    cautions = [*format_notice(run.manifest["study"]), *correction_notice(run), *judged.cautions]
    page = environment.from_string(asset("page.html.jinja")).render(
        style=Markup(asset("page.css")),
        data=data,
        scripts={name: Markup(script) for name, script in scripts.items()},
        allowed_scripts=Markup(" ".join(map(script_hash, scripts.values())) or "'none'"),
        overview=_figures(results, "overview"),
        about=results.about,
        manifest=run.manifest,
        opening=opening(results),
        reading=READING if results.projected or results.budget else "",
        trust=judged._replace(cautions=cautions),
        problems=[with_parameter_names(results, problem) for problem in run.problems],
        sections=[
            *_scenarios(results, data),
            *_decisions(results),
            *_results(results),
            *_analyses(results),
        ],
        diagnostics=_diagnostics(results),
        assumptions=[*results.about["assumptions"], *results.projected.get("assumptions", [])],
        diagram=_figures(results, "flows"),
        inputs=[
            amounts_table(results),
            tables.timing_table(results),
            tables.fixed_table(results),
        ],
        command=_command(run),
        files=[f"{name}.csv" for name in run.tables],
    )
    path = run.folder / "report.html"
    write_atomically(path, page.encode())
    write_brief(results)
    return path


def _figures(results: Results, figure: str, outputs: Iterable[str] = ()) -> list[Illustration]:
    """The figure, if the run has it, for each of `outputs`. The first takes the plain file name."""
    drawn = []
    for position, output in enumerate(list(outputs) or [""] if has_figure(results, figure) else []):
        name = f"{figure}-{quote(output, safe='')[:100]}" if position else figure
        path = results.run.folder / "figures" / f"{name}.png"
        source = f"{fit_hash(results)} {output}" if figure in OF_THE_FIT else ""
        if source and (earlier := drawn_earlier(path, source)):
            drawn.append(earlier)
        elif (chart := build_chart(results, figure, output or None)).panels:
            drawn.append(render(chart._replace(source=source), path))
    return drawn


def fit_hash(results: Results) -> str:
    """A hash of the fit's tables, of what describes them, and of this release."""
    run = results.run
    digest = hashlib.sha256(json.dumps([__version__, run.manifest]).encode())
    for name in (name for name in ALWAYS_BUILT if name in run.tables):
        digest.update((run.folder / f"{name}.csv").read_bytes())
    return digest.hexdigest()


def draw_the_fit(run: Run) -> None:
    """Save the figures that need no scenarios, which `write_page` then finds ready."""
    results = Results(run)
    with locked(run.folder, patience=300):
        list(_results(results))
        for figure in ("overview", "flows"):
            _figures(results, figure)


def _section(
    results: Results, title: str, figures: Iterable[str], found: Findings, shown: int
) -> Section:
    drawn = [each for figure in figures for each in _figures(results, figure)]
    folded = [*found.tables[shown:], *found.details]
    return Section(title, found.sentences, drawn, found.tables[:shown], folded)


def _scenarios(results: Results, data: Mapping[str, object]) -> Iterator[Section]:
    """`data` holds what each part of the script works from, if it has anything."""
    if results.projected:
        found = scenario_findings(results)
        yield Section("The scenarios", found.sentences, (), found.tables, found.details)
    if data["explorer"]:
        drawn = [*_figures(results, "futures"), *_figures(results, "scenarios")]
        yield Section("Over time", figures=drawn, tool="explorer")
    if (found := target_findings(results)).sentences:
        yield _section(results, "The target", ["outlook"], found, 3)
    if not results.projected:
        return
    names = [
        name for name in ("cost_effectiveness", "acceptability") if results.ranked(name) is not None
    ]
    drawn = [each for name in names for each in _figures(results, name)]
    found = decision_findings(results)
    if data["planner"] or found.sentences or found.tables:
        tool: Literal["", "planner"] = "planner" if data["planner"] else ""
        yield Section("Value for money", found.sentences, drawn, found.tables, found.details, tool)
    if (found := information_findings(results)).sentences:
        yield _section(results, "What to measure next", [], found, 1)


def _decisions(results: Results) -> Iterator[Section]:
    if results.added("allocation_budget") is not None:
        figures = ["budget", "costs_by_year"]
        yield _section(results, "Splitting the budget", figures, budget_findings(results), 3)
    if results.has("allocation"):
        parts = (results[f"allocation{part}"] for part in ("", "_frontier", "_regret"))
        found = allocation_findings(*parts)
        yield _section(results, "Best allocation", ["allocation"], found, 3)
    if results.kept and (effects := list(filter(results.has, results.effects))):
        overall = [tables.effect_table(results, name) for name in effects]
        by_group = [
            tables.effect_table(results, name, by_group=True)
            for name in effects
            if OVERALL in set(results[name]["population"])
        ]
        drawn, each = _figures(results, "impact", effects), list(efficiency_tables(results))
        yield Section(
            "Impact of the interventions",
            (),
            drawn,
            overall[:1] + each[:1],
            overall[1:] + by_group + each[1:],
        )


def _results(results: Results) -> Iterator[Section]:
    if not results.kept:
        return
    yield Section(
        "The epidemic",
        figures=_figures(results, "trajectories", main_outputs(results)[:_MAX_TRAJECTORIES])
        + _figures(results, "cascade")
        + _figures(results, "summary"),
        details=tables.summary_tables(results, results.headline),
    )
    registry = ["diagnoses", "cd4", "time_to_diagnosis"]
    if drawn := [each for figure in registry for each in _figures(results, figure)]:
        yield Section("From diagnoses to infections", figures=drawn)
    if len(results.compared):
        yield _section(
            results, "Beside other estimates", ["compared"], official_findings(results), 0
        )
    if results.levels:
        title = f"Who is affected, by {listing(map(axis_phrase, shown_axes(results)))}"
        yield _section(results, title, ["levels"], level_findings(results), 1)
    if results.places:
        each = [*places.place_tables(results), *places.place_details(results)]
        found = Findings(list(places.place_sentences(results)), each)
        yield _section(results, "The places", ["places"], found, 1)
    if results.added("attribution") is not None:
        found = attribution_findings(results)
        yield _section(results, "Where infections come from", ["attribution"], found, 1)
    if results.has("fit"):
        found = Findings([], list(tables.fit_tables(results)))
        is_short = sum(len(table.rows) for table in found.tables) <= _MAX_OPEN_ROWS
        yield _section(results, "Fit to the data", ["fit"], found, len(found.tables) * is_short)
    if modes := list(mode_tables(results)):
        yield Section("Separate explanations of the data", tables=modes)
    if results.matrices:
        shares = tables.summary_tables(results, results.matrices[:1])
        yield Section("Who mixes with whom", figures=_figures(results, "mixing"), details=shares)
    if results.has("contrasts"):
        contrasts = list(tables.contrast_tables(results))
        why = (
            "Some variants reuse another's draws. Their differences are taken draw by draw, which "
            "is far more precise than comparing their intervals."
        )
        said = [why, *contrast_sentences(results)]
        yield Section("Differences between variants", said, (), contrasts[:1], contrasts[1:])
    if results.has("parameters"):
        yield Section(
            "Priors against posteriors",
            figures=_figures(results, "parameters"),
            details=[tables.posterior_table(results), tables.glossary_table(results)],
        )


def _analyses(results: Results) -> Iterator[Section]:
    if results.added("backtest") is not None:
        yield _section(
            results, "Would it have forecast the past?", ["backtest"], backtest_findings(results), 1
        )
    if results.has("sensitivity"):
        found = sensitivity_findings(results, results["sensitivity"])
        yield _section(results, "Sensitivity", ["sensitivity"], found, 0)
    if results.has("comparison"):
        found = comparison_findings(results, results["comparison"])
        yield _section(results, "Can the data choose a variant?", ["comparison"], found, 1)
    if results.has("partner_survey"):
        found = partner_survey_findings(results, results["partner_survey"])
        yield _section(results, "The value of a partner survey", ["partner_survey"], found, 0)


def _diagnostics(results: Results) -> Section:
    tried = results.run.manifest["tried"]
    sentences = [
        f"In {row['variant']}, rejection kept {row['draws']:,} of "
        f"{counted(tried[row['variant']], 'draw')} from the prior."
        for row in records(results["diagnostics"])
        if row["method"] == "rejection"
    ]
    return Section("Diagnostics", sentences, tables=[tables.diagnostics_table(results)])


def _command(run: Run) -> list[str]:
    """In the pieces that a line should not break."""
    settings = run.manifest["settings"]
    if settings["method"] == IMPORTED:
        return ["msmjax.from_draws(study,", "draws,", f"variant={run.variants[0]!r})"]
    amounts = ["draws", "chains"] if settings["method"] != "rejection" else ["draws"]
    # Naming the amounts would stop a repeat from adding draws, as this run may have.
    if settings["may_extend"]:
        amounts = ["chains"] if settings["method"] == "chees" else []
    keys = ["method", *amounts, "seed"]
    keys += ["until"] if "until" in settings else []
    options = [(key, str(settings[key])) for key in keys] + [("variant", v) for v in run.variants]
    return ["msmjax run STUDY", *(f"--{key} {shlex.quote(value)}" for key, value in options)]
