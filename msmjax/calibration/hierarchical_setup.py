"""What the chains of the hierarchical model need before they start: a time grid that is fine
enough, and a partial centring."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np

from msmjax.calibration.hierarchical import HierarchicalCalibration
from msmjax.calibration.sampler_setup import (
    SAMPLER_REFINEMENTS,
    as_arrays,
    blank,
    filled,
    fine_enough,
    unsolvable,
)
from msmjax.sampling.nuts import Schedule, Start, run_nuts
from msmjax.sampling.reparam.partial_centring import Features, PartialCentring
from msmjax.sampling.reparam.partial_centring_fit import first_centring, refit, rewhitened

_PILOTS = (Schedule(25, 25, 0.8), Schedule(20, 80, 0.8), Schedule(20, 180, 0.8))
_TRIAL_SOLVES = 4096
UNKNOWN_ENERGY = 1e12


class HierarchicalSetup(NamedTuple):
    """The transform that the chains sample through, and their time grid's refinement."""

    centring: PartialCentring
    refinement: float

    @property
    def regions(self) -> int:
        """One, since the hierarchical model is not searched for modes."""
        return 1

    def to_arrays(self) -> dict[str, np.ndarray]:
        """As plain arrays, which a resumed run reads back."""
        return as_arrays(self)

    @staticmethod
    def from_arrays(
        arrays: Mapping[str, np.ndarray], calibration: HierarchicalCalibration
    ) -> "HierarchicalSetup":
        """The inverse of `to_arrays`."""
        shape = blank(PartialCentring, hierarchy=calibration.hierarchy, features=blank(Features))
        centring, refinement = filled((shape, 0), arrays)
        return HierarchicalSetup(centring, float(refinement))


def start_within(
    calibration: HierarchicalCalibration,
    setup: HierarchicalSetup,
    rng: np.random.Generator,
    dispersion: float,
) -> np.ndarray:
    """A draw from the transform that can be solved, with its shared values widened by
    `dispersion`."""
    centring = setup.centring
    u = rng.standard_normal(centring.size) * np.where(
        np.arange(centring.size) < len(centring.centre), dispersion, 1
    )
    tries = u * 0.7 ** np.arange(8)[:, None]
    draws = calibration.values(centring.on_rows(tries)[0])
    fits = calibration.log_likelihood(
        calibration.predict_unchecked(draws, setup.refinement), draws
    ).sum(axis=1)
    # One that is far off a manifold would spend its warm-up on the way back.
    return tries[np.argmax(fits >= np.nanmax([-np.inf, *fits]) - 10 - centring.size)]


def prepare_places(
    calibration: HierarchicalCalibration,
    rng: np.random.Generator,
    tick: Callable[[], None] = lambda: None,
    too_coarse: float = 0,
) -> HierarchicalSetup:
    """`too_coarse` is a refinement that has been tried and found wanting."""
    centring = first_centring(calibration.units(None, tick), rng)
    if centring is None:
        raise unsolvable(calibration)

    def setup_for(centring: PartialCentring) -> HierarchicalSetup:
        shape = max(128, _TRIAL_SOLVES // len(centring.informed)), centring.size
        typical, wide = (centring.on_rows(w * rng.standard_normal(shape))[0] for w in (0.8, 1.4))
        coarsest = next(each for each in SAMPLER_REFINEMENTS if each > too_coarse)
        # As it will be once stored, so that the pilots and the chains share one compilation.
        return HierarchicalSetup(
            jax.tree.map(np.asarray, centring), fine_enough(calibration, typical, wide, coarsest)
        )

    setup = setup_for(centring)
    for schedule in _PILOTS:
        start = Start(start_within(calibration, setup, rng, 0.5), UNKNOWN_ENERGY)
        density, seed = calibration.posterior(setup.refinement), int(rng.integers(2**62))
        chain = run_nuts(density, setup.centring, schedule, [start], [seed], tick)
        centring = rewhitened(setup.centring, chain["u"][0], chain["gradient"][0])
        setup = setup_for(refit(calibration.units(setup.refinement, tick), centring, rng))
    return setup
