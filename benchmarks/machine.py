"""The hardware and versions on which the figures were taken."""

import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path

import msmjax
from benchmarks.contenders.compiled import COMPILER, FLAGS
from msmjax.solve.devices import find_devices


def describe_machine(device: str, cores: int) -> list[tuple[str, str]]:
    try:
        devices = find_devices(device)
    except msmjax.InputError as error:
        raise SystemExit(str(error)) from None
    processor = Path("/proc/cpuinfo").read_text()
    names = re.findall(r"model name\s*: (.*)", processor) or [platform.machine()]
    vectors = [flag for flag in ("avx2", "avx512f", "asimd") if flag in processor.split()]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    compiler = subprocess.check_output([COMPILER, "--version"], text=True).splitlines()[0]
    libraries = [
        f"{name} {version(name)}" for name in ("jax", "llvmlite", "diffrax", "numpyro", "numpy")
    ]
    return [
        ("processor", f"{names[0]} ({', '.join(vectors)}), cores: {cores}, {memory / 1e9:.0f} GB"),
        ("JAX device", devices[0].device_kind),
        ("Python", platform.python_version()),
        ("libraries", ", ".join([f"msmjax {msmjax.__version__}", *libraries])),
        ("C", f"{compiler}, `{' '.join(FLAGS)}`"),
        ("XLA flags, for rivals too", f"`{os.environ['XLA_FLAGS']}`"),
    ]
