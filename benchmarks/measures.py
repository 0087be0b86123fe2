"""Time, memory and error, measured in one way for every contender."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

Result = TypeVar("Result")

TOLERANCE = 1e-3


class Accuracy(NamedTuple):
    largest: float
    share_over: float  # of draws whose error exceeds TOLERANCE


class Measurement(NamedTuple):
    seconds: float  # for one unit of work: a draw, a gradient or a run
    compile_seconds: float
    peak_bytes: int
    accuracy: Accuracy | None = None
    note: str = ""


def accuracy(prevalence: np.ndarray, reference: np.ndarray) -> Accuracy:
    """Over [draw, year, group], without any total after the groups. NaN is an infinite error."""
    count, _, groups = reference.shape
    errors = abs(prevalence[:count, :, :groups] - reference).max(axis=(1, 2))
    errors = np.where(np.isnan(errors), np.inf, errors)
    return Accuracy(float(errors.max()), float((errors > TOLERANCE).mean()))


def best_of(repeats: int, work: Callable[[], Result]) -> tuple[float, Result]:
    """The shortest time, since noise only ever adds to it, and the last result."""
    best = math.inf
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - began)
    return best, result


def peak_bytes() -> int:
    # `getrusage` would report the parent's peak if that was higher when it started this process.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


@contextmanager
def compilation_clock() -> Iterator[Callable[[], float]]:
    """Gives a function for the seconds spent tracing and compiling, for XLA or our kernels."""
    import jax.monitoring  # here, so that JAX stays out of the C contenders' memory

    spans: list[tuple[float, float]] = []

    def record(event: str, start_time: float, end_time: float, **_: str | int) -> None:
        if "/compile/" in event:
            spans.append((start_time, end_time))

    def seconds() -> float:
        # Traces nest, so overlaps count once.
        total = reached = 0.0
        for start, end in sorted(spans):
            total += max(end - max(start, reached), 0)
            reached = max(reached, end)
        return total

    jax.monitoring.register_event_time_span_listener(record)
    try:
        yield seconds
    finally:
        jax.monitoring.unregister_event_time_span_listener(record)


def time_jax(repeats: int, work: Callable[[], Result]) -> tuple[float, float, Result]:
    """Run time, compile time and result. `work` must wait for its result."""
    with compilation_clock() as compiling:
        work()
    seconds, result = best_of(repeats, work)
    return seconds, compiling(), result
