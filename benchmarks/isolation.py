"""Running a function in a fresh, pinned process with an empty compilation cache."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

Result = TypeVar("Result")

CORES = sorted(os.sched_getaffinity(0))


class MeasurementError(SystemExit):
    """Uncaught, it prints the end of the failed process's own traceback and nothing more."""


def isolated(
    job: Callable[[], Result],
    device: str = "cpu",
    *,
    cores: Sequence[int] = CORES[-1:],
    cache: str | None = None,
    python: str = sys.executable,
) -> Result:
    """The result of `job`, which must pickle. Jobs share compiled code only through `cache`."""
    with TemporaryDirectory() as folder:
        file = Path(folder) / "job.pickle"
        file.write_bytes(pickle.dumps(job))
        environment = os.environ | {
            "XDG_CACHE_HOME": cache or folder,
            "JAX_PLATFORMS": "cpu" if device == "cpu" else "",
        }
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        finished = subprocess.run(
            [python, "-m", "benchmarks.worker", file, *map(str, cores)],
            cwd=Path(__file__).parents[1],
            env=environment,
            capture_output=True,
            text=True,
        )
        if finished.returncode:
            raise MeasurementError(f"A measurement failed:\n{finished.stderr[-4000:]}")
        return pickle.loads(file.read_bytes())


class Cores:
    """Lends each core to one job at a time."""

    def __init__(self) -> None:
        self._idle: Queue[int] = Queue()
        for core in CORES:
            self._idle.put(core)

    def run(self, job: Callable[[], Result], device: str = "cpu", **options: Any) -> Result:
        core = self._idle.get()
        try:
            return isolated(job, device, cores=[core], **options)
        finally:
            self._idle.put(core)


def side_by_side(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Jobs that count and do not time, and so may share the machine: one on each core."""
    with ThreadPoolExecutor(len(CORES)) as pool:
        return list(pool.map(Cores().run, jobs))
