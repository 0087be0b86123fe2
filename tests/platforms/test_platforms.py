"""Real kernels on emulated Windows and 64-bit Arm. `make test-platforms` installs their Pythons."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import msmjax
from tests.helpers import ROOT, quiet_run
from tests.platforms import kernels

pytestmark = pytest.mark.platforms

PYTHONS = Path(os.environ.get("MSMJAX_PLATFORMS", ROOT / ".venv-platforms")).resolve()
# Wine's own C and C++ libraries crash JAX, so those of Microsoft that conda-forge ships are used.
MICROSOFTS = (
    "ucrtbase,msvcp140,msvcp140_1,msvcp140_2,msvcp140_atomic_wait,vcruntime140,vcruntime140_1,"
    "concrt140"
)


def finished(command, cache, **environment):
    # Importing msmjax here has set flags for this JAX, which may not be the other's release.
    environment |= {"XDG_CACHE_HOME": cache, "JAX_PLATFORMS": "cpu", "XLA_FLAGS": ""}
    done = subprocess.run(
        list(map(str, command)),
        cwd=ROOT,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=1200,
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")[-3000:]
    return done.stdout.decode(errors="replace")


def on_windows(cache, *arguments):
    # Wine's folder links to the whole disk, so it must not be where linters look.
    wine = {"WINEPREFIX": f"{cache}-wine", "WINEDEBUG": "-all"}
    finished(["wine", "winecfg", "-v", "win10"], "", **wine)
    return finished(
        ["wine", PYTHONS / "windows" / "python.exe", *arguments],
        f"Z:{cache}",
        **wine,
        # Wine's debugger would wait for ever after a crash.
        WINEDLLOVERRIDES=f"{MICROSOFTS}=n;wbemprox,winedbg.exe=d",
    )


def on_arm(cache, *arguments):
    python = PYTHONS / "arm" / "bin" / "python3.12"
    return finished(
        ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", python, *arguments], str(cache)
    )


@pytest.mark.parametrize(
    ("python", "system", "machine"), [(on_windows, "win32", "AMD64"), (on_arm, "linux", "aarch64")]
)
def test_kernels_give_the_values_and_gradients_that_they_give_here(
    python, system, machine, tmp_path
):
    found = json.loads(python(tmp_path, "-m", kernels.__name__).splitlines()[-1])
    assert (found["system"], found["machine"], found["wrong"]) == (system, machine, [])
    for name, expected in kernels.results().items():
        assert np.isfinite(expected).all() and np.ptp(expected) > 0
        np.testing.assert_allclose(found[name], expected, rtol=1e-8, atol=1e-12)


def test_the_default_command_ends_with_its_report_on_windows(tmp_path):
    arguments = ["run", "bangalore", "--variant", "proportionate", "--out", f"Z:{tmp_path / 'run'}"]
    on_windows(tmp_path / "cache", "-m", "msmjax", *arguments)
    there = msmjax.load_run(tmp_path / "run")
    assert there.ok and (there.folder / "report.html").exists()
    assert there.manifest["backend"] == "native"
    assert there.table("diagnostics")["diffrax_gap"].item() < 1e-4
    here = quiet_run("bangalore", tmp_path / "here", variants="proportionate").table("impact")
    # Two samples' medians differ by about a twentieth of the distance between the quartiles.
    gaps = abs(there.table("impact")["median"] - here["median"])
    assert (gaps <= 0.25 * (here["q75"] - here["q25"])).all()
