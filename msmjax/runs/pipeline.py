"""From a study to a finished run folder, resuming whatever an earlier attempt finished."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from msmjax.analysis.trajectories import narrow_outputs
from msmjax.analysis.verification import (
    Verification,
    after_fallback,
    compile_verification,
    first_fallback,
    verify_fit,
)
from msmjax.calibration.density import Calibration
from msmjax.calibration.fit import SAMPLERS, Fit
from msmjax.calibration.hierarchical import SPREAD
from msmjax.calibration.observations import ERROR_PARAMETERS
from msmjax.calibration.variant import Variant
from msmjax.errors import refuse, warn
from msmjax.modelling.flow_model import arrows_of
from msmjax.modelling.measurement import outputs_for_any_year
from msmjax.modelling.scalars import scalars
from msmjax.modelling.stratified import strata_in
from msmjax.modelling.trends import as_trended
from msmjax.native.backend import NATIVE, XLA, fall_back, forced_backend
from msmjax.runs.checksums import damaged_among, set_aside, set_aside_damaged
from msmjax.runs.executors import Executor, Tick
from msmjax.runs.folder import RESTORE, Parts, claimed, default_folder, new_manifest, write_manifest
from msmjax.runs.jobs import Arrays, Job, Progress, Runner
from msmjax.runs.provenance import provenance
from msmjax.runs.rejection_jobs import sweep_variants
from msmjax.runs.repair import repair_tables
from msmjax.runs.run import POSTERIOR, Run, posterior_file, read_tree, write_tables, write_tree
from msmjax.runs.sampler_jobs import sample_variants
from msmjax.runs.settings import Settings
from msmjax.runs.tables import build_tables
from msmjax.runs.variant_results import analyse_variant
from msmjax.study.definition import Study


def execute(
    study: Study,
    settings: Settings,
    out: Path | None,
    executor: Executor,
    progress: Progress,
    imported: Mapping[str, Fit] | None = None,
) -> Run:
    """Fit and analyse a study in `out`, or in its default folder. A variant whose draws are
    `imported` is only analysed."""
    study = study.until(settings.until)
    fallback = first_fallback(study, settings.variants) if executor.platform == "cpu" else None
    wanted = new_manifest(
        name=study.name,
        settings=settings.recorded(),
        study=study.document,
        model_source=study.model_source,
        model_files=dict(study.model_files),
        backend=XLA if fallback else _backend(study, settings, executor.platform),
        about=_about(study, settings),
        **({"fallback": fallback} if fallback else {}),
    )
    folder = out or default_folder(study.name, wanted)
    with claimed(folder, wanted) as manifest:
        if not study.is_from_a_run:
            _renew_sources(folder, manifest, wanted)
        runner = Runner(executor, Parts(folder), progress)
        _discard_damaged_posteriors(folder, manifest, wanted)
        while not manifest["complete"]:
            try:
                with after_fallback(manifest.get("fallback")):
                    manifest |= _finish(study, settings, folder, runner, imported or {})
            except _DisagreementError as error:
                manifest |= {"backend": XLA, "fallback": fall_back(str(error))}
                runner.parts.remove()
                for name in settings.variants:
                    (folder / name / POSTERIOR).unlink(missing_ok=True)
            write_manifest(folder, manifest)
        runner.parts.remove()
    finished = Run(folder, manifest)
    repair_tables(finished)
    return finished


def _renew_sources(folder: Path, manifest: dict[str, Any], wanted: dict[str, Any]) -> None:
    """The sources of a study's priors can be edited without a new fit."""
    has_changed = False
    for name, recorded in manifest["about"].get("provenance", {}).items():
        today = {tuple(row[:3]): row for row in wanted["about"]["provenance"][name]["priors"]}
        renewed = [today.get(tuple(row[:3]), row) for row in recorded["priors"]]
        has_changed |= renewed != recorded["priors"]
        recorded["priors"] = renewed
    if has_changed:
        write_manifest(folder, manifest)


def _discard_damaged_posteriors(
    folder: Path, manifest: dict[str, Any], wanted: dict[str, Any]
) -> None:
    """Mark a run as unfinished if it needs draws again, which the same seed and software give."""
    files = [posterior_file(name) for name in manifest["settings"]["variants"]]
    expected = [file for file in files if manifest["complete"] or (folder / file).exists()]
    for file in damaged_among(folder, expected):
        is_same_backend = manifest.get("backend") == wanted["backend"] or "fallback" in manifest
        if manifest.get("versions") != wanted["versions"] or not is_same_backend:
            cause = "it is missing or damaged, and was fitted by other software than is in use now"
            raise refuse(cause, RESTORE, file=folder / file)
        manifest["complete"] = False
        write_manifest(folder, manifest)
        warn(set_aside(folder / file))


class _DisagreementError(Exception):
    """The native backend gave other results than plain JAX, so nothing that it fitted may stay."""


def _finish(
    study: Study, settings: Settings, folder: Path, runner: Runner, imported: Mapping[str, Fit]
) -> dict[str, Any]:
    """Write the posteriors and the tables, and give what the manifest then gains."""
    trees = _variant_trees(study, settings, folder, runner, imported)
    tables = build_tables(study, trees)
    set_aside_damaged(folder, [f"{name}.csv" for name in tables])
    write_tables(folder, tables)
    gained: dict[str, Any] = {"complete": True}
    for key in ("problems", "left_out", "sampling"):
        gained[key] = {name: json.loads(tree.attrs[key]) for name, tree in trees.items()}
    gained["outside_ranges"] = {name: tree.attrs["outside_ranges"] for name, tree in trees.items()}
    gained["tried"] = {name: int(tree.attrs["tried"]) for name, tree in trees.items()}
    return gained


def _backend(study: Study, settings: Settings, platform: str) -> str:
    """It is native if that takes the steps of any variant's fit, or else of its outputs."""

    def of(variant: Variant) -> str:
        if variant.observations:
            return Calibration(variant).solver.backend()
        names = outputs_for_any_year(variant.model, narrow_outputs(variant.model))
        return variant.solver(names, [study.summary_year]).backend()

    variants = map(study.variant, settings.variants)
    is_native = (platform == "cpu" or forced_backend()) and any(of(v) == NATIVE for v in variants)
    return NATIVE if is_native else XLA


def _variant_trees(
    study: Study, settings: Settings, folder: Path, runner: Runner, imported: Mapping[str, Fit]
) -> dict[str, xr.DataTree]:
    """Fit and analyse the variants that have no file yet, and read the others."""
    paths = {name: folder / name / POSTERIOR for name in settings.variants}
    sources = {
        name: study.variant(name).draws_from or name for name in paths if not paths[name].exists()
    }
    fitted = [
        study.variant(name) for name in dict.fromkeys(sources.values()) if name not in imported
    ]
    sampled = [
        v for v in fitted if settings.method in SAMPLERS and (v.free or v.places) and v.observations
    ]
    fits = sweep_variants([v for v in fitted if v not in sampled], settings, runner)
    meanwhile = partial(_compile_analyses, study, list(sources))
    fits |= sample_variants(study, sampled, settings, runner, meanwhile) | dict(imported)
    jobs = []
    for name, source in sources.items():
        # The check is a job of its own, so that an idle core can take it.
        jobs.append(Job(name, partial(analyse_variant, study, name, settings, fits[source])))
        jobs.append(Job(name, partial(_verify, study, name, fits[source])))
    trees: dict[str, xr.DataTree] = {}
    checks: dict[str, Verification] = {}

    def keep(name: str, result: xr.DataTree | Verification) -> None:
        if not isinstance(result, Verification):
            trees[name] = result
        elif result.disagreement:
            raise _DisagreementError(result.disagreement)
        else:
            checks[name] = result
        if name in trees and name in checks:
            attributes, check = trees[name].attrs, checks[name]
            problems = [*json.loads(attributes["problems"]), *check.problems]
            attributes.update(
                problems=json.dumps(problems), diffrax_draws=check.draws, diffrax_gap=check.gap
            )
            write_tree(paths[name], trees[name])

    runner.run("Projecting and comparing", jobs, keep)
    return {name: trees[name] if name in trees else read_tree(folder, name) for name in paths}


def _compile_analyses(study: Study, names: Sequence[str], tick: Tick) -> Arrays:
    for variant in map(study.variant, names):
        tick(0)
        compile_verification(study, variant)
    return {}


def _verify(study: Study, name: str, fit: Fit, tick: Tick) -> Verification:
    return verify_fit(study, study.variant(name), fit)


def _about(study: Study, settings: Settings) -> dict[str, Any]:
    """What a report needs to know, so that making one never runs a user's model file."""
    variants = [study.variant(name) for name in settings.variants]
    outputs = {name: output for v in variants for name, output in v.model.outputs.items()}
    headline = study.document.get("projection", {}).get("headline") or list(outputs)[:3]
    strata = strata_in(variants[0].model)
    return {
        "title": study.title,
        "groups": study.groups,
        "strata": dict(strata.axes) if strata else {},
        "flows": arrows_of(as_trended(variants[0].model).inner),
        "assumptions": study.document.get("assumptions", []),
        "notes": list(study.notes),
        "summary_year": study.summary_year,
        "headline": [name for name in headline if name in outputs],
        "highlights": variants[0].model.highlights._asdict(),
        "variants": {
            v.name: {"description": v.description, "draws_from": v.draws_from} for v in variants
        },
        "outputs": {name: output._asdict() for name, output in outputs.items()},
        "parameters": {
            scalar.label: v.model.parameters[scalar.name].description
            for v in variants
            for scalar in scalars(v.model)
        }
        | {
            term.label: ERROR_PARAMETERS[term.name].description
            for v in variants
            for term in v.errors
        }
        | {
            f"{SPREAD}[{label}]": f"Standard deviation of {label} between places, over its prior's"
            for v in variants
            for label in (v.places.pooled if v.places else ())
        },
        "provenance": {v.name: provenance(v, study.sources) for v in variants},
        "places": list(variants[0].places.names) if variants[0].places else [],
        "fixed": {
            v.name: {
                label: prior.numbers[0]
                for label, prior in v.priors.items()
                if prior.fixed and all(each.priors[label] == prior for each in v.each_place)
            }
            for v in variants
        },
        "effects": {
            name: effect.model_dump()
            | {"description": effect.description or outputs[effect.output].description}
            for name, effect in study.effects.items()
        },
        "interventions": [
            {"label": s.label, "start": s.start, "rollout": s.rollout, "end": s.end}
            for s in study.strategies
        ],
    }
