"""Fits by a sampler: a setup for each variant, then its chains, then the remedies that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from msmjax.calibration import diagnostics
from msmjax.calibration.chains import Chains, draw_places, draw_region, join_places, join_regions
from msmjax.calibration.density import Calibration
from msmjax.calibration.fit import Fit
from msmjax.calibration.hierarchical import HierarchicalCalibration, calibrate
from msmjax.calibration.hierarchical_setup import HierarchicalSetup, prepare_places
from msmjax.calibration.sampler_setup import (
    SAMPLER_REFINEMENTS,
    SamplerSetup,
    prepare,
    retrained,
    stand_in_transform,
)
from msmjax.calibration.variant import Variant
from msmjax.runs.executors import Executor, Task, Tick
from msmjax.runs.jobs import Arrays, Job, Runner, total_seconds
from msmjax.runs.settings import Settings
from msmjax.sampling.chees import FAMILY
from msmjax.sampling.nuts import Schedule, compile_ahead
from msmjax.sampling.reparam.autoregressive_flow import AutoregressiveFlow
from msmjax.solve.devices import batching
from msmjax.study.definition import Study

_CAREFUL_ACCEPTS = (0.95, 0.99)
# Below this share of the effective draws that are needed, longer chains seldom pass.
_STICKING = 0.75
_LONGEST_NUTS, _LONGEST_CHEES = 4, 8  # times the first length


@dataclass
class _Sampling:
    """One variant's chains so far. Without a setup, it is waiting for one."""

    variant: Variant
    settings: Settings
    schedule: Schedule
    executor: Executor
    setup: SamplerSetup | HierarchicalSetup | None = None
    too_coarse: float = 0
    regions: list[Arrays] = field(default_factory=list)  # the draws of each
    seconds: float = 0
    #: The setup and the chains from which its flow is trained again, once that has been called for.
    first_attempt: tuple[SamplerSetup, Arrays] | None = None

    @cached_property
    def calibration(self) -> Calibration:
        return calibrate(self.variant)

    @property
    def vectorised(self) -> bool:
        return self.settings.method == "chees"

    @property
    def together(self) -> bool:
        return self.vectorised or batching(self.executor.platform).chains_together

    @property
    def length(self) -> int:
        """The draws in each chain so far."""
        return self.regions[0]["lp"].shape[1] if self.regions else 0

    def setup_jobs(self, compile_too: bool) -> list[Job]:
        if self.first_attempt:
            task = partial(_retrain, self.variant, self.settings, *self.first_attempt)
            return [Job(f"{self.variant.name}.retrained-past-{self.too_coarse}", task)]
        task = partial(_setup, self.variant, self.settings, self.too_coarse)
        jobs = [Job(f"{self.variant.name}.plan-past-{self.too_coarse}", task)]
        if compile_too and not self.vectorised and not self.variant.places:
            chains = self.settings.chains if self.together else 1
            task = partial(_compile, self.variant, self.schedule, chains)
            jobs.append(Job(f"{self.variant.name}.compiled", task))
        return jobs

    def take_setup(self, arrays: Arrays) -> None:
        self.seconds += total_seconds([arrays])
        if isinstance(self.calibration, HierarchicalCalibration):
            self.setup = HierarchicalSetup.from_arrays(arrays, self.calibration)
        else:
            self.setup = SamplerSetup.from_arrays(arrays)

    def chain_jobs(self) -> list[Job]:
        assert self.setup
        name, count, schedule = self.variant.name, self.settings.chains, self.schedule
        if self.length:
            schedule = schedule._replace(warmup=0, draws=self.length)
        first = count * self.length // self.settings.draws  # so that no seed is used twice
        numbers = range(first, first + count, FAMILY if self.vectorised else 1)
        how = f"at-{schedule.target_accept}-on-{self.setup.refinement}"
        how += "-retrained" if self.first_attempt else ""
        jobs = []
        for batch in [list(numbers)] if self.together else [[k] for k in numbers]:
            own = slice(None) if self.together else [batch[0] - first]
            for region in range(self.setup.regions):
                purpose = f"chain of region {region}" if region else "chain"
                seeds = [int(self.settings.rng(name, purpose, k).integers(2**62)) for k in batch]
                wanted = Chains(schedule, seeds, self.vectorised, self.executor.devices)
                if self.length:
                    last = {key: each[own, -1] for key, each in self.regions[region].items()}
                    wanted = wanted._replace(last=last)
                label = f"{name}.region-{region}-chain-{batch[0]}-to-{batch[-1]}-{how}"
                task = partial(_chains, self.variant, self.setup, region, wanted)
                jobs.append(Job(label, task, wanted.blocks))
        return jobs

    def take_chains(self, batches: list[Arrays]) -> Fit:
        assert self.setup
        self.seconds += total_seconds(batches)
        count, method = self.setup.regions, self.settings.method
        regions = [_joined(batches[k::count], axis=0) for k in range(count)]  # they take turns
        if self.regions:
            pairs = zip(self.regions, regions, strict=True)
            regions = [_joined(pair, axis=1) for pair in pairs]
        self.regions = regions
        if isinstance(self.setup, HierarchicalSetup):
            fit = replace(join_places(regions[0], method), transform="centring")
        else:
            is_flow = isinstance(self.setup.modes.transforms[0], AutoregressiveFlow)
            fit = join_regions(self.setup, regions, method)
            fit = replace(fit, transform="flow" if is_flow else "map")
        return replace(fit, seconds=self.seconds, target_accept=self.schedule.target_accept)

    def remedy(self, fit: Fit) -> str | None:
        """Get ready for the next remedy that the fit needs, and name it.

        To start again, every chain goes: keeping the good ones would favour the easy parts.
        """
        assert self.setup
        if diagnostics.steps_too_long(fit) and self.setup.refinement < SAMPLER_REFINEMENTS[-1]:
            self.too_coarse, self.setup, self.regions = self.setup.refinement, None, []
            self.first_attempt = None
            return "Sampling again, on a finer time grid"
        mixing = diagnostics.convergence(fit, self.calibration.free_columns)
        sticks = self.settings.may_extend and mixing.min_ess < _STICKING * diagnostics.MIN_ESS
        is_poor = sticks or diagnostics.diverges_too_often(fit)
        if fit.transform == "flow" and is_poor and not self.first_attempt:
            assert isinstance(self.setup, SamplerSetup)
            self.first_attempt, self.setup, self.regions = (self.setup, self.regions[0]), None, []
            return "Sampling again, after learning from the first draws"
        higher = [accept for accept in _CAREFUL_ACCEPTS if accept > self.schedule.target_accept]
        if diagnostics.diverges_too_often(fit) and higher:
            self.schedule, self.regions = self.schedule._replace(target_accept=higher[0]), []
            return "Sampling again, in shorter steps"
        longest = self.settings.draws * (_LONGEST_CHEES if self.vectorised else _LONGEST_NUTS)
        may_lengthen = self.settings.may_extend and self.length < longest
        could_pass = mixing.min_ess * longest / self.length >= diagnostics.MIN_ESS
        if may_lengthen and could_pass and diagnostics.nearly_enough(fit, mixing):
            # More chains would not lower R-hat, which depends on the length of each.
            return f"Lengthening the chains to {2 * self.length:,} draws"
        return None


def _joined(parts: Sequence[Arrays], axis: int) -> Arrays:
    keys = (key for key in parts[0] if key != "seconds")
    return {key: np.concatenate([part[key] for part in parts], axis) for key in keys}


def sample_variants(
    study: Study,
    variants: Sequence[Variant],
    settings: Settings,
    runner: Runner,
    meanwhile: Task | None = None,
) -> dict[str, Fit]:
    """Each variant's fit by NUTS or ChEES, after any remedies.

    `meanwhile` compiles what will be needed afterwards. Compiling holds Python's interpreter and
    chains do not, so one worker does it while another samples.
    """
    schedule = Schedule(study.fit.warmup, settings.draws, study.fit.target_accept)
    samplings = {v.name: _Sampling(v, settings, schedule, runner.executor) for v in variants}
    waiting = dict.fromkeys(
        samplings, f"Sampling with {'NUTS' if settings.method == 'nuts' else 'ChEES'}"
    )
    fits: dict[str, Fit] = {}
    extra = (
        [Job(".compiled", meanwhile)] if meanwhile and runner.executor.sharing_workers > 1 else []
    )
    while waiting:
        without_setup = [name for name in waiting if not samplings[name].setup]
        # Variants with one model would otherwise all wait for the first to compile it.
        first = {samplings[name].variant.model: name for name in reversed(without_setup)}.values()
        spare = 2 * len(first) <= runner.executor.sharing_workers
        jobs = {name: samplings[name].setup_jobs(spare and name in first) for name in without_setup}
        if spare and extra:  # a core would otherwise wait for the setup
            jobs[without_setup[0]].append(extra.pop())
        for name, found in runner.gather("Finding the posterior", jobs).items():
            samplings[name].take_setup(found[0])
        stage = waiting[next(iter(waiting))] if len({*waiting.values()}) == 1 else "Sampling again"
        jobs = {name: samplings[name].chain_jobs() for name in waiting}
        found_by_name = runner.gather(stage, {"": extra} | jobs)
        extra = []
        fits |= {name: samplings[name].take_chains(found_by_name[name]) for name in waiting}
        waiting = {
            name: remedy for name in waiting if (remedy := samplings[name].remedy(fits[name]))
        }
    return fits


def _setup(variant: Variant, settings: Settings, too_coarse: float, tick: Tick) -> Arrays:
    arguments = settings.rng(variant.name, "pilot"), partial(tick, 0), too_coarse
    if variant.places:
        return prepare_places(HierarchicalCalibration(variant), *arguments).to_arrays()
    return prepare(Calibration(variant), *arguments).to_arrays()


def _retrain(
    variant: Variant, settings: Settings, setup: SamplerSetup, chains: Arrays, tick: Tick
) -> Arrays:
    rng = settings.rng(variant.name, "retraining")
    return retrained(Calibration(variant), setup, chains, rng).to_arrays()


def _compile(variant: Variant, schedule: Schedule, chains: int, tick: Tick) -> Arrays:
    """For a core that would otherwise wait for the setup."""
    calibration = Calibration(variant)
    density = calibration.posterior(SAMPLER_REFINEMENTS[0])
    compile_ahead(density, stand_in_transform(calibration), len(variant.free), schedule, chains)
    return {}


def _chains(
    variant: Variant,
    setup: SamplerSetup | HierarchicalSetup,
    region: int,
    wanted: Chains,
    tick: Tick,
) -> Arrays:
    if isinstance(setup, HierarchicalSetup):
        return draw_places(HierarchicalCalibration(variant), setup, wanted, partial(tick, 1))
    return draw_region(Calibration(variant), setup, region, wanted, partial(tick, 1))
