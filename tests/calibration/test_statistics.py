"""Long checks of the whole pipeline. They print the figures that the validation page quotes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import msmjax
from msmjax.analysis.interventions import compare_strategies
from msmjax.calibration.density import Calibration
from msmjax.calibration.inference_data import parameter_rows
from msmjax.runs.executors import open_executor
from tests.helpers import MIXING, ROOT, as_dict, quiet_run, simulated_survey

pytestmark = pytest.mark.slow

IMPACT = {"intervention": "DD, 90% coverage, 92% effective", "population": "all"}


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    return quiet_run("bangalore", tmp_path_factory.mktemp("bangalore"))


def test_the_main_job_passes_its_diagnostics(main_job):
    print(main_job.table("diagnostics"))
    assert main_job.problems == [] and main_job.variants == MIXING


@pytest.mark.parametrize("name", MIXING)
def test_default_smoothing_moves_no_impact_figure(main_job, name):
    study, tree = main_job.study, main_job.posterior(name)
    variant = study.variant(name)
    rows = parameter_rows(variant.model, tree)[tree.effects["sample"]]
    exact, _ = compare_strategies(
        replace(variant, model=variant.model.exact()), study.strategies, study.effects, rows
    )
    smoothed = tree.effects.impact.transpose("sample", ...).values

    def moved(level):
        return abs(np.quantile(exact.impact, level, axis=0) - np.quantile(smoothed, level, axis=0))

    def monte_carlo_error(level):
        """Half the span of the quantiles one standard error either side, for independent draws.
        Those of a chain are less precise, so this is the stricter limit."""
        reach = np.sqrt(level * (1 - level) / len(smoothed))
        return np.ptp(np.quantile(smoothed, [level - reach, level + reach], axis=0), axis=0) / 2

    inner = max(moved(level).max() for level in (0.25, 0.5, 0.75))
    bounds = [(moved(level), monte_carlo_error(level)) for level in (0.025, 0.975)]
    worst = max((shift / (error + 1e-9)).max() for shift, error in bounds)
    print(f"{name}: quartiles move by {inner:.3f} points, and bounds by {worst:.2f} of their error")
    assert inner <= 0.1
    assert worst <= 1


@pytest.mark.parametrize("name", MIXING)
def test_nuts_agrees_with_importance_sampling(main_job, name):
    variant = main_job.study.variant(name)
    calibration = Calibration(variant)

    def weigh(seed):
        rows = variant.draw_prior(50_000, np.random.default_rng(seed))
        log_weights = calibration.log_likelihood(calibration.screen(rows)[0], rows).sum(axis=1)
        return rows[log_weights > -45], log_weights[log_weights > -45]

    with open_executor(None, None) as executor:
        done = dict(executor.run([lambda tick, k=k: weigh(k) for k in range(60)], print))
    rows, log_weights = (
        np.concatenate(part) for part in zip(*(done[k] for k in range(60)), strict=True)
    )
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()

    def moments(draws):
        free = draws[:, variant.free_columns]
        return np.hstack([free, (free - weights @ rows[:, variant.free_columns]) ** 2])

    expected = weights @ moments(rows)
    sampled = moments(parameter_rows(variant.model, main_job.posterior(name))).reshape(
        4, -1, len(expected)
    )
    variance = (
        weights**2 @ (moments(rows) - expected) ** 2
        + array_stats.mcse(sampled, chain_axis=0, draw_axis=1) ** 2
    )
    scores = (sampled.mean(axis=(0, 1)) - expected) / np.sqrt(variance)
    print(
        f"{name}: importance ESS {1 / (weights**2).sum():.0f}; {len(scores)} moments, largest "
        f"|z| {abs(scores).max():.2f}, rms {np.sqrt((scores**2).mean()):.2f}"
    )
    assert abs(scores).max() < 4


@pytest.mark.parametrize("example", ["two-groups", "five-groups"])
def test_known_parameters_are_recovered_from_study_files(example, tmp_path):
    study, rng = msmjax.load_study(ROOT / "examples" / example), np.random.default_rng(0)
    variant = study.variant()
    truth = as_dict(variant, variant.quantiles(rng.uniform(0.2, 0.8, (1, len(variant.free))))[0])
    survey, _ = simulated_survey(study, truth, [2002, 2008, 2014, 2020], 1000, rng)
    survey.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "study.toml").write_text((ROOT / "examples" / example / "study.toml").read_text())
    run = quiet_run(tmp_path / "study.toml", tmp_path / "run")
    found = run.table("parameters").assign(truth=lambda t: t.parameter.map(truth))
    found["narrowing"] = (found.upper - found.lower) / (found.prior_upper - found.prior_lower)
    print(
        found[["parameter", "truth", "median", "lower", "upper", "narrowing"]],
        run.table("diagnostics"),
    )
    assert run.problems == []
    assert found.truth.between(found.lower, found.upper).sum() >= len(found) - 1
    assert found.narrowing.min() < 0.3


def test_partner_data_reveal_the_mixing_that_hiv_data_cannot(tmp_path):
    without = quiet_run("bangalore", tmp_path / "without", variants="inferred")
    tree, variant = without.posterior(), without.study.variant("inferred")
    # The truth is the fitted draw nearest to purely assortative mixing.
    chosen = int(tree.outputs.scenario_share.sel(scenario="assortative").idxmax())
    truth, rng = tree.outputs.dataset.sel(sample=chosen), np.random.default_rng(0)
    counts = rng.multinomial(1000, truth.partner_share)
    groups = variant.model.groups
    partners = [
        {
            "outcome": "partner_share",
            "group": group,
            "partner": partner,
            "year": 2006,
            "positive": counts[i, j],
            "tested": 1000,
        }
        for i, group in enumerate(groups)
        for j, partner in enumerate(groups)
    ]
    survey = pd.DataFrame([*without.study.document["targets"], *partners])
    informed = quiet_run(
        msmjax.load_study("bangalore", survey=survey), tmp_path / "with", variants="inferred"
    )

    def interval(run):
        return run.posterior().outputs.scenario_share.quantile([0.025, 0.975], "sample").values

    spreads = [
        float(run.posterior().effects.impact.sel(IMPACT).std()) for run in (without, informed)
    ]
    expected = (
        msmjax.partner_survey(without, [50, 200, 1000])
        .set_index("intervention")
        .loc[IMPACT["intervention"]]
    )
    print(
        truth.scenario_share.values,
        interval(without),
        interval(informed),
        spreads,
        expected,
        sep="\n",
    )
    print(without.table("diagnostics"), informed.table("diagnostics"))
    assert without.problems == informed.problems == []
    assert (
        np.diff(interval(without), axis=0) > 0.8 * np.diff(stats.beta(1, 3).ppf([0.025, 0.975]))
    ).all()
    before, after = (
        run.posterior().outputs.partner_share.quantile([0.005, 0.995], "sample").values
        for run in (without, informed)
    )
    print("widest partner share", np.diff(before, axis=0).max(), np.diff(after, axis=0).max())
    error = abs(informed.posterior().outputs.partner_share.median("sample") - truth.partner_share)
    assert (error < 3 * np.sqrt(truth.partner_share * (1 - truth.partner_share) / 1000)).all()
    assert (np.diff(after, axis=0) < np.diff(before, axis=0) / 2).all()
    assert spreads[1] < spreads[0] / 2

    # The two leading scenarios differ chiefly in acts within KH, which are the assortative weight
    # times twice KH's insertive share. So the data fix their sum, and part them once that is known.
    leading = ["assortative", "plausible"]
    both = informed.posterior().outputs.scenario_share.sel(scenario=leading).sum("scenario")
    assert abs(both.median() - truth.scenario_share.sel(scenario=leading).sum()) < 0.1
    role = as_dict(variant, parameter_rows(variant.model, tree)[chosen])["insertive_share[KH]"]
    study = msmjax.load_study(
        "bangalore", survey=survey, changes={"parameters.insertive_share.KH": float(role)}
    )
    known = quiet_run(study, tmp_path / "known", variants="inferred")
    weights = known.posterior().outputs.scenario_share.median("sample")
    print(float(both.median()), role, weights.values, interval(known), sep="\n")
    assert known.problems == []
    assert abs(weights - truth.scenario_share).max() < 0.2
