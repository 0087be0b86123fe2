"""Wang et al. 2020: serosorting and PrEP among men who have sex with men in Canada.

The equations are rebuilt from the main text and its Table 1. Classes are (low, high) activity.
"""

import numpy as np

from . import integrate, prep_coverage, prep_kinks, settle, stack

# Perceived status. Undiagnosed men are among the negative ones.
NEGATIVE, ON_PREP, DIAGNOSED = range(3)


def _partnership_risk(p, condoms, insertive_share):
    unprotected = 1 - p["condom_efficacy"] * condoms
    insertive_acts = p["acts_per_partnership"] * insertive_share
    receptive_acts = p["acts_per_partnership"] * (1 - insertive_share)
    escapes_insertive = (1 - unprotected * p["insertive_transmission"]) ** insertive_acts
    escapes_receptive = (1 - unprotected * p["receptive_transmission"]) ** receptive_acts
    return 1 - escapes_insertive * escapes_receptive


def _mixing(offered, epsilon, users_serosort):
    """The chance that a partner of a man of perceived status i has perceived status j."""
    negative, users, diagnosed = offered / offered.sum()
    across = epsilon * diagnosed
    if users_serosort:
        within = (1 - across) / (negative + users)
        return np.array(
            [
                [within * negative, within * users, across],
                [within * negative, within * users, across],
                [epsilon * negative, epsilon * users, 1 - epsilon * (negative + users)],
            ]
        )
    return np.array(
        [
            [1 - users - across, users, across],
            [negative, users, diagnosed],
            [epsilon * negative, users, 1 - users - epsilon * negative],
        ]
    )


def serosorting(p, years, prep=None, users_serosort=True):
    """Run from the endemic equilibrium of the shares, without PrEP, at year 0."""
    class_share = np.array([1 - p["high_activity_share"], p["high_activity_share"]])
    partners = p["partners"] * np.array([1, p["activity_ratio"]])
    effectiveness = 0.0 if prep is None else prep["effectiveness"]
    concordant_risk = _partnership_risk(
        p, p["condom_discordant"] * p["condom_concordant_ratio"], p["insertive_share_concordant"]
    )
    discordant_risk = _partnership_risk(p, p["condom_discordant"], p["insertive_share_discordant"])

    def partnerships(people, coverage):
        uninfected, undiagnosed, diagnosed, treated = people
        by_status = [
            (1 - coverage) * uninfected + undiagnosed,
            coverage * uninfected,
            diagnosed + treated,
        ]
        offered = np.array(by_status) @ partners
        return offered, _mixing(offered, p["cross_status_mixing"], users_serosort)

    def incidence(people, coverage):
        _, undiagnosed, diagnosed, treated = people
        offered, mixing = partnerships(people, coverage)
        unsuppressed = diagnosed + (1 - p["suppressed_share"]) * treated
        infectious = np.array([undiagnosed @ partners, 0, unsuppressed @ partners])
        # A status may be empty: there is no PrEP yet, or the epidemic has died out.
        infectious_share = np.divide(infectious, offered, out=np.zeros(3), where=offered > 0)
        risk = mixing @ (infectious_share * [concordant_risk, 0, discordant_risk])
        return partners * (
            (1 - coverage) * risk[NEGATIVE] + coverage * (1 - effectiveness) * risk[ON_PREP]
        )

    def flows(people, coverage):
        """The changes in the four states, then the new infections."""
        uninfected, undiagnosed, diagnosed, treated = people
        infections = incidence(people, coverage) * uninfected
        entrants = p["entry_rate"] * people.sum() * class_share
        diagnoses = p["testing_rate"] * undiagnosed
        net_starts = p["art_rate"] * diagnosed - p["art_dropout_rate"] * treated
        return np.array(
            [
                entrants - infections - (p["exit_rate"] + p["mortality"]) * uninfected,
                infections - diagnoses - (p["exit_rate"] + p["untreated_mortality"]) * undiagnosed,
                diagnoses - net_starts - (p["exit_rate"] + p["untreated_mortality"]) * diagnosed,
                net_starts - (p["exit_rate"] + p["treated_mortality"]) * treated,
                infections,
            ]
        )

    def change_in_shares(_, shares):
        change = flows(shares, 0.0)[:4]
        return change - shares * change.sum() / shares.sum()

    def report(year, state):
        people, coverage = state[:4], prep_coverage(prep, year)
        _, undiagnosed, diagnosed, treated = people.sum(axis=1)
        offered, mixing = partnerships(people, coverage)
        perceived_negative = [NEGATIVE, ON_PREP]
        discordance = np.average(
            mixing[perceived_negative, DIAGNOSED], weights=offered[perceived_negative]
        )
        return {
            "size": people.sum(axis=0),
            "prevalence": people[1:].sum(axis=0) / people.sum(axis=0),
            "incidence": incidence(people, coverage),
            "cumulative_infections": state[4],
            "diagnosis_rate": p["testing_rate"] * undiagnosed / people.sum(),
            "art_coverage": treated / (diagnosed + treated),
            "undiagnosed_share": undiagnosed / (undiagnosed + diagnosed + treated),
            "negative_concordance": 1 - discordance,
            "positive_concordance": mixing[DIAGNOSED, DIAGNOSED],
        }

    shares = settle(change_in_shares, np.outer([0.8, 0.02, 0.03, 0.15], class_share))
    states = integrate(
        lambda time, state: flows(state[:4], prep_coverage(prep, time)),
        np.vstack([p["initial_size"] * shares / shares.sum(), np.zeros(2)]),
        0,
        years,
        prep_kinks(prep),
    )
    return stack([report(year, state) for year, state in zip(years, states, strict=True)])
