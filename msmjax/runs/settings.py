"""The choices that, with the study, decide a run's result."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from msmjax.errors import choices, refuse
from msmjax.study import schema
from msmjax.study.definition import Study

METHODS = ("nuts", "rejection")
_MOST_STORED_DRAWS = 2_000_000


@dataclass(frozen=True)
class Settings:
    variants: tuple[str, ...]
    method: str
    draws: int
    chains: int
    seed: int
    may_extend: bool  # the user left the amount of sampling to the study

    def rng(self, variant: str, purpose: str, number: int = 0) -> np.random.Generator:
        """A stream of its own for each task, whichever other variants are run beside it."""
        keys = (zlib.crc32(word.encode()) for word in (variant, purpose))
        return np.random.default_rng([self.seed, *keys, number])


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise refuse(f"{name} cannot be {value!r}", f"Give a whole number from {least} to {most:,}")
    return int(value)


def choose_variants(study: Study, names: str | Sequence[str] | None) -> tuple[str, ...]:
    """The named variants or the defaults, and any whose draws they borrow, in the study's order."""
    asked = [names] if isinstance(names, str) else names
    chosen = (
        [study.variant(name) for name in asked]
        if asked
        else [v for v in study.variants.values() if v.default]
    )
    needed = {name for variant in chosen for name in (variant.name, variant.draws_from)}
    return tuple(name for name in study.variants if name in needed)


def choose_settings(
    study: Study,
    variants: str | Sequence[str] | None,
    method: str,
    draws: int | None,
    chains: int | None,
    seed: int,
) -> Settings:
    may_extend = draws is None and chains is None
    if method not in METHODS:
        raise refuse(f"unknown method '{method}'", choices(method, METHODS))
    chains = whole_number(
        "chains", study.fit.chains if chains is None else chains, 1, schema.MOST_CHAINS
    )
    if method == "nuts":
        most = min(schema.MOST_NUTS_DRAWS, _MOST_STORED_DRAWS // chains)
        draws = whole_number("draws", study.fit.draws if draws is None else draws, 4, most)
    else:
        draws = study.fit.rejection_draws if draws is None else draws
        draws, chains = whole_number("draws", draws, 1, schema.MOST_PRIOR_DRAWS), 1
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    return Settings(choose_variants(study, variants), method, draws, chains, seed, may_extend)
