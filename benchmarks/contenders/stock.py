"""diffrax and NumPyro as their documentation shows them, on the package's own equations."""

from collections.abc import Callable
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array
from numpyro import distributions
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy
from scipy.special import logit

import msmjax
from benchmarks.measures import (
    Accuracy,
    Measurement,
    accuracy,
    best_of,
    compilation_clock,
    peak_bytes,
    time_jax,
)
from benchmarks.preparation import load_variant
from benchmarks.problem import Case, Problem
from msmjax.calibration.density import Calibration
from msmjax.models.base import Intervention, Values
from msmjax.models.layout import unpack
from msmjax.study.definition import Variant

BATCH = 512
TIGHT_TOLERANCE = 1e-10
SAMPLING_TOLERANCE = 1e-6  # Stan's default too


def _solve(calibration: Calibration, tolerance: float, row: Array) -> Values:
    model, years = calibration.variant.model, jnp.array(calibration.solver.years)
    p = model.prepare(unpack(model, row))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, p: model.derivative(jnp.asarray(t), y, p, Intervention())),
        diffrax.Tsit5(),
        t0=model.start(p),
        t1=years[-1],
        dt0=None,
        y0=model.initial_state(p),
        args=p,
        saveat=diffrax.SaveAt(ts=years),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        throw=False,
    )
    outputs = jax.vmap(lambda t, y: model.observe(t, y, p, Intervention()))(years, solution.ys)
    return {name: outputs[name] for name in calibration.solver.names}


def sweep(problem: Problem, count: int, repeats: int) -> tuple[Measurement, Accuracy]:
    """The time a draw, and how far the reference lies from a tight solve of the first batch."""
    calibration = Calibration(load_variant(problem.case, exact=True))
    solve = jax.jit(jax.vmap(partial(_solve, calibration), in_axes=(None, 0)))
    batches = problem.draws[:count].reshape(-1, BATCH, problem.equations.width)

    def prevalence(tolerance: float, batches: np.ndarray) -> np.ndarray:
        return np.concatenate([solve(tolerance, batch)["prevalence"] for batch in batches])

    with compilation_clock() as compiling:
        tight = accuracy(prevalence(TIGHT_TOLERANCE, batches[:1]), problem.reference[:BATCH])
    for tolerance in (10 ** (-half_digits / 2) for half_digits in range(5, 20)):
        error = accuracy(prevalence(tolerance, batches), problem.reference[:count])
        if not error.share_over:
            break
    seconds, _ = best_of(repeats, partial(prevalence, tolerance, batches))
    note = f"tolerance {tolerance:.0e}"
    return Measurement(seconds / count, compiling(), peak_bytes(), error, note), tight


def prior_bounds(variant: Variant) -> np.ndarray:
    """Rows of the free parameters' lower and upper bounds."""
    return np.array([variant.priors[label].support for label in variant.free]).T


def _unconstrained(variant: Variant, draws: np.ndarray) -> np.ndarray:
    lower, upper = prior_bounds(variant)
    return logit((draws[:, variant.free_columns] - lower) / (upper - lower))


def _model(calibration: Calibration, solve: Callable[[Array], Values]) -> None:
    variant, targets = calibration.variant, calibration.targets
    free = numpyro.sample("free", distributions.Uniform(*prior_bounds(variant)).to_event(1))
    outputs = solve(
        jnp.array(variant.at_quantile(0.5)).at[np.array(variant.free_columns)].set(free)
    )
    numpyro.factor("targets", targets.log_likelihood(targets.predicted(outputs)).sum())


def gradient(case: Case, draws: np.ndarray, prevalence: np.ndarray, repeats: int) -> Measurement:
    """The time of one gradient through the adaptive solve, at these posterior draws."""
    calibration = Calibration(load_variant(case))

    def energy(point: Array) -> tuple[Array, Array]:
        solved: Values = {}

        def solve(row: Array) -> Values:
            solved.update(_solve(calibration, SAMPLING_TOLERANCE, row))
            return solved

        value = potential_energy(_model, (calibration, solve), {}, {"free": point})
        return value, solved["prevalence"]

    # In one compiled loop, as the sampler would call it.
    each = jax.jit(partial(jax.lax.map, jax.grad(energy, has_aux=True)))
    points = _unconstrained(calibration.variant, draws)
    seconds, compiling, (_, found) = time_jax(repeats, lambda: jax.device_get(each(points)))
    return Measurement(seconds / len(draws), compiling, peak_bytes(), accuracy(found, prevalence))


def gradients_a_draw(case: Case, posterior: np.ndarray, count: int) -> float:
    """The leapfrog steps that stock NUTS takes a draw, counted on msmjax's cheaper solve.

    It is handed what its warm-up would seek: a start in the posterior, and its variances.
    """
    calibration = Calibration(load_variant(case))
    variant, solver = calibration.variant, calibration.solver
    function = msmjax.model_function(
        case.study, variant=case.variant, years=solver.years, outputs=solver.names, refinement=1
    )
    model = partial(_model, calibration, lambda row: function(unpack(variant.model, row)))
    points = _unconstrained(variant, posterior)
    kernel = NUTS(
        potential_fn=lambda point: potential_energy(model, (), {}, {"free": point}),
        step_size=0.02,
        inverse_mass_matrix=jnp.array(points.var(axis=0)),
        adapt_mass_matrix=False,
    )
    sampler = MCMC(kernel, num_warmup=count, num_samples=count, progress_bar=False)
    sampler.run(jax.random.key(0), init_params=jnp.array(points[0]), extra_fields=("num_steps",))
    return float(sampler.get_extra_fields()["num_steps"].mean())
