"""The `msmjax` command: argument parsing and printing only.

Heavy modules are imported inside the commands, so that `--help` is instant.
"""

import gc
import math
import os
import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import msmjax
from msmjax.builtin import BUILT_IN
from msmjax.console import escape_unprintable
from msmjax.errors import InputError, refuse
from msmjax.runs.memory import share_heaps

BAD_INPUT, FAILED_DIAGNOSTICS, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="Fit HIV transmission models to surveys, and compare interventions.\n\n"
    "Exit status: 0 done; 2 bad input; 3 results written, but the fit failed its diagnostics.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Method(StrEnum):
    """The ways to fit a study."""

    nuts = "nuts"
    chees = "chees"
    rejection = "rejection"


class Over(StrEnum):
    """The distributions that a sensitivity analysis can range over."""

    posterior = "posterior"
    prior = "prior"


StudyName = Annotated[str, Argument(help=f"A study file, or one of: {', '.join(BUILT_IN)}.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The folder of a finished run.")]
Variants = Annotated[
    list[str] | None,
    Option("--variant", metavar="NAME", help="Only this variant; may be repeated."),
]
Device = Annotated[str | None, Option(help="cpu, gpu or gpu:1. By default, all that JAX sees.")]
Backend = Annotated[
    str | None, Option(help="native or xla. By default, the faster for the model and the device.")
]
Draws = Annotated[int, Option(help="How many draws to analyse.")]
Verbose = Annotated[bool, Option("--verbose", help="Print every table, and not just one screen.")]
_SCENARIOS = "A scenario file, or a built-in study that has one."
_NUMBERED = "An intervention's number, as `msmjax check` lists them."


def _show_version(asked: bool) -> None:
    if asked:
        print(f"msmjax {msmjax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: StudyName,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default results/STUDY.")] = None,
    variants: Variants = None,
    method: Annotated[
        Method | None,
        Option(
            help="By default the No-U-Turn Sampler (nuts), or many short chains (chees) on a GPU. "
            "Rejection is the papers' method."
        ),
    ] = None,
    draws: Annotated[
        int | None, Option(help="Draws in each chain, or prior draws for rejection.")
    ] = None,
    chains: Annotated[int | None, Option(help="Chains for each variant.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 0,
    until: Annotated[
        float | None, Option(metavar="YEAR", help="Hold out later rows, and score their forecast.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    device: Device = None,
    backend: Backend = None,
    verbose: Verbose = False,
) -> None:
    """Fit, project and compare interventions. Repeat it to resume."""
    if backend != "xla" and device in (None, "cpu"):
        from msmjax.native import self_test

        self_test.start()  # so that it runs beside the imports
    finished = msmjax.run(
        study,
        out,
        variants=variants,
        method=method and method.value,
        draws=draws,
        chains=chains,
        seed=seed,
        until=until,
        scheduler=scheduler,
        device=device,
        backend=backend,
    )
    from msmjax.report.one_screen import show_summary
    from msmjax.report.terminal import show_run

    if verbose:
        show_run(finished)
    else:
        show_summary(finished, epidemic=True)
    raise typer.Exit(0 if finished.ok else FAILED_DIAGNOSTICS)


@app.command()
def backtest(
    study: Annotated[
        str, Argument(help="The folder of a finished run; or a study, which is run first.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For a study; by default results/STUDY.")
    ] = None,
    origins: Annotated[
        str | None, Option(metavar="Y,Y,...", help="The last year of each fit; by default four.")
    ] = None,
    horizon: Annotated[float, Option(help="The years to score after each origin.")] = 5,
    variants: Variants = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    device: Device = None,
    backend: Backend = None,
) -> None:
    """Score forecasts made from earlier years. Repeat it to resume."""
    from msmjax.api.backtest import fitted_for_backtest
    from msmjax.report.terminal import show_backtest

    years = None if origins is None else _numbers(origins, "--origins")
    fitted = fitted_for_backtest(
        study,
        out,
        origins=years,
        horizon=horizon,
        variants=variants,
        scheduler=scheduler,
        device=device,
        backend=backend,
    )
    msmjax.backtest(
        fitted,
        origins=years,
        horizon=horizon,
        variants=variants,
        scheduler=scheduler,
        device=device,
        backend=backend,
    )
    show_backtest(fitted)
    raise typer.Exit(
        0 if fitted.table("backtest_forecasts")["passed"].all() else FAILED_DIAGNOSTICS
    )


@app.command()
def simulate(
    study: StudyName,
    parameters: Annotated[
        Path, Option(metavar="FILE", help="A CSV file of parameters, with a row for each draw.")
    ],
    years: Annotated[str, Option(metavar="Y,Y,...", help="The years to report.")],
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    variant: Annotated[str | None, Option(metavar="NAME", help="By default the first.")] = None,
    place: Annotated[str | None, Option(metavar="NAME", help="By default every place.")] = None,
    device: Device = None,
    backend: Backend = None,
) -> None:
    """Solve a table of parameter values. No intervention is applied."""
    from msmjax.files import write_csv

    if out.resolve() in (parameters.resolve(), Path(study).resolve()) or out.is_dir():
        raise refuse("it is an input or a folder", "Give --out another name", file=out)
    table = msmjax.simulate(
        study,
        parameters,
        _numbers(years, "--years"),
        variant=variant,
        place=place,
        device=device,
        backend=backend,
    )
    write_csv(out, table, digits=12)
    unsolved = table.loc[table.iloc[:, 3:6].isna().all(axis=1), "draw"].unique()
    print(f"Wrote {table['draw'].nunique():,} draws to {out}", file=sys.stderr)
    if len(unsolved):
        listed = ", ".join(map(str, unsolved[:10])) + (", ..." if len(unsolved) > 10 else "")
        print(
            f"Left empty, because they describe no possible population (such as acts that cannot "
            f"balance) or their solve failed: {len(unsolved)} draws ({listed}).",
            file=sys.stderr,
        )
        raise typer.Exit(FAILED_DIAGNOSTICS)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the files.")],
    source: Annotated[
        str,
        Option(
            "--from",
            metavar="STUDY",
            help="A built-in study; or with --survey, a study whose options to use.",
        ),
    ] = "bangalore",
    survey: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A table or an export to write a study for; may be repeated."),
    ] = None,
    place: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this place; may be repeated.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Only these rows; may be repeated.")
    ] = None,
    parts: Annotated[
        bool, Option(help="Give the study the table's ages, races or places of birth.")
    ] = True,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=ROLE", help="What a column holds; may be repeated.")
    ] = None,
    label: Annotated[
        list[str] | None, Option(metavar="TEXT=OUTCOME", help="What a cell means; may be repeated.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    header: Annotated[int | None, Option(metavar="ROW", help="The header's row, from 1.")] = None,
    msm_share: Annotated[
        str | None, Option(metavar="SHARE", help="For counts of all routes, such as '60% (50-70)'.")
    ] = None,
    confirm: Annotated[
        list[str] | None, Option(metavar="OUTCOME", help="Its series is right, however it looks.")
    ] = None,
    compare: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Estimates to show, and not to fit."),
    ] = None,
    title: Annotated[
        str | None,
        Option(metavar="TEXT", help="The report's title, with its place and population."),
    ] = None,
) -> None:
    """Write a study for your tables or downloads. Without any, copy a built-in one to edit."""
    from msmjax.data.options import as_options
    from msmjax.drafting.init import Tables, write_study

    said = _meanings(column, "--column"), _meanings(label, "--label")
    options = as_options(*said, sheet, header, msm_share, confirm)
    tables = Tables(survey or (), compare or (), place, _by_column(where), parts, options, title)
    path, kept, notes = write_study(folder, source, tables)
    if not survey:
        table = path.with_name("survey.csv")
        print(f"Wrote {path} and {table}. Edit them, then: msmjax check {path}")
        return
    from msmjax.report.series import SERIES_TITLE, drawn_series

    study = msmjax.load_study(path)
    _print_lists(
        {
            f"Wrote {path}. It has these results:": kept,
            SERIES_TITLE: drawn_series(study),
            "How the tables were read, and what was left:": notes,
            "The table cannot inform these assumptions:": study.document["assumptions"],
        }
    )
    noted = {note.partition(": ")[2] for note in notes}
    warnings = [note for note in study.notes if note.partition(": ")[2] not in noted]
    print(*(f"Warning: {note}\n" for note in warnings), f"Next: msmjax run {path}", sep="")


@app.command()
def upgrade(study: Annotated[str, Argument(help="A study file, or its folder.")]) -> None:
    """Rewrite a study of format 1 in format 2. The original is kept beside it."""
    done = msmjax.upgrade(study)
    if done.original is None:
        print(f"{done.study} is up to date, and is unchanged.")
        return
    print(f"Wrote {done.study} in format 2. The original is {done.original}.")
    _print_lists(
        {"These could not be carried over:": done.dropped, "Review these:": done.to_review}
    )
    print(f"Next: msmjax check {done.study}")


@app.command()
def check(
    study: StudyName, variants: Variants = None, device: Device = None, backend: Backend = None
) -> None:
    """Validate a study. Its priors and data are printed as they were understood."""
    loaded = msmjax.load_study(study)
    result = msmjax.check(loaded, variants=variants, device=device, backend=backend)
    from msmjax.report.series import drawn_series
    from msmjax.report.terminal import show_check

    show_check(result, drawn_series(loaded, variants[0] if variants else None))
    raise typer.Exit(BAD_INPUT if result.problems else 0)


@app.command()
def check_device(
    study: StudyName = "bangalore",
    device: Annotated[str, Option(help="gpu or gpu:1; or cpu, to compare its backends.")] = "gpu",
    draws: Annotated[int, Option(help="How many draws to solve.")] = 16_384,
) -> None:
    """Check a GPU's results against the CPU's. The speed of each is printed too."""
    from msmjax.api.device_check import check_device

    table = check_device(study, device, draws)
    for row in table.to_dict("records"):
        print(
            f"The {row['task']} {'agree' if row['agrees'] else 'DO NOT agree'}: they differ by up "
            f"to {row['difference']:.1e}. XLA on {device} does {row['device']:,.0f} a second, and "
            f"one core of the CPU does {row['cpu']:,.0f}."
        )
    raise typer.Exit(0 if table["agrees"].all() else FAILED_DIAGNOSTICS)


@app.command()
def sensitivity(
    folder: RunFolder,
    output: Annotated[
        str | None, Option(help="An effect or an output; by default the first effect.")
    ] = None,
    population: Annotated[str | None, Option(help="A group; by default everyone.")] = None,
    place: Annotated[str | None, Option(help="By default all places together.")] = None,
    year: Annotated[float | None, Option(help="By default the study's summary year.")] = None,
    intervention: Annotated[int | None, Option(help=_NUMBERED)] = None,
    scenario: Annotated[
        str | None, Option(help="Analyse what this scenario averts or costs.")
    ] = None,
    scenarios: Annotated[
        str | None, Option(help="Its scenario file; by default the one last projected.")
    ] = None,
    over: Annotated[Over, Option(help="The prior adds Sobol indices.")] = Over.posterior,
    variants: Variants = None,
    draws: Draws = 1000,
    device: Device = None,
    backend: Backend = None,
) -> None:
    """Rank the parameters by their influence on one result."""
    table = msmjax.sensitivity(
        folder,
        output,
        population=population,
        place=place,
        year=year,
        intervention=intervention,
        scenario=scenario,
        scenarios=scenarios,
        over=over.value,
        variants=variants,
        draws=draws,
        device=device,
        backend=backend,
    )
    from msmjax.report.terminal import show_sensitivity

    show_sensitivity(msmjax.load_run(folder), table)


@app.command()
def project(
    folder: RunFolder,
    scenarios: Annotated[str, Argument(help=_SCENARIOS)],
    variants: Variants = None,
    draws: Draws = 1000,
    device: Device = None,
    backend: Backend = None,
    verbose: Verbose = False,
) -> None:
    """Compare scenarios in health and money, with no new fit."""
    msmjax.project(
        folder, scenarios, variants=variants, draws=draws, device=device, backend=backend
    )
    from msmjax.report.one_screen import show_summary
    from msmjax.report.terminal import show_scenarios

    if verbose:
        show_scenarios(msmjax.load_run(folder))
    else:
        show_summary(msmjax.load_run(folder), epidemic=False)


@app.command()
def allocate(
    folder: RunFolder,
    budget: Annotated[float | None, Option(metavar="MONEY", help="Money a year.")] = None,
    scenarios: Annotated[str | None, Option(metavar="FILE", help=_SCENARIOS)] = None,
    objective: Annotated[
        str | None, Option(help="What a budget should avert: dalys, infections or deaths.")
    ] = None,
    until: Annotated[
        float | None, Option(metavar="YEAR", help="When the money ends, as for a grant.")
    ] = None,
    target: Annotated[
        bool, Option("--target", help="In place of a budget: the cheapest way to the 2030 target.")
    ] = False,
    people: Annotated[
        float | None, Option(metavar="N", help="In place of a budget: people on PrEP.")
    ] = None,
    cost: Annotated[list[str] | None, Option(metavar="GROUP=X", help="Cost of a person.")] = None,
    reach: Annotated[list[str] | None, Option(metavar="GROUP=X", help="Highest coverage.")] = None,
    intervention: Annotated[int, Option(help=f"{_NUMBERED} It sets the timing.")] = 1,
    effectiveness: Annotated[float | None, Option(help="By default the intervention's.")] = None,
    variants: Variants = None,
    draws: Draws = 200,
    device: Device = None,
    backend: Backend = None,
) -> None:
    """Split a budget between programmes. Or cost a target, or split people on PrEP by group."""
    result = msmjax.allocate(
        folder,
        people,
        budget=budget,
        scenarios=scenarios,
        objective=objective,
        until=until,
        target=target,
        costs=_by_group(cost, "--cost"),
        reach=_by_group(reach, "--reach"),
        intervention=intervention,
        effectiveness=effectiveness,
        variants=variants,
        draws=draws,
        device=device,
        backend=backend,
    )
    from msmjax.report.terminal import show_allocation, show_budget, show_target

    run = msmjax.load_run(folder)
    if isinstance(result, msmjax.Allocation):
        show_allocation(run, result)
    elif target:
        show_target(run)
    else:
        show_budget(run)


@app.command()
def attribute(
    folder: RunFolder,
    start: Annotated[
        float | None, Option(metavar="YEAR", help="By default ten years before the end.")
    ] = None,
    end: Annotated[
        float | None, Option(metavar="YEAR", help="By default the summary year.")
    ] = None,
    through: Annotated[
        list[str] | None,
        Option(
            metavar="PARAMETER",
            help="A parameter that removes a further route when it is zero.",
        ),
    ] = None,
    variants: Variants = None,
    draws: Draws = 1000,
    device: Device = None,
    backend: Backend = None,
) -> None:
    """Say which groups and stages infections come from."""
    msmjax.attribute(
        folder,
        start=start,
        end=end,
        through=through or (),
        variants=variants,
        draws=draws,
        device=device,
        backend=backend,
    )
    from msmjax.report.terminal import show_attribution

    show_attribution(msmjax.load_run(folder))


@app.command()
def compare(folder: RunFolder) -> None:
    """Say whether the surveys can tell the variants apart. It uses cross-validation (PSIS-LOO)."""
    table = msmjax.compare_variants(folder)
    from msmjax.report.terminal import show_comparison

    show_comparison(msmjax.load_run(folder), table)


@app.command()
def partner_survey(
    folder: RunFolder,
    respondents: Annotated[
        str, Option(metavar="N,N,...", help="Sizes, in each group.")
    ] = "50,200,1000",
    variants: Variants = None,
) -> None:
    """Show how far a partner survey would narrow an estimate."""
    sizes = [round(size) for size in _numbers(respondents, "--respondents")]
    table = msmjax.partner_survey(folder, sizes, variants=variants)
    from msmjax.report.terminal import show_partner_survey

    show_partner_survey(msmjax.load_run(folder), table)


@app.command()
def report(folder: RunFolder) -> None:
    """Rebuild report.html, with any later analyses."""
    print(f"Wrote {msmjax.write_report(folder)}")


def _print_lists(lists: Mapping[str, Sequence[str]]) -> None:
    for title, lines in lists.items():
        if lines:
            print(title, *(f"- {line}" for line in lines), sep="\n")


def _by_column(pairs: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for column, equals, value in (pair.partition("=") for pair in pairs or ()):
        if not equals:
            raise refuse(
                f"'{column}' has no value", "Write it like --where iso3=KEN", location="--where"
            )
        found.setdefault(column, []).append(value)
    return found


def _meanings(pairs: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for pair in pairs or ():
        name, _, meaning = pair.rpartition("=")
        if not name or not meaning:
            remedy = f"Write it like {flag} cases=new_diagnoses"
            raise refuse(f"'{pair}' does not say what something means", remedy, location=flag)
        found[name] = meaning
    return found


def _number(text: str, flag: str, example: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise refuse(f"'{text}' is not a number", f"Write it like {flag} {example}", location=flag)
    return value


def _numbers(text: str, flag: str) -> list[float]:
    return [
        _number(part, flag, "50,200" if flag == "--respondents" else "2006,2009")
        for part in text.split(",")
    ]


def _by_group(pairs: list[str] | None, flag: str) -> dict[str, float]:
    split = (pair.rpartition("=") for pair in pairs or ())
    return {group: _number(value, flag, "PB=0.2") for group, _, value in split}


def main() -> None:
    """Run the command, turning bad input into a message and an exit status."""
    escape_unprintable()
    # Importing, tracing and drawing make millions of lasting objects, which Python's collector
    # would otherwise spend a tenth of a run looking through.
    gc.set_threshold(200_000, 20, 20)
    # A thread that comes back from a short kernel would otherwise wait 5 ms for one that traces.
    sys.setswitchinterval(3e-4)
    share_heaps()
    try:
        status = _dispatch()
    except InputError as error:
        print(error, file=sys.stderr)
        status = BAD_INPUT
    if status == INTERRUPTED:
        print("\nInterrupted. Repeat the command to resume.", file=sys.stderr, flush=True)
        os._exit(status)  # a compilation cannot be interrupted, and nothing is left to save
    gc.freeze()  # or Python would look through them all once more as it ends
    sys.exit(status)


def _dispatch() -> int | str | None:
    try:
        app(prog_name="msmjax")
    except SystemExit as stop:
        return stop.code
    return 0
