import inspect
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import msmjax
from msmjax import cli
from tests.helpers import OWN_MODEL, as_dict, as_table, command, prior_rows
from tests.reference import mitchell


@pytest.fixture
def invoke(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["msmjax", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, *capsys.readouterr()

    return call


def test_no_command_is_cut_short_in_the_list_of_commands():
    listed = command("--help").stdout.partition("Commands:")[2]
    assert "partner-survey" in listed and "..." not in listed


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "msmjax", "run", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--variant" in done.stdout and "typer" in imported
    assert not imported & {"jax", "numpy", "pandas", "matplotlib"}


def test_every_public_name_loads_and_is_documented():
    assert sorted(msmjax.__all__) == sorted(
        name for names in msmjax._HOMES.values() for name in names
    )
    assert all(inspect.getdoc(getattr(msmjax, name)) for name in msmjax.__all__)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("run banglore", "Did you mean 'bangalore'?"),
        ("run bangalore --variant assortive", "Did you mean 'assortative'?"),
        ("run bangalore --method mcmc", "rejection"),
        ("run bangalore --drws 5", "--draws"),
        ("run bangalore --draws 0", "from 4 to 100,000"),
        ("run bangalore --seed -1", "seed cannot be -1"),
        ("run bangalore --device gpus", "Did you mean 'gpu'?"),
        ("simulate bangalore --parameters none.csv --years 2006 --out out.csv", "none.csv"),
        (
            "simulate bangalore --parameters p.csv --years 2006-2009 --out out.csv",
            "--years 2006,2009",
        ),
        ("simulate bangalore --parameters p.csv --years 2006 --out p.csv", "it is an input"),
        ("init mine --from canada", "canada-serosorting"),
        ("report nowhere", "this is not a run"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(invoke, tmp_path, arguments, expected):
    status, _, errors = invoke(*arguments.split())
    assert status == 2 and expected in errors
    assert not list(tmp_path.iterdir())


def test_simulate_writes_the_fixed_columns_and_names_what_it_cannot_solve(invoke):
    variant = msmjax.load_study("bangalore").variant("assortative")
    rows = prior_rows(variant, 3)
    rows[1] = variant.overridden(rows[1], {"insertive_share[PB]": 0.3})
    as_table(variant, rows)[variant.free[::-1]].to_csv("p.csv", index=False)
    status, _, errors = invoke(
        "simulate",
        "bangalore",
        "--variant",
        "assortative",
        "--parameters",
        "p.csv",
        "--years",
        "2006,2020",
        "--out",
        "o.csv",
    )
    assert status == 3 and "1 draws (1)" in errors
    table = pd.read_csv("o.csv")
    assert list(table) == ["draw", "year", "group", "size", "prevalence", "cumulative_infections"]
    expected = mitchell.staged(as_dict(variant, rows[2]), "assortative", [2006, 2020])
    for name in table.columns[3:]:
        np.testing.assert_allclose(
            table.loc[table.draw == 2, name], expected[name].ravel(), rtol=1e-4
        )


def test_a_run_and_its_analyses(invoke, tmp_path):
    status, output, _ = invoke(
        "run", OWN_MODEL, "--out", "run", "--method", "rejection", "--draws", 50_000
    )
    impact = pd.read_csv("run/impact.csv")
    assert status == 0 and f"{impact['median'].iloc[-1]:.1f}" in output
    assert (
        ",".join(impact)
        == "variant,targeted,effectiveness,coverage,population,median,q25,q75,lower,upper"
    )
    assert (
        ",".join(pd.read_csv("run/diagnostics.csv"))
        == "variant,method,draws,divergences,max_rhat,min_ess,failed_solves,seconds,modes,"
        "diffrax_draws,diffrax_gap"
    )
    assert "partners[high]" in invoke("sensitivity", "run", "--draws", 20)[1]
    assert invoke("allocate", "run", "--people", 2000, "--cost", "high=2", "--draws", 10)[0] == 0
    assert pd.read_csv("run/allocation.csv").people @ [1, 2] == pytest.approx(2000)
    assert invoke("allocate", "run", "--people", 2000, "--reach", "hihg=0.2")[0] == 2
    assert invoke("report", "run")[0] == 0
    assert {"sensitivity.png", "allocation.png"} <= {
        path.name for path in (tmp_path / "run" / "figures").iterdir()
    }


def test_a_fit_that_keeps_nothing_exits_with_3(invoke):
    status, output, _ = invoke(
        "run", OWN_MODEL, "--out", "run", "--method", "rejection", "--draws", 1
    )
    assert status == 3 and "Only 0 of 1 draws were kept" in output
    assert pd.read_csv("run/diagnostics.csv").draws.tolist() == [0]


def test_a_name_outside_the_consoles_code_page_is_escaped(tmp_path):
    encoding = "cp1252"
    folder = shutil.copytree(OWN_MODEL, tmp_path / "Львів")
    text = (folder / "study.toml").read_text().replace('"high"', "high")
    text = re.sub(r"\bhigh\b", '"Київ"', text)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = command("check", folder, env=environment, encoding=encoding)
    assert done.returncode == 0 and r"[\u041a\u0438\u0457\u0432]" in done.stdout, done.stderr
    done = command("init", folder / "new", env=environment, encoding=encoding)
    assert done.returncode == 0 and r"\u041b" in done.stdout, done.stderr
