"""The supplement of Dodd, Garnett and Hallett 2010: test and treat, by time since infection.

Men and women have the same parameters, so two classes (low, high) stand for all four. The course
of an infection is a list of stages (from, to, relative infectiousness) that ends in death.
"""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import root

from . import ramp, spectral_radius


def _untreated_course(p):
    late_start = p["survival_years"] - p["late_years"]
    return [
        (0.0, p["acute_years"], p["acute_infectiousness"]),
        (p["acute_years"], late_start, 1.0),
        (late_start, p["survival_years"], p["late_infectiousness"]),
    ]


def _course_on_art(p):
    delay = p["treatment_delay"]
    if delay >= p["survival_years"]:
        return []
    death = delay + p["survival_gain"] * (p["survival_years"] - delay)
    late_start = death - p["late_years"]
    if late_start < delay:
        # No room for a whole last stage: keep the weight of what was left without treatment.
        return [(delay, death, p["late_infectiousness"] / p["survival_gain"])]
    return [
        (delay, late_start, p["art_infectiousness"]),
        (late_start, death, p["late_infectiousness"]),
    ]


def _treated_course(p):
    delay = p["treatment_delay"]
    before = [(start, min(end, delay), level) for start, end, level in _untreated_course(p)]
    return [stage for stage in before if stage[0] < delay] + _course_on_art(p)


def _expected(p, course, earliest=0.0, latest=np.inf):
    """The years lived between two times since infection, plain and weighted by infectiousness."""
    total = np.zeros(2)
    for start, end, level in course:
        left, right = max(start, earliest), min(end, latest)
        if left < right:
            lived, _ = quad(lambda age: np.exp(-p["mortality"] * age), left, right)
            total += [lived, level * lived]
    return total


def _class_share(p):
    return np.array([1 - p["high_activity_share"], p["high_activity_share"]])


def _transmission_matrix(p):
    """Equation 15, scaled so that an untreated low-activity population has the stated R0."""
    activity = np.array([1, p["activity_ratio"]])
    offered = _class_share(p) * activity / (_class_share(p) @ activity)
    mixing = p["assortativity"] * np.eye(2) + (1 - p["assortativity"]) * offered
    _, infectiousness = _expected(p, _untreated_course(p))
    return p["low_activity_r0"] * activity[:, None] * mixing / infectiousness


def _endemic_state(p, coverage):
    """R0, and each class's prevalence (equation 4) and incidence per head (equation 5)."""
    untreated, treated = _expected(p, _untreated_course(p)), _expected(p, _treated_course(p))
    duration, infectiousness = (1 - coverage) * untreated + coverage * treated
    next_generation = infectiousness * _transmission_matrix(p)
    r0 = spectral_radius(next_generation)
    if r0 <= 1:
        return r0, np.zeros(2), np.zeros(2)

    def update(prevalence):
        pressure = next_generation @ prevalence
        return pressure / (1 + pressure)

    # Iterating down from everyone infected keeps the root finder away from the root at zero.
    guess = np.ones(2)
    for _ in range(1000):
        guess = update(guess)
    prevalence = root(lambda x: update(x) - x, guess, tol=1e-13).x
    if np.abs(update(prevalence) - prevalence).max() > 1e-12 or prevalence.max() <= 0:
        raise RuntimeError("The endemic equilibrium was not found.")
    return r0, prevalence, prevalence / duration


def equilibrium(p, coverage=0.0):
    """The long-run state. Its `r0` includes the effect of treatment at this coverage."""
    r0, prevalence, incidence = _endemic_state(p, coverage)
    years_on_art, _ = _expected(p, _course_on_art(p))
    return {
        "r0": r0,
        "prevalence": _class_share(p) @ prevalence,
        "incidence": _class_share(p) @ incidence,
        "art_share": _class_share(p) @ incidence * coverage * years_on_art,
    }


def rollout(p, years, coverage, start, rollout, step=0.01):
    """Follow cohorts, one centred on each step, from the untreated equilibrium at year 0."""
    untreated_course, treated_course = _untreated_course(p), _treated_course(p)
    cohorts = int(max(untreated_course[-1][1], treated_course[-1][1]) / step) + 2
    ages = step * np.arange(cohorts)[::-1]
    # Exact weights over each cohort's span keep the equilibrium still, whatever the step.
    untreated_weights, treated_weights = (
        np.array([_expected(p, course, age - step / 2, age + step / 2) for age in ages]).T
        for course in (untreated_course, treated_course)
    )
    transmission = _transmission_matrix(p)
    times = step * np.arange(int(max(years) / step) + 2)

    # Infections per head a year in each cohort and class, oldest first.
    _, _, incidence = _endemic_state(p, 0.0)
    untreated = np.tile(incidence, (cohorts - 1 + len(times), 1))
    treated = np.zeros_like(untreated)
    history = []
    for index, time in enumerate(times):
        newest = index + cohorts - 1
        older = (
            untreated_weights[:, :-1] @ untreated[index:newest]
            + treated_weights[:, :-1] @ treated[index:newest]
        )
        # A sudden start splits the cohort that is centred on it.
        halves = [ramp(time + offset, start, rollout) for offset in (-step / 4, step / 4)]
        share = coverage * sum(halves) / 2
        own_weight = (1 - share) * untreated_weights[:, -1:] + share * treated_weights[:, -1:]
        # The newest cohort already transmits, so its size is a fixed point.
        for _ in range(100):
            prevalence, infectiousness = older + own_weight * incidence
            previous, incidence = incidence, (1 - prevalence) * (transmission @ infectiousness)
            if np.abs(incidence - previous).max() <= 1e-9 * incidence.max():
                break
        else:
            raise RuntimeError("The step is too long for this epidemic.")
        untreated[newest], treated[newest] = (1 - share) * incidence, share * incidence
        history.append([prevalence, incidence])

    prevalence, incidence = (np.array(history) @ _class_share(p)).T
    return {
        "prevalence": np.interp(years, times, prevalence),
        "incidence": np.interp(years, times, incidence),
    }
