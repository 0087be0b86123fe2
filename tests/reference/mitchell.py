"""Mitchell et al. 2014, J Theor Biol 355:140-150: mixing by role, and its two HIV models."""

import numpy as np

from . import (
    DD,
    KH,
    PB,
    by_group,
    integrate,
    prep_coverage,
    prep_kinks,
    ramp,
    settle,
    spectral_radius,
    stack,
)

# The two groups given priority, then the third.
DISASSORTATIVE = {
    "disassortative": (PB, DD, KH),
    "disassortative-KH-PB": (KH, PB, DD),
    "disassortative-KH-DD": (KH, DD, PB),
}


def _assortative(ins, rec):
    """Supplement 1.1."""
    acts = np.empty((3, 3))
    for i, j in np.ndindex(3, 3):
        if i == j:
            acts[i, j] = min(ins[i], rec[i])
        else:
            acts[i, j] = min(rec[i] - min(ins[i], rec[i]), ins[j] - min(ins[j], rec[j]))
    return acts


def _plausible(ins, rec):
    """Supplement 1.2."""
    acts = np.empty((3, 3))
    acts[DD, DD] = min(ins[DD], rec[DD])
    acts[KH, PB] = min(ins[PB], rec[KH])
    acts[PB, KH] = min(ins[KH], rec[PB])
    acts[KH, DD] = min(ins[DD] - acts[DD, DD], rec[KH] - acts[KH, PB])
    acts[PB, DD] = min(ins[DD] - acts[DD, DD], rec[PB] - acts[PB, KH])
    acts[DD, KH] = min(rec[DD] - acts[DD, DD], ins[KH] - acts[PB, KH])
    acts[DD, PB] = min(rec[DD] - acts[DD, DD], ins[PB] - acts[KH, PB])
    acts[KH, KH] = rec[KH] - acts[KH, PB] - acts[KH, DD]
    acts[PB, PB] = rec[PB] - acts[PB, KH] - acts[PB, DD]
    return acts


def _disassortative(ins, rec, i, j, k):
    """Supplement 1.4, which prints the case i = KH, j = PB, k = DD."""
    acts = np.empty((3, 3))
    acts[i, j] = min(ins[j], rec[i])
    acts[j, i] = min(ins[i], rec[j])
    acts[i, k] = min(ins[k], rec[i] - acts[i, j])
    acts[j, k] = min(ins[k], rec[j] - acts[j, i])
    acts[i, i] = rec[i] - acts[i, j] - acts[i, k]
    acts[j, j] = rec[j] - acts[j, i] - acts[j, k]
    acts[k, i] = ins[i] - acts[j, i] - acts[i, i]
    acts[k, j] = ins[j] - acts[i, j] - acts[j, j]
    acts[k, k] = ins[k] - acts[i, k] - acts[j, k]
    return acts


def mixing(scenario, insertive, receptive):
    """The chance that a receptive, and an insertive, act of group i is with group j."""
    ins, rec = np.asarray(insertive, dtype=float), np.asarray(receptive, dtype=float)
    if scenario == "proportionate":
        return np.tile(ins / ins.sum(), (3, 1)), np.tile(rec / rec.sum(), (3, 1))
    if scenario == "assortative":
        acts = _assortative(ins, rec)
    elif scenario == "plausible":
        acts = _plausible(ins, rec)
    else:
        acts = _disassortative(ins, rec, *DISASSORTATIVE[scenario])
    # The printed insertive cells have the numerators of the receptive ones, transposed.
    return acts / rec[:, None], acts.T / ins[:, None]


def _size_times_acts_of_pb(p, size_kh, size_dd):
    """Equation 4, which balances insertive with receptive acts."""
    return (
        size_kh * p["acts[KH]"] * (1 - 2 * p["insertive_share[KH]"])
        + size_dd * p["acts[DD]"] * (1 - 2 * p["insertive_share[DD]"])
    ) / (2 * p["insertive_share[PB]"] - 1)


def initial_sizes(p):
    size_pb = _size_times_acts_of_pb(p, p["size[KH]"], p["size[DD]"]) / p["acts[PB]"]
    return np.array([p["size[KH]"], p["size[DD]"], size_pb], dtype=float)


def acts_per_person(p, scenario, size):
    """The yearly receptive, and insertive, acts of one member of group i with group j."""
    share = by_group(p, "insertive_share")
    acts = by_group(p, "acts")
    acts[PB] = _size_times_acts_of_pb(p, size[KH], size[DD]) / size[PB]
    rho_rec, rho_ins = mixing(scenario, size * acts * share, size * acts * (1 - share))
    return (acts * (1 - share))[:, None] * rho_rec, (acts * share)[:, None] * rho_ins


def _transmission_matrix(p, scenario, size):
    """The unprotected force of infection on group i if all of j were chronically infected."""
    receptive, insertive = acts_per_person(p, scenario, size)
    return p["transmission"] * (receptive + p["insertive_risk"] * insertive)


def _within_group_mixing(p, scenario, size):
    """The diagonal of the overall mixing matrix, supplement 1.6."""
    receptive, insertive = acts_per_person(p, scenario, size)
    return np.diag(receptive + insertive) / (receptive + insertive).sum(axis=1)


def _q(p, scenario, size):
    return (_within_group_mixing(p, scenario, size).sum() - 1) / (3 - 1)


def condom_use(p, time):
    trend = p["condom_peak"] - p["condom_slope"] * (2006 - time)
    return min(max(trend, p["condom_base"]), p["condom_peak"])


def condom_kinks(p):
    if p["condom_slope"] == 0:
        return []
    return [2006 - (p["condom_peak"] - p["condom_base"]) / p["condom_slope"], 2006]


def _unprotected(p, time, prep, condom_fall):
    """The share of each group's risk that condoms and PrEP leave."""
    condoms = condom_use(p, time) - condom_fall * ramp(time, 2010, 5)
    on_prep = prep_coverage(prep, time) * np.ones(3)
    effectiveness = 0.0 if prep is None else prep["effectiveness"]
    return (1 - p["condom_efficacy"] * condoms) * (on_prep * (1 - effectiveness) + 1 - on_prep)


def staged(p, scenario, years, constant_population=False, prep=None, condom_fall=0.0):
    """The model of section 2.6, with acute, chronic and pre-AIDS stages."""
    initial_size, exit_rate = initial_sizes(p), by_group(p, "exit_rate")

    def force_of_infection(time, state):
        _, acute, chronic, late, _ = state
        size = state[:4].sum(axis=0)
        infectious = p["acute_infectiousness"] * acute + chronic + p["late_infectiousness"] * late
        force = _transmission_matrix(p, scenario, size) @ (infectious / size)
        return _unprotected(p, time, prep, condom_fall) * force

    def derivative(time, state):
        susceptible, acute, chronic, late, _ = state
        infections = force_of_infection(time, state) * susceptible
        if constant_population:
            recruits = exit_rate * state[:4].sum(axis=0) + p["late_rate"] * late
        else:
            recruits = exit_rate * initial_size
        return [
            recruits - infections - exit_rate * susceptible,
            infections - (exit_rate + 1 / p["acute_years"]) * acute,
            acute / p["acute_years"] - (exit_rate + p["chronic_rate"]) * chronic,
            p["chronic_rate"] * chronic - (exit_rate + p["late_rate"]) * late,
            infections,
        ]

    def report(year, state):
        size = state[:4].sum(axis=0)
        return {
            "size": size,
            "prevalence": state[1:4].sum(axis=0) / size,
            "incidence": force_of_infection(max(year, p["start_year"]), state),
            "cumulative_infections": state[4],
            "q": _q(p, scenario, size),
            "within_group_mixing": _within_group_mixing(p, scenario, size),
        }

    seeds, nobody = by_group(p, "seed_prevalence") * initial_size, np.zeros(3)
    initial = np.array([initial_size - seeds, nobody, seeds, nobody, nobody])
    kinks = [*condom_kinks(p), 2010, 2015, *prep_kinks(prep)]
    states = integrate(derivative, initial, p["start_year"], years, kinks)
    return stack([report(year, state) for year, state in zip(years, states, strict=True)])


def staged_reproduction_number(p, scenario, year, prep=None, condom_fall=0.0):
    """The spectral radius of F V^-1 at the initial sizes, indexed by 3 * group + stage."""
    size, exit_rate = initial_sizes(p), by_group(p, "exit_rate")
    transmission = _transmission_matrix(p, scenario, size)
    unprotected = _unprotected(p, year, prep, condom_fall)
    infectiousness = [p["acute_infectiousness"], 1, p["late_infectiousness"]]
    progression = [1 / p["acute_years"], p["chronic_rate"], p["late_rate"]]

    new_infections, transitions = np.zeros((9, 9)), np.zeros((9, 9))
    for j, stage in np.ndindex(3, 3):
        source = 3 * j + stage
        for i in range(3):
            force = unprotected[i] * transmission[i, j] * infectiousness[stage] / size[j]
            new_infections[3 * i, source] = size[i] * force
        transitions[source, source] = progression[stage] + exit_rate[j]
        if stage < 2:
            transitions[source + 1, source] = -progression[stage]
    return spectral_radius(new_infections @ np.linalg.inv(transitions))


def _simple_derivative(p, scenario, constant_population, susceptible, infected):
    """The changes in susceptible and infected men, and the new infections."""
    size, exit_rate = susceptible + infected, by_group(p, "exit_rate")
    infections = susceptible * (_transmission_matrix(p, scenario, size) @ (infected / size))
    aids = infected / p["years_to_aids"]
    recruits = exit_rate * size + aids if constant_population else exit_rate * initial_sizes(p)
    return [
        recruits - infections - exit_rate * susceptible,
        infections - exit_rate * infected - aids,
        infections,
    ]


def simple(p, scenario, years, constant_population=False):
    """The SI model of section 2.5, from year 0."""

    def derivative(_, state):
        return _simple_derivative(p, scenario, constant_population, *state[:2])

    seeds = by_group(p, "seed_prevalence") * initial_sizes(p)
    initial = np.array([initial_sizes(p) - seeds, seeds, np.zeros(3)])
    susceptible, infected, cumulative = np.stack(integrate(derivative, initial, 0, years), axis=1)
    size = susceptible + infected
    return {"size": size, "prevalence": infected / size, "cumulative_infections": cumulative}


def simple_summary(p, scenario, constant_population=False):
    """R0 and the long-run state. With R0 at or below 1 the transmission shares are NaN."""
    size = initial_sizes(p)
    new_infections = _transmission_matrix(p, scenario, size) * size[:, None] / size
    transitions = np.diag(1 / p["years_to_aids"] + by_group(p, "exit_rate"))
    r0 = spectral_radius(new_infections @ np.linalg.inv(transitions))

    prevalence, transmission_share = np.zeros(3), np.full(3, np.nan)
    if r0 > 1:
        susceptible, infected = settle(
            lambda _, state: _simple_derivative(p, scenario, constant_population, *state)[:2],
            np.array([0.99 * size, 0.01 * size]),
        )
        size = susceptible + infected
        prevalence = infected / size
        # The formula in section 2.5.4 leaves out the partner's prevalence.
        caused = (susceptible @ _transmission_matrix(p, scenario, size)) * prevalence
        transmission_share = caused / caused.sum()
    return {
        "r0": r0,
        "equilibrium_prevalence": prevalence,
        "equilibrium_q": _q(p, scenario, size),
        "transmission_share": transmission_share,
    }
