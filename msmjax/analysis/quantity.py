"""One number that a model gives for each draw: an output, or the effect of an intervention."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from msmjax.analysis.effects import measure_effect
from msmjax.errors import choices, refuse
from msmjax.models.base import OVERALL, Intervention
from msmjax.models.layout import cells, unpack
from msmjax.solve.ensemble import Draws, Solver, in_blocks
from msmjax.solve.integrate import solve_draw
from msmjax.study.definition import Strategy, Study, Variant
from msmjax.study.schema import MOST_YEARS, Measure


@dataclass(frozen=True)
class Quantity:
    label: str
    variant: Variant
    output: str
    cell: int
    years: tuple[float, ...]
    measure: Measure
    strategy: Strategy | None

    def _evaluate(self, solve: Callable[[Solver, Any], Any], rows: Any) -> Any:
        """`solve` gives the output's cell with the years first, for rows in NumPy or JAX."""

        def arm(treated: bool) -> Any:
            intervention, changes = (
                self.strategy.arm(treated=treated) if self.strategy else (Intervention(), {})
            )
            solver = self.variant.solver([self.output], self.years, intervention)
            return solve(solver, self.variant.overridden(rows, changes))

        return measure_effect(
            self.measure, None if self.measure == "value" else arm(False), arm(True)
        )

    @property
    def _length(self) -> int:
        return len(self.years) if self.variant.model.outputs[self.output].timed else 1

    def values(self, draws: Draws) -> np.ndarray:
        def solve(solver: Solver, rows: Draws) -> np.ndarray:
            output = solver.solve(rows).outputs[self.output]
            return output.reshape(len(rows), self._length, -1)[:, :, self.cell].T

        return self._evaluate(solve, draws)

    def gradients(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Values, and their derivatives by every scalar parameter; NaN where they are not accurate."""
        values, gradients = self.values(draws), np.full(draws.shape, np.nan)
        waiting = np.flatnonzero(np.isfinite(values))
        for refinement in (2, 16):
            if len(waiting):
                seen, gradients[waiting] = in_blocks(
                    self._differentiated(refinement), draws[waiting], min(len(draws), 16)
                )
                gap = abs(seen - values[waiting])
                waiting = waiting[
                    ~(gap <= 1e-3 * abs(values[waiting]) + 1e-4 * np.nanstd(values) + 1e-12)
                ]
        gradients[waiting] = np.nan
        return values, gradients

    def _differentiated(self, refinement: int) -> Callable[[np.ndarray], Any]:
        def solve(solver: Solver, row: Array) -> Array:
            model, mesh = solver.model, solver.mesh(refinement, differentiable=True)
            solved = solve_draw(model, unpack(model, row), mesh, solver.intervention, solver.names)
            return solved.outputs[self.output].reshape(self._length, -1)[:, self.cell]

        one = jax.value_and_grad(lambda row: self._evaluate(solve, row))
        return jax.jit(lambda rows: jax.lax.map(one, rows))


def choose_quantity(
    study: Study,
    variant: Variant,
    name: str | None,
    population: str | None,
    year: float | None,
    intervention: int | None,
) -> Quantity:
    """`name` is an effect or an output; by default the first effect, or else the first headline."""
    model = variant.model
    headline = study.document.get("projection", {}).get("headline", [])
    name = name or next(
        n
        for n in (*study.effects, *headline, *model.outputs)
        if n in study.effects or n in model.outputs
    )
    as_effect = name in study.effects and (name not in model.outputs or intervention is not None)
    if not as_effect and name not in model.outputs:
        raise refuse(
            f"unknown output '{name}'",
            choices(name, dict.fromkeys([*study.effects, *model.outputs])),
        )
    output = study.effects[name].output if as_effect else name
    valid = [">".join(cell) for cell in cells(model, output)]
    if population is None:
        population = OVERALL if OVERALL in valid else valid[-1]
    if population not in valid:
        raise refuse(f"{name} has no population '{population}'", choices(population, valid))

    label = name if valid == [OVERALL] else f"{name}[{population}]"
    number = 1 if as_effect and intervention is None else intervention
    strategy = None if number is None else study.strategy(number)
    if strategy and as_effect and year is None:
        years, measure = (strategy.start, strategy.end), study.effects[name].measure
    elif name not in model.outputs:
        raise refuse(f"{name} spans its intervention, so it takes no year", "Leave the year out")
    else:
        years, measure = (study.summary_year if year is None else year,), "value"  # type: ignore[assignment]
        if not abs(years[0] - variant.start_range[0]) <= MOST_YEARS:
            raise refuse(f"the year {year} is too far from the epidemic's start", "Correct it")
        label += f" in {years[0]:g}" if model.outputs[output].timed else ""
    label += f" with {strategy.label}" if strategy else ""
    return Quantity(label, variant, output, valid.index(population), years, measure, strategy)
