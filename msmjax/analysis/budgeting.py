"""Money split between programmes, for the best result on average over the draws."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from msmjax.analysis.appraisal import quantity_rows
from msmjax.analysis.deciding import Row
from msmjax.analysis.futures import PLAIN, Course, Futures, Push
from msmjax.analysis.reaching import reach_levels
from msmjax.analysis.splitting import best_split, filled
from msmjax.analysis.valuing import COST, gains, health, totalled, weighed
from msmjax.errors import refuse
from msmjax.models.changes import IN_EFFECT
from msmjax.solve.ensemble import Draws
from msmjax.study.scenario import Outlook, Scenario

BEST, EVEN = "best split", "even split"
_OTHER_BUDGETS = (0.5, 2.0)
_SCALES = np.linspace(0, 1, 11) ** 2  # closer together where the cost curves bend most
_NUDGE = 2e-3
_ROWS_AT_ONCE = 4096


class BudgetSplit(NamedTuple):
    """`spending` by programme, and the `outcomes` of the best split and of simpler ones."""

    spending: pd.DataFrame
    outcomes: pd.DataFrame


class Portfolio:
    """Programmes that can each be run at any scale from nothing to full."""

    def __init__(
        self, outlook: Outlook, draws: Draws, amounts: Mapping[str, np.ndarray], objective: str
    ) -> None:
        programmes = outlook.programmes
        names = sorted(totalled(outlook, programmes))
        self.futures = futures = Futures(outlook, programmes, draws, amounts, names)
        self.timing, self.objective = Scenario("", outlook.start, outlook.end), objective
        self.notes: list[str] = []
        self._without = futures.comparison(self.timing)
        self._usual = health(futures, self._without)[objective][:, -1]
        self.programmes: Sequence[Scenario] = programmes
        self._pushes = np.array([self._at_full_scale(each) for each in programmes])
        self._usable = np.flatnonzero(np.isfinite(self._usual))
        together = self.averted(np.vstack([np.eye(len(programmes)), np.ones(len(programmes))]))
        self._usable = self._usable[np.isfinite(together).all(axis=0)]
        if not len(self._usable):
            remedy = "Make their changes smaller, and check the fit"
            raise refuse("no draw can be solved with every programme", remedy, file=outlook.file)
        if lost := futures.count - len(self._usable):
            self.notes.append(
                f"{lost:,} of {futures.count:,} draws cannot be solved, and are left out."
            )
        self._curves = [self._curve(number) for number in range(len(programmes))]

    def _at_full_scale(self, programme: Scenario) -> Push:
        reached = reach_levels(self.futures, programme)
        if not (met := reached.met.all(axis=1)).all():
            self.notes.append(
                f"'{programme.name}' cannot reach its level in {(~met).sum():,} of {met.size:,} "
                "draws, where its full scale is as near as it can get."
            )
        return reached.push

    def _course(self, scales: np.ndarray) -> tuple[Course, np.ndarray]:
        """For rows of each programme's scale: a row for each of them and each usable draw."""
        rows = np.tile(self._usable, len(scales))
        return self.futures.solve(self.timing, self._push(scales, self._usable), rows), rows

    def _push(self, scales: np.ndarray, draws: np.ndarray) -> Push:
        """Changes to one parameter add up."""
        scale, shift = np.moveaxis(self._pushes[:, :, draws], 1, 0)
        parts = (1 + np.tensordot(scales, scale - 1, 1), np.tensordot(scales, shift, 1))
        return Push(*(part.reshape(len(scales) * len(draws), -1) for part in parts))

    def averted(self, scales: np.ndarray) -> np.ndarray:
        """As [row of `scales`, usable draw]."""
        parts = np.array_split(scales, -(-len(scales) * len(self._usable) // _ROWS_AT_ONCE) or 1)
        left = [
            health(self.futures, *self._course(p))[self.objective][:, -1] for p in parts if len(p)
        ]
        return self._usual[self._usable] - np.concatenate(left).reshape(len(scales), -1)

    def _curve(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A programme's yearly cost, and the units that it buys, at each scale if run alone."""
        futures, programme = self.futures, self.programmes[number]
        course, rows = self._course(np.outer(_SCALES, np.eye(len(self.programmes))[number]))

        def yearly(totals: np.ndarray) -> np.ndarray:
            by_scale = totals[:, -1].reshape(len(_SCALES), -1)
            return np.nanmean(by_scale - by_scale[0], axis=1) / (programme.end - programme.start)

        cost = yearly(weighed(futures, programme.pays_for, course, PLAIN, rows))
        if programme.yearly_cost:
            cost += _SCALES * futures.amount(programme.yearly_cost)[self._usable].mean()
        bought = next(iter(programme.pays_for), None)
        units = (
            yearly(futures.total(course, bought or IN_EFFECT, PLAIN)) if bought else cost * np.nan
        )
        rising = 1 + int(np.cumprod(np.diff(cost) > 0).sum())
        if rising == 1:
            self.notes.append(
                f"'{programme.name}' buys nothing more than there would be anyway, so it is left "
                "out. Check its level, its change and what it pays for."
            )
        return cost[:rising], units[:rising]

    @property
    def full_costs(self) -> np.ndarray:
        return np.array([cost[-1] for cost, _ in self._curves])

    def _read_off(self, spending: np.ndarray, values: Sequence[np.ndarray]) -> np.ndarray:
        columns = [
            PchipInterpolator(cost, own[: len(cost)])(spent.clip(0, cost[-1]))
            if len(cost) > 1 and np.isfinite(own).all()
            else spent * 0 + own[0]
            for (cost, _), own, spent in zip(self._curves, values, spending.T, strict=True)
        ]
        return np.array(columns).T

    def scales(self, spending: np.ndarray) -> np.ndarray:
        """From rows of each programme's money a year."""
        return self._read_off(spending, [_SCALES] * len(self._curves))

    def units(self, spending: np.ndarray) -> np.ndarray:
        return self._read_off(spending, [units for _, units in self._curves])

    def benefits(self, spending: np.ndarray) -> np.ndarray:
        return self.averted(self.scales(spending)).mean(axis=1)

    def even(self, budget: float) -> np.ndarray:
        return filled(np.ones(len(self._curves)), self.full_costs, budget)

    def best(self, budget: float, *, thorough: bool = True) -> np.ndarray:
        ceilings = self.full_costs / budget

        def with_gradient(shares: np.ndarray) -> tuple[float, np.ndarray]:
            # Nudged copies fill a tile that is compiled already, which a gradient would not be.
            nudges = _NUDGE * np.minimum(ceilings, 1) + 1e-300
            nudges = np.where(shares + nudges > ceilings, -nudges, nudges)
            found = self.benefits(budget * np.vstack([shares, shares + np.diag(nudges)]))
            return found[0], np.where(ceilings > 0, (found[1:] - found[0]) / nudges, 0)

        def benefit(shares: np.ndarray) -> float:
            return self.benefits(budget * shares[None])[0]

        even = self.even(budget) / budget
        return budget * best_split(benefit, with_gradient, ceilings, even, thorough=thorough)

    def outcome_rows(self, budget: float, plans: Mapping[str, np.ndarray]) -> Iterator[Row]:
        """The first plan is the best, and `probability_beaten` is how often it beats each."""
        scales = self.scales(np.array(list(plans.values())))
        averted, futures = self.averted(scales), self.futures
        for (plan, spending), own, result in zip(plans.items(), scales, averted, strict=True):
            push = self._push(own[None], np.arange(futures.count))
            push.shift[~np.isin(np.arange(futures.count), self._usable)] = np.nan
            gained = gains(futures, self.timing, futures.solve(self.timing, push))
            gained.quantities.pop(COST, None)  # `spent` is the programmes' own cost
            keys = {"budget": budget, "plan": plan, "spent": spending.sum()}
            for row in quantity_rows(futures, gained, **keys):
                yield row | {"probability_beaten": (averted[0] > result).mean()}


def split_budget(
    portfolio: Portfolio, budget: float, spread: Callable[..., Iterable[np.ndarray]] = map
) -> BudgetSplit:
    """`spread` is a `map` that may use several cores."""
    names = [programme.name for programme in portfolio.programmes]
    spending, outcomes = [], list[Row]()
    budgets = [budget, *(budget * factor for factor in _OTHER_BUDGETS)]
    found = spread(lambda money: portfolio.best(money, thorough=money == budget), budgets)
    for money, split in sorted(zip(budgets, found, strict=True), key=lambda pair: pair[0]):
        plans = {BEST: split}
        if money == budget:
            plans[EVEN] = portfolio.even(money)
            alone = map(
                partial(filled, ceilings=portfolio.full_costs, budget=money), np.eye(len(names))
            )
            plans |= {f"only {name}": own for name, own in zip(names, alone, strict=True)}
        best = plans[BEST][None]
        spending.append(
            pd.DataFrame(
                {"budget": money, "programme": names, "spend": best[0], "share": best[0] / money}
                | {"full_cost": portfolio.full_costs, "scale": portfolio.scales(best)[0]}
                | {"output": [next(iter(each.pays_for), "") for each in portfolio.programmes]}
                | {"units": portfolio.units(best)[0], "quantity": portfolio.objective}
            )
        )
        outcomes += portfolio.outcome_rows(money, plans)
    return BudgetSplit(pd.concat(spending, ignore_index=True), pd.DataFrame(outcomes))
