"""A variant as plain data, for contenders that do not load JAX."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

SOURCES = Path(__file__).parent / "sources"


class Case(NamedTuple):
    study: str
    variant: str

    def __str__(self) -> str:
        return f"{self.study}, {self.variant}"

    @property
    def is_translated(self) -> bool:
        """Whether its equations have been written for Stan and summer2."""
        return self.study in ("bangalore", "australia-format-1")

    @property
    def source(self) -> str:
        """What `load_study` takes: a folder of the benchmarks' own, or a built-in name."""
        folder = Path(__file__).parent / "studies" / self.study
        return str(folder) if folder.is_dir() else self.study


HIDDEN = Case("bangalore-hidden", "approach-1")


class Stepping(NamedTuple):
    """How C solves: a draw whose estimated error is over `threshold` is solved in finer steps."""

    steps_a_year: float
    threshold: float


@dataclass(frozen=True)
class Equations:
    model: str
    columns: dict[str, int]  # each parameter's first column in a draw
    width: int
    priority: tuple[tuple[int, int], ...]
    switch_years: dict[str, float]
    years: tuple[float, ...]


@dataclass(frozen=True)
class Problem:
    case: Case
    equations: Equations
    draws: np.ndarray
    reference: np.ndarray  # prevalence by draw, year and group
    stepping: Stepping
