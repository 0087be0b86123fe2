"""What each scenario does to health and to the use of resources, in words and tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from msmjax.analysis.economics.costs_and_dalys import COST, DALYS, DEATHS
from msmjax.analysis.economics.valuation import FIRST_YEARS
from msmjax.modelling.base import OVERALL
from msmjax.report.findings import Findings
from msmjax.report.formatting import PEOPLE, capitalised, counted, in_sentence, roughly
from msmjax.report.parameter_names import output_name, parameter_name
from msmjax.report.results import Results, records, select, split, year_name
from msmjax.report.sections.averted import (
    already_met,
    has_percents,
    main_quantity,
    rough_estimate,
    scenario_periods,
    short_periods,
    years_of,
)
from msmjax.report.sections.baselines import baseline_in_use, baseline_tables, ranking_sentences
from msmjax.report.sections.levels import level_tables, missed_levels
from msmjax.report.sections.scenario_terms import (
    CENTRES_NOTE,
    NOUNS,
    about_money,
    after_the_end,
    among,
    at_stake,
    by_quantity,
    in_variant,
    is_package,
    option_names,
    period,
    quantity_cell,
    quantity_cells,
    uncosted_options,
    without_example_costs,
)
from msmjax.report.tables import Cell, TextTable, by_columns
from msmjax.study.scenarios.definition import quoted_name as quoted
from msmjax.text import listing


def scenario_findings(results: Results) -> Findings:
    """What each scenario averts, uses and costs, and what it takes to reach its levels."""
    about = results.projected
    options, others = option_names(results), at_stake(results)
    packages = [name for name in about["scenarios"] if is_package(results, name)]
    discounted = "DALYs" if about.get("example_costs") else "Money and DALYs"
    sentences = [
        f"Each scenario is set against no change, draw by draw, {period(about)}. One "
        "disability-adjusted life year (DALY) is a year of healthy life lost, to illness or to "
        f"early death. {discounted} are discounted at {100 * about['discount']:.3g}% a year."
    ]
    if any(own["start"] < about["start"] for own in about["scenarios"].values()):
        sentences[0] += f" Those from before {year_name(about['start'])} are compounded up to it."
    sentences += [*baseline_in_use(results), *programme_ends(results, options)]
    sentences += already_met(results, options)
    if packages:
        sentences.append(
            "A package is several options bought together. Each is solved in the model, since the "
            "effects of its options do not add up."
        )
    sentences += filter(None, (_description(results, name) for name in [*options, *others]))
    sentences += ranking_sentences(results)
    tables = [
        headline_table(results, len(options)),
        *_outcome_tables(results, "What the options would do", options),
        *_resource_tables(results, "The resources that the options would take", options),
        *_outcome_tables(results, "What is at stake", others),
    ]
    details = [
        *_outcome_tables(results, "What the packages would do", packages),
        *_resource_tables(results, "The resources that the packages would take", packages),
        *level_tables(results),
        *baseline_tables(results),
    ]
    return Findings([*sentences, *missed_levels(results), *about["notes"]], tables, details)


def programme_ends(results: Results, options: list[str]) -> Iterator[str]:
    """When these options end, and what happens then."""
    about = results.projected["scenarios"]
    ends = {name: about[name]["until"] for name in options if about[name].get("until")}
    for year in dict.fromkeys(ends.values()):
        names = [quoted(name) for name, end in ends.items() if end == year]
        which = "every option" if len(names) == len(options) > 1 else listing(names)
        yield f"The programme of {which} ends in {year_name(year)}, but its effects go on."
    if ends:
        counted = " Any extra cost includes it." * (not all(about[n].get("covers") for n in ends))
        yield after_the_end(about[name] for name in ends) + counted


def _description(results: Results, name: str) -> str:
    about = results.projected
    own = about["scenarios"][name]
    said = [own["description"].rstrip(".") + "."] if own["description"] else []
    if own["start"] < about["start"] or own["end"] != about["end"]:
        said.append(f"It is counted {period(own)}, so it is not among the options to choose from.")
    elif name in results.cuts:
        said.append(
            "It does harm, so it is taken for a cut and is not ranked. To have it ranked, write "
            "option = true in its table."
        )
    return f"{quoted(name)}: {' '.join(said)}" if said else ""


def _with_years(row: dict[str, Any]) -> str:
    return f"{row['scenario']}, to {year_name(row['to_year'])}"


def _outcome_tables(results: Results, title: str, names: list[str]) -> Iterator[TextTable]:
    """With a row for the first ten years above each row for the whole horizon."""
    about, table = results.projected, results.added("scenarios")
    if table is None:
        return
    table = table.assign(to_year=[about["scenarios"][name]["end"] for name in table["scenario"]])
    if (early := results.added("scenarios_ten_years")) is not None:
        table = pd.concat([early.assign(to_year=about["start"] + FIRST_YEARS), table])
    table = among(without_example_costs(results, table), names)
    table = table.sort_values("scenario", key=lambda each: each.map(names.index), kind="stable")
    members = {each for name in names for each in about["scenarios"][name].get("members") or [name]}
    uncosted = [name for name in uncosted_options(results) if name in members]
    for variant, rows in split(table, "variant"):
        columns: dict[str, Cell] = {"Scenario": _with_years}
        columns |= quantity_cells(rows, about["currency"], "median")
        note = CENTRES_NOTE
        if uncosted and COST in set(rows["quantity"]):
            named = listing(map(quoted, uncosted))
            note += f" The extra cost leaves out what it would take to bring about {named}."
        gathered = by_quantity(rows, ["scenario", "to_year"])
        yield by_columns(title + in_variant(results, variant), gathered, columns, note)


def _yearly_resources(results: Results, names: list[str]) -> pd.DataFrame:
    """The extra use in an average year while a scenario runs, or in the first ten if it does not
    end, of the resources whose use changes."""
    if (table := results.added("resources")) is None:
        return pd.DataFrame(columns=["variant", "scenario", "output", "to_year", "mean"])
    table = among(table, names)
    ends = [results.projected["scenarios"][name].get("until") for name in table["scenario"]]
    gaps = (table["to_year"] - pd.Series(ends, table.index, float).fillna(-1e6)).abs()
    table = table[gaps == gaps.groupby(table["scenario"]).transform("min")]
    starts = [results.projected["scenarios"][name]["start"] for name in table["scenario"]]
    years = table["to_year"] - starts
    table = table.assign(**{key: table[key] / years for key in ("mean", "lower", "upper")})
    return table[table["mean"].abs().groupby(table["output"]).transform("max") > 0]


def _resource_tables(results: Results, title: str, names: list[str]) -> Iterator[TextTable]:
    for variant, rows in split(_yearly_resources(results, names), "variant"):
        columns: dict[str, Cell] = {"Scenario": _with_years}
        for output in dict.fromkeys(rows["output"]):
            columns[output_name(results, output)] = quantity_cell(output, PEOPLE, "mean")
        rows = rows.assign(quantity=rows["output"], population=OVERALL)
        note = (
            "The expected rise over no change in an average year, with its 95% credible interval."
        )
        gathered = by_quantity(rows, ["scenario", "to_year"])
        yield by_columns(title + in_variant(results, variant), gathered, columns, note)


def free_resources(results: Results) -> list[str]:
    """Those whose use an option changes, though neither it nor `[costs]` gives a price."""
    about, used = results.projected, _yearly_resources(results, option_names(results))
    used = used[used["output"].isin(about.get("free", ())) & (used["mean"] != 0)]
    return list(
        dict.fromkeys(
            row["output"]
            for row in records(used)
            if row["output"] not in about["scenarios"][row["scenario"]]["own_prices"]
        )
    )


def mean_results(results: Results) -> pd.DataFrame:
    """As [scenario, quantity], on average over the variants."""
    if (table := results.added("scenarios")) is None:
        return pd.DataFrame()
    rows = select(without_example_costs(results, table), population=OVERALL)
    return rows.pivot_table("mean", "scenario", "quantity", sort=False)


def expected_phrase(results: Results, means: pd.Series) -> str:
    """One option's mean DALYs and money, as the end of a sentence about it."""
    health = f"{'avert' if means[DALYS] >= 0 else 'add'} {roughly(abs(means[DALYS]))} DALYs"
    money = f"{'cost' if means[COST] >= 0 else 'save'} {about_money(results, abs(means[COST]))}"
    return f"is expected to {health} and to {money}"


def headline_table(results: Results, most: int, *, brief: bool = False) -> TextTable:
    """What the first options avert in their short periods. `brief` suits a terminal, and has no
    deaths or resources."""
    table = scenario_periods(results) if results.projected else pd.DataFrame()
    if table.empty:
        return TextTable("", [], [])
    names = [name for name in option_names(results) if name in set(table["scenario"])]
    lead = main_quantity(table)
    quantities = [lead, *([DEATHS] if not brief and lead != DEATHS else [])]
    quantities = [name for name in quantities if name in set(table["quantity"])]
    periods = [(n, own) for n in names[:most] for own in short_periods(select(table, scenario=n))]
    spans = {(own["from_year"].iloc[0], own["to_year"].iloc[0]) for _, own in periods}
    with_percents = has_percents(select(among(table, names), quantity=lead))
    used, rows = _yearly_resources(results, [] if brief else names), []
    for name, own in periods:
        row = [name if len(spans) == 1 else _with_years(records(own)[0])]
        if with_percents:
            row.append(rough_estimate(select(own, quantity=lead), "percent").cell)
        row += [rough_estimate(select(own, quantity=each)).cell for each in quantities]
        if len(used):
            row.append(_main_resource(results, select(used, scenario=name), name))
        rows.append(row)
    header = ["Option", *([f"% of {NOUNS[lead]}s"] if with_percents else [])]
    header += [f"{capitalised(NOUNS[name])}s" for name in quantities]
    header += ["Main resource, a year"] if len(used) else []
    title = f"Averted from {year_name(results.projected['start'])}"
    title = f"Averted {years_of(periods[0][1])}" if len(spans) == 1 else title
    more = len(names) - most
    note = (
        ""
        if brief
        else "Median and 95% credible interval. Resources are expected values, while it runs."
    )
    if periods and not brief and with_percents and "percent_error" in table:
        largest = max(select(own, quantity=lead)["percent_error"].max() for _, own in periods)
        if largest >= 0.005:
            note += f" The percents' Monte Carlo standard errors are {roughly(largest)} or less."
    note += f" The report has {counted(more, 'more option')}." if more > 0 else ""
    title += ", as median and 95% credible interval" if brief else ""
    return TextTable(title, header, rows, note.strip())


def _main_resource(results: Results, used: pd.DataFrame, scenario: str) -> str:
    """What the option pays for, if the model says. What merely follows from it would mislead."""
    about = results.projected["scenarios"][scenario]
    rises = used.groupby("output")["mean"].mean()
    rises = rises[(rises > 0) & rises.index.isin([*about["paid_by"], *about["own_prices"]])]
    if rises.empty:
        return "not counted"
    output = str(rises.idxmax())
    name = in_sentence(output_name(results, output)).removesuffix(" a year")
    return f"+{roughly(rises[output])} {name}"


def amounts_table(results: Results) -> TextTable:
    """The costs and DALY weights that the scenarios used."""
    amounts = results.projected.get("amounts", {})
    rows = [[parameter_name(results, label), text] for label, text in amounts.items()]
    return TextTable("Costs and DALY weights", ["For one unit, for a year", "Value or prior"], rows)
