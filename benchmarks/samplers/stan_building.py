"""A Stan program as an executable, from the compiler and the headers that PyStan ships."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from string import Template

from benchmarks.measures import best_of
from benchmarks.problem import SOURCES

# CmdStan's advice for speed: this processor's instructions, no range checks, and no threads.
_FLAGS = (
    *("-std=c++17", "-O3", "-march=native", "-w", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS"),
    *("-DSTAN_NO_RANGE_CHECKS", "-DNDEBUG"),
)
_HEADER = "stan/model/model_header.hpp"


def find_stan(python: str) -> Path:
    script = "from importlib.util import find_spec; print(find_spec('httpstan').origin)"
    return Path(subprocess.check_output([python, "-c", script], text=True).strip()).parent


def build(stan: Path, model: str, columns: Mapping[str, int], folder: Path) -> tuple[Path, float]:
    """The executable, and the seconds that the model took. As when CmdStan is installed, the
    sampler and the headers are compiled beforehand, and are not counted."""
    compiler = [os.environ.get("CXX", "c++"), *_FLAGS, f"-I{folder}", f"-I{stan / 'include'}"]
    header, sampler = folder / _HEADER, folder / "sampler.o"
    if not sampler.exists():
        header.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(stan / "include" / _HEADER, header)
        subprocess.check_call([*compiler, "-x", "c++-header", header, "-o", f"{header}.gch"])
        subprocess.check_call([*compiler, "-c", SOURCES / "stan_sampler.cpp", "-o", sampler])

    program, translated, executable = (folder / f"{model}{end}" for end in (".stan", ".cpp", ""))
    positions = {name: column + 1 for name, column in columns.items()}
    program.write_text(Template((SOURCES / program.name).read_text()).substitute(positions))
    library = stan / "lib"
    commands: list[list[str | Path]] = [
        [stan / "stanc", "--O1", f"--include-paths={SOURCES}", f"--o={translated}", program],
        [*compiler, translated, sampler, f"-L{library}", "-ltbb", "-o", executable],
    ]
    commands[-1].append(f"-Wl,-rpath,{library}")
    seconds, _ = best_of(1, lambda: [subprocess.check_call(command) for command in commands])
    return executable, seconds
