"""Effective draws a second."""

import math
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.contenders import compiled, ours, pystan, stock
from benchmarks.contenders.census import Census, Yield, take_census
from benchmarks.contenders.stan_data import stan_data
from benchmarks.isolation import MeasurementError, isolated, side_by_side
from benchmarks.measures import Measurement
from benchmarks.plan import Plan
from benchmarks.preparation import prepare
from benchmarks.problem import HIDDEN, Problem
from benchmarks.tables import BLANK, COSTS, costs, notes, number, show, table, verdict

_HEADER = (
    "contender",
    "effective draws a second",
    "with compilation",
    *COSTS,
    "msmjax is",
    "goal",
    "with compilation",
    "goal",
    "notes",
)
_GRADIENT_POINTS = 16
_ITERATIONS_A_DRAW = 2  # one of warm-up for each one kept, as is Stan's default


class Entry(NamedTuple):
    name: str
    rate: float  # effective draws a second
    measured: Measurement
    goal: float | None = None
    method: str = ""
    generous: bool = False  # the rate is the most that this rival could reach


def report(plan: Plan) -> None:
    show(
        "## Posterior",
        "One core. msmjax is one whole `msmjax.run` without interventions, pilot and warm-up "
        "included, scored by the least bulk or tail ESS of any parameter. Every rival is scaled "
        "from a sample; with compilation, it pays for as many effective draws as msmjax made.",
        f"Rejection and importance sampling take their yield from {plan.census_draws:,} prior "
        "draws. They pay only for solving, and skip draws whose total size cannot fit. Rejection "
        "pays only up to the first target year, and each fit counts as one draw. Importance "
        "sampling is scored by Kish's ESS.",
        "The two NUTS rivals are upper bounds: the time of their own gradient, times the gradients "
        "that stock NumPyro takes a draw once it has the posterior's variances. Every draw is "
        "counted as effective, after a warm-up that is as long and no dearer. Their errors are at "
        "posterior draws, against msmjax's checked solve.",
    )
    if not plan.stan_python:
        show("Stan was not run: see `--stan-python`.")
    staged = prepare(plan.cases, plan.draws)
    problems = [*staged, *prepare((HIDDEN,), plan.draws)]
    fits = [isolated(partial(ours.fit, p.case, plan.chain_draws), plan.device) for p in problems]
    censuses = side_by_side([partial(take_census, p, plan.census_draws) for p in problems])
    steps = side_by_side(
        [
            partial(stock.gradients_a_draw, problem.case, fit.draws, plan.tuning_draws)
            for problem, fit in zip(staged, fits, strict=False)
        ]
    )
    stan_gradients = list(_stan_gradients(plan, staged, fits))
    for k, (problem, fit, census) in enumerate(zip(problems, fits, censuses, strict=True)):
        rivals = list(_prior_samplers(plan, problem, census))
        if problem.case != HIDDEN:
            job = partial(stock.gradient, problem.case, *_sample(fit), plan.repeats)
            rivals.append(_nuts("stock NumPyro, diffrax", isolated(job, plan.device), steps[k], 5))
            rivals += [_nuts("Stan, `ode_rk45`", g, steps[k], 1) for g in stan_gradients[k : k + 1]]
        own = Entry("msmjax", fit.effective_draws / fit.run.seconds, fit.run)
        rows = [_row(entry, own, fit.effective_draws) for entry in (own, *rivals)]
        show(f"### {problem.case}", table(_HEADER, rows))


def _sample(fit: ours.Fitted) -> tuple[np.ndarray, np.ndarray]:
    return fit.draws[:_GRADIENT_POINTS], fit.prevalence[:_GRADIENT_POINTS]


def _stan_gradients(
    plan: Plan, problems: list[Problem], fits: list[ours.Fitted]
) -> Iterator[Measurement]:
    if not plan.stan_python:
        return
    compiling = 0.0
    with TemporaryDirectory() as cache:
        for problem, fit in zip(problems, fits, strict=False):
            draws, prevalence = _sample(fit)
            data = isolated(partial(stan_data, problem, draws))
            job = partial(pystan.gradient, problem.equations, data, prevalence)
            try:
                measured = isolated(job, cache=cache, python=plan.stan_python)
            except MeasurementError as error:  # it must not cost the other contenders' results
                show(f"Stan failed, and is left out from {problem.case} on.", f"```\n{error}\n```")
                return
            # Only the first variant compiles, but any of them would if it were run alone.
            compiling = compiling or measured.compile_seconds
            yield measured._replace(compile_seconds=compiling)


def _prior_samplers(plan: Plan, problem: Problem, census: Census) -> Iterator[Entry]:
    def entry(name: str, found: Yield, measured: Measurement, goal: float) -> Entry:
        rate = found.effective_draws / (found.solved * measured.seconds)
        method = (
            f"{number(found.effective_draws)} effective from {found.solved:,} solves "
            f"at {number(1e6 * measured.seconds)} µs"
        )
        return Entry(name, rate, measured, goal, method)

    if problem.case != HIDDEN:
        rows = census.rejection.rows[: plan.euler_draws]
        euler = isolated(partial(compiled.measure, problem, "euler", rows, plan.repeats, 1))
        yield entry("rejection, C, Euler", census.rejection, euler, 50)
    rows, goal = census.importance.rows, 20 if problem.case == HIDDEN else 2
    scalar = isolated(partial(compiled.measure, problem, "scalar", rows, plan.repeats))
    yield entry("importance sampling, scalar C, RK4", census.importance, scalar, goal)


def _nuts(name: str, gradient: Measurement, steps: float, goal: float) -> Entry:
    rate = 1 / (_ITERATIONS_A_DRAW * steps * gradient.seconds)
    method = f"{number(steps)} gradients a draw at {number(1e3 * gradient.seconds)} ms"
    return Entry(name, rate, gradient, goal, method, generous=True)


def _row(entry: Entry, own: Entry, effective_draws: float) -> list[str]:
    def rates(entry: Entry) -> tuple[float, float]:
        seconds = effective_draws / entry.rate if entry.rate else math.inf
        return entry.rate, effective_draws / (seconds + entry.measured.compile_seconds)

    at_most, at_least = ("≤ ", "≥ ") if entry.generous else ("", "")
    cells = [entry.name, *(at_most + number(rate) for rate in rates(entry)), *costs(entry.measured)]
    for own_rate, rate in zip(rates(own), rates(entry), strict=True):
        if entry.goal and rate:
            ratio = own_rate / rate
            cells += [f"{at_least}{number(ratio)}x", verdict(f"{entry.goal}x", ratio >= entry.goal)]
        else:
            cells += [BLANK, BLANK]
    return [*cells, notes(entry.method, entry.measured.note)]
