"""A damaged file of a run is named, never read as a result, and made again where it can be."""

import json
import shutil

import pandas as pd
import pytest

import msmjax
from msmjax.runs.repair import repair_tables
from tests.helpers import OWN_MODEL, ROOT, copy_of, quiet_run

OPTIONS = {"method": "rejection", "draws": 40_000}
SCENARIOS = "start = 2025\nhorizon = 10\n[scenarios.Faster]\nscale.treatment_rate = 2\n"
DATA = ROOT / "tests" / "data"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = shutil.copytree(OWN_MODEL, tmp_path_factory.mktemp("study") / "own")
    (folder / "scenarios.toml").write_text(SCENARIOS)
    return msmjax.load_study(folder, changes={"scenarios": "scenarios.toml"})


@pytest.fixture(scope="module")
def whole(study, tmp_path_factory):
    return quiet_run(study, tmp_path_factory.mktemp("whole"), **OPTIONS)


@pytest.fixture
def run(whole, tmp_path_factory):
    return copy_of(whole, tmp_path_factory)


def with_semicolons(content):
    return content.replace(b",", b";")


def cut_within_a_line(content):
    return content[:-3]


def without_last_line(content):
    return b"".join(content.splitlines(keepends=True)[:-1])


def with_zeros(content):
    middle = len(content) // 2
    return content[:middle] + bytes(512) + content[middle + 512 :]


def damage(path, how):
    path.write_bytes(how(path.read_bytes()))


@pytest.mark.parametrize("how", [with_semicolons, cut_within_a_line, without_last_line, with_zeros])
@pytest.mark.parametrize("name", ["diagnostics", "impact", "scenarios"])
def test_a_damaged_table_is_named_kept_and_made_again(study, whole, run, name, how, capsys):
    path = run.folder / f"{name}.csv"
    damage(path, how)
    content = path.read_bytes()
    with pytest.raises(msmjax.InputError, match=rf"{name}\.csv: it is damaged.* `msmjax run`"):
        run.table(name)
    quiet_run(study, run.folder, **OPTIONS)
    assert path.read_bytes() == (whole.folder / path.name).read_bytes()
    assert (run.folder / f"{name}.csv.damaged").read_bytes() == content
    assert f"{name}.csv was damaged" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["summary.csv", "decision.csv", "scenarios.json"])
def test_a_deleted_file_is_made_again(study, whole, run, name):
    (run.folder / name).unlink()
    quiet_run(study, run.folder, **OPTIONS)
    assert (run.folder / name).read_bytes() == (whole.folder / name).read_bytes()


def test_damaged_draws_are_never_projected_and_are_fitted_again(study, whole, run, capsys):
    path = run.folder / "main" / "posterior.nc"
    draws = run.posterior()["posterior"]["risk"].values.tobytes()
    assert draws[:64] in path.read_bytes()
    damage(path, lambda content: content.replace(draws[:64], bytes(64)))
    for use in (run.posterior, lambda: msmjax.project(run, study.scenarios.file)):
        with pytest.raises(msmjax.InputError, match=r"posterior\.nc: it is damaged"):
            use()
    again = quiet_run(study, run.folder, **OPTIONS)
    assert again.posterior()["posterior"].identical(whole.posterior()["posterior"])
    pd.testing.assert_frame_equal(again.table("impact"), whole.table("impact"))
    assert "posterior.nc was damaged" in capsys.readouterr().err


def test_draws_are_not_fitted_again_by_other_software(study, run):
    run.manifest["versions"]["jax"] = "0.1"
    (run.folder / "run.json").write_text(json.dumps(run.manifest))
    damage(run.folder / "main" / "posterior.nc", with_zeros)
    with pytest.raises(msmjax.InputError, match=r"posterior\.nc: .* other software"):
        quiet_run(study, run.folder, **OPTIONS)
    assert len(msmjax.load_run(run.folder).table("impact"))


def test_an_analysis_rebuilds_what_it_reads_and_replaces_its_own_damaged_table(run):
    expected = msmjax.sensitivity(run, "prevalence")
    damage(run.folder / "diagnostics.csv", with_semicolons)
    damage(run.folder / "sensitivity.csv", with_semicolons)
    pd.testing.assert_frame_equal(msmjax.sensitivity(run, "prevalence"), expected)
    assert len(run.table("sensitivity")) == len(expected)


def test_windows_line_endings_are_no_damage(whole, run):
    damage(run.folder / "impact.csv", lambda content: content.replace(b"\n", b"\r\n"))
    pd.testing.assert_frame_equal(run.table("impact"), whole.table("impact"))


def test_damaged_checksums_are_named(run):
    damage(run.folder / "checksums.json", cut_within_a_line)
    with pytest.raises(msmjax.InputError, match=r"checksums\.json: it is damaged.* delete it"):
        run.table("impact")


@pytest.mark.parametrize("how", [with_semicolons, cut_within_a_line])
@pytest.mark.parametrize(
    "name", ["run-format-1", "run-0.4-drafted", "run-0.4-places", "run-0.9-registry"]
)
def test_a_run_without_checksums_is_checked_for_form_and_rebuilt(name, how, tmp_path):
    old = msmjax.load_run(shutil.copytree(DATA / name, tmp_path / "run"))
    expected = old.table("summary")
    damage(old.folder / "summary.csv", how)
    with pytest.raises(msmjax.InputError, match=r"summary\.csv: it is damaged, since"):
        old.table("summary")
    repair_tables(old)
    pd.testing.assert_frame_equal(old.table("summary"), expected)
