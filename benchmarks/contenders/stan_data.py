"""A variant's priors and targets as the data block of `staged.stan`, which counts from 1."""

from typing import Any

import numpy as np

from benchmarks.contenders.stock import prior_bounds
from benchmarks.preparation import load_variant
from benchmarks.problem import Problem
from msmjax.calibration.density import Calibration


def stan_data(problem: Problem, checked_draws: np.ndarray) -> dict[str, Any]:
    variant, equations = load_variant(problem.case), problem.equations
    targets = Calibration(variant).targets
    surveys, ranges, terms = targets.counted, ~targets.counted, targets.terms
    lower, upper = prior_bounds(variant)
    data = {
        "columns": equations.width,
        "free_count": len(variant.free),
        "year_count": len(equations.years),
        "cell_count": len(equations.priority),
        "surveys": surveys.sum(),
        "ranges": ranges.sum(),
        "checks": len(checked_draws),
        "free_columns": np.array(variant.free_columns) + 1,
        "prior_lower": lower,
        "prior_upper": upper,
        "years": equations.years,
        "cells": np.array([*equations.priority, (0, 0)]) + 1,
        "smoothing": vars(variant.model)["smoothing"],
        "peak_year": equations.switch_years["condom_peak_year"],
        "survey_position": targets.position[surveys] + 1,
        "events": terms.events[surveys],
        "trials": terms.trials[surveys],
        "range_position": targets.position[ranges] + 1,
        "low": terms.low[ranges],
        "high": terms.high[ranges],
        "width": terms.width[ranges],
        "checked_draws": checked_draws,
    }
    return {name: np.asarray(value).tolist() for name, value in data.items()}
