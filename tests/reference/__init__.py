"""Plain NumPy and SciPy versions of the models, written from the papers alone.

The tests compare the library with these, so nothing here may import it. Parameters are a flat
dict with labels such as "acts[KH]", and results are dicts of arrays indexed [year, group].
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

GROUPS = ("KH", "DD", "PB")
KH, DD, PB = range(3)


def by_group(p, name):
    return np.array([p[f"{name}[{group}]"] for group in GROUPS], dtype=float)


def ramp(time, start, duration):
    """Rise linearly from 0 to 1; with no duration, be 1 from `start` itself."""
    if duration == 0:
        return float(time >= start)
    return min(max((time - start) / duration, 0.0), 1.0)


def prep_coverage(prep, time):
    if prep is None:
        return 0.0
    return np.asarray(prep["coverage"], dtype=float) * ramp(time, prep["start"], prep["rollout"])


def prep_kinks(prep):
    return [] if prep is None else [prep["start"], prep["start"] + prep["rollout"]]


def spectral_radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def stack(rows):
    """Turn one dict a year into one dict of arrays."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _solve(derivative, initial, start, end, method, atol):
    def flat_derivative(time, state):
        # Stay just inside the interval, so that a switch at either end cannot leak in.
        time = min(max(time, np.nextafter(start, end)), np.nextafter(end, start))
        return np.ravel(derivative(time, state.reshape(initial.shape)))

    solution = solve_ivp(
        flat_derivative, (start, end), initial.ravel(), method=method, rtol=1e-11, atol=atol
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    return solution.y[:, -1].reshape(initial.shape)


def integrate(derivative, initial, start, years, kinks=()):
    """The state in each year, restarting at every kink. Earlier years get the initial state."""
    stops = sorted({float(time) for time in (start, *years, *kinks) if start <= time <= max(years)})
    states = {float(start): initial}
    for left, right in pairwise(stops):
        states[right] = _solve(derivative, states[left], left, right, "DOP853", atol=1e-10)
    return [states[float(max(year, start))] for year in years]


def settle(derivative, initial):
    """The state after so long that even an epidemic close to its threshold has stopped moving."""
    return _solve(derivative, initial, 0.0, 1e6, "LSODA", atol=1e-14 * initial.max())
