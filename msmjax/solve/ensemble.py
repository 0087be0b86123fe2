"""Many draws, solved in batches and checked. A draw that is not accurate is solved again."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from msmjax.solve import accuracy
from msmjax.solve.integrate import Solved
from msmjax.solve.native_adaptive import Control
from msmjax.solve.passes import Draws, Passes
from msmjax.solve.time_grid import SWEEP_STEPS

SWEEP_TOLERANCE = 1e-3
RESULT_TOLERANCE = 1e-4
REFINEMENTS = (2, 4, 8, 16, 32, 64)
# The rough draws are mostly stiff, and the stabilised scheme settles those in fewer steps.
_AFTER_SCREENING = (2 * SWEEP_STEPS, 4 * SWEEP_STEPS, *REFINEMENTS[2:])
_ADAPTIVE_TOLERANCES = (1e-8, 1e-10, 1e-12)
# For adaptive steps: their tolerance, and the longest as a multiple of the model's.
_CONTROLS = ((0.03, 2.5), (3e-3, 1.0), (3e-4, 0.5))
MIN_SCREENED = 2048


class Ensemble(NamedTuple):
    """Outputs with the draw axis first, then any years. Infeasible and failed draws hold NaN."""

    outputs: dict[str, np.ndarray]
    feasible: Bool[np.ndarray, " draw"]
    failed: Bool[np.ndarray, " draw"]
    repeated: int  # draws that needed more than the least work

    @property
    def lost(self) -> Bool[np.ndarray, " draw"]:
        """Which draws have no results."""
        return self.failed | ~self.feasible


def join_ensembles(parts: Sequence[Ensemble]) -> Ensemble:
    """The draws of each in turn."""
    if len(parts) == 1:
        return parts[0]
    arrays = jax.tree.map(lambda *each: np.concatenate(each), *(part[:-1] for part in parts))
    return Ensemble._make([*arrays, sum(part.repeated for part in parts)])


class Solver(Passes):
    """Passes, repeated until they can be trusted."""

    def solve(
        self,
        draws: Draws,
        tolerance: float = RESULT_TOLERANCE,
        coarsest: float = 1,
        *,
        strict: bool = False,
    ) -> Ensemble:
        """Solve to `tolerance`, as a share of a group's size, by halving the steps from the
        refinement `coarsest` until two solves agree, and at last adaptively.

        Across a kink that the model does not declare, two time grids can agree by chance; `strict`
        asks a third. A draw's result does not depend on which other draws come with it.
        """
        finer, parts = [each for each in REFINEMENTS if each >= 2 * coarsest], []
        for block in self.blocks(draws):
            solved = self.attempt(block, coarsest, narrow=len(block) == 1)
            repeated = self._confirm(block, solved, solved.feasible, finer, tolerance, strict)
            parts.append(self._ensemble(solved, repeated))
        return join_ensembles(parts)

    def reporting(self, names: Collection[str], years: Collection[float]) -> "Solver":
        """A solver with the same compiled code and steps, that keeps only these outputs in these
        years."""
        only_in = {name: years if name in names else [] for name in self.names}
        return dataclasses.replace(self, only_in=only_in)

    def screen(self, draws: Draws) -> Ensemble:
        """Solve many draws to `SWEEP_TOLERANCE`, most of them only once.

        A few are audited by solving them accurately, and the control of the steps is tightened
        until they agree. That is evidence for the rest, not a check.
        """
        if len(draws) < MIN_SCREENED:
            return self.solve(draws, SWEEP_TOLERANCE)
        for tolerance, longest in _CONTROLS:
            control = Control(tolerance, longest * self.model.longest_step)
            if (solved := self.attempt_in_own_steps(draws, control)) is None:
                return self._screen_by_roughness(draws)
            found = self._ensemble(solved, 0)
            audited = accuracy.choose_audit(np.where(found.lost, np.inf, solved.roughness), 128)
            if not len(audited):
                break
            seen = _rows(solved, audited)
            accurate: Any = self.solve(draws[audited], SWEEP_TOLERANCE / 4).outputs
            gaps = accuracy.output_gaps(self.model, seen, seen._replace(outputs=accurate))
            if gaps.max() <= SWEEP_TOLERANCE / 4:
                return self._with_failures_repeated(found, draws)
        return self.solve(draws, SWEEP_TOLERANCE)

    def _with_failures_repeated(self, found: Ensemble, draws: Draws) -> Ensemble:
        again = np.flatnonzero(found.failed)
        if len(again):
            repeated = self.solve(draws[again], SWEEP_TOLERANCE)
            for whole, part in zip(*map(jax.tree.leaves, (found[:-1], repeated[:-1])), strict=True):
                whole[again] = part
        return found._replace(repeated=len(again))

    def _screen_by_roughness(self, draws: Draws) -> Ensemble:
        """For XLA's fixed steps. The audit shows how rough a solve can be and still be accurate,
        and the rougher ones are confirmed as in `solve`."""
        solved = self.attempt(draws, SWEEP_STEPS)
        audited = accuracy.choose_audit(np.where(solved.feasible, solved.roughness, np.inf))
        waiting = solved.feasible.copy()
        if len(audited) and solved.final.size:
            pair = _rows(solved, audited), self.attempt(draws[audited], REFINEMENTS[0])
            waiting &= ~(
                solved.roughness < accuracy.smooth_enough(self.model, *pair, SWEEP_TOLERANCE)
            )
        self._confirm(draws, solved, waiting, _AFTER_SCREENING, SWEEP_TOLERANCE)
        return self._ensemble(solved, int(waiting.sum()) if solved.final.size else 0)

    def _confirm(
        self,
        draws: Draws,
        solved: Solved,
        chosen: np.ndarray,
        refinements: Sequence[float],
        tolerance: float,
        strict: bool = False,
    ) -> int:
        """Replace the `chosen` rows of `solved` with accurate ones, or else mark their final state
        as NaN. Returns how many took more than one further solve."""
        again, left = np.flatnonzero(chosen & bool(solved.final.size)), []

        def replace(finer: Solved) -> np.ndarray:
            if len(again) == len(draws):  # as is usual at first, and then nothing need be copied
                gap = accuracy.gaps(self.model, solved, finer)
                solved.outputs.update(finer.outputs)
                for whole, part in zip(solved[1:], finer[1:], strict=True):
                    whole[:] = part
                return gap
            gap = accuracy.gaps(self.model, _rows(solved, again), finer)
            for whole, part in zip(*map(jax.tree.leaves, (solved, finer)), strict=True):
                whole[again] = part
            return gap

        earlier = np.full(len(draws), np.inf)
        for refinement in refinements:
            if len(again):
                gap = replace(self.attempt(draws[again], refinement, narrow=len(draws) == 1))
                errors = accuracy.likely_errors(
                    gap, earlier[again], solved.roughness[again], strict=strict
                )
                earlier[again] = gap
                again = again[~(errors <= tolerance)]
                left.append(len(again))
        for tighter in _ADAPTIVE_TOLERANCES:
            if len(again):
                gap = replace(self.attempt_by_diffrax(draws[again], tighter))
                # A solve that failed would fail again at a tighter tolerance.
                again = again[(gap > tolerance / 4) & np.isfinite(solved.final[again]).all(axis=1)]
        solved.final[again] = np.nan
        return left[0] if left else 0

    def _ensemble(self, solved: Solved, repeated: int) -> Ensemble:
        outputs: dict[str, Any] = solved.outputs
        failed = ~np.isfinite(solved.final).all(axis=1)
        for name, values in outputs.items():
            if not self.model.outputs[name].partial:
                failed |= ~np.isfinite(values).reshape(len(failed), -1).all(axis=1)
        for values in outputs.values():
            values[failed] = np.nan
        return Ensemble(outputs, solved.feasible, failed & solved.feasible, repeated)


def _rows(solved: Solved, rows: np.ndarray) -> Solved:
    return jax.tree.map(lambda values: values[rows], solved)
