"""Markov chains in each mode of a posterior, and their draws joined in the modes' true
proportions."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from msmjax.calibration.density import Calibration
from msmjax.calibration.fit import Fit, Modes
from msmjax.calibration.hierarchical import HierarchicalCalibration
from msmjax.calibration.hierarchical_setup import UNKNOWN_ENERGY, HierarchicalSetup, start_within
from msmjax.calibration.sampler_setup import SamplerSetup
from msmjax.compilation import current_device
from msmjax.sampling.chees import FAMILY, Start, count_blocks, run_chees
from msmjax.sampling.initial_points import find_start
from msmjax.sampling.interface import Density, Transform
from msmjax.sampling.multimodal.bridge_sampling import bridge, interleave, log_ratios, weigh
from msmjax.sampling.multimodal.partition_of_unity import Regions
from msmjax.sampling.nuts import Schedule, run_nuts
from msmjax.sampling.nuts import Start as NutsStart

Arrays = dict[str, np.ndarray]
_WORKINGS = ("u", "gradient", "misjudged", "sampled", "proposed", "tuning")
_DISPERSION = 1.5


class Chains(NamedTuple):
    """What to run. By NUTS each seed gives a chain, and vectorised a family of chains."""

    schedule: Schedule
    seeds: Sequence[int]
    vectorised: bool = False
    devices: Sequence[Any] = ()  # to share vectorised chains among; by default the current one
    last: Arrays | None = None  # the last draw of earlier chains, to go on from

    @property
    def blocks(self) -> int:
        """How often `run` reports progress."""
        return count_blocks(self.schedule) if self.vectorised else self.schedule.blocks

    def run(
        self,
        density: Density,
        transform: Transform,
        start: Callable[[np.random.Generator], tuple[np.ndarray, float]],
        tick: Callable[[], None],
    ) -> Arrays:
        """Sample, from where `last` stopped or else from a new `start` for each seed."""
        last = self.last
        fresh = [start(np.random.default_rng(seed)) for seed in self.seeds] if last is None else []
        if self.vectorised:
            if last is None:
                first = Start(np.repeat([u for u, _ in fresh], FAMILY, axis=0))
            else:
                first = Start(last["u"], *last["tuning"][0])
            devices = self.devices or [current_device()]
            return run_chees(density, transform, self.schedule, first, self.seeds[0], devices, tick)
        starts = [NutsStart(*each) for each in fresh]
        if last is not None:
            ends = zip(last["u"], -last["lp"], last["gradient"], last["step_size"], strict=True)
            starts = list(map(NutsStart._make, ends))
        return run_nuts(density, transform, self.schedule, starts, self.seeds, tick)


def draw_places(
    calibration: HierarchicalCalibration,
    setup: HierarchicalSetup,
    wanted: Chains,
    tick: Callable[[], None],
) -> Arrays:
    """Chains of the hierarchical model, with their parameters' `values`."""

    def start(rng: np.random.Generator) -> tuple[np.ndarray, float]:
        return start_within(calibration, setup, rng, _DISPERSION), UNKNOWN_ENERGY

    chains = wanted.run(calibration.posterior(setup.refinement), setup.centring, start, tick)
    shape = chains["lp"].shape
    values = calibration.values(
        setup.centring.on_rows(chains["u"].reshape(-1, setup.centring.size))[0]
    )
    misjudged = calibration.misjudged(values, setup.refinement)
    return chains | {"values": values.reshape(*shape, -1), "misjudged": misjudged.reshape(shape)}


def join_places(chains: Arrays, method: str) -> Fit:
    """The fit that the hierarchical model's chains make."""
    statistics = {key: each for key, each in chains.items() if key not in (*_WORKINGS, "values")}
    count, misjudged = chains["lp"].size, int(chains["misjudged"].sum())
    return Fit(method, chains["values"], count, count, statistics=statistics, misjudged=misjudged)


def draw_region(
    calibration: Calibration,
    setup: SamplerSetup,
    number: int,
    wanted: Chains,
    tick: Callable[[], None] = lambda: None,
) -> Arrays:
    """`values`, the sampler's statistics and what `join_regions` needs, as [chain, draw, ...]."""
    regions, transform = (
        Regions.of(setup.modes.transforms),
        setup.modes.transforms[number],
    )
    compare = regions.restrict(partial(calibration.compare_points, setup.refinement), number)
    whole = calibration.posterior(setup.refinement, vectorised=wanted.vectorised)
    density = regions.restrict_density(whole, number)
    chains = wanted.run(density, transform, partial(find_start, compare, transform), tick)
    shape, size = chains["lp"].shape, len(transform.centre)
    u = chains["u"].reshape(-1, size)
    values = calibration.values(transform.on_rows(u)[0])
    found = {"values": values, "misjudged": calibration.misjudged(values, setup.refinement)}
    if setup.regions > 1:
        fresh = [
            np.random.default_rng([seed, 1]).normal(size=(len(u) // len(wanted.seeds), size))
            for seed in wanted.seeds
        ]
        found["sampled"] = log_ratios(compare, transform, u)
        found["proposed"] = log_ratios(compare, transform, np.concatenate(fresh))
    return chains | {key: rows.reshape(*shape, *rows.shape[1:]) for key, rows in found.items()}


def join_regions(setup: SamplerSetup, regions: Sequence[Arrays], method: str = "nuts") -> Fit:
    """One fit from every region's chains. Each position in a chain takes the draw that one region
    has there."""
    modes, (chains, draws) = setup.modes, regions[0]["lp"].shape
    weights, errors = np.ones(1), np.zeros(1)
    if len(regions) > 1:
        masses = [bridge(region["sampled"], region["proposed"]) for region in regions]
        weights, errors = weigh(masses)
    chosen = interleave(weights, chains * draws).reshape(chains, draws)
    joined = {
        key: np.stack([region[key] for region in regions])[chosen, *np.indices(chosen.shape)]
        for key in regions[0]
    }
    order = np.argsort(-weights)
    missed = modes.missed(np.array([np.linalg.norm(each["u"], axis=2).max() for each in regions]))
    statistics = {key: each for key, each in joined.items() if key not in (*_WORKINGS, "values")}
    return Fit(
        method,
        joined["values"],
        kept=chosen.size,
        tried=chosen.size,
        statistics=statistics | {"mode": 1 + np.argsort(order)[chosen]},
        regions=tuple(region["values"] for region in regions),
        modes=Modes(weights[order], errors[order], missed),
        misjudged=int(joined["misjudged"].sum()),
    )
