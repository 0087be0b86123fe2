"""The Australian study's cascade model in summer2. See `summer_estival` for its clock."""

from typing import Any

import jax.numpy as jnp
from summer2 import CompartmentalModel
from summer2.parameters import CompartmentValues, Function

from benchmarks.samplers.task import Task

_GROUPS = range(2)
_UNDIAGNOSED = ("acute", "chronic", "late", "breakthrough")
_ON_ART = ("unsuppressed", "suppressed")
_DIAGNOSED = ("known", "known_late", *_ON_ART)
_STATES = ("negative", "prep", *_UNDIAGNOSED, *_DIAGNOSED)


def _named(row: Any, columns: dict[str, int]) -> dict[str, Any]:
    """A trend gives its first knot."""
    p = {name: row[column] for name, column in columns.items()}
    for name in ("seed_prevalence", "exit_rate", "partners"):
        p[name] = row[columns[name] : columns[name] + len(_GROUPS)]
    return p


def _group_shares(p: dict[str, Any]) -> Any:
    return jnp.array([1, p["relative_size"]]) / (1 + p["relative_size"])


def _initial_state(p: dict[str, Any]) -> Any:
    size = p["total_size"] * _group_shares(p)
    with_hiv = size * p["seed_prevalence"]
    known = with_hiv * p["start_diagnosed"]
    treated, onwards = known * p["start_on_art"], p["chronic_rate"]
    chronic = 1 / (onwards + p["testing"] + p["exit_rate"])
    late = chronic * onwards / (p["late_rate"] + p["testing"] * p["late_testing"])
    unaware = (with_hiv - known) / (p["acute_years"] + chronic + late)
    known_late = onwards / (onwards + p["late_rate"] + p["art_start"] * p["late_art_start"])
    return jnp.concatenate(
        [
            *(size - with_hiv, 0 * size),
            *(unaware * years for years in (p["acute_years"], chronic, late, 0)),
            *((known - treated) * share for share in (1 - known_late, known_late)),
            *(treated * share for share in (1 - p["start_suppressed"], p["start_suppressed"])),
        ]
    )


def _partnership_risks(p: dict[str, Any]) -> Any:
    acute, late = p["acute_infectiousness"], p["late_infectiousness"]
    on_art = p["unsuppressed_infectiousness"], 1 - p["suppression_efficacy"]
    per_act = p["transmission"] * jnp.array([0, 0, acute, 1, late, acute, 1, late, *on_art])
    escapes = [(1 - per_act * role) ** p["acts_per_partner"] for role in (1, p["insertive_risk"])]
    return 1 - sum(escapes) / 2


def _force(partners: Any, assortativity: Any, risks: Any, state: Any) -> Any:
    people = state.reshape(len(_STATES), -1)
    size, weighted = people.sum(axis=0), (risks[:, None] * people).sum(axis=0)
    across = (partners * weighted).sum() / (partners * size).sum()
    return partners * (assortativity * weighted / size + (1 - assortativity) * across)


def _trend(task: Task, name: str, row: Any, year: Any) -> Any:
    years, first = task.data[f"{name}_years"], task.columns[name]

    def knots(row: Any) -> Any:
        if (walk := task.data.get(f"{name}_walk")) is None:
            return row[first : first + len(years)]
        return row[first] * jnp.exp(walk @ row[task.columns[f"{name}_step"] :][: len(years) - 1])

    def interpolate(year: Any, values: Any) -> Any:
        """Without the search that summer2's own interpolation would make at every stage."""
        passed = jnp.clip((year - years[:-1]) / (years[1:] - years[:-1]), 0, 1)
        return values[0] + (jnp.diff(values) * passed).sum()

    return Function(interpolate, [year, Function(knots, [row])])


def _routes(p: dict[str, Any], force: Any) -> list[tuple[str, str, str, Any]]:
    return [
        ("infection", "negative", "acute", force),
        ("infection", "prep", "breakthrough", force * (1 - p["oral_efficacy"])),
        ("uptake", "negative", "prep", p["oral_uptake"]),
        ("stopping", "prep", "negative", p["oral_stopping"]),
        ("progression", "acute", "chronic", 1 / p["acute_years"]),
        ("progression", "chronic", "late", p["chronic_rate"]),
        ("progression", "breakthrough", "late", p["chronic_rate"]),
        ("progression", "known", "known_late", p["chronic_rate"]),
        ("diagnosis", "breakthrough", "known", p["prep_testing"]),
        ("diagnosis", "chronic", "known", p["testing"]),
        ("diagnosis", "late", "known_late", p["testing"] * p["late_testing"]),
        ("treatment", "known", "unsuppressed", p["art_start"]),
        ("treatment", "known_late", "unsuppressed", p["art_start"] * p["late_art_start"]),
        ("suppression", "unsuppressed", "suppressed", p["suppression"]),
        ("failure", "suppressed", "unsuppressed", p["failure"]),
        *(("dropout", state, "known", p["dropout"]) for state in _ON_ART),
    ]


def build(task: Task, row: Any, year: Any, step: float, steps: int) -> CompartmentalModel:
    def of_parameters(function: Any) -> Any:
        return Function(lambda row: function(_named(row, task.columns)), [row])

    p = {name: row[column] for name, column in task.columns.items()}
    p |= {name: _trend(task, name, row, year) for name in p if f"{name}_years" in task.data}
    shares, partners = of_parameters(_group_shares), of_parameters(lambda p: p["partners"])
    mixing = [partners, p["assortativity"], of_parameters(_partnership_risks), CompartmentValues]
    forces = Function(_force, mixing) * p["risk"] * (1 - p["condom_efficacy"] * p["condom_use"])
    baseline = p["total_size"] * Function(jnp.exp, [p["growth_rate"] * (year - p["start_year"])])
    deaths = dict.fromkeys(("late", "known_late"), p["late_rate"])
    deaths |= {state: p[f"{state}_mortality"] for state in _ON_ART}

    model = CompartmentalModel((0, steps), [f"{s}{g}" for s in _STATES for g in _GROUPS], [])
    model.init_population_with_graphobject(of_parameters(_initial_state))
    for group in _GROUPS:
        leaving, arrivals = row[task.columns["exit_rate"] + group], p["arrivals"] * shares[group]
        entering = {
            "negative": (leaving + p["growth_rate"]) * baseline * shares[group],
            "known": arrivals * (1 - p["arrivals_suppressed"]),
            "suppressed": arrivals * p["arrivals_suppressed"],
        }
        for state, people in entering.items():
            model.add_importation_flow("entry", step * people, f"{state}{group}", False)
        for name, source, target, rate in _routes(p, forces[group]):
            model.add_transition_flow(name, step * rate, f"{source}{group}", f"{target}{group}")
        moving = step * p["turnover"] * shares[1 - group]
        for state in _STATES:
            model.add_death_flow("exit", step * (leaving + deaths.get(state, 0)), f"{state}{group}")
            model.add_transition_flow("turnover", moving, f"{state}{group}", f"{state}{1 - group}")
    _request_outputs(model, step)
    return model


def _request_outputs(model: CompartmentalModel, step: float) -> None:
    def total(*states: str) -> Any:
        names = [f"{state}{group}" for state in states for group in _GROUPS]
        return model.request_output_for_compartments(" ".join(states), names)

    known, unaware, on_art = total(*_DIAGNOSED), total(*_UNDIAGNOSED), total(*_ON_ART)
    by_name = [
        known / (known + unaware),
        model.request_output_for_flow("diagnoses", "diagnosis", raw_results=True) / step,
        on_art / known,
        total("prep") / total("prep", "negative"),
        on_art,
        total("suppressed") / on_art,
        unaware,
        known + unaware,
    ]
    # Only totals have targets, so they stand in for each group too.
    outputs = Function(lambda *each: jnp.stack(each, 1)[..., None].repeat(3, 2), by_name)
    model.request_function_output("outputs", outputs)
