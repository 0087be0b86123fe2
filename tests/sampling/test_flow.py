"""The autoregressive flow, on a model that is not the cascade and whose posterior is known."""

import jax
import numpy as np
import pandas as pd
import pytest

import msmjax
from msmjax.runs import sampler_jobs
from msmjax.sampling.interface import Comparison
from msmjax.sampling.reparam.autoregressive_flow import untrained_flow
from msmjax.sampling.reparam.flow_training import _with_projections, retrain_flow
from msmjax.sampling.reparam.thin_posteriors import is_thin, lone_peak, typical_point
from tests.helpers import quiet_run

# Each of four rows fixes the sum of one parameter and a curved function of eight others.
MODEL = """
import jax.numpy as jnp
from msmjax import Model, Output, Parameter

class Sums(Model):
    parameters = {f"x{k}": Parameter("", "group", lower=-jnp.inf) for k in range(9)}
    outputs = {"total": Output("", by=("group",), timed=False)}

    def summarise(self, p, intervention):
        others = sum(p[f"x{k}"] for k in range(1, 9)) / 8**0.5
        return {"total": p["x0"] + jnp.exp(others / 2)}
"""


@pytest.mark.slow
@pytest.mark.parametrize("sticks", [False, True])
def test_a_thin_curved_posterior_is_sampled_in_few_steps(tmp_path, monkeypatch, sticks):
    retrainings, retrained = [], sampler_jobs.retrained
    if sticks:
        monkeypatch.setattr(sampler_jobs, "_STICKING", np.inf)
        monkeypatch.setattr(
            sampler_jobs, "retrained", lambda *given: retrainings.append(1) or retrained(*given)
        )
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text("")
    totals = np.array([0.5, 1, 2, 3])
    table = pd.DataFrame(
        {"outcome": "total", "group": list("abcd"), "estimate": totals, "se": 0.02}
    )
    changes = {
        "model": {"name": "model.py:Sums", "groups": list("abcd")},
        "fit.target_accept": 0.95,
    }
    changes["parameters"] = {f"x{k}": {"normal": [0, 1]} for k in range(9)}
    run = quiet_run(msmjax.load_study(tmp_path, survey=table, changes=changes), tmp_path / "run")
    tree = run.posterior()
    assert len(retrainings) == sticks
    # Whitening alone would need about 100 steps a draw.
    assert run.problems == [] and tree.sample_stats["n_steps"].mean() < 32

    others = np.linspace(-6, 6, 4001)[:, None]
    first = totals - np.exp(others / 2)
    weights = np.exp(-(others**2 + first**2) / 2)
    weights /= weights.sum(axis=0)
    mean = (weights * first).sum(axis=0)
    sd = np.sqrt((weights * (first - mean) ** 2).sum(axis=0))
    drawn = tree.posterior["x0"].values.reshape(-1, 4)
    np.testing.assert_allclose((drawn.mean(axis=0) - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.08)


def test_the_jacobian_is_exact_whatever_the_networks_are():
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((25, 25))
    flow = untrained_flow(rng.standard_normal(25), np.eye(25) + factor @ factor.T, rng)
    fitted = ("projections", "networks", "width_coefficients", "shift", "scale")
    changed = jax.tree.map(
        lambda x: x + 0.1 * rng.standard_normal(x.shape), {k: getattr(flow, k) for k in fitted}
    )
    flow, u = flow._replace(**changed), rng.standard_normal(25)
    slopes = jax.jit(jax.jacfwd(lambda u: flow(u)[0]))(u)
    expected = flow.on_rows(u[None])[1][0] + flow.log_volume()
    np.testing.assert_allclose(np.linalg.slogdet(slopes)[1], expected, atol=1e-9)


def test_a_second_mode_or_a_broad_posterior_gets_no_flow():
    def comparing(residuals_of):
        def compare(z):
            residuals, none = residuals_of(z), np.zeros((len(z), 1))
            return Comparison(-(residuals**2) / 2, residuals, none[:, :0], none)

        return compare

    one, two = (
        comparing(lambda z: 20 * z[:, :4] - 20),
        comparing(lambda z: 20 * z[:, :4] ** [1, 1, 1, 2] - 20),
    )
    prior = np.random.default_rng(0).standard_normal((100, 40))
    assert is_thin(one, 40) and not is_thin(comparing(lambda z: 2 * z[:, :4]), 40)
    np.testing.assert_allclose(lone_peak(one, prior)[:5], [1, 1, 1, 1, 0], atol=0.1)
    assert lone_peak(two, prior) is None


def test_the_typical_point_is_the_mode_once_the_thin_direction_is_integrated_out():
    """The data fix the first entry to within a width that grows as the exponential of the second,
    whose marginal posterior is then a normal with a mean of one."""

    def residuals(z):
        return 1000 * z[:, :1] * np.exp(-z[:, 1:2])

    def compare(z):
        none = np.zeros((len(z), 1))
        return Comparison(-(residuals(z) ** 2) / 2, residuals(z), none[:, :0], none)

    found = typical_point(compare, residuals, np.zeros(20))
    np.testing.assert_allclose(found, np.eye(20)[1], atol=0.02)


@pytest.mark.slow
def test_retraining_mends_a_flow_around_the_draws_that_it_is_given():
    def residuals(z):
        return 50 * (z[:, :1] - 0.3 * z[:, 1:2] ** 2)

    rng = np.random.default_rng(0)
    flow = untrained_flow(np.zeros(24), np.diag([2501.0, *np.ones(23)]), rng)
    u = rng.standard_normal((2000, 24))
    assert residuals(flow.on_rows(u)[0]).std() > 10
    z = u.copy()
    z[:, 0] = 0.3 * u[:, 1] ** 2 + u[:, 0] / 50
    flow = _with_projections(flow, lambda z: residuals(z) * np.eye(1, 20), z[:96])
    flow = retrain_flow(flow, residuals, z @ flow.axes / flow.widths, -(u**2).sum(1) / 2, rng)
    assert residuals(flow.on_rows(u)[0]).std() == pytest.approx(1, abs=0.3)
