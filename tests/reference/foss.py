"""Foss et al. 2020, Infectious Disease Modelling 5: HIV with ART and STIs (appendices A, B, D).

The paper's baseline and alternative models are the same equations with different terms set to zero.
"""

import numpy as np

from . import by_group, integrate, settle, stack
from .mitchell import acts_per_person, condom_kinks, condom_use, initial_sizes

ART_START = 2006


def _chance_of_sti(p, hsv2_prevalence, sti):
    """The chance that the cofactor applies between a man in group i and a partner in group j."""
    infected = 1 - (1 - hsv2_prevalence) * (1 - by_group(p, "syphilis_prevalence"))
    return {
        "either": 1 - np.outer(1 - infected, 1 - infected),
        "partner": np.tile(infected, (3, 1)),
        "none": np.zeros((3, 3)),
    }[sti]


def hidden(p, years, sti="either"):
    initial_size, exit_rate = initial_sizes(p), 1 / by_group(p, "active_years")
    # All groups grow in proportion, so balance and mixing never change.
    receptive, insertive = acts_per_person(p, "proportionate", initial_size)

    def hsv2_force(condoms, prevalence):
        acts = receptive + p["hsv2_insertive_risk"] * insertive
        unprotected = 1 - p["hsv2_condom_efficacy"] * condoms
        return unprotected * p["hsv2_transmission"] * (acts @ prevalence)

    def hiv_force(time, state):
        _, acute, chronic, eligible, late, treated, hsv2, _ = state
        size = state[:6].sum(axis=0)
        infectious = (
            p["acute_infectiousness"] * acute
            + chronic
            + eligible
            + p["late_infectiousness"] * late
            + (1 - p["art_efficacy"]) * treated
        )
        chance = _chance_of_sti(p, hsv2 / size, sti)
        cofactor = p["sti_cofactor"] * chance + 1 - chance
        circumcision = 1 - p["circumcision_efficacy"] * p["circumcised"]
        acts = receptive + p["insertive_risk"] * circumcision * insertive
        unprotected = 1 - p["condom_efficacy"] * condom_use(p, time)
        return unprotected * p["transmission"] * ((acts * cofactor) @ (infectious / size))

    def derivative(time, state):
        susceptible, acute, chronic, eligible, late, treated, hsv2, _ = state
        size = state[:6].sum(axis=0)
        art_rate = p["art_rate"] if time >= ART_START else 0.0
        infections = hiv_force(time, state) * susceptible
        hsv2_infections = hsv2_force(condom_use(p, time), hsv2 / size) * (size - hsv2)
        aids = late / p["late_years"] + treated / p["art_years"]
        recruits = exit_rate * size + aids + p["growth_rate"] * initial_size
        return [
            recruits - infections - exit_rate * susceptible,
            infections - (1 / p["acute_years"] + exit_rate) * acute,
            acute / p["acute_years"] - (1 / p["chronic_years"] + exit_rate) * chronic,
            chronic / p["chronic_years"]
            - (1 / p["eligible_years"] + art_rate + exit_rate) * eligible,
            eligible / p["eligible_years"] - (1 / p["late_years"] + art_rate + exit_rate) * late,
            art_rate * (eligible + late) - (1 / p["art_years"] + exit_rate) * treated,
            hsv2_infections - exit_rate * hsv2 - aids * hsv2 / size,
            infections,
        ]

    def report(year, state):
        size = state[:6].sum(axis=0)
        return {
            "size": size,
            "prevalence": state[1:6].sum(axis=0) / size,
            "incidence": hiv_force(max(year, p["start_year"]), state),
            "cumulative_infections": state[7],
            "hsv2_prevalence": state[6] / size,
        }

    # Coming down from everyone infected finds the endemic branch whenever there is one.
    endemic_hsv2 = settle(
        lambda _, share: hsv2_force(p["condom_base"], share) * (1 - share) - exit_rate * share,
        np.ones(3),
    )
    initial = np.zeros((8, 3))
    initial[2] = by_group(p, "seed_prevalence") * initial_size
    initial[0] = initial_size - initial[2]
    initial[6] = np.maximum(endemic_hsv2, 0) * initial_size
    states = integrate(derivative, initial, p["start_year"], years, [*condom_kinks(p), ART_START])
    return stack([report(year, state) for year, state in zip(years, states, strict=True)])
