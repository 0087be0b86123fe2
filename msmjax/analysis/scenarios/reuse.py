"""Solved scenarios kept in the cache, so that an edit to prices alone solves none again."""

import hashlib
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

from msmjax.cache import cached, prune

Result = TypeVar("Result")

_KIND, _MOST_BYTES = "scenarios", 300_000_000
_PRICES = ("costs", "threshold", "thresholds", "currency", "budget")
_OWN_PRICES = ("costs", "yearly_cost")
_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "pandas")


@dataclass(frozen=True)
class Reuse:
    """Results under a hash of all that they depend on. Without a `key`, none is kept."""

    key: str | None = None

    @staticmethod
    def of(*inputs: object) -> "Reuse":
        """For work that these inputs and this installation decide."""
        return Reuse(_software()).within(*inputs)

    def within(self, *inputs: object) -> "Reuse":
        """For the part of the work that these further inputs decide."""
        return Reuse(self.key and hashlib.sha256(repr((self.key, inputs)).encode()).hexdigest())

    def result(self, work: Callable[[], Result]) -> Result:
        """What `work` gave before, or else what it gives now."""
        if self.key is None:
            return work()
        # The cache is the user's own, and holds machine code already. A run never holds a pickle.
        return cast(Result, pickle.loads(cached(_KIND, self.key, lambda: pickle.dumps(work()))))


#: It keeps nothing.
AFRESH = Reuse()


def without_prices(document: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario file, without the keys that no solve depends on."""
    scenarios = {
        name: {key: value for key, value in table.items() if key not in _OWN_PRICES}
        for name, table in document.get("scenarios", {}).items()
    }
    kept = {key: value for key, value in document.items() if key not in _PRICES}
    return kept | {"scenarios": scenarios}


def forget_old_results() -> None:
    """Keep what is stored within its limit."""
    prune(_KIND, _MOST_BYTES)


@cache
def _software() -> str:
    """A checkout's code changes while its version does not, so the code itself is hashed."""
    digest = hashlib.sha256(repr([version(name) for name in _LIBRARIES]).encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
