"""Stan with its own ODE solver. This runs under a Python that has PyStan, and maybe no JAX."""

from importlib.metadata import version
from string import Template
from typing import Any

import numpy as np

from benchmarks.measures import Measurement, accuracy, best_of, peak_bytes
from benchmarks.problem import SOURCES, Equations


def gradient(equations: Equations, data: dict[str, Any], prevalence: np.ndarray) -> Measurement:
    """The time of one gradient in Stan's own sampler, from short runs begun in the posterior."""
    import stan

    positions = {name: column + 1 for name, column in equations.columns.items()}
    program = Template((SOURCES / "staged.stan").read_text()).substitute(positions)
    compiling, model = best_of(1, lambda: stan.build(program, data=data))
    start = {"free": [data["checked_draws"][0][column - 1] for column in data["free_columns"]]}

    def sample(draws: int) -> tuple[float, float, Any]:
        options = {"num_warmup": 10, "max_depth": 6, "stepsize": 0.01, "save_warmup": True}
        seconds, fit = best_of(
            1, lambda: model.sample(num_chains=1, num_samples=draws, init=[start], **options)
        )
        return seconds, float(fit["n_leapfrog__"].sum()), fit

    # The gap between two runs leaves out the cost of starting one.
    sample(1)
    (short, few, fit), (long, many, _) = sample(2), sample(40)
    solved = fit["checked"][..., 0].reshape(len(prevalence), 2, len(equations.years), -1)
    error, note = accuracy(solved[:, 0], prevalence), f"PyStan {version('pystan')}"
    return Measurement((long - short) / (many - few), compiling, peak_bytes(), error, note)
