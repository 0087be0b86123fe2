"""The example model of one's own, with parameters that are any function of the year."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

TOTALS = ("infections", "size", "with_hiv")


def totals(at, years, origin, discount):
    """By `TOTALS` and group: the integrals over `years`, plain and then discounted.

    No step crosses one of `years`. `at` may give a share `protected`, and a weight `source` for
    each group's transmission.
    """

    def slopes(year, flat, lower, upper):
        p = at(np.clip(year, lower + 1e-9, upper - 1e-9))
        well, untreated, treated = flat[:6].reshape(3, 2)
        infectious = p["partners"] @ (untreated * p.get("source", 1)) / (p["partners"] @ p["size"])
        new = p["risk"] * p["partners"] * infectious * well * (1 - p.get("protected", 0))
        starts = p["treatment_rate"] * untreated
        rates = np.r_[new, p["size"], untreated + treated] * (lower >= years[0])
        return np.r_[
            p["exit_rate"] * (untreated + treated) - new,
            new - starts - p["exit_rate"] * untreated,
            starts - p["exit_rate"] * treated,
            rates,
            rates * (1 + discount) ** (origin - year),
        ]

    first = at(0)
    state = np.r_[0.99 * first["size"], 0.01 * first["size"], np.zeros(14)]
    for span in pairwise([first["start_year"], *years]):
        state = solve_ivp(slopes, span, state, "DOP853", args=span, rtol=1e-11, atol=1e-9).y[:, -1]
    return state[6:].reshape(2, 3, 2)
