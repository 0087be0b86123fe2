import arviz_stats
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import msmjax
from msmjax.calibration.chains import Chains, draw_region
from msmjax.calibration.density import Calibration
from msmjax.calibration.diagnostics import convergence, find_problems
from msmjax.calibration.fit import Fit, Modes
from msmjax.calibration.sampler_setup import prepare
from msmjax.sampling import nuts
from tests.helpers import OWN_MODEL, formula_study, quiet_run

RIDGE = """targets = [
    { outcome = "product", estimate = 0.3, lower = 0.29, upper = 0.31 },
    { outcome = "first", upper = 0.6 },
]
fit.draws = 4000"""


def ridge_study(folder):
    """A thin curved manifold, cut off by a range that holds much of the posterior against its soft
    bound."""
    priors = {"a": "{ uniform = [0, 1] }", "b": "{ beta = [3, 2] }"}
    formulas = {"product": "p['a'] * p['b']", "first": "p['a']"}
    return formula_study(folder, priors, formulas, RIDGE)


@pytest.fixture(scope="module")
def manifold(tmp_path_factory):
    return ridge_study(tmp_path_factory.mktemp("ridge"))


def ridge_moments(power):
    a, b = np.meshgrid(*[np.linspace(1e-4, 1 - 1e-4, 2000)] * 2)
    soft_bound = np.exp(-0.5 * (np.maximum(np.log(a / 0.6), 0) / 0.05) ** 2)
    density = stats.beta.pdf(b, 3, 2) * stats.norm.pdf(a * b, 0.3, 0.01 / 1.96) * soft_bound
    return [np.average(x, weights=density) for x in (a**power, b**power, a > 0.6)]


def test_nuts_finds_a_posterior_known_by_quadrature(manifold, tmp_path):
    run = quiet_run(manifold, tmp_path)
    posterior = run.posterior().posterior.to_dataset()
    assert run.ok
    for power in (1, 2):
        draws = xr.Dataset(
            {"a": posterior.a**power, "b": posterior.b**power, "beyond": 1.0 * (posterior.a > 0.6)}
        )
        errors = arviz_stats.mcse(draws)
        for name, expected in zip(draws, ridge_moments(power), strict=True):
            assert abs(draws[name].mean() - expected) < 4 * errors[name], name


def transform_of(study):
    (only,) = prepare(Calibration(study.variant()), np.random.default_rng(0)).modes.transforms
    return only


@pytest.mark.parametrize("name", ["manifold", "walled"])
def test_the_transform_can_be_inverted(name, request):
    transform = transform_of(request.getfixturevalue(name))
    u = 2 * np.random.default_rng(1).standard_normal((50, len(transform.centre)))
    np.testing.assert_allclose(transform.invert(transform.on_rows(u)[0]), u, atol=1e-6)


def test_the_transform_reports_its_true_jacobian(manifold):
    transform = transform_of(manifold)
    gaps = [
        np.linalg.slogdet(jax.jacfwd(lambda u: transform(u)[0])(u))[1] - transform(u)[1]
        for u in 2 * np.random.default_rng(1).standard_normal((5, 2))
    ]
    np.testing.assert_allclose(gaps, transform.log_volume(), atol=1e-9)
    assert abs(transform.manifold.directions).sum() > 0


@pytest.fixture(scope="module")
def walled(tmp_path_factory):
    """Normal priors, of which a steep curved soft bound cuts off a third."""
    priors = dict.fromkeys("abc", "{ normal = [0, 1] }")
    formulas = {"size": "jnp.exp(3 * p['a'] + p['b'] + 0.5 * p['c'] ** 2)"}
    rest = 'targets = [{ outcome = "size", upper = 6 }]\nfit.draws = 3000'
    return formula_study(tmp_path_factory.mktemp("walled"), priors, formulas, rest)


def test_slowing_before_a_soft_bound_is_invertible_and_reports_its_jacobian(walled):
    soft_bound, points = (
        transform_of(walled).soft_bound,
        2 * np.random.default_rng(1).normal(size=(20, 3)),
    )
    assert soft_bound.leak < 0.2
    slowed, log_speed = jax.vmap(soft_bound.slow)(points)
    jacobians = jax.vmap(jax.jacfwd(lambda z: soft_bound.slow(z)[0]))(points)
    np.testing.assert_allclose(log_speed, np.linalg.slogdet(jacobians)[1], atol=1e-9)
    np.testing.assert_allclose(soft_bound.release(np.asarray(slowed)), points, atol=1e-9)


@pytest.mark.slow
def test_nuts_takes_long_steps_beside_a_soft_bound_and_finds_the_posterior(walled, tmp_path):
    run = quiet_run(walled, tmp_path)
    tree = run.posterior()
    assert run.ok and tree.sample_stats.step_size.min() > 0.25

    def summaries(a, b, c):
        overshoot = (3 * a + b + 0.5 * c**2 - np.log(6)) / 0.05
        return {
            "a": a,
            "aa": a**2,
            "ab": a * b,
            "cc": c**2,
            "past": 1.0 * (overshoot > 0),
        }, overshoot

    expected, overshoot = summaries(*np.random.default_rng(0).normal(size=(3, 4_000_000)))
    weights = np.exp(-0.5 * overshoot.clip(0) ** 2)
    found = xr.Dataset(summaries(*(tree.posterior[name] for name in "abc"))[0])
    errors = arviz_stats.mcse(found)
    for name, values in expected.items():
        assert abs(found[name].mean() - np.average(values, weights=weights)) < 4 * errors[name], (
            name
        )


@pytest.mark.slow
def test_chains_run_together_as_on_a_gpu_give_the_same_posterior(manifold):
    calibration = Calibration(manifold.variant())
    setup, schedule = prepare(calibration, np.random.default_rng(0)), nuts.Schedule(100, 4000, 0.85)
    chains = draw_region(calibration, setup, 0, Chains(schedule, [1, 2, 3]))["values"]
    assert chains.shape == (3, 4000, 2)
    np.testing.assert_allclose(chains.mean(axis=(0, 1)), ridge_moments(1)[:2], atol=0.01)


def test_rejection_keeps_the_share_that_geometry_gives(tmp_path):
    priors = dict.fromkeys("ab", "{ uniform = [0, 1] }")
    study = formula_study(
        tmp_path,
        priors,
        {"square": "p['a'] ** 2 + p['b'] ** 2"},
        'targets = [{ outcome = "square", upper = 1 }]',
    )
    run = quiet_run(study, tmp_path / "run", method="rejection", draws=200_000)
    posterior = run.posterior().posterior
    assert run.table("diagnostics").draws[0] / 200_000 == pytest.approx(np.pi / 4, abs=0.003)
    assert (posterior.a**2 + posterior.b**2 <= 1).all()


def test_a_run_has_the_arviz_groups_with_named_coordinates(own_run):
    with xr.open_datatree(own_run.folder / "main" / "posterior.nc") as tree:
        assert {
            "posterior",
            "prior",
            "sample_stats",
            "log_likelihood",
            "posterior_predictive",
            "observed_data",
        } <= set(tree.children)
        assert "partners[high]" in arviz_stats.summary(tree, kind="stats").index
        fitted = tree.fitted.survey.sel(target="prevalence[high] 2015")
        pointwise = tree.log_likelihood.survey.sel(target="prevalence[high] 2015")
        np.testing.assert_allclose(pointwise, stats.binom.logpmf(71, 200, fitted))
        # A new survey varies by its sampling error on top of the posterior's spread.
        replicated = tree.posterior_predictive.survey.sel(target="prevalence[high] 2015")
        assert float(replicated.var()) == pytest.approx(
            float(fitted.var() + (fitted * (1 - fitted)).mean() / 200), rel=0.1
        )
    assert own_run.ok


def test_new_data_and_prior_bounds_do_not_recompile_the_sampler(own_run, tmp_path):
    compiled = nuts._advance._cache_size()
    rows = [
        {"outcome": "prevalence", "group": g, "year": 2018, "positive": n, "tested": 300}
        for g, n in (("low", 20), ("high", 90))
    ]
    changes = {
        "targets": rows,
        "parameters.partners.low": {"uniform": [0.5, 5]},
        "parameters.start_year": 1990,
    }
    quiet_run(msmjax.load_study(OWN_MODEL, changes=changes), tmp_path, draws=70, chains=1)
    assert nuts._advance._cache_size() == compiled


def test_each_failure_is_reported():
    rng = np.random.default_rng(0)

    def problems(values, diverging=0, failed=0, **more):
        statistics = {"diverging": np.arange(4000) < diverging}
        fit = Fit("nuts", values, 4000, 4000, statistics=statistics, **more)
        return " ".join(find_problems(fit, convergence(fit, [0]), failed, ""))

    good = rng.standard_normal((4, 1000, 1))
    assert problems(good, diverging=19) == ""
    assert "R-hat" in problems(good + np.arange(4)[:, None, None])
    assert "effective sample size" in problems(np.repeat(good[:, :50], 20, axis=1))
    assert "R-hat" in problems(np.zeros_like(good))
    assert "diverged" in problems(good, diverging=20)
    assert "failed" in problems(good, failed=1)
    assert "too long" in problems(good, misjudged=100)
    assert "R-hat" in problems(good, regions=(good, good + np.arange(4)[:, None, None]))
    halves, errors = np.full(2, 0.5), np.full(2, 0.01)
    assert problems(good, modes=Modes(halves, errors, 0.01)) == ""
    assert "could not be established" in problems(good, modes=Modes(halves, 2 * errors, 0))
    assert "no chain went" in problems(good, modes=Modes(halves, errors, 0.03))


def test_matching_refits_within_the_priors_and_drops_what_it_cannot_match(tmp_path):
    rest = """[variants.source]
[variants.matched]
draws_from = "source"
parameters.scale = 2
match = { refit = ["x"], outputs = ["y"], tolerance = 0.01 }"""
    study = formula_study(
        tmp_path, {"x": "{ uniform = [1, 3] }", "scale": 1}, {"y": "p['x'] * p['scale']"}, rest
    )
    run = quiet_run(study, tmp_path / "run", variants="matched", draws=100, chains=1)
    source, matched = (run.posterior(name) for name in ("source", "matched"))
    original = source.posterior.x.values[0]
    np.testing.assert_array_equal(matched.outputs["sample"], np.flatnonzero(original > 2 / 1.01))
    np.testing.assert_allclose(
        matched.posterior.x[0], np.maximum(original[matched.outputs["sample"]] / 2, 1), rtol=2e-3
    )


def test_chains_go_on_from_their_ends_only_if_the_user_left_the_amount_open(
    own_run, tmp_path, monkeypatch
):
    study, began = msmjax.load_study(OWN_MODEL, changes={"fit.draws": 90}), []
    short = quiet_run(study, tmp_path / "short", draws=90).posterior().sample_stats.lp.values

    def run_nuts(density, transform, schedule, starts, seeds, tick):
        chain = nuts.run_nuts(density, transform, schedule, starts, seeds, tick)
        began.append((-starts[0][1], chain["lp"][0]))
        return chain

    monkeypatch.setattr("msmjax.calibration.chains.run_nuts", run_nuts)
    long = quiet_run(study, tmp_path / "long").posterior().sample_stats.lp.values
    assert short.shape == (4, 90) and long.shape == (4, 360)
    for _ in range(2):
        short = [np.r_[chain, dict(began)[chain[-1]]] for chain in short]
    np.testing.assert_array_equal(long, short)
    statistics = msmjax.load_run(tmp_path / "long").posterior().sample_stats
    assert statistics.step_size.std("draw").max() < 1e-12  # no second warm-up


def test_a_variant_that_diverges_is_sampled_again(own_run, tmp_path):
    run = quiet_run(msmjax.load_study(OWN_MODEL, changes={"fit.target_accept": 0.05}), tmp_path)
    assert run.ok and run.posterior().sample_stats.acceptance_rate.mean() > 0.9
