"""One quantity in one year has one value: in the tables, on the page and in the terminal."""

import shutil

import numpy as np
import pytest

import msmjax
from msmjax.report.html.script_data import explorer_data
from msmjax.report.one_screen import show_summary
from msmjax.report.results import Results, select
from msmjax.study.scenarios.definition import NO_CHANGE
from tests.helpers import ROOT, quiet_run, study_of

MODEL = """
import jax.numpy as jnp
from msmjax import Model, Output, Parameter, with_total

class Growth(Model):
    parameters = {"start_year": Parameter("", default=2000), "rate": Parameter("")}
    outputs = {
        "with_hiv": Output("People with HIV", "people", timing="year's end"),
        "new_infections": Output("Infections", "people", timing="calendar year", counted=True),
        "prevalence": Output("Prevalence", "share", timing="mid-year"),
        "size": Output("People", "people"),
    }

    def initial_state(self, p):
        return jnp.full((1, 1), 1000.0)

    def derivative(self, year, state, p, intervention):
        return p["rate"] * state

    def observe(self, year, state, p, intervention):
        people, size = with_total(state[0]), jnp.full(2, 1e6)
        counts = {"with_hiv": people, "new_infections": p["rate"] * people, "size": size}
        return counts | {"prevalence": people / size}
"""
HEADLINE = ["with_hiv", "new_infections", "prevalence"]
QUESTIONS = {"start": 2012, "horizon": 8, "scenarios": {"Halved": {"scale": {"rate": 0.5}}}}


def growth(folder, rate, survey=None, **projection):
    (folder / "model.py").write_text(MODEL)
    model = {"name": "model.py:Growth", "groups": ["men"]}
    projection |= {"summary_year": 2014, "last_year": 2016, "headline": HEADLINE}
    return study_of(folder, model, None, {"rate": rate}, survey, projection=projection)


def on_the_page(run, output, year, scenario=NO_CHANGE):
    data = explorer_data(Results(run))
    ((*_, span, medians, _, _),) = [
        each for each in data["series"] if each[1:5] == [output, "all", "all", scenario]
    ]
    return medians[data["years"][span].index(year)] / Results(run).unit(output).scale


def median(run, table, **keys):
    return select(run.table(table), **keys)["median"].item()


def test_a_scenarios_paths_are_dated_as_the_data_are(tmp_path):
    run = quiet_run(growth(tmp_path, 0.1), tmp_path / "run")
    msmjax.project(run, QUESTIONS)

    def people(year):
        return 1000 * np.exp(0.1 * (year - 2000) - 0.05 * np.maximum(year - 2012, 0))

    years = np.arange(2011, 2020)
    expected = {
        "with_hiv": people(years + 1),
        "new_infections": people(years + 1) - people(years),
        "prevalence": people(years + 0.5) / 1e6,
    }
    for output, values in expected.items():
        path = select(
            run.table("scenario_paths"), scenario="Halved", output=output, population="all"
        )
        assert path["year"].tolist() == years.tolist()
        np.testing.assert_allclose(path["median"], values, rtol=1e-6)


def test_the_tables_the_page_and_the_terminal_agree(tmp_path, capsys):
    """The fit, its summaries and its scenarios have three different numbers of draws."""
    survey = "outcome,year,count\nnew_infections,2014,420"
    study = growth(tmp_path, {"uniform": [0.09, 0.11]}, survey, draws=150)
    run = quiet_run(study, tmp_path / "run", method="rejection", draws=1000)
    assert run.table("diagnostics").draws[0] > 150
    msmjax.project(run, QUESTIONS, draws=40)
    show_summary(run, epidemic=True)
    printed = capsys.readouterr().out
    for output in HEADLINE:
        keys = {"output": output, "year": 2014, "population": "all"}
        value = median(run, "summary", **keys)
        assert median(run, "trajectories", **keys) == value
        assert median(run, "scenario_paths", scenario=NO_CHANGE, **keys) == value
        assert on_the_page(run, output, 2014) == pytest.approx(value, rel=5e-4)
        assert on_the_page(run, output, 2011, "Halved") == on_the_page(run, output, 2011)
        assert f": {Results(run).unit(output).amount(value)} (" in printed
    infections = median(run, "summary", output="new_infections", population="all")
    assert median(run, "fit") == pytest.approx(infections, rel=1e-6)


def test_sensitivity_is_of_the_quantity_that_the_tables_report(tmp_path):
    run = quiet_run(growth(tmp_path, 0.1), tmp_path / "run")
    table = msmjax.sensitivity(run, "new_infections", year=2014).set_index("parameter")
    slope = 1000 * (15 * np.exp(1.5) - 14 * np.exp(1.4))
    assert table["derivative"]["rate"] == pytest.approx(slope, rel=1e-5)


def test_a_file_that_changes_the_future_keeps_its_own_path(tmp_path):
    run = quiet_run(growth(tmp_path, 0.1), tmp_path / "run")
    msmjax.project(run, QUESTIONS | {"parameters": {"rate": 0.2}})
    assert on_the_page(run, "with_hiv", 2014) == pytest.approx(1000 * np.exp(3), rel=5e-4)


def test_the_page_of_an_earlier_release_is_no_longer_a_year_late(tmp_path):
    run = msmjax.load_run(shutil.copytree(ROOT / "tests/data/run-0.9-registry", tmp_path / "run"))
    stored = select(run.table("scenario_paths"), scenario=NO_CHANGE, population="all")
    at_start = select(stored, output="undiagnosed").set_index("year")["median"]
    assert on_the_page(run, "undiagnosed", 2028) == pytest.approx(at_start[2029], rel=5e-4)
    for output in ("undiagnosed", "new_infections"):
        value = median(run, "trajectories", output=output, year=2031, population="all")
        assert on_the_page(run, output, 2031) == pytest.approx(value, rel=5e-4)
