"""The best split of a budget, by SciPy's SLSQP from several starts."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

#: From each item's share of the budget to the benefit; and to the benefit with its gradient.
Benefit = Callable[[np.ndarray], float]
WithGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FOLLOWED = 4


def filled(weights: np.ndarray, ceilings: np.ndarray, budget: float = 1.0) -> np.ndarray:
    """Shares in proportion to `weights`, with what an item cannot take passed to the others."""
    shares, most = np.zeros(len(weights)), np.where(weights > 0, ceilings, 0)
    for _ in weights:
        if (open_ := shares < most).any():
            left = max(budget - shares.sum(), 0)
            shares = np.minimum(shares + left * weights * open_ / weights[open_].sum(), most)
    return shares


def _first(chosen: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    first = filled(chosen * ceilings, ceilings)
    return first + filled(~chosen * ceilings, ceilings, 1 - first.sum())


def best_split(
    benefit: Benefit,
    with_gradient: WithGradient,
    ceilings: np.ndarray,
    even: np.ndarray,
    favourites: Iterable[np.ndarray],
    *,
    thorough: bool = True,
) -> np.ndarray:
    """Shares that sum to 1 or less, each up to its ceiling.

    Herd effects can make several splits locally best, so the search starts from `even` and from
    putting each set of `favourites` first. Unless `thorough`, only the best start is followed.
    """
    starts = [even, *(_first(chosen, ceilings) for chosen in favourites)]
    distinct = {start.round(9).tobytes(): start for start in reversed(starts)}.values()
    scored = [(benefit(start), start) for start in distinct]
    evenly = next(value for value, start in scored if start is even)
    scored.sort(key=lambda pair: -pair[0])
    size = max(abs(value) for value, _ in scored) or 1.0

    def loss(shares: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = with_gradient(shares.clip(0, ceilings))
        return -value / size, -gradient / size

    for _, start in scored[: _FOLLOWED if thorough else 1]:
        found = optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, ceilings),
            constraints=optimize.LinearConstraint(np.ones(len(start)), ub=1),
            options={"ftol": 1e-7, "maxiter": 40},
        )
        shares = np.where(found.x < 1e-9, 0, found.x).clip(0, ceilings)
        shares /= max(shares.sum(), 1)
        scored.append((benefit(shares), shares))
    value, best = max(scored, key=lambda pair: np.nan_to_num(pair[0], nan=-np.inf))
    return even if value - evenly < 1e-12 * size else best  # rounding is no gain
