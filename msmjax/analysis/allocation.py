"""The coverage by group that averts the most infections, on average over draws, for a budget."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from msmjax.analysis.effects import COUNTS, counts_people
from msmjax.analysis.splitting import best_split, filled
from msmjax.compiling import compiled
from msmjax.errors import refuse
from msmjax.models.base import Intervention, Model
from msmjax.models.layout import unpack
from msmjax.solve.ensemble import Draws
from msmjax.solve.integrate import solve_draw
from msmjax.solve.mesh import Mesh
from msmjax.study.definition import Strategy, Variant

_INFECTIONS = ("cumulative_infections",)


class Planner:
    """`cost` is what one person in each group takes from the budget, and `reach` the highest
    coverage. The people on PrEP are counted when it starts, at the mean number without HIV."""

    def __init__(
        self,
        variant: Variant,
        strategy: Strategy,
        draws: Draws,
        cost: np.ndarray,
        reach: np.ndarray,
    ) -> None:
        if not counts_people(variant.model):
            cause = f"allocation needs a model with {', '.join(COUNTS)} by group"
            raise refuse(cause, "Compare this study's interventions in its own tables")
        self.variant, self.strategy, self.reach = variant, strategy, reach
        self.years = sorted(
            {
                *np.linspace(strategy.start, strategy.end, 16).tolist(),
                min(strategy.start + strategy.rollout, strategy.end),
            }
        )
        self.intervention, changes = strategy.arm(treated=True)
        without = self._solve(np.zeros(len(reach)), variant.overridden(draws, strategy.background))
        usable = np.isfinite(without["infections"])
        if not usable.any():
            raise refuse(f"no draw of variant '{variant.name}' can be solved", "Check its fit")
        self.failed = int((~usable).sum())
        self.draws = variant.overridden(draws[usable], changes)
        self.baseline = without["infections"][usable]
        self.negative = without["negative"][usable, 0]
        self.price = np.maximum(cost * self.negative.mean(axis=0), 1e-100)
        self._ends = variant.solver(_INFECTIONS, (strategy.start, strategy.end), self.intervention)

    def _solve(self, coverage: np.ndarray, draws: Draws) -> dict[str, np.ndarray]:
        solver = self.variant.solver(
            COUNTS, self.years, self.intervention._replace(coverage=coverage)
        )
        outputs = solver.solve(draws).outputs
        cumulative = outputs["cumulative_infections"][:, :, -1]
        negative = (outputs["size"] * (1 - outputs["prevalence"]))[:, :, :-1]
        return {"infections": cumulative[:, -1] - cumulative[:, 0], "negative": negative}

    def averted(self, coverage: np.ndarray) -> np.ndarray:
        """Infections averted in each draw."""
        return self.baseline - self._solve(coverage, self.draws)["infections"]

    def person_years(self, coverage: np.ndarray) -> np.ndarray:
        applied = self.intervention._replace(coverage=coverage)
        covered = np.array([applied.covered(year) for year in self.years])
        on_prep = (self._solve(coverage, self.draws)["negative"] * covered).sum(axis=2)
        return np.trapezoid(on_prep, self.years, axis=1)

    def uniform(self, budget: float) -> np.ndarray:
        """One coverage for every group, short of a group's reach."""
        return self._coverage(filled(self.price, self._ceilings(budget)), budget)

    def _coverage(self, shares: np.ndarray, budget: float) -> np.ndarray:
        return np.minimum(shares * budget / self.price, self.reach)

    def _ceilings(self, budget: float) -> np.ndarray:
        return self.reach * self.price / budget

    def best(self, budget: float, *, thorough: bool) -> np.ndarray:
        mesh, per_share = self._ends.mesh(2, differentiable=True), budget / self.price
        usual = self.baseline.mean()

        def with_gradient(shares: np.ndarray) -> tuple[float, np.ndarray]:
            applied = self.intervention._replace(coverage=shares * per_share)
            each = jax.device_get(_infections(self.variant.model, mesh, applied, self.draws))
            return usual - np.nanmean(each[0]), -np.nanmean(each[1], axis=0) * per_share

        shares = best_split(
            lambda shares: float(np.nanmean(self.averted(self._coverage(shares, budget)))),
            with_gradient,
            self._ceilings(budget),
            filled(self.price, self._ceilings(budget)),
            np.eye(len(per_share), dtype=bool),
            thorough=thorough,
        )
        return self._coverage(shares, budget)


@partial(compiled, static_argnums=0)
def _infections(
    model: Model, mesh: Mesh, intervention: Intervention, draws: Array
) -> tuple[Array, Array]:
    """Each draw's infections during the intervention, and their gradient by coverage."""

    def one(coverage: Array, row: Array) -> Array:
        applied = intervention._replace(coverage=coverage)
        solved = solve_draw(model, unpack(model, row), mesh, applied, _INFECTIONS)
        before, after = solved.outputs["cumulative_infections"][:, -1]
        return after - before

    return jax.lax.map(partial(jax.value_and_grad(one), intervention.coverage), draws)
