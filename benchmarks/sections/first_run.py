"""`msmjax run` with nothing compiled, beside XLA and beside another version of the package."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import first_studies
from benchmarks.isolation import CORES, isolated
from benchmarks.plan import Plan
from benchmarks.tables import number, show, table

_HERE = Path(__file__).parents[2]


def _run(checkout: Path, cache: str, options: tuple[str, ...]) -> tuple[float, list[str]]:
    environment = os.environ | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(checkout)}
    environment.pop("XLA_FLAGS", None)  # which importing this version has set
    with TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "msmjax", "run", *options],
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, CORES[-2:]),
        )
        _, status, used = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    figures = seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3
    return seconds, [*map(number, figures), "failed" if status else "passed"]


def _report_study(plan: Plan, name: str, study: str) -> None:
    options = (study, *plan.run_options)
    with TemporaryDirectory() as cache, TemporaryDirectory() as other:
        found = {"first run": _run(_HERE, cache, options)}
        found["first run on XLA"] = _run(_HERE, f"{other}/xla", (*options, "--backend", "xla"))
        if plan.baseline:
            found["the baseline's first run"] = _run(Path(plan.baseline).resolve(), other, options)
        if name == "bangalore":
            found["with compiled code in the cache"] = _run(_HERE, cache, options)
    rows = [
        [run, *cells, number(seconds / found["first run"][0])]
        for run, (seconds, cells) in found.items()
    ]
    header = ("run", "wall, s", "CPU, s", "peak, MB", "diagnostics", "relative time")
    show(f"### {name}", table(header, rows))


def report(plan: Plan) -> None:
    show("## `msmjax run`, on two cores")
    with TemporaryDirectory() as folder:
        studies = {"bangalore": "bangalore", "australia": "australia"}
        studies["a drafted registry"] = isolated(partial(first_studies.registry, Path(folder)))
        studies["an own model"] = isolated(partial(first_studies.own_model, Path(folder)))
        for name, study in studies.items():
            _report_study(plan, name, study)
