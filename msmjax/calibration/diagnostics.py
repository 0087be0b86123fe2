"""Whether a fit can be trusted, and in plain words why not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from msmjax.calibration.fit import Fit

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005
LEAST_KEPT = 30
MOST_FAILED = 0.001
MOST_MISJUDGED = 0.01


class Convergence(NamedTuple):
    """One value for each free parameter; NaN where the draws are not Markov chains."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray

    @property
    def max_rhat(self) -> float:
        return float(self.rhat.max()) if self.rhat.size else np.nan

    @property
    def min_ess(self) -> float:
        return float(np.minimum(self.ess_bulk, self.ess_tail).min()) if self.rhat.size else np.nan

    @property
    def nearly_enough(self) -> bool:
        """Whether the draws fall short, but by so little that twice as many may do."""
        passed = self.max_rhat <= MOST_RHAT and self.min_ess >= LEAST_ESS
        return not passed and self.min_ess >= LEAST_ESS / 4


def convergence(fit: Fit, columns: list[int]) -> Convergence:
    if fit.method != "nuts":
        return Convergence(*np.full((3, len(columns)), np.nan))
    chains = fit.values[:, :, columns]
    halves = chains[:, : chains.shape[1] // 2 * 2].reshape(2, -1, len(columns))
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):  # a stuck chain divides by zero, and is reported below
        return Convergence(
            array_stats.rhat(chains if len(chains) > 1 else halves, **axes),
            array_stats.ess(chains, **axes),
            array_stats.ess(chains, method="tail", prob=(0.05, 0.95), **axes),
        )


def divergences(fit: Fit) -> int:
    return int(np.sum(fit.statistics.get("diverging", 0)))


def diverges_too_often(fit: Fit) -> bool:
    return divergences(fit) >= MOST_DIVERGENT * fit.kept


def find_problems(
    fit: Fit, mixing: Convergence, failed: int, misjudged: int, hint: str
) -> Iterator[str]:
    """`failed` counts solves of the fitted draws that failed, and `misjudged` those whose
    likelihood the sampler's mesh got wrong. `hint` is the model's advice on such draws."""
    if fit.method == "nuts":
        if not mixing.max_rhat <= MOST_RHAT:
            yield (
                f"R-hat is {mixing.max_rhat:.3f}, above {MOST_RHAT}: the chains disagree. "
                "Take more draws."
            )
        if not mixing.min_ess >= LEAST_ESS:
            yield (
                f"The effective sample size is {mixing.min_ess:.0f}, below {LEAST_ESS}. "
                "Take more draws."
            )
        if diverges_too_often(fit):
            yield (
                f"{divergences(fit)} of {fit.kept} draws diverged, so part of the posterior may be "
                "missed. Raise fit.target_accept, or narrow priors that allow impossible "
                "populations."
            )
        if misjudged > MOST_MISJUDGED * fit.kept:
            yield (
                f"The sampler's steps were too long for {misjudged} draws. Narrow the "
                "fastest rates."
            )
    elif not fit.tried:
        yield "The variant whose draws it borrows kept none."
    elif fit.method == "fixed" and not fit.kept:
        yield f"The parameter values describe no possible population. {hint}"
    elif fit.kept < min(LEAST_KEPT, fit.tried):
        remedy = "Take more draws, or use NUTS"
        if fit.method == "matched":
            remedy = "Refit more parameters, or widen their priors or match.tolerance"
        yield f"Only {fit.kept} of {fit.tried:,} draws were kept. {remedy}."
    if failed or fit.failed_solves > MOST_FAILED * fit.tried:
        yield f"Solves failed, and are left out: {failed + fit.failed_solves}. {hint}"
