"""What a run achieved, and how far it agrees with msmjax."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.samplers.stopping import largest_rhat, least_ess
from benchmarks.samplers.task import Outcome


class Score(NamedTuple):
    ess: float
    rhat: float
    rates: tuple[float, float]  # effective draws a second, without and with compilation
    short: bool  # of the goal, so that the rates are extrapolated


def score(outcome: Outcome, goal: float) -> Score:
    chain = outcome.chain
    if not (ess := least_ess(chain.points)):
        return Score(0, math.nan, (0, 0), short=True)
    seconds = chain.seconds * goal / ess
    if ess < goal:  # a longer run would not warm up again
        seconds = chain.warmup_seconds + (chain.seconds - chain.warmup_seconds) * goal / ess
    rates = goal / seconds, goal / (seconds + outcome.compile_seconds)
    return Score(ess, largest_rhat(chain.points), rates, short=ess < goal)


def density_error(outcome: Outcome, reference: Outcome) -> float:
    """The largest, once the constant by which two programs may differ is taken out."""
    assert outcome.log_densities is not None and reference.log_densities is not None
    gaps = outcome.log_densities - reference.log_densities
    return float(abs(gaps - np.median(gaps)).max())


def gap_in_means(outcome: Outcome, reference: Outcome) -> float:
    """The largest of any parameter, in posterior standard deviations."""
    points, expected = outcome.chain.points, reference.chain.points
    return float((abs(points.mean(axis=0) - expected.mean(axis=0)) / expected.std(axis=0)).max())
