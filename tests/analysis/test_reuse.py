"""After an edit to prices, kept solves give the tables that new ones would."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import msmjax
from msmjax import cache
from msmjax.analysis.scenarios import outcomes
from msmjax.analysis.scenarios.solver import ScenarioSolver
from msmjax.analysis.scenarios.tables import TABLES
from msmjax.runs.run import QUANTITIES, read_about
from tests.analysis.test_packages import FILE, PRICES, SCENARIOS, STUDY
from tests.helpers import quiet_run

GOAL = {"reach": {"diagnosed": 0.97}, "by": 2032, "until": 2037}
FIRST = FILE | {
    "horizon": 15,
    "baselines": {"worse": {"scale": {"dropout": 1.5}}},
    "scenarios": SCENARIOS | {"tests": GOAL},
}


def with_prep(**changes):
    return {"scenarios": FIRST["scenarios"] | {"prep": SCENARIOS["prep"] | changes}}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reuse")
    (folder / "study.toml").write_text(STUDY)
    return quiet_run(folder, folder / "run", draws=4, chains=1)


@pytest.fixture
def solved(monkeypatch):
    """The names of the scenarios that are solved, once for each solve."""
    names, solve = [], ScenarioSolver.solve

    def counted(self, scenario, *arguments, **options):
        names.append(scenario.name)
        return solve(self, scenario, *arguments, **options)

    monkeypatch.setattr(ScenarioSolver, "solve", counted)
    return names


@pytest.mark.parametrize(
    ("edit", "is_reused"),
    [
        ({"costs": dict(reversed((PRICES | {"tests": {"uniform": [5, 50]}}).items()))}, True),
        ({"costs": {"tests": 3}, "threshold": 10, "budget": 1e5}, True),
        (with_prep(costs={"oral_users": 20}, yearly_cost={"uniform": [1e3, 1e5]}), True),
        ({"costs": PRICES | {"people_on_art": {"low": 100, "high": 900}}}, False),
        (with_prep(costs={"tests": 20}), False),
        (with_prep(rollout=3), False),
        ({"discount": 0.05}, False),
    ],
)
def test_an_edited_file_gives_what_it_would_in_a_new_folder(
    fitted, solved, tmp_path, edit, is_reused
):
    msmjax.project(fitted, FIRST, draws=3)
    solved.clear()
    msmjax.project(fitted, FIRST | edit, draws=3)
    assert bool(solved) != is_reused
    solved.clear()
    fresh = msmjax.load_run(shutil.copytree(fitted.folder, tmp_path / "copy"))
    msmjax.project(fresh, FIRST | edit, draws=3)
    assert "tests + care" in solved
    for name in TABLES:
        pd.testing.assert_frame_equal(fitted.table(name), fresh.table(name), rtol=1e-7)
    assert read_about(fitted, QUANTITIES) == read_about(fresh, QUANTITIES)


def test_an_own_model_is_repriced_and_other_draws_are_solved_anew(own_run, solved):
    file = {"start": 2025, "scenarios": {"safer": {"scale": {"risk": 0.5}, "yearly_cost": 100}}}
    msmjax.project(own_run, file, draws=5)
    solved.clear()
    file["scenarios"]["safer"]["yearly_cost"] = 300
    costs = msmjax.project(own_run, file, draws=5).scenarios.query("quantity == 'extra_cost'")
    assert not solved
    assert costs["mean"].item() == pytest.approx(300 * (1 - 1.03**-10) / np.log(1.03))
    msmjax.project(own_run, file, draws=6)
    assert solved


def test_a_package_reaches_its_goal_in_fewer_solves_from_its_members_answers(
    fitted, solved, tmp_path, monkeypatch
):
    def search(name):
        run = msmjax.load_run(shutil.copytree(fitted.folder, tmp_path / name))
        solved.clear()
        msmjax.project(run, FIRST, draws=3)
        return run.table("levels").query("scenario == 'tests + care'"), solved.count("tests + care")

    levels, solves = search("from members")
    reach = outcomes.reach_levels
    monkeypatch.setattr(outcomes, "reach_levels", lambda solver, each, _: reach(solver, each))
    from_nothing, more_solves = search("from nothing")
    assert solves < more_solves and levels["share_reached"].item() == 1
    assert levels["achieved"].item() == pytest.approx(0.97, rel=1e-4)
    assert levels["median"].item() == pytest.approx(from_nothing["median"].item(), rel=0.01)


def test_the_cache_mends_damage_and_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = tmp_path / "msmjax" / "kind"
    for age, key in enumerate("abc"):
        cache.cached("kind", key, lambda: bytes(1000))
        os.utime(folder / key, (age, age))
    assert cache.cached("kind", "a", lambda: b"new") == bytes(1000)
    cache.prune("kind", 2500)
    assert sorted(path.name for path in folder.iterdir()) == ["a", "c"]
    (folder / "c").write_bytes((folder / "c").read_bytes()[:-1])
    assert cache.cached("kind", "c", lambda: b"new") == b"new"
