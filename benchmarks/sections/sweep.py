"""Draws a second, at the same accuracy."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.commands import HERE, TWO_CORES, Installation
from benchmarks.contenders import compiled, ours, stock
from benchmarks.isolation import isolated
from benchmarks.measures import TOLERANCE, Measurement, best_of
from benchmarks.plan import Plan
from benchmarks.preparation import REFERENCE_REFINEMENT, load_variant, prepare
from benchmarks.problem import Problem
from benchmarks.tables import BLANK, COSTS, costs, notes, number, show, table
from msmjax.calibration.density import Calibration

_RK4: tuple[compiled.Scheme, ...] = ("scalar", "simd")
_HEADER = ("contender", "µs a draw", "draws a second", *COSTS, "msmjax is", "notes")


def report(plan: Plan) -> None:
    show(
        "## Sweep",
        f"{plan.draws:,} Latin hypercube draws on one core, with exact minima and outputs in the "
        f"target years. Times are the best of {plan.repeats} or more, with repeated solves. Errors "
        f"are in prevalence, against steps {REFERENCE_REFINEMENT} times finer than msmjax's. The "
        "RK4 and diffrax rivals are tuned with hindsight, to the least work that keeps their draws "
        f"within {TOLERANCE:g}; msmjax is not.",
    )
    for problem in prepare(plan.cases, plan.draws):
        _report_problem(plan, problem)


def _in_turns(problem: Problem, repeats: int) -> list[float]:
    """Seconds a draw for msmjax, scalar C and SIMD C. A shared machine is slow for seconds at a
    time, which is more than separates these, so they take turns in one process."""
    solver = Calibration(load_variant(problem.case, exact=True)).solver
    in_c = (compiled.Library(problem.equations, scheme) for scheme in _RK4)
    works: list[Callable[[], object]] = [partial(solver.screen, problem.draws)]
    works += [partial(library.solve, problem.draws, problem.stepping) for library in in_c]
    turns = [[best_of(1, work)[0] for work in works] for _ in range(1 + 2 * repeats)]
    return [min(own) / len(problem.draws) for own in zip(*turns, strict=True)]


def _whole_command(plan: Plan, problem: Problem, seconds_in_c: float) -> str:
    draws, case = plan.most_draws, problem.case
    options = "--method", "rejection", "--draws", draws, "--variant", case.variant
    with TemporaryDirectory() as folder:
        command = Installation(HERE, Path(folder)).command
        seconds = command("run", case.study, *options, "--device", plan.device).seconds
    in_c = seconds_in_c * draws / len(TWO_CORES)
    return (
        f"`msmjax run` by rejection takes {number(seconds)} s for {draws:,} draws, with nothing "
        f"compiled and with its report. That is {number(in_c / seconds)}x the solves alone "
        "in scalar C, were they shared perfectly among the same cores."
    )


def _report_problem(plan: Plan, problem: Problem) -> None:
    def in_c(scheme: compiled.Scheme, count: int, repeats: int = plan.repeats) -> Measurement:
        return isolated(partial(compiled.measure, problem, scheme, slice(count), repeats))

    alone = [isolated(partial(ours.sweep, problem, 1), plan.device)]
    alone += [in_c(scheme, plan.draws, 1) for scheme in _RK4]
    times = isolated(partial(_in_turns, problem, plan.repeats), plan.device)
    own, scalar, simd = (each._replace(seconds=s) for each, s in zip(alone, times, strict=True))
    mapped, tight = isolated(
        partial(stock.sweep, problem, plan.diffrax_draws, plan.repeats), plan.device
    )

    def row(name: str, measured: Measurement, count: int) -> list[str]:
        ratio = measured.seconds / own.seconds
        speeds = [number(1e6 * measured.seconds), number(1 / measured.seconds)]
        against = BLANK if measured is own else f"{number(ratio)}x"
        sampled = f"scaled from {count:,} draws" if count < plan.draws else ""
        return [name, *speeds, *costs(measured), against, notes(measured.note, sampled)]

    rows = [
        row("msmjax", own, plan.draws),
        row("C, Euler, step 0.001", in_c("euler", plan.euler_draws), plan.euler_draws),
        row("`vmap` of diffrax Tsit5", mapped, plan.diffrax_draws),
        row("scalar C, RK4", scalar, plan.draws),
        row("SIMD C, RK4", simd, plan.draws),
    ]
    show(
        f"### {problem.case}",
        table(_HEADER, rows),
        _whole_command(plan, problem, scalar.seconds),
        f"On {stock.BATCH} draws, the reference is within {tight.largest:.1e} of Tsit5 at "
        f"tolerance {stock.TIGHT_TOLERANCE:g}.",
    )
