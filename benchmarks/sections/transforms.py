"""Each change of variables on each kind of study, beside NUTS with a dense mass matrix."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

import msmjax
from benchmarks import first_studies
from benchmarks.isolation import CORES, Cores, MeasurementError
from benchmarks.plan import Plan
from benchmarks.tables import BLANK, number, show, table
from msmjax.calibration.chains import Chains, draw_places, draw_region
from msmjax.calibration.density import Calibration
from msmjax.calibration.diagnostics import convergence
from msmjax.calibration.fit import Fit
from msmjax.calibration.hierarchical import HierarchicalCalibration, calibrate
from msmjax.calibration.hierarchical_setup import prepare_places
from msmjax.calibration.sampler_setup import prepare
from msmjax.sampling.nuts import Schedule

_EXAMPLES = Path(__file__).parents[2] / "examples"
_FLOW, _MAP, _CENTRING, _DENSE = "flow", "polynomial map", "partial centring", "dense mass matrix"
_DENSE_WARMUP, _DENSE_REFINEMENT = 500, 0.7
_HEADER = ("study", "parameters", "method", "seconds", "ESS", "divergent", "ESS a second")


def _dense(calibration: Calibration, schedule: Schedule) -> dict[str, np.ndarray]:
    """NumPyro's own warm-up, on our density and from the prior's centre."""
    density = jax.device_put(calibration.posterior(_DENSE_REFINEMENT))
    kernel = NUTS(
        potential_fn=lambda z: density.potential(z, np.inf),
        dense_mass=True,
        target_accept_prob=schedule.target_accept,
    )
    chain = MCMC(kernel, num_warmup=_DENSE_WARMUP, num_samples=schedule.draws, progress_bar=False)
    chain.run(jax.random.key(0), init_params=np.zeros(calibration.prior.size))
    values = calibration.values(np.asarray(chain.get_samples()))
    return {"values": values[None], "diverging": chain.get_extra_fields()["diverging"]}


def _measure(source: str, variant: str | None, method: str, plan: Plan) -> list[str]:
    signal.alarm(int(plan.rival_seconds))  # which ends this process
    study, began = msmjax.load_study(source), time.perf_counter()
    calibration, rng = calibrate(study.variant(variant)), np.random.default_rng(0)
    schedule = Schedule(study.fit.warmup, plan.reference_draws, study.fit.target_accept)
    if method == _DENSE:
        found = _dense(calibration, schedule)
    elif isinstance(calibration, HierarchicalCalibration):
        setup = prepare_places(calibration, rng)
        found = draw_places(calibration, setup, Chains(schedule, [0]), lambda: None)
    else:
        with patch("msmjax.calibration.sampler_setup.is_thin", return_value=method == _FLOW):
            modes = prepare(calibration, rng)
        if (type(modes.modes.transforms[0]).__name__ == "AutoregressiveFlow") != (method == _FLOW):
            return ["its climbs found several peaks", BLANK, BLANK, BLANK]
        found = draw_region(calibration, modes, 0, Chains(schedule, [0]))
    seconds = time.perf_counter() - began
    ess = convergence(Fit("nuts", found["values"], 0, 0), calibration.free_columns).min_ess
    return [number(seconds), number(ess), str(found["diverging"].sum()), number(ess / seconds)]


def report(plan: Plan) -> None:
    cores = Cores()

    def row(name: str, source: str, variant: str | None, method: str) -> list[str]:
        size = len(calibrate(msmjax.load_study(source).variant(variant)).free_columns)
        began = time.perf_counter()
        try:
            cells = cores.run(partial(_measure, source, variant, method, plan), plan.device)
        except MeasurementError as error:
            is_late = time.perf_counter() - began >= plan.rival_seconds
            said = f"over {plan.rival_seconds:g}" if is_late else str(error).splitlines()[-1]
            cells = [said, BLANK, BLANK, BLANK]
        return [name, str(size), method, *cells]

    with TemporaryDirectory() as folder, ThreadPoolExecutor(len(CORES)) as pool:
        first_studies.registry().to_csv(path := Path(folder) / "registry.csv", index=False)
        studies = {
            "a drafted registry": (str(msmjax.init(Path(folder) / "draft", survey=path)), None),
            "australia": ("australia", None),
            "bangalore": ("bangalore", "proportionate"),
            "bangalore-hidden": ("bangalore-hidden", None),
            "canada-serosorting": ("canada-serosorting", None),
            "two-groups": (str(_EXAMPLES / "two-groups"), None),
        }
        jobs = [(k, *each, how) for k, each in studies.items() for how in (_MAP, _FLOW, _DENSE)]
        first_studies.cities().to_csv(path := Path(folder) / "cities.csv", index=False)
        with_places = {
            "many-places": _EXAMPLES / "many-places",
            "20 drafted cities": msmjax.init(Path(folder) / "cities", survey=path),
        }
        jobs += [
            (k, str(x), None, how) for k, x in with_places.items() for how in (_CENTRING, _DENSE)
        ]
        rows = list(pool.map(lambda job: row(*job), jobs))
    show(
        "## Changes of variables",
        f"One chain of {plan.reference_draws:,} draws on one core, with no remedies. The time "
        "includes compiling, fitting the transform and warm-up.",
        table(_HEADER, rows),
    )
