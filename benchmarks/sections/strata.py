"""More groups in the strata of one study."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import msmjax
from benchmarks.contenders import ours
from benchmarks.isolation import isolated
from benchmarks.plan import Plan
from benchmarks.problem import Case
from benchmarks.tables import number, show, table

_TABLE = Path(__file__).parents[2] / "examples" / "by-age" / "survey.csv"
_GROUPS, _DRAWS = 8, 256


def _by_origin(count: int) -> dict[str, object]:
    """Changes to the study that split each group among so many places of birth."""
    return {
        "strata.born": [f"place{k}" for k in range(count)],
        "parameters.risk_ratio.born": {"lognormal": [1, 0.5]},
        "parameters.testing_ratio.born": {"lognormal": [1, 0.3]},
    }


def report(plan: Plan) -> None:
    rows = []
    with TemporaryDirectory() as folder:
        case, repeats = Case(str(msmjax.init(folder, survey=_TABLE)), "main"), min(plan.repeats, 2)
        for count in plan.origin_counts:
            changes = _by_origin(count) if count > 1 else {}
            job = partial(ours.draw_and_gradient, case, changes, _DRAWS, repeats)
            for backend, both in isolated(job, plan.device).items():
                figures = (x for own in both for x in (1e6 * own.seconds, own.compile_seconds))
                rows.append([str(_GROUPS * count), backend, *map(number, figures)])
    header = ("groups", "backend", "µs a draw", "compile, s", "µs a gradient", "compile, s")
    show("## The draft for examples/by-age, on one core", table(header, rows))
