"""Single, unchecked passes through a model's years, by whichever backend is in use."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from msmjax.compilation import warn_of_late_start
from msmjax.modelling.base import Intervention, Model
from msmjax.native.backend import NATIVE, XLA, if_native
from msmjax.solve import native_adaptive, native_steps
from msmjax.solve.batches import solve_in_batches, solve_row_adaptively, solve_row_unoptimised
from msmjax.solve.differentiable import DifferentiableSolve, differentiable_solve
from msmjax.solve.equations import Equations, equations_of
from msmjax.solve.integrate import Solved
from msmjax.solve.time_grid import TimeGrid, build_time_grid

Built = TypeVar("Built")
Draws = Float[np.ndarray, "draw scalar"]

_MAX_DRAWS_AT_ONCE, _MAX_VALUES_AT_ONCE = 1024, 2**18


@dataclass(frozen=True)
class Passes:
    """What to solve for. `years` increase, and no draw should start before `earliest_start`."""

    model: Model
    names: tuple[str, ...]
    years: Sequence[float]
    earliest_start: float
    intervention: Intervention = field(default_factory=Intervention)
    latest_start: float = np.inf
    #: XLA compiles for each number of years, so solves that should share its work pad to this many.
    padded_years: int = 0
    #: Outputs that are wanted in only some of the years, which saves time if they are large.
    only_in: Mapping[str, Collection[float]] = field(default_factory=dict)
    _grids: dict[Any, TimeGrid] = field(default_factory=dict, init=False, repr=False, compare=False)

    def time_grid(self, refinement: float, *, differentiable: bool = False) -> TimeGrid:
        """The steps through this solver's years, `refinement` times as short as the model's
        longest."""
        if (refinement, differentiable) not in self._grids:
            self._grids[refinement, differentiable] = build_time_grid(
                self.model,
                list(self.years) or [self.earliest_start],
                self.intervention,
                earliest_start=self.earliest_start,
                latest_start=self.latest_start,
                refinement=refinement,
                differentiable=differentiable,
            )
        return self._grids[refinement, differentiable]

    def blocks(self, draws: Draws) -> list[Draws]:
        """So few at once that a kernel's results for them stay in the processor's cache."""
        if self._untimed or not (found := self._native(native_steps.forwards)):
            return [draws]
        *each_year, once = found.kernel.outputs
        years = [self._is_reported[name].sum() for name in found.outputs]
        values = np.dot(years, each_year) + once
        size = int(np.clip(_MAX_VALUES_AT_ONCE // values // 8 * 8, 64, _MAX_DRAWS_AT_ONCE))
        return np.split(draws, range(size, len(draws), size))

    def differentiable(
        self, refinement: float, free: Iterable[int], *, many: bool
    ) -> DifferentiableSolve:
        """One unchecked pass for JAX to differentiate, as `differentiable_solve` describes."""
        time_grid = self.time_grid(refinement, differentiable=True)
        parts = self.model, self.names, time_grid, self.intervention, free
        return differentiable_solve(*parts, many=many)

    def backend(self) -> str:
        """The one that takes the steps."""
        return NATIVE if self._native(native_steps.forwards) else XLA

    def kernel_digest(self) -> str | None:
        """A hash of the machine code that takes fixed steps; None if XLA takes them."""
        found = self._native(native_steps.forwards)
        return found.kernel.digest if found else None

    def attempt(self, draws: Draws, refinement: float, *, narrow: bool = False) -> Any:
        """In fixed steps: `Solved`, as NumPy arrays with the draw axis first. `narrow` spares XLA
        the compiling of a whole batch for a single draw."""
        if kernel := self._native(native_steps.forwards):
            time_grid = self.time_grid(refinement)
            solved = native_steps.solve(
                kernel, draws, time_grid, self.intervention, self._is_reported
            )
            return self._with_untimed(solved, draws)
        warn_of_late_start()
        return self.attempt_by_xla(draws, refinement, narrow=narrow)

    def attempt_by_xla(self, draws: Draws, refinement: float, *, narrow: bool = False) -> Solved:
        """The same steps as `attempt`, taken by XLA whichever backend is in use."""
        time_grid = self.time_grid(refinement).padded_to(self.padded_years)
        parts = self.model, self.names, draws, time_grid
        return self._as_wanted(solve_in_batches(*parts, self.intervention, narrow=narrow))

    def attempt_in_own_steps(self, draws: Draws, control: native_adaptive.Control) -> Solved | None:
        """With the steps that each draw chooses for itself. None unless the backend is native."""
        if not (kernel := self._native(native_adaptive.adaptive)):
            return None
        parts = self.model, draws, self.years, self.intervention, control
        return self._with_untimed(self._as_wanted(native_adaptive.solve(kernel, *parts)), draws)

    def attempt_by_diffrax(self, draws: Draws, tolerance: float, *, few: bool = False) -> Solved:
        """One draw after another, by diffrax's own adaptive solver. For a `few`, compiling is what
        takes the time."""
        years = self.time_grid(1).padded_to(self.padded_years).years
        parts = self.model, self.names, years, self.intervention, tolerance
        solve = solve_row_unoptimised if few else solve_row_adaptively
        each = (solve(*parts, draw) for draw in draws)
        return self._as_wanted(jax.tree.map(lambda *rows: np.stack(rows), *each))

    def _native(self, build: Callable[[Equations], Built]) -> Built | None:
        equations = equations_of(self.model, self.names, self.intervention)
        return equations and if_native(build, equations)

    @property
    def _untimed(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if not self.model.outputs[name].timed)

    def _with_untimed(self, solved: Solved, draws: Draws) -> Solved:
        """They take no steps, so XLA gives them on either backend."""
        if self._untimed:
            parts = self.model, self._untimed, draws, self.time_grid(1), self.intervention
            solved.outputs.update(solve_in_batches(*parts).outputs)
        return solved

    @cached_property
    def _is_reported(self) -> dict[str, np.ndarray]:
        """By timed output, whether it is wanted in each of the years."""
        timed = (name for name in self.names if name not in self._untimed)
        return {
            name: np.isin(self.years, list(self.only_in.get(name, self.years))) for name in timed
        }

    def _as_wanted(self, solved: Solved) -> Solved:
        """Without the years that only pad, or in which an output is not wanted."""
        cut = {name: solved.outputs[name][:, : len(self.years)] for name in self._is_reported}
        cut |= {name: cut[name][:, self._is_reported[name]] for name in self.only_in if name in cut}
        return solved._replace(outputs=solved.outputs | cut)
