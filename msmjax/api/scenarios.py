"""Scenarios: a finished run carried forward, with no new fit."""

import hashlib
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msmjax.analysis.economics.extra_use import price_layout
from msmjax.analysis.scenarios.added_parameters import extend_draws, keeps_projection
from msmjax.analysis.scenarios.package_search import MAX_PACKAGES, all_packages
from msmjax.analysis.scenarios.paths import as_in_trajectories
from msmjax.analysis.scenarios.reuse import AFRESH, Reuse, forget_old_results, without_prices
from msmjax.analysis.scenarios.solver import draw_amounts
from msmjax.analysis.scenarios.tables import (
    TABLES,
    ScenarioTables,
    outputs_with_paths,
    scenario_tables,
)
from msmjax.api.device import honours_device
from msmjax.api.finished_run import (
    MAX_DRAWS,
    MAX_SOLVES,
    Variants,
    analyses_a_run,
    fitted_variants,
    for_each,
    keyed,
    on_every_core,
    place_draws,
    renew_report,
    store,
)
from msmjax.compilation import current_device
from msmjax.errors import refuse, warn
from msmjax.files import unclaimed
from msmjax.modelling.scenario_changes import COVERAGE
from msmjax.native.backend import forced_backend
from msmjax.runs.checksums import damaged_among, remove_checked, set_aside_damaged
from msmjax.runs.folder import locked
from msmjax.runs.jobs import Progress
from msmjax.runs.provenance import added_priors
from msmjax.runs.run import PROJECTED, QUANTITIES, Run, RunLike, load_run, read_about
from msmjax.runs.settings import whole_number
from msmjax.solve.ensemble import Draws
from msmjax.study.definition import ScenarioSource
from msmjax.study.loading import ScenariosLike, load_scenarios
from msmjax.study.own_code import is_stand_in
from msmjax.study.scenarios.definition import Scenario, ScenarioSet, Weights
from msmjax.study.scenarios.packages import compatibility
from msmjax.study.scenarios.reader import build_scenario_sets

DRAWS = 1000
_STAGE = "Solving the scenarios"
_MAX_ROWS_IN_ALL = 150_000  # places times draws times packages
_MAX_PAGE_VALUES = 1_000_000  # about 5 MB


class ScenarioResults(NamedTuple):
    """What `project` returns: each scenario's effects, and which option is best.

    Args:
        scenarios: the infections, deaths and disability-adjusted life years (DALYs) that each
            scenario averts, and its extra cost, as far as the model and the file can give them.
            A row has the mean, the quartiles and the 95% credible interval of one `quantity` in
            one `population`. Harm is negative.
        decision: each option's `expected_net_benefit` and `probability_best`, at each
            cost-effectiveness threshold. It is empty without both costs and a burden in DALYs.
        notes: sentences that name the draws left out, and whatever else a reader of the tables
            should know.

    Example:
        >>> run = msmjax.run(
        ...     "bangalore", "my-run", variants="proportionate", progress=False, report=False
        ... )
        >>> questions = {"start": 2015, "scenarios": {"Safer": {"scale": {"transmission": 0.8}}}}
        >>> results = msmjax.project(run, questions, draws=20)
        >>> results.scenarios["quantity"].unique().tolist()
        ['infections_averted']
        >>> results.decision.empty
        True
    """

    scenarios: pd.DataFrame
    decision: pd.DataFrame
    notes: list[str]


@honours_device
@analyses_a_run
def project(
    run: RunLike,
    scenarios: ScenariosLike,
    *,
    variants: Variants = None,
    draws: int = DRAWS,
    device: str | None = None,
    backend: str | None = None,
) -> ScenarioResults:
    """Compare scenarios with no change, draw by draw, in health and in money.

    There is no new fit. The run gains the tables that are returned and further ones, such as
    `cost_effectiveness` with the incremental cost-effectiveness ratios (ICERs). They replace any
    from an earlier call.

    Args:
        run: a finished run, or its folder.
        scenarios: a scenario file, a folder with a `scenarios.toml`, the name of a built-in study
            that has one, or a dict with the same keys as the file.
        variants: the name of a fitted variant, or a list of them; by default all that kept any
            draws.
        draws: the most posterior draws to solve for each variant.
        device: `cpu`, `gpu`, or one device such as `gpu:1`; by default all that JAX sees.
        backend: what compiles the model, `native` or `xla`; by default the faster.

    Returns:
        A `ScenarioResults`, with the tables `scenarios` and `decision`, and the list `notes`.

    Raises:
        InputError: if there are no scenarios, or they have mistakes or do not suit the model.

    Example:
        >>> run = msmjax.run(
        ...     "bangalore", "my-run", variants="proportionate", progress=False, report=False
        ... )
        >>> prep = {"coverage": 0.3, "effectiveness": 0.9}
        >>> results = msmjax.project(run, {"start": 2015, "scenarios": {"PrEP": prep}}, draws=20)
        >>> averted = results.scenarios.query("quantity == 'infections_averted'")
        >>> averted["population"].tolist()
        ['KH', 'DD', 'PB', 'all']
    """
    loaded = load_run(run)
    return project_source(loaded, load_scenarios(scenarios), variants, draws)


def project_source(
    run: Run,
    source: ScenarioSource,
    variants: Variants,
    draws: int,
    progress: Progress = lambda *_: None,
    *,
    is_of_the_study: bool = False,
) -> ScenarioResults:
    """What `project` does, for a run that is open and a scenario file that is parsed."""
    names, count = fitted_variants(run, variants), whole_number("draws", draws, 1, MAX_DRAWS)
    scenario_sets = build_scenario_sets(source.document, source.file, run.study, names)
    first = scenario_sets[names[0]]
    if not first.scenarios:
        raise refuse("there are no scenarios", "Add a [scenarios.NAME] table", file=source.file)
    most_rows = min(MAX_SOLVES, _MAX_ROWS_IN_ALL // (1 + _package_count(first)))
    rows = {name: place_draws(run, name, count, most_rows) for name in names}
    # A search may solve more packages than this, so the last unit waits for the tables.
    headline = run.manifest["about"]["headline"]
    for_paths = 1 + len(first.scenarios) if outputs_with_paths(first, headline)[1] else 0
    expected = len(names) * (len(first.scenarios) + for_paths + _package_count(first))
    expected += len(names) * len(first.other_baselines) * len(first.options)
    solved = itertools.count(1)

    def counted(work: Callable[[Any], Any], scenario: Any) -> Any:
        outcome = work(scenario)
        progress(_STAGE, min(next(solved), expected), expected + 1)
        return outcome

    def each_scenario(work: Callable[[Any], Any], scenarios: Sequence[Any]) -> list[Any]:
        return on_every_core(partial(counted, work), scenarios)

    def solve(name: str) -> ScenarioTables:
        drawn = scenario_draws(run, scenario_sets[name], rows[name][0], count)
        room = _MAX_PAGE_VALUES // len(names)
        reuse = _reuse(run, source, scenario_sets[name], drawn[0])
        return scenario_tables(
            scenario_sets[name],
            *drawn,
            headline,
            room,
            each_scenario,
            may_thin=is_of_the_study,
            reuse=reuse,
        )

    progress(_STAGE, 0, expected + 1)
    try:
        found = for_each(solve, names)
    finally:
        forget_old_results()
    tables = {}
    for table in TABLES:
        each = [keyed(own.tables[table], variant=name) for name, own in found.items()]
        tables[table] = pd.concat([t for t in each if len(t)] or each[:1], ignore_index=True)
    as_fitted = [
        name for name in names if _is_as_fitted(run, source, scenario_sets[name], rows[name][0])
    ]
    trajectories = run.table("trajectories")
    trajectories = trajectories[trajectories["variant"].isin(as_fitted)]
    tables["scenario_paths"] = as_in_trajectories(tables["scenario_paths"], trajectories)
    notes = gather_notes(
        {
            name: [*rows[name][1], *scenario_sets[name].notes, *own.notes]
            for name, own in found.items()
        }
    )
    about = _about(first, found.values()) | {"notes": notes, "fingerprint": fingerprint(source)}
    about["document"] = source.document
    about["paths_by_timing"] = True
    about["file"] = _path_hash(source)
    about["is_of_the_study"] = is_of_the_study
    about["draws"] = rows[names[0]][0].shape[1]
    about["lost_draws"] = gather_notes({name: own.lost_draws for name, own in found.items()})
    quantities = {name: own.quantities for name, own in found.items() if own.quantities}
    store(run, tables, about={PROJECTED: about, QUANTITIES: quantities})
    progress(_STAGE, expected + 1, expected + 1)
    return ScenarioResults(tables["scenarios"], tables["decision"], notes)


def _reuse(run: Run, source: ScenarioSource, scenario_set: ScenarioSet, draws: Draws) -> Reuse:
    """A model whose source could not be stored may have changed unseen, so its results are not
    kept."""
    if is_stand_in(run.manifest["model_source"]):
        return AFRESH
    return Reuse.of(
        (run.folder.resolve(), run.manifest, scenario_set.fitted.name),
        (draws.shape, hashlib.sha256(draws.tobytes()).hexdigest()),
        (without_prices(source.document), price_layout(scenario_set)),
        (forced_backend(), current_device().platform),
    )


def _is_as_fitted(
    run: Run, source: ScenarioSource, scenario_set: ScenarioSet, draws: Draws
) -> bool:
    """Whether no change is the run's own projection. Options that pass the data's check keep it."""
    if scenario_set.baseline:
        return False
    has_unchecked_options = source.document.get("model") and not scenario_set.fitted.observations
    if not source.document.get("parameters") and not has_unchecked_options:
        return True
    return keeps_projection(scenario_set, draws, run.manifest["settings"]["seed"], run.study.years)


def _package_count(scenario_set: ScenarioSet) -> int:
    """About how many will be solved."""
    packages = all_packages(compatibility(scenario_set.options)) if scenario_set.combine else []
    return MAX_PACKAGES if packages is None else len(packages)


def fingerprint(source: ScenarioSource) -> str:
    """A hash of a scenario file, which tells whether stored results came from it."""
    return hashlib.sha256(repr(source.document).encode()).hexdigest()


def holds_projection(run: Run, source: ScenarioSource) -> bool:
    """Whether a run has the results of this scenario file, whole and as this release gives them."""
    if damaged_among(run.folder, _projection_files(run)):
        return False
    stored = read_about(run, PROJECTED)
    # Releases up to 0.9 gave each path at the start of its year, whatever the output's timing.
    return stored.get("fingerprint") == fingerprint(source) and "paths_by_timing" in stored


def remove_withdrawn_projection(run: Run, source: ScenarioSource | None) -> None:
    """For a study that now has no scenarios. Those that `project` took from elsewhere stay."""
    stored = read_about(run, PROJECTED)
    if stored.get("is_of_the_study") or (source and stored.get("file") == _path_hash(source)):
        with locked(run.folder, patience=300):
            set_aside_damaged(run.folder, _projection_files(run))
            remove_checked(run.folder, _projection_files(run))
            renew_report(run)
        warn(f"The study no longer has its scenarios, so their results are gone from {run.folder}.")
    elif source and stored and "file" not in stored:  # releases up to 0.9 did not record it
        warn(
            f"{source.file} has no scenarios, so those in {run.folder} are from an earlier version "
            "of it, or from another file. To be rid of them, run the study in another folder."
        )


def stored_scenarios(run: Run) -> ScenarioSource:
    """The scenario file that the run was last projected with."""
    if (document := read_about(run, PROJECTED).get("document")) is None:
        remedy = "Give the scenario file too, with --scenarios or scenarios="
        raise refuse("it holds no scenario file", remedy, file=run.folder)
    return ScenarioSource(str(run.folder / PROJECTED), document)


def _path_hash(source: ScenarioSource) -> str:
    """It tells files apart, and keeps the names of a user's folders out of a run."""
    return hashlib.sha256(bytes(Path(source.file).resolve())).hexdigest()


def _projection_files(run: Run) -> list[str]:
    effects = run.manifest["about"]["effects"]
    return [PROJECTED, QUANTITIES, *(f"{unclaimed(name, effects)}.csv" for name in TABLES)]


def scenario_draws(
    run: Run, scenario_set: ScenarioSet, rows: Draws, count: int
) -> tuple[Draws, dict[str, np.ndarray]]:
    """Draws of the parameters and of the file's amounts. A fit with no uncertainty has one draw,
    which is repeated if the file has priors."""
    seed = run.manifest["settings"]["seed"]
    if rows.shape[1] == 1 and (
        scenario_set.uncertain or scenario_set.variant.free != scenario_set.fitted.free
    ):
        rows = np.repeat(rows, count, axis=1)
    return extend_draws(scenario_set, rows, seed), draw_amounts(
        scenario_set.uncertain, rows.shape[1], seed
    )


def gather_notes(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with its variant unless they all share it."""
    return list(
        dict.fromkeys(
            note if all(note in other for other in notes.values()) else f"Variant {name}: {note}"
            for name, own in notes.items()
            for note in own
        )
    )


def timing_of(scenario: Scenario) -> dict[str, Any]:
    """When a scenario or a programme runs, and whether it has a `coverage` that ends with it."""
    changed = {change.name for part in scenario.parts for change in part.changes}
    return {
        "start": scenario.start,
        "end": scenario.end,
        "until": scenario.runs_until if scenario.runs_until < scenario.end else None,
        "covers": COVERAGE in changed,
    }


def _about(scenario_set: ScenarioSet, found: Collection[ScenarioTables]) -> dict[str, Any]:
    """What a report needs to know, so that making one never reads the scenario file."""

    def listed(weights: Weights) -> dict[str, str]:
        priors = {a.label: a.prior for amounts in weights.values() for a in amounts}
        return {k: f"{p.numbers[0]:,.6g}" if p.fixed else str(p) for k, p in priors.items()}

    keys = ("start", "end", "discount", "threshold", "thresholds", "currency", "assumptions")
    amounts = {} if scenario_set.example_costs else listed(scenario_set.costs)
    amounts |= listed(scenario_set.burden)
    for scenario in scenario_set.scenarios:
        amounts |= listed(scenario.costs)
        amounts |= listed({"": (scenario.yearly_cost,)} if scenario.yearly_cost else {})
    packages = [package for each in found for package in each.packages]
    model = scenario_set.variant.model
    return {key: getattr(scenario_set, key) for key in keys} | {
        "amounts": amounts,
        "budget": scenario_set.budget,
        "baseline": (own := scenario_set.baseline)
        and {"name": own.name, "description": own.description},
        "drivers": {label: names for each in found for label, names in each.drivers.items()},
        "added_priors": added_priors(scenario_set.variant, scenario_set.fitted),
        "example_costs": scenario_set.example_costs,
        "example_thresholds": scenario_set.example_thresholds,
        "searched": any(each.searched for each in found),
        "free": [name for name in scenario_set.resources if name not in scenario_set.costs],
        "cuts": list(dict.fromkeys(name for each in found for name in each.cuts)),
        "outputs": {name: output._asdict() for name, output in model.outputs.items()},
        "parameters": {name: each.description for name, each in model.parameters.items()},
        "scenarios": {
            each.name: {
                "option": scenario_set.is_option(each),
                "description": each.description,
                **timing_of(each),
                "members": [member.name for member in each.members],
                "own_prices": list(each.costs),
                "paid_by": each.paid_by or (),
                "own_cost": all(map(scenario_set.has_own_cost, each.parts)),
            }
            for each in (*scenario_set.scenarios, *packages)
        },
    }
