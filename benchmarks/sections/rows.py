"""Ten times the rows, each with an effect of its own to integrate out."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import msmjax
from benchmarks.isolation import CORES, isolated
from benchmarks.measures import best_of, peak_bytes
from benchmarks.plan import Plan
from benchmarks.tables import number, show, table
from msmjax import cli

_EXAMPLE = Path(__file__).parents[2] / "examples" / "own-model"
_ERRORS = "\n[errors.prevalence]\nspread = { exponential = [0.5] }\n"


def _write_study(folder: Path, count: int) -> None:
    study, rng = msmjax.load_study(_EXAMPLE), np.random.default_rng(0)
    variant, years = study.variant(), np.arange(2005.0, 2025)
    typical = pd.DataFrame([variant.at_quantile(0.5)], columns=list(variant.priors))
    true = msmjax.sweep(study, typical, years=years.tolist()).prevalence.values[0]
    year, group = rng.integers(len(years), size=count), rng.integers(2, size=count)
    shares = expit(logit(true[year, group]) + 0.3 * rng.standard_normal(count))
    columns = {"group": np.array(study.groups)[group], "year": years[year], "site": range(count)}
    pd.DataFrame(columns).assign(
        outcome="prevalence", positive=rng.binomial(300, shares), tested=300
    ).to_csv(folder / "survey.csv", index=False)
    (folder / "model.py").write_text((_EXAMPLE / "model.py").read_text())
    text = (_EXAMPLE / "study.toml").read_text()
    (folder / "study.toml").write_text(f'survey = "survey.csv"\n{text}{_ERRORS}')
    assert len(msmjax.load_study(folder).variant().observations) >= count


def _command(*arguments: str) -> tuple[int, bool]:
    status = cli.app(list(arguments), standalone_mode=False)
    return peak_bytes(), not status


def report(plan: Plan) -> None:
    rows = []
    for command in ("check", "run"):
        times = []
        for count in (plan.rows, 10 * plan.rows):
            with TemporaryDirectory() as folder:
                _write_study(Path(folder), count)
                job = partial(
                    _command,
                    command,
                    folder,
                    *(["--out", f"{folder}/run"] if command == "run" else []),
                )
                seconds, (peak, passed) = best_of(
                    1, partial(isolated, job, plan.device, cores=CORES[-2:])
                )
            times.append(seconds)
            figures = map(number, (seconds, peak / 1e6, seconds / times[0]))
            rows.append([command, f"{count:,}", *figures, "passed" if passed else "**failed**"])
    header = ("command", "rows", "seconds", "peak, MB", "relative time", "result")
    show("## Rows with a free spread: the example model, from a cold start", table(header, rows))
