"""Whole runs of msmjax and of rival samplers, to the same effective sample size."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

from benchmarks.contenders import ours
from benchmarks.isolation import Cores, MeasurementError
from benchmarks.plan import Plan
from benchmarks.problem import Case
from benchmarks.samplers.briefing import Briefing, brief
from benchmarks.samplers.scoring import Score, density_error, gap_in_means, score
from benchmarks.samplers.task import Goal, Outcome, launch
from benchmarks.tables import BLANK, notes, number, show, table

_OURS = "msmjax"
_TITLES = {
    "numpyro": "NumPyro on diffrax, dense",
    "nutpie": "nutpie, low rank, on our native gradient",
    "nutpie-xla": "nutpie, low rank, on XLA",
    "stan": "Stan, dense",
    "summer": "summer2 and estival",
}
_HEADER = (
    *("contender", "effective draws a second", "with compilation", "run, s", "compile, s", "ESS"),
    *("R-hat", "divergent", "gradients an effective draw", "error in log density"),
    *("gap in means, sd", "msmjax is", "with compilation", "notes"),
)


def report(plan: Plan) -> None:
    show(
        "## Posterior",
        f"One chain on one core, until the least bulk or tail ESS of any parameter is "
        f"{plan.effective_draws}, or for {plan.rival_seconds:g} s. Rates include warm-up, and "
        "msmjax's pilot and output. With compilation, they are that ESS over the time to compile "
        "and to reach it. A rate marked ≈ is of a run that stopped short, and supposes that it "
        "would have gone on as it did after its warm-up. Gradients are those after warm-up.",
        "Rivals are given a start in the posterior, the step lengths, and Laplace's covariance "
        "where they can take one, at no cost. Their log densities are checked at posterior draws "
        "against msmjax's checked solve, and their means against a chain of "
        f"{plan.reference_draws:,} draws of msmjax's, on the scale that is sampled.",
    )
    for name, python in (("stan", plan.stan_python), ("summer", plan.summer_python)):
        if name in plan.rivals and not python:
            show(f"{_TITLES[name]} was not run: see `--{name}-python`.")
    cores = Cores()
    with ThreadPoolExecutor(len(plan.rival_cases)) as pool:
        cases = [pool.submit(_compare, plan, cores, case) for case in plan.rival_cases]
        for finished in as_completed(cases):
            show(*finished.result())


def _jobs(plan: Plan, cores: Cores, given: Briefing) -> Iterator[tuple[str, Callable[[], Outcome]]]:
    def run(module: str, *arguments: str, python: str = sys.executable) -> Outcome:
        device = plan.device if python == sys.executable else "cpu"
        return cores.run(partial(launch, module, given.task, *arguments), device, python=python)

    def own() -> Outcome:
        """msmjax cannot stop by ESS, but a shorter run repeats the start of the same chain."""
        if given.draws_needed == plan.reference_draws:
            return given.reference
        job = partial(ours.one_chain, given.task.case, given.draws_needed)
        return cores.run(job, plan.device)[0]

    rivals = {"numpyro": partial(run, "numpyro_diffrax"), "nutpie": partial(run, "nutpie_low_rank")}
    rivals["nutpie-xla"] = partial(run, "nutpie_low_rank", "xla")
    if plan.stan_python and given.task.case.is_translated:
        rivals["stan"] = partial(run, "stan_dense", plan.stan_python)
    if plan.summer_python and given.task.case.is_translated:
        rivals["summer"] = partial(run, "summer_estival", python=plan.summer_python)
    yield _OURS, own
    yield from ((_TITLES[name], job) for name, job in rivals.items() if name in plan.rivals)


def _compare(plan: Plan, cores: Cores, case: Case) -> list[str]:
    """The paragraphs about one case. Each row goes to standard error as soon as it is known."""
    accept = plan.rival_accept or ours.load_fit_only(case).fit.target_accept
    goal, paragraphs = Goal(plan.effective_draws, plan.rival_seconds, accept), []
    try:
        given = cores.run(partial(brief, case, goal, plan.reference_draws), plan.device)
    except MeasurementError as error:
        return [f"### {case}", f"msmjax failed.\n\n```\n{error}\n```"]
    jobs, scores, rows = dict(_jobs(plan, cores, given)), {}, {}
    with ThreadPoolExecutor(len(jobs)) as pool:
        names = {pool.submit(job): name for name, job in jobs.items()}
        for finished in as_completed(names):
            name = names[finished]
            try:
                outcome = finished.result()
            except MeasurementError as error:  # it must not cost the other contenders' results
                paragraphs.append(f"{name} failed.\n\n```\n{error}\n```")
                print(f"{case}: {paragraphs[-1]}", file=sys.stderr, flush=True)
                continue
            scores[name] = score(outcome, goal.effective_draws)
            rows[name] = partial(_row, name, outcome, scores[name], given.reference)
            print(case, *rows[name](scores.get(_OURS)), sep=" | ", file=sys.stderr, flush=True)
    cells = [rows[name](scores.get(_OURS)) for name in jobs if name in rows]
    return [
        f"### {case}",
        table(_HEADER, cells),
        *_against_the_best(scores),
        *paragraphs,
    ]


def _row(
    name: str, outcome: Outcome, found: Score, reference: Outcome, own: Score | None
) -> list[str]:
    chain, rival, about = outcome.chain, name != _OURS, ("≈ " if found.short else "")
    rates, mixing, gap, ratios = [BLANK] * 2, [BLANK] * 3, BLANK, [BLANK] * 2
    if found.ess:
        rates = [about + number(rate) for rate in found.rates]
        nuts = [str(chain.divergences), number(chain.gradients / found.ess)]
        mixing = [f"{found.rhat:.3f}", *(nuts if chain.gradients else [BLANK] * 2)]
    if found.ess and rival:
        gap = f"{gap_in_means(outcome, reference):.2f}"
        if own:
            ratios = [f"{about}{number(own.rates[k] / found.rates[k])}x" for k in (0, 1)]
    error = f"{density_error(outcome, reference):.1e}" if rival else BLANK
    remarks = notes(
        ("**stopped short**" if found.short else ""),
        f"{len(chain.points):,} draws",
        (f"warm-up {number(chain.warmup_seconds)} s" if rival else ""),
        outcome.note,
    )
    costs = map(number, (chain.seconds, outcome.compile_seconds, found.ess))
    return [name, *rates, *costs, *mixing, error, gap, *ratios, remarks]


def _against_the_best(scores: dict[str, Score]) -> Iterator[str]:
    rivals = {name: found for name, found in scores.items() if name != _OURS and found.ess}
    if not rivals or _OURS not in scores:
        return
    for k, how in enumerate(("Without", "With")):
        rate, best = max((found.rates[k], name) for name, found in rivals.items())
        ratio = scores[_OURS].rates[k] / rate
        yield (
            f"{how} compilation, msmjax is {'≈ ' * rivals[best].short}{number(ratio)}x the best "
            f"rival ({best})."
        )
