"""Fitting several variants at once, as tasks whose results are kept as they finish."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import jax
import numpy as np

from msmjax.calibration.density import Calibration
from msmjax.calibration.diagnostics import convergence, diverges_too_often
from msmjax.calibration.fit import Fit
from msmjax.calibration.nuts import count_blocks, run_chains
from msmjax.calibration.pilot import Pilot, run_pilot
from msmjax.calibration.preconditioner import Preconditioner
from msmjax.calibration.rejection import chunk_sizes, reject_chunk
from msmjax.runs.executors import Executor, Task, Tick
from msmjax.runs.folder import Parts
from msmjax.runs.settings import Settings
from msmjax.solve.devices import layout
from msmjax.study.definition import Variant
from msmjax.study.schema import FitTable

_CAREFUL_ACCEPT = 0.95

Arrays = dict[str, np.ndarray]
#: Called with a stage's name, the units done and the units in all.
Progress = Callable[[str, int, int], None]


class Job(NamedTuple):
    name: str
    task: Task
    units: int = 1


def run_jobs(
    stage: str,
    jobs: Sequence[Job],
    executor: Executor,
    progress: Progress,
    finish: Callable[[str, Any], None],
) -> None:
    done, total = [0] * len(jobs), sum(job.units for job in jobs)

    def advance(position: int, units: int) -> None:
        done[position] = min(done[position] + units, jobs[position].units)
        progress(stage, sum(done), total)

    if jobs:
        progress(stage, 0, total)
    for position, result in executor.run([job.task for job in jobs], advance):
        finish(jobs[position].name, result)
        advance(position, jobs[position].units)


def fit_variants(
    variants: Sequence[Variant],
    settings: Settings,
    table: FitTable,
    executor: Executor,
    parts: Parts,
    progress: Progress,
) -> dict[str, Fit]:
    def gather(stage: str, jobs: dict[str, list[Job]]) -> dict[str, list[Arrays]]:
        def finish(name: str, arrays: Arrays) -> None:
            parts.save(name, arrays)
            found[name] = arrays

        # Variants take turns, so that each worker has a different one to compile at first.
        turns = [job for turn in zip_longest(*jobs.values()) for job in turn if job]
        found: dict[str, Any] = {job.name: parts.load(job.name) for job in turns}
        waiting = [
            job._replace(task=partial(_timed, job.task)) for job in turns if found[job.name] is None
        ]
        run_jobs(stage, waiting, executor, progress, finish)
        return {name: [found[job.name] for job in own] for name, own in jobs.items()}

    sampled = [v for v in variants if settings.method == "nuts" and v.free and v.observations]
    swept = [v for v in variants if v not in sampled]
    fits: dict[str, Fit] = {}
    chunks = gather("Solving prior draws", {v.name: _sweep_jobs(v, settings) for v in swept})
    for variant in swept:
        fits[variant.name] = _join_chunks(variant, settings, chunks[variant.name])

    pilot_jobs = {v.name: [Job(f"{v.name}.pilot", partial(_pilot, v, settings))] for v in sampled}
    pilots = {name: own[0] for name, own in gather("Finding the posterior", pilot_jobs).items()}
    together = layout(executor.platform).chains_together
    tuned = dict.fromkeys(pilots, table.model_copy(update={"draws": settings.draws}))
    spent = {name: float(pilot["seconds"]) for name, pilot in pilots.items()}

    def sample(stage: str, chosen: Sequence[Variant], chains: range) -> dict[str, list[Arrays]]:
        jobs = {
            v.name: _chain_jobs(v, settings, tuned[v.name], pilots[v.name], chains, together)
            for v in chosen
        }
        found = gather(stage, jobs)
        for name, own in found.items():
            spent[name] += sum(float(part["seconds"]) for part in own)
        return found

    def fit(name: str) -> Fit:
        return _join_chains(chains[name], spent[name], int(pilots[name]["refinement"]))

    first = range(settings.chains)
    chains = sample("Sampling with NUTS", sampled, first)
    # Every chain is redone: keeping those that did not diverge would favour the easy regions.
    if table.target_accept < _CAREFUL_ACCEPT:
        diverged = [variant for variant in sampled if diverges_too_often(fit(variant.name))]
        for variant in diverged:
            tuned[variant.name] = tuned[variant.name].model_copy(
                update={"target_accept": _CAREFUL_ACCEPT}
            )
        chains |= sample("Sampling again, in shorter steps", diverged, first)
    if settings.may_extend:
        short = [v for v in sampled if convergence(fit(v.name), v.free_columns).nearly_enough]
        second = range(settings.chains, 2 * settings.chains)
        for name, more in sample("Adding chains", short, second).items():
            chains[name] += more
    return fits | {name: fit(name) for name in chains}


def _timed(task: Task, tick: Tick) -> Arrays:
    began = time.perf_counter()
    return task(tick) | {"seconds": np.array(time.perf_counter() - began)}


def _prior_draws(variant: Variant, settings: Settings) -> int:
    return settings.draws * settings.chains if variant.free else 1


def _sweep_jobs(variant: Variant, settings: Settings) -> list[Job]:
    sizes = chunk_sizes(_prior_draws(variant, settings))
    return [
        Job(f"{variant.name}.chunk-{k}", partial(_chunk, variant, settings, k, size))
        for k, size in enumerate(sizes)
    ]


def _chunk(variant: Variant, settings: Settings, number: int, size: int, tick: Tick) -> Arrays:
    rng = settings.rng(variant.name, "chunk", number)
    return reject_chunk(Calibration(variant), size, _prior_draws(variant, settings), rng)


def _join_chunks(variant: Variant, settings: Settings, chunks: list[Arrays]) -> Fit:
    method = "rejection" if variant.observations else "prior"
    return Fit(
        method if variant.free else "fixed",
        np.concatenate([chunk["values"] for chunk in chunks])[None],
        kept=sum(int(chunk["kept"]) for chunk in chunks),
        tried=_prior_draws(variant, settings),
        failed_solves=sum(int(chunk["failed"]) for chunk in chunks),
        seconds=sum(float(chunk["seconds"]) for chunk in chunks),
    )


def _pilot(variant: Variant, settings: Settings, tick: Tick) -> Arrays:
    pilot = run_pilot(Calibration(variant), settings.rng(variant.name, "pilot"), partial(tick, 0))
    return jax.device_get(pilot.preconditioner)._asdict() | {
        "refinement": np.array(pilot.refinement)
    }


def _chain_jobs(
    variant: Variant,
    settings: Settings,
    table: FitTable,
    pilot: Arrays,
    chains: range,
    together: bool,
) -> list[Job]:
    seeds = {k: int(settings.rng(variant.name, "chain", k).integers(2**62)) for k in chains}
    return [
        Job(
            f"{variant.name}.chain-{batch[0]}-to-{batch[-1]}-at-{table.target_accept}",
            partial(_chains, variant, table, pilot, [seeds[k] for k in batch]),
            count_blocks(table),
        )
        for batch in ([list(chains)] if together else [[k] for k in chains])
    ]


def _chains(
    variant: Variant, table: FitTable, stored: Arrays, seeds: list[int], tick: Tick
) -> Arrays:
    preconditioner = Preconditioner(
        *(jax.device_put(stored[key]) for key in Preconditioner._fields)
    )
    pilot = Pilot(preconditioner, int(stored["refinement"]))
    return run_chains(Calibration(variant), pilot, table, seeds, partial(tick, 1))


def _join_chains(chains: list[Arrays], seconds: float, refinement: int) -> Fit:
    joined = {
        key: np.concatenate([c[key] for c in chains]) for key in chains[0] if key != "seconds"
    }
    values = joined.pop("values")
    count = values.shape[0] * values.shape[1]
    return Fit("nuts", values, count, count, 0, seconds, joined, refinement)
