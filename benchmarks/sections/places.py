"""Fits of more and more simulated places, and what pooling them gains."""

import runpy
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import msmjax
from benchmarks.isolation import CORES, isolated
from benchmarks.measures import best_of, peak_bytes
from benchmarks.plan import Plan
from benchmarks.tables import number, show, table

_EXAMPLE = Path(__file__).parents[2] / "examples" / "many-places"
_CHECKED = ("prevalence", "new_infections")
_APART = {"places": {"separate": ["risk", "treatment_rate", "partners.high", "people"]}}


def _fit(count: int, changes: dict[str, Any]) -> list[str]:
    survey, truth = runpy.run_path(str(_EXAMPLE / "simulate.py"))["simulate"](count)
    study = replace(msmjax.load_study(_EXAMPLE, survey=survey, changes=changes), scenarios=None)
    with TemporaryDirectory() as folder:
        began = time.process_time()
        wall, run = best_of(1, lambda: msmjax.run(study, folder, report=False, progress=False))
        seconds, found = time.process_time() - began, run.table("diagnostics").iloc[0]
        steps = float(run.posterior()["sample_stats"]["n_steps"].mean())
        summary = run.table("summary").query("population == 'all'").set_index(["output", "place"])
    cells = [*map(number, (seconds, wall, peak_bytes() / 1e6, steps, found.draws, found.min_ess))]
    cells += [f"{found.max_rhat:.3f}", "passed" if run.ok else " ".join(run.problems)]
    for name in _CHECKED:
        own = summary.loc[name].loc[truth.index]
        errors = np.log(own["median"] / truth[name])[2::3]  # the places with little data
        cells += [
            str(truth[name].between(own.lower, own.upper).sum()),
            f"{np.sqrt((errors**2).mean()):.2f}",
        ]
    return cells


def report(plan: Plan) -> None:
    header = [
        "places",
        "CPU, s",
        "wall, s",
        "peak, MB",
        "steps a draw",
        "draws",
        "ESS",
        "R-hat",
        "diagnostics",
    ]
    header += [
        f"{what} {name}"
        for name in _CHECKED
        for what in ("intervals that hold", "sparse places' log error in")
    ]
    cases: list[tuple[int, dict[str, Any]]] = [(count, {}) for count in plan.place_counts]
    cases.append((plan.place_counts[len(plan.place_counts) // 2], _APART))
    show("## Places: the simulated example, from a cold start on two cores")
    print(table(header, []), flush=True)
    for count, changes in cases:
        cells = isolated(partial(_fit, count, changes), plan.device, cores=CORES[-2:])
        print(f"| {count}{', not pooled' * bool(changes)} | {' | '.join(cells)} |", flush=True)
    show("")
