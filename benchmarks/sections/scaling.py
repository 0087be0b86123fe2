"""More draws, more cores and more groups."""

from functools import partial
from typing import Any

import msmjax
from benchmarks.contenders import ours
from benchmarks.isolation import CORES, isolated
from benchmarks.measures import Measurement
from benchmarks.plan import Plan
from benchmarks.problem import Case
from benchmarks.tables import BLANK, megabytes, number, show, table

_CASE = Case("bangalore", "proportionate")
_TWO_CORES = CORES[-2:]
_MORE_DRAWS = 10
_GROUP_DRAWS = 2048


def report(plan: Plan) -> None:
    show("## Scaling")
    _report_draws(plan)


def _report_draws(plan: Plan) -> None:
    few, repeats = plan.rejection_draws, min(plan.repeats, 2)
    counts = (few, _MORE_DRAWS * few)
    job = partial(ours.reject, _CASE, counts, (repeats, 1))
    small, large = isolated(job, plan.device, cores=_TWO_CORES)

    def row(draws: int, cores: int, measured: Measurement, *comparison: str) -> list[str]:
        times = map(number, (measured.seconds, measured.compile_seconds))
        return [f"{draws:,}", str(cores), *times, megabytes(measured), *comparison]

    longer = large.seconds / small.seconds
    rows = [
        row(few, len(_TWO_CORES), small, BLANK),
        row(_MORE_DRAWS * few, len(_TWO_CORES), large, f"{number(longer)}x row 1"),
    ]
    if len(_TWO_CORES) == 2:
        for draws, both, alone in zip(
            counts, (small, large), isolated(job, plan.device), strict=True
        ):
            gain = alone.seconds / both.seconds
            against = f"{number(gain)}x two cores"
            rows.append(row(draws, 1, alone, against))
    header = (
        "draws",
        "cores",
        "seconds",
        "compile, s",
        "peak, MB",
        "relative time",
    )
    show(f"### Rejection through `msmjax.run`: {_CASE}", table(header, rows))


def _with_groups(count: int) -> dict[str, Any]:
    """Changes to the study that share its two counted groups' people among copies of them."""
    document = msmjax.load_study(_CASE.study).document
    *counted, balancing = document["model"]["groups"]
    copies = {f"copy{k}": counted[k % len(counted)] for k in range(count - len(counted) - 1)}
    changes: dict[str, Any] = {"model.groups": [*counted, *copies, balancing]}
    for group, source in ({group: group for group in counted} | copies).items():
        for name in ("insertive_share", "acts", "exit_rate"):
            changes[f"parameters.{name}.{group}"] = document["parameters"][name][source]
        bounds = document["parameters"]["size"][source]["uniform"]
        shared = [bound * len(counted) / (count - 1) for bound in bounds]
        changes[f"parameters.size.{group}"] = {"uniform": shared}
    return changes


def report_models(plan: Plan) -> None:
    cases: dict[str, Any] = {str(case): (case, {}) for case in plan.cases}
    cases |= {
        f"staged, {count} groups": (_CASE, _with_groups(count)) for count in plan.group_counts
    }
    cases["australia"] = (Case("australia", "main"), {})
    rows = []
    for name, (case, changes) in cases.items():
        job = partial(ours.draw_and_gradient, case, changes, _GROUP_DRAWS, min(plan.repeats, 5))
        found = isolated(job, plan.device)
        for backend, both in found.items():
            figures = [
                (1e6 * own.seconds, by_xla.seconds / own.seconds, own.compile_seconds)
                for own, by_xla in zip(both, found["xla"], strict=True)
            ]
            rows.append([name, backend, *map(number, (*figures[0], *figures[1]))])
    others = ("times as fast as XLA", "compile, s")
    header = ("model", "backend", "µs a draw", *others, "µs a gradient", *others)
    show("## A draw and a gradient, on one core", table(header, rows))
