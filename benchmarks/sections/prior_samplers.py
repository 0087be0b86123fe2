"""Effective draws a second, against rejection and importance sampling."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from benchmarks.contenders import compiled, ours
from benchmarks.contenders.census import Census, Yield, take_census
from benchmarks.isolation import isolated, side_by_side
from benchmarks.measures import Measurement
from benchmarks.plan import Plan
from benchmarks.preparation import prepare
from benchmarks.problem import HIDDEN, Problem
from benchmarks.tables import BLANK, COSTS, costs, notes, number, show, table

_HEADER = (
    "contender",
    "effective draws a second",
    "with compilation",
    *COSTS,
    "msmjax is",
    "with compilation",
    "notes",
)


class Entry(NamedTuple):
    name: str
    rate: float  # effective draws a second
    measured: Measurement
    method: str = ""


def report(plan: Plan) -> None:
    show(
        "## Samplers of the prior",
        "One core. msmjax is one whole `msmjax.run` without interventions, pilot and warm-up "
        "included, scored by the least bulk or tail ESS of any parameter. Every rival is scaled "
        "from a sample; with compilation, it pays for as many effective draws as msmjax made.",
        f"Rejection and importance sampling take their yield from {plan.census_draws:,} prior "
        "draws. They pay only for solving, and skip draws whose total size cannot fit. Rejection "
        "pays only up to the first target year, and each fit counts as one draw. Importance "
        "sampling is scored by Kish's ESS.",
    )
    problems = [*prepare(plan.cases, plan.draws), *prepare((HIDDEN,), plan.draws)]
    censuses = side_by_side([partial(take_census, p, plan.census_draws) for p in problems])
    for problem, census in zip(problems, censuses, strict=True):
        job = partial(ours.fit, problem.case, plan.chain_draws)
        run, effective_draws = isolated(job, plan.device)
        own = Entry("msmjax", effective_draws / run.seconds, run)
        entries = (own, *_prior_samplers(plan, problem, census))
        show(
            f"### {problem.case}", table(_HEADER, [_row(e, own, effective_draws) for e in entries])
        )


def _prior_samplers(plan: Plan, problem: Problem, census: Census) -> Iterator[Entry]:
    def entry(name: str, found: Yield, measured: Measurement) -> Entry:
        rate = found.effective_draws / (found.solved * measured.seconds)
        method = (
            f"{number(found.effective_draws)} effective from {found.solved:,} solves "
            f"at {number(1e6 * measured.seconds)} µs"
        )
        return Entry(name, rate, measured, method)

    if problem.case != HIDDEN:
        rows = census.rejection.rows[: plan.euler_draws]
        euler = isolated(partial(compiled.measure, problem, "euler", rows, plan.repeats, 1))
        yield entry("rejection, C, Euler", census.rejection, euler)
    rows = census.importance.rows
    scalar = isolated(partial(compiled.measure, problem, "scalar", rows, plan.repeats))
    yield entry("importance sampling, scalar C, RK4", census.importance, scalar)


def _row(entry: Entry, own: Entry, effective_draws: float) -> list[str]:
    def rates(entry: Entry) -> tuple[float, float]:
        seconds = effective_draws / entry.rate if entry.rate else math.inf
        return entry.rate, effective_draws / (seconds + entry.measured.compile_seconds)

    cells = [entry.name, *map(number, rates(entry)), *costs(entry.measured)]
    for own_rate, rate in zip(rates(own), rates(entry), strict=True):
        cells.append(f"{number(own_rate / rate)}x" if entry is not own and rate else BLANK)
    return [*cells, notes(entry.method, entry.measured.note)]
