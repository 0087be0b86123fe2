"""The staged model in summer2, with proportionate mixing. See `summer_estival` for its clock."""

from typing import Any

import jax.numpy as jnp
from summer2 import CompartmentalModel
from summer2.parameters import CompartmentValues, Function

from benchmarks.samplers.task import Task

_GROUPS, _STATES = range(3), ("susceptible", "acute", "chronic", "late")


def _by_group(p: Any, columns: dict[str, int], name: str) -> Any:
    return p[columns[name] : columns[name] + len(_GROUPS)]


def build(task: Task, p: Any, year: Any, step: float, steps: int) -> CompartmentalModel:
    if task.data["priority"].size:
        raise NotImplementedError("only proportionate mixing is written for summer2")
    at = task.columns

    def balanced_acts(p: Any, counted: Any) -> Any:
        acts = counted[:2] * _by_group(p, at, "acts")[:2]
        excess = 1 - 2 * _by_group(p, at, "insertive_share")
        return jnp.append(acts, -(acts * excess[:2]).sum() / excess[2])

    def initial_size(p: Any) -> Any:
        return balanced_acts(p, _by_group(p, at, "size")) / _by_group(p, at, "acts")

    def initial_state(p: Any, size: Any) -> Any:
        seeded = size * _by_group(p, at, "seed_prevalence")
        return jnp.concatenate([size - seeded, 0 * size, seeded, 0 * size])

    def force(p: Any, year: Any, state: Any) -> Any:
        susceptible, acute, chronic, late = state.reshape(len(_STATES), -1)
        size = susceptible + acute + chronic + late
        weighted = p[at["acute_infectiousness"]] * acute + p[at["late_infectiousness"]] * late
        infectious, acts = (weighted + chronic) / size, balanced_acts(p, size)
        insertive = acts * _by_group(p, at, "insertive_share")
        receptive = acts - insertive
        exposure = receptive * (insertive * infectious).sum()
        exposure += p[at["insertive_risk"]] * insertive * (receptive * infectious).sum()
        peak = p[at["condom_peak"]]
        rising = peak - p[at["condom_slope"]] * (task.data["peak_year"] - year)
        protected = p[at["condom_efficacy"]] * jnp.clip(rising, p[at["condom_base"]], peak)
        return p[at["transmission"]] * (1 - protected) * exposure / (insertive.sum() * size)

    names = [f"{state}{group}" for state in _STATES for group in _GROUPS]
    model = CompartmentalModel((0, steps), names, [])
    size, forces = Function(initial_size, [p]), Function(force, [p, year, CompartmentValues])
    model.init_population_with_graphobject(Function(initial_state, [p, size]))
    for group in _GROUPS:
        susceptible, acute, chronic, late = own = [f"{state}{group}" for state in _STATES]
        leaving = step * p[at["exit_rate"] + group]
        model.add_importation_flow("entry", leaving * size[group], susceptible, False)
        model.add_transition_flow("infection", step * forces[group], susceptible, acute)
        model.add_transition_flow("progression", step / p[at["acute_years"]], acute, chronic)
        model.add_transition_flow("progression", step * p[at["chronic_rate"]], chronic, late)
        model.add_death_flow("aids", step * p[at["late_rate"]], late)
        for name in own:
            model.add_death_flow("exit", leaving, name)

    def totals(states: tuple[str, ...]) -> list[Any]:
        members = [[f"{state}{group}" for state in states] for group in _GROUPS]
        members.append([name for own in members for name in own])
        return [model.request_output_for_compartments(" ".join(own), own) for own in members]

    sizes = totals(_STATES)
    shares = [ill / everyone for ill, everyone in zip(totals(_STATES[1:]), sizes, strict=True)]
    outputs = Function(lambda *each: jnp.stack(each, 1).reshape(-1, 2, 4), [*shares, *sizes])
    model.request_function_output("outputs", outputs)
    return model
