"""Simulate surveys of made-up places. Run it to write this folder's survey.csv again."""

import shutil
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import msmjax

HERE = Path(__file__).parent
#: The common value of each pooled parameter, and the deviation of its logarithm between places.
POOLED = {"risk": (0.05, 0.2), "treatment_rate": (0.15, 0.35), "partners[high]": (10, 0.15)}
SHARED = {"partners[low]": 2.2, "exit_rate": 0.04, "high_share": 0.2, "seed_prevalence": 0.012}
CHECKED = ("prevalence", "new_infections", "on_art")
YEARS = list(range(2008, 2025))


def one_place() -> msmjax.Study:
    """The study without its places or data, for solving."""
    with TemporaryDirectory() as folder:
        shutil.copy(HERE / "model.py", folder)
        (Path(folder) / "study.toml").touch()
        study = tomllib.loads((HERE / "study.toml").read_text())
        return msmjax.load_study(folder, changes={k: study[k] for k in ("model", "parameters")})


def counts(place: str, outcome: str, year: int, positive: int, tested: int) -> dict[str, object]:
    return {
        "place": place,
        "outcome": outcome,
        "year": year,
        "positive": positive,
        "tested": tested,
    }


def simulate(count: int, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The survey table, and each place's true values. Every third place has little data."""
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame(
        {name: median * rng.lognormal(0, sd, count) for name, (median, sd) in POOLED.items()}
        | {"people": 20_000 * rng.lognormal(0, 0.8, count)},
        index=[f"Place {k + 1}" for k in range(count)],
    ).assign(**SHARED)
    solved = msmjax.sweep(one_place(), truth.reset_index(drop=True), years=YEARS)
    rows = []
    for number, place in enumerate(truth.index):
        own, small = solved.isel(draw=number).sel(population="all"), number % 3 == 2
        for year in sorted(rng.choice(YEARS, 1 if small else rng.integers(2, 4), replace=False)):
            tested = 40 if small else int(rng.integers(200, 600))
            found = rng.binomial(tested, own.prevalence.sel(year=year))
            rows.append(counts(place, "prevalence", year, found, tested))
        if not small and found:
            rows.append(
                counts(place, "on_art", year, rng.binomial(found, own.on_art.sel(year=year)), found)
            )
        size = (
            truth.people[place] * np.exp(0.15 * (rng.normal() + np.array([0, -1.96, 1.96])))
        ).round(-1)
        interval = dict(zip(("estimate", "lower", "upper"), size, strict=True))
        rows.append({"place": place, "outcome": "size", "year": 2020} | interval)
    latest = solved.sel(year=YEARS[-1], population="all")
    truth = truth.assign(**{name: latest[name].values for name in CHECKED})
    return pd.DataFrame(rows).convert_dtypes(), truth


if __name__ == "__main__":
    simulate(10)[0].to_csv(HERE / "survey.csv", index=False)
