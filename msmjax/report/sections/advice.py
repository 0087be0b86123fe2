"""What the options would do or which is best, how sure that is, and what could change it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from msmjax.analysis.economics.costs_and_dalys import COST, DALYS
from msmjax.analysis.economics.icer import EFFICIENT, frontier
from msmjax.analysis.economics.net_benefit import Options
from msmjax.report.formatting import SHARE, chance, counted, in_sentence, roughly
from msmjax.report.parameter_names import output_name, parameter_name, parameter_phrase
from msmjax.report.results import Results, select, split, year_name
from msmjax.report.sections.averted import (
    already_met,
    averted_phrase,
    averted_sentences,
    main_quantity,
    scenario_periods,
    short_periods,
    years_of,
)
from msmjax.report.sections.baselines import baseline_in_use, ranking_sentences
from msmjax.report.sections.budget import Split, splits, uses_example_costs
from msmjax.report.sections.diagnostics import old_data
from msmjax.report.sections.interventions import effect_sentence, main_effect
from msmjax.report.sections.levels import missed_levels
from msmjax.report.sections.scenario_terms import (
    about_money,
    among,
    at_stake,
    at_threshold,
    is_uncertain,
    option_names,
    period,
    priced,
    uncosted_options,
)
from msmjax.report.sections.scenarios import expected_phrase, free_resources, mean_results
from msmjax.report.sections.value_of_information import largest_evppi
from msmjax.study.scenarios.definition import NO_CHANGE
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing

_LONG_HORIZON = 30
_MOST_CUTS = 5
_MOST_DRIVERS = 3


@dataclass
class Advice:
    """Sentences on the options and on cuts, on how sure that is, and on what could change it."""

    #: Whether the user's own prices let `options` name a best one.
    recommends: bool
    options: list[str] = field(default_factory=list)
    #: What a reader must know before quoting the best one.
    caveats: list[str] = field(default_factory=list)
    at_stake: list[str] = field(default_factory=list)
    sure: list[str] = field(default_factory=list)
    change: list[str] = field(default_factory=list)
    #: The scenario or the intervention that `options` leads with, if any.
    choice: str = ""


def advise(results: Results, *, with_budget: bool = True) -> Advice:
    """One piece of advice: from a budget if one has been split, then from the scenarios, and else
    from the study's interventions."""
    found = list(splits(results)) if with_budget and not uses_example_costs(results) else []
    decision, scenarios = results.ranked("decision"), results.added("scenarios")
    advice = Advice(decision is not None or bool(found))
    if found:
        _choose_split(results, found, advice)
    elif decision is not None:
        _choose_scenario(results, decision, advice)
        advice.caveats.extend(_caveats(results))
    elif results.projected:
        advice.options.extend(_why_none_is_best(results))
    if about := results.budget if found else results.projected:
        advice.caveats.extend(old_data(results, about["start"]))
        advice.caveats.extend(about.get("assumptions", []) if advice.recommends else [])
    if scenarios is not None:
        advice.caveats.extend(baseline_in_use(results))
        if not found:
            advice.caveats.extend(already_met(results, option_names(results)))
            advice.caveats.extend(ranking_sentences(results))
        advice.at_stake.extend(_at_stake(results))
        advice.change.extend(_assumed_drivers(results))
        advice.change.extend(_limits(results, set(scenarios["variant"])))
    if scenarios is None and not found and (effect := main_effect(results)) is not None:
        _choose_intervention(results, *effect, advice)
    return advice


def _choose_split(results: Results, found: list[Split], advice: Advice) -> None:
    first, *others = found
    advice.options.extend([" ".join([first.what, *first.does]), *first.afterwards])
    advice.caveats.extend([*first.caveats, *ranking_differs(results)])
    advice.sure.append(first.sure)
    advice.change.extend(f"The variant of the model. {other.what}" for other in others)


def ranking_differs(results: Results) -> Iterator[str]:
    """Why the ranking of the scenarios need not favour what a budget's split does."""
    if (decision := results.ranked("decision")) is None:
        return
    best = _mean_decision(results, decision)["expected_net_benefit"].idxmax()
    limit = results.projected.get("budget")
    yield (
        f"The ranking of the scenarios, which favours {quoted(best)}, answers another question: it "
        "buys the file's options whole and for their own years, counts later savings, and has "
        f"{'no budget' if limit is None else 'its own budget'}, while this shares a fixed sum "
        "among programmes."
    )


def _why_none_is_best(results: Results) -> Iterator[str]:
    means = mean_results(results)
    if not option_names(results):
        lack = "the scenarios are only cuts, risks or changes to the past"
    elif means.empty:
        lack = "the model has no infections or deaths to count, and the file no [burden]"
    elif COST not in means:
        lack = "the scenario file gives no prices"
    elif DALYS not in means:
        lack = "the scenario file has no [burden] from which to count DALYs"
    elif not results.has_ranked_tables:
        lack = "an earlier release ranked them against cuts. Repeat `msmjax project` to rank them"
    elif results.ranked("cost_effectiveness") is None:
        lack = "none has a cost of its own in the scenario file"
    else:
        lack = "the scenario file gives no threshold, the most that you would pay to avert a DALY"
    yield f"No option is recommended, since {lack}."


def _caveats(results: Results) -> Iterator[str]:
    if uncosted := uncosted_options(results):
        names = listing(map(quoted, uncosted), 3)
        yield f"The file gives no cost for {names}, which could not be ranked."
    if free := free_resources(results):
        names = "; ".join(in_sentence(output_name(results, name)) for name in free)
        yield f"These have no price, and are counted as free: {names}."
    if results.projected.get("searched"):
        yield "There are too many packages to solve, and the search may have missed a better one."


def harmful(results: Results) -> dict[str, pd.DataFrame]:
    """The rows of the scenarios that are not options and do harm, with the worst first. Those of
    the past are left out if any is still to come."""
    table, about = among(scenario_periods(results), at_stake(results)), results.projected
    views = {name: short_periods(rows)[-1] for name, rows in split(table, "scenario")}
    medians = {
        name: select(rows, quantity=main_quantity(rows))["median"].mean()
        for name, rows in views.items()
    }
    names = sorted((name for name in views if medians[name] < 0), key=medians.__getitem__)
    names = [name for name in names if about["scenarios"][name]["start"] >= about["start"]] or names
    return {name: views[name] for name in names}


def _at_stake(results: Results) -> Iterator[str]:
    """With no options to show, there is room for several."""
    for name, rows in list(harmful(results).items())[: 1 if option_names(results) else _MOST_CUTS]:
        yield f"At stake: {years_of(rows)}, {quoted(name)} {averted_phrase(rows)}."


def _assumed_drivers(results: Results) -> Iterator[str]:
    drivers = list(results.projected.get("drivers", {}).items())[:_MOST_DRIVERS]
    each = [
        f"{parameter_phrase(results, label)}, for {listing(map(quoted, names), 2)}"
        for label, names in drivers
    ]
    if each:
        yield f"Assumptions that the data hardly inform, and results depend on: {'; '.join(each)}."


def _limits(results: Results, variants: set[str]) -> Iterator[str]:
    about = results.projected
    if variants != set(results.kept):
        yield f"The other variants. The scenarios use only {listing(sorted(variants))}."
    if any(missed_levels(results)):
        yield "Some of the levels that the scenarios aim for are out of reach."
    if about["end"] - about["start"] < _LONG_HORIZON:
        yield f"A longer view. Stopping in {year_name(about['end'])} understates prevention."


def _mean_decision(results: Results, decision: pd.DataFrame) -> pd.DataFrame:
    """By option, on average over the variants, at the threshold that the report leads with."""
    rows = at_threshold(results, decision)
    # A search may have solved a package for only some of the variants.
    shared = rows[
        rows.groupby("scenario")["variant"].transform("size") == rows["variant"].nunique()
    ]
    columns = ["expected_net_benefit", "probability_best"]
    return shared.groupby("scenario", sort=False)[columns].mean()


def _choose_scenario(results: Results, decision: pd.DataFrame, advice: Advice) -> None:
    about, rows = results.projected, at_threshold(results, decision)
    options = _mean_decision(results, decision)
    best, means = options["expected_net_benefit"].idxmax(), mean_results(results)
    lead = (
        "If a year of healthy life (one disability-adjusted life year, or DALY, averted) is worth "
        f"{priced(results, about['threshold'])}"
    )
    ranked = options.index.drop(NO_CHANGE, errors="ignore")
    offered = f"the {counted(len(ranked), 'option')} that could be ranked"
    if about.get("budget") is not None:
        offered += f" within {priced(results, about['budget'])} a year"
    if ranked.empty:
        advice.options.append(f"No option fits within {priced(results, about['budget'])} a year.")
        return
    if best == NO_CHANGE:
        advice.options.append(
            f"{lead}, it is better to change nothing than to choose from {offered}."
        )
    else:
        advice.choice = best
        said = [f"{lead}, the best choice is {quoted(best)}, out of {offered} and no change."]
        said += averted_sentences(select(scenario_periods(results), scenario=best), "it")
        said.append(f"In all, {period(about)}, it {expected_phrase(results, means.loc[best])}.")
        advice.options.append(" ".join(said))
        if means.loc[best, DALYS] < 0:
            advice.options.append(
                "It leads only because its savings outweigh its harm at that price."
            )

    chances = options["probability_best"]
    rivals = chances.drop(best)
    if not is_uncertain(results):
        pass  # with a single draw there are no chances to give
    elif rivals.max() > chances[best] / 2:
        advice.sure.append(
            f"It is a close call. This choice gains most on average, but its chance of being best "
            f"is {chance(chances[best])}, against {chance(rivals.max())} for "
            f"{quoted(rivals.idxmax())}."
        )
    else:
        advice.sure.append(f"The chance that this is the best choice is {chance(chances[best])}.")

    winners = {
        v: own.set_index("scenario")["expected_net_benefit"].idxmax()
        for v, own in split(rows, "variant")
    }
    if other := [f"{quoted(name)} in {v}" for v, name in winners.items() if name != best]:
        advice.change.append(f"The variant of the model: the best choice is {listing(other)}.")
    advice.change.extend(_turning_points(results, best))
    found = largest_evppi(results)
    if found is not None and len(found[1]):
        name, worth = next(iter(found[1].items()))
        subject = quoted(parameter_name(results, str(name)))
        advice.change.append(
            f"Better knowledge. Of the uncertain values, the most useful to learn is {subject}, "
            "whose expected value of partial perfect information (EVPPI) is "
            f"{about_money(results, worth)}."
        )


def _turning_points(results: Results, best: str) -> Iterator[str]:
    steps = results.ranked("cost_effectiveness")
    assert steps is not None
    # The best choice is made on the mean over the variants, so it turns where their mean does.
    health, cost = (
        steps.pivot(index="variant", columns="scenario", values=name).dropna(axis=1)
        for name in ("health", COST)
    )
    # Of options that tie, the frontier keeps the first.
    names = [name for name in (NO_CHANGE, *results.projected["scenarios"]) if name in health]
    options = Options(names, health[names].to_numpy(), cost[names].to_numpy())
    hull = [row for row in frontier(options) if row["verdict"] == EFFICIENT]

    def turn(side: str, row: dict[str, Any], name: str) -> str:
        return f"{side} {about_money(results, row['ratio'])}, {quoted(name)} is better"

    turns = [
        turn("below", row, row["against"])
        for row in hull
        if row["scenario"] == best and row["ratio"] > 0
    ]
    turns += [turn("above", row, row["scenario"]) for row in hull if row["against"] == best]
    if turns:
        yield f"The cost-effectiveness threshold, or what a DALY is worth: {'; '.join(turns)}."


def _chance_of_most(results: Results, name: str, label: str, rows: pd.DataFrame) -> Iterator[str]:
    by = results.outputs[results.effects[name]["output"]]["by"]
    if len(by) < 2:
        where = dict.fromkeys(by, rows["population"].iloc[0])
        share = results.chance_of_highest("effects", name, "intervention", label, where)
        if not pd.isna(share):
            yield f"The chance that it does most is {chance(share)}."


def _choose_intervention(
    results: Results, name: str, effects: pd.DataFrame, advice: Advice
) -> None:
    table, labels = (
        results.added("efficiency"),
        [each["label"] for each in results.about["interventions"]],
    )

    def does(label: str) -> str:
        return effect_sentence(results, name, select(effects, number=labels.index(label) + 1))

    if table is None or not set(effects["number"]) >= set(range(1, len(labels) + 1)):
        treated = effects[effects["number"] > 0]
        if len(treated):
            medians = treated.groupby("number")["median"].mean()
            ranked = results.effects[name]["measure"] != "value" and len(medians) > 1
            label = labels[(medians.idxmax() if ranked else medians.index[0]) - 1]
            which = f"Of the {len(medians)} interventions, the one that does most"
            lead = which if ranked else "The first intervention"
            advice.choice = label
            advice.options.append(f"{lead} is {quoted(label)}. It {does(label)}.")
            if ranked and (treated["lower"] < treated["upper"]).any():
                advice.sure.extend(_chance_of_most(results, name, label, treated))
            advice.change.append("What each intervention costs, which this run does not count.")
        return
    # A more effective product would win whomever it covered, which says nothing of whom to cover.
    averted = table.groupby("intervention", sort=False)["averted"].mean()
    effectiveness = table["effectiveness"].iloc[0]
    table = select(table, effectiveness=effectiveness)
    options = table.groupby("intervention", sort=False).agg(
        {"per_100_people": "mean", "people": "mean", "averted": "mean", "targeted": "first"}
    )
    label, most = options["per_100_people"].idxmax(), options["averted"].idxmax()
    best, advice.choice = options.loc[label], label
    which = f"Of the {len(options)} interventions"
    which += (
        f" that are {SHARE.scale * effectiveness:.4g}% effective"
        if len(options) < len(averted)
        else ""
    )
    lead = (
        f"{which}, {quoted(label)} does the most for each person covered. It"
        if len(options) > 1
        else quoted(label)
    )
    advice.options.append(
        f"{lead} covers about {roughly(best['people'])} people and "
        f"{does(label)}: {roughly(best['per_100_people'])} infections for every 100 people."
    )
    if most != label:
        advice.options.append(
            f"Of the same {len(options)}, {quoted(most)} averts the most infections. It covers "
            f"about {roughly(options.loc[most, 'people'])} people and {does(most)}."
        )
    if (overall := averted.idxmax()) != most:
        advice.options.append(
            f"Of all {len(averted)} interventions, {quoted(overall)} averts the most infections: "
            f"it {does(overall)}."
        )
    if options["targeted"].nunique() > 1:
        chances = select(table, intervention=label)["probability_best"]
        span = " to ".join(dict.fromkeys(map(chance, (chances.min(), chances.max()))))
        advice.sure.append(
            f"Of the {options['targeted'].nunique()} choices of whom to cover, the chance that "
            f"{best['targeted']} does the most for each person is {span}."
        )
        winners = {
            v: own.set_index("targeted")["per_100_people"].idxmax()
            for v, own in split(table, "variant")
        }
        if other := [
            f"{group} in {v}" for v, group in winners.items() if group != best["targeted"]
        ]:
            advice.change.append(
                f"The variant of the model: the leading group is {listing(other)}."
            )
        elif len(winners) > 1:
            advice.sure.append(f"It leads in all {len(winners)} variants of the model.")
        advice.change.append("Costs: every person is taken to be as cheap to reach as any other.")
