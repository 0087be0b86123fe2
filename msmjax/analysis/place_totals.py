"""All of a variant's places as one population, which the analyses of a single place can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msmjax.analysis.trajectories import narrow_outputs
from msmjax.calibration.variant import Variant
from msmjax.modelling.base import Intervention, Model, Output
from msmjax.modelling.denominators import among, denominator, with_weights
from msmjax.modelling.measurement import outputs_for_any_year
from msmjax.modelling.running_totals import with_running_totals
from msmjax.modelling.wrapper import ModelWrapper
from msmjax.solve.ensemble import RESULT_TOLERANCE, Ensemble, Solver

_ROWS_AT_ONCE = 4096


def total(model: Model, name: str, outputs: Mapping[str, Any], axis: int) -> Any:
    """Over the `axis` of places, in NumPy or JAX."""
    if not (weights := among(model, name)):
        return outputs[name].sum(axis=axis)
    people = denominator(weights, outputs)
    return (outputs[name] * people).sum(axis=axis) / people.sum(axis=axis).clip(1e-100)


@dataclass(frozen=True, kw_only=True)
class _WithTotals(ModelWrapper):
    """A model with only those of its outputs that have a total."""

    @cached_property
    def outputs(self) -> Mapping[str, Output]:
        return {k: v for k, v in self.inner.outputs.items() if among(self.inner, k) is not None}


@dataclass(frozen=True)
class TotalSolver:
    """Solves every place of each draw, and gives the totals of the outputs `names`."""

    each: Solver
    names: Sequence[str]

    @property
    def years(self) -> Sequence[float]:
        """The moments that it reports."""
        return self.each.years

    def reporting(self, names: Sequence[str], years: Sequence[float]) -> "TotalSolver":
        """As `Solver.reporting`."""
        return TotalSolver(self.each.reporting(with_weights(self.each.model, names), years), names)

    def solve(self, draws: np.ndarray, tolerance: float = RESULT_TOLERANCE) -> Ensemble:
        """For draws as [draw, place, scalar]. A draw fails if any of its places does."""
        model, parts = self.each.model, []
        for block in np.array_split(
            draws, min(len(draws), -(-draws[..., 0].size // _ROWS_AT_ONCE))
        ):
            solved = self.each.solve(block.reshape(-1, block.shape[2]), tolerance)
            shape = block.shape[:2]
            outputs = {k: v.reshape(*shape, *v.shape[1:]) for k, v in solved.outputs.items()}
            flags = (
                solved.feasible.reshape(shape).all(axis=1),
                solved.failed.reshape(shape).any(axis=1),
            )
            parts.append((*flags, *(total(model, name, outputs, 1) for name in self.names)))
        feasible, failed, *totals = map(np.concatenate, zip(*parts, strict=True))
        return Ensemble(dict(zip(self.names, totals, strict=True)), feasible, failed, 0)


@dataclass(frozen=True)
class AllPlaces(Variant):
    """Its draws are [draw, place, scalar]."""

    @staticmethod
    def of(variant: Variant) -> "AllPlaces":
        """The totals of a variant that has places."""
        model = _WithTotals(groups=variant.model.groups, inner=variant.model)
        return AllPlaces(
            variant.name,
            "",
            True,
            model,
            variant.priors,
            (),
            errors=variant.errors,
            places=variant.places,
        )

    @cached_property
    def _typical(self) -> Variant:
        assert isinstance(self.model, _WithTotals)
        return Variant(
            self.name,
            "",
            True,
            self.model.inner,
            self.priors,
            (),
            errors=self.errors,
            places=self.places,
        )

    def solver(
        self, names: Sequence[str], years: Sequence[float], intervention: Intervention | None = None
    ) -> Any:
        """A solver of the totals over places."""
        model = self._typical.model
        # Asking for what each place was asked for shares its compiled solve.
        is_every_output = names == outputs_for_any_year(self.model, narrow_outputs(self.model))
        solved = outputs_for_any_year(model, narrow_outputs(model)) if is_every_output else names
        weighed = with_weights(with_running_totals(model, solved), solved)
        return TotalSolver(self._typical.solver(weighed, years, intervention), names)

    def by_group(self) -> Variant:
        """The same totals, for each group."""
        return AllPlaces.of(self._typical.by_group())

    def overridden(self, draws: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        """The draws, with some parameters set in every place."""
        return self._typical.overridden(draws, values)
