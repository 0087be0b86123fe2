"""A registry's rows: when they land, the multinomial of CD4 bands, and their mistakes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import msmjax
from msmjax.calibration.density import Calibration
from msmjax.calibration.posterior_predictive import replicate
from msmjax.report.terminal import show_check
from msmjax.study.loading import find_study
from tests.helpers import ROOT, quiet_run
from tests.report.test_report import markup, texts, words
from tests.settings import BANDS

# People arrive at the rate 100 t^2 from 2000, so every value is known in closed form.
MODEL = """
import jax.numpy as jnp
from msmjax import Model, Output, Parameter, with_total

EVENTS = {"unit": "people", "timing": "calendar year", "counted": True}

class Registry(Model):
    parameters = {"start_year": Parameter("", default=2000), "tilt": Parameter("")}
    outputs = {
        "stock": Output("", "people", timing="year's end", counted=True),
        "new_diagnoses": Output("New diagnoses", **EVENTS),
        "new_infections": Output("New infections", **EVENTS),
        "years_to_diagnosis": Output("Time", timing="mid-year"),
        "instant": Output("", "people"),
        **{
            name: Output(f"Found at stage {name}", at_most="new_diagnoses", split="stage", **EVENTS)
            for name in "abc"
        },
    }

    def initial_state(self, p):
        return jnp.zeros((1, 1))

    def derivative(self, year, state, p, intervention):
        return 100 * (year - 2000) ** 2 + 0 * state

    def observe(self, year, state, p, intervention):
        stock, one = with_total(state[0]), jnp.ones(2)
        new = 100 * (year - 2000) ** 2 * one
        stages = {"a": new * p["tilt"] / 10, "b": new * 0.2, "c": new * 0.1}
        flows = {"new_diagnoses": new, "new_infections": 1.1 * new}
        return {"stock": stock, "instant": stock, "years_to_diagnosis": year * one} | flows | stages
"""


def total(t):
    return 100 * t**3 / 3


def own_study(folder, rows, **changes):
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text('model = { name = "model.py:Registry", groups = ["men"] }')
    changes = {"parameters.tilt": {"lognormal": [3, 1]}} | changes
    table = pd.DataFrame(rows, columns=["outcome", "year", "count"])
    return msmjax.load_study(folder, survey=table, changes=changes)


def test_each_row_lands_when_its_outcome_says(tmp_path):
    expected = {
        ("stock", "2003"): total(4),
        ("stock", "2003.25"): total(3.25),
        ("stock", "2005-06"): total(6.5),
        ("new_diagnoses", "2003"): total(4) - total(3),
        ("new_diagnoses", "2005-06"): total(6.5) - total(5.5),
        ("years_to_diagnosis", "2003"): 2003.5,
        ("instant", "2003"): total(3),
    }
    study = own_study(tmp_path, [(*key, 900) for key in expected], **{"parameters.tilt": 3})
    np.testing.assert_allclose(msmjax.check(study).targets.prior_median, [*expected.values()], 1e-6)

    run = quiet_run(study, tmp_path / "run")
    assert run.study.variant().observations == study.variant().observations
    in_2003 = run.table("trajectories").query("year == 2003 and population == 'all'")
    for (output, year), value in expected.items():
        if year == "2003":
            assert in_2003.set_index("output")["median"][output] == pytest.approx(value, rel=1e-5)


SPLIT = [("a", 2005, 30), ("b", 2005, 25), ("c", 2005, 5), ("c", 2006, 7), ("a", 2006, 13)]


@pytest.mark.parametrize("rows", [SPLIT, SPLIT[::-1]])
def test_a_split_is_one_multinomial_of_the_categories_given(rows, tmp_path):
    calibration = Calibration(own_study(tmp_path, rows).variant())
    draws = np.array([[2000, 1.0], [2000, 4.0]])
    found = calibration.log_likelihood(calibration.predict(draws)[0], draws).sum(axis=1)
    expected = [
        stats.multinomial.logpmf([30, 25, 5], 60, np.array([tilt, 2, 1]) / (tilt + 3))
        + stats.binom.logpmf(13, 20, tilt / (tilt + 1))
        for tilt in draws[:, 1]
    ]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_split_is_fitted_reported_and_drawn(tmp_path):
    diagnoses = [("new_diagnoses", 2000 + t, round(total(t + 1) - total(t))) for t in (4, 5, 6)]
    run = quiet_run(own_study(tmp_path, SPLIT + diagnoses), tmp_path / "run")
    assert run.ok and run.manifest["format"] == 1
    tilts = np.exp(np.linspace(-3, 5, 2001))
    weights = stats.norm.pdf(np.log(tilts / 3)) * tilts**43 / (tilts + 3) ** 60 / (tilts + 1) ** 20
    tree, fit = (
        run.posterior(),
        run.table("fit").query("year == 2005 and outcome in ['a', 'b', 'c']"),
    )
    assert float(tree.posterior["tilt"].mean()) == pytest.approx(
        np.average(tilts, weights=weights), 0.02
    )
    assert list(fit.observed) == [30, 25, 5] and fit["median"].sum() == pytest.approx(60, abs=0.5)
    assert (fit.predicted_lower < fit["median"]).all() and (
        fit["median"] < fit.predicted_upper
    ).all()
    assert list(tree.log_likelihood["target"].values[:2]) == ["stage[all] 2005", "stage[all] 2006"]
    assert "From diagnoses to infections" in words(markup(run))
    assert {"a", "b", "c"} <= texts(msmjax.plot(run, "cd4"))
    assert {"Infections", "Diagnoses"} <= texts(msmjax.plot(run, "diagnoses"))
    assert (run.folder / "figures" / "time_to_diagnosis.png").exists()


def test_a_sample_that_shows_no_split_is_left_out_and_named(tmp_path):
    study = own_study(tmp_path, [*SPLIT, ("a", 2007, 9), ("a", 2008, 0), ("b", 2008, 0)])
    assert len(study.variant().observations) == 5
    assert "one category or all are zero: row 5, row 6, row 7" in study.notes[0]


HEADER = "year,diagnoses,CD4 500+,CD4 350-499,CD4 200-349,CD4 <200\n"


def draft(folder, text):
    (folder / "table.csv").write_text(text)
    return msmjax.init(folder / "study", survey=folder / "table.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEADER + "2019,100,50,30,20,10",
            "row 2: .* sum to 110, which is more than the 100 of new_d",
        ),
        (
            "year,people_diagnosed,people_on_art\n2019,1000,1010",
            "people_on_art is above people_diag",
        ),
        (
            "year,people_on_art,people_suppressed\n2019,900,905",
            "people_suppressed is above people_on",
        ),
        (
            "outcome,year,estimate\nsize,2019,0.009",
            "size is a number of people, and cannot be 0.009",
        ),
        (f"outcome,year,count\n{BANDS[0]},2019,5\n{BANDS[0]},2019,6", "already counted in row 2"),
        (f"outcome,year,estimate,se\n{BANDS[0]},2019,5,1", "one multinomial, which needs counts"),
    ],
)
def test_impossible_counts_are_refused(text, message, tmp_path):
    with pytest.raises(msmjax.InputError, match=message):
        draft(tmp_path, text)


def test_check_defines_each_outcome(tmp_path, capsys):
    path = draft(tmp_path, "year,deaths,suppressed_of_diagnosed\n2019,40,71%")
    show_check(msmjax.check(path))
    shown = " ".join(capsys.readouterr().out.split())
    assert "deaths: deaths caused by HIV, diagnosed or not." in shown
    assert "out of everyone living with diagnosed HIV. A year stands for its end." in shown
    assert "format 1" not in shown


SHIFTED = {
    "errors.a": {"bias": 0.5, "spread": 0.2},
    "errors.b": {"bias": -0.8},
    "parameters.tilt": 3,
}


def test_a_bias_acts_on_a_categorys_share_of_those_after_it_whatever_the_rows_order(tmp_path):
    errors = SHIFTED | {"errors.a": {"bias": 0.5}}
    a, b = special.expit(special.logit([1 / 2, 2 / 3]) + np.array([0.5, -0.8]))
    expected = stats.multinomial.logpmf([30, 25, 5], 60, [a, (1 - a) * b, (1 - a) * (1 - b)])
    for rows in itertools.permutations(SPLIT[:3]):
        variant = own_study(tmp_path, rows, **errors).variant()
        calibration, draws = Calibration(variant), variant.at_quantile(0.5)[None]
        found = calibration.log_likelihood(calibration.predict(draws)[0], draws).sum()
        assert found == pytest.approx(expected, abs=1e-6)


def test_a_later_categorys_prediction_has_the_earlier_ones_errors(tmp_path):
    rows = [("c", 2005, 500), ("b", 2005, 2500), ("a", 2005, 3000)]
    variant = own_study(tmp_path, rows, **SHIFTED).variant()
    calibration, rng = Calibration(variant), np.random.default_rng(0)
    draws = np.tile(variant.at_quantile(0.5), (20_000, 1))
    found = replicate(calibration.targets, calibration.predict(draws)[0], draws[:, 2:], rng)
    a = rng.binomial(6000, special.expit(0.5 + 0.2 * rng.standard_normal(200_000)))
    b = rng.binomial(6000 - a, special.expit(special.logit(2 / 3) - 0.8))
    levels = [0.025, 0.5, 0.975]
    expected = np.quantile(np.c_[6000 - a - b, b, a], levels, axis=0)
    np.testing.assert_allclose(np.quantile(found, levels, axis=0), expected, rtol=0.01)


@pytest.mark.parametrize(
    "source", ["australia", "bangalore-hidden", ROOT / "examples" / "place-of-birth"]
)
def test_no_rows_likelihood_depends_on_the_order_of_the_table(source):
    table = pd.read_csv(find_study(source).with_name("survey.csv"), dtype=str)

    def by_row(order):
        variant = msmjax.load_study(source, survey=table.iloc[order]).variant()
        calibration = Calibration(variant)
        draws = variant.quantiles(
            np.random.default_rng(0).uniform(0.3, 0.7, (2, len(variant.free)))
        )
        found = calibration.log_likelihood(calibration.predict(draws)[0], draws)
        return dict(zip(variant.observations, found.T, strict=True))

    expected = by_row(np.arange(len(table)))
    for order in (np.arange(len(table))[::-1], np.random.default_rng(1).permutation(len(table))):
        found = by_row(order)
        np.testing.assert_allclose([found[row] for row in expected], [*expected.values()], 1e-9)
