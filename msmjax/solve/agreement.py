"""Our machine code against plain JAX in the same steps, where they should differ only by
rounding."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from jaxtyping import Array

from msmjax._xla_flags import cache_folder, jaxlib_release
from msmjax.errors import InputError
from msmjax.files import write_atomically
from msmjax.solve.passes import Draws, Passes

#: The largest gap that rounding could explain, even once an epidemic's growth has magnified it.
ROUNDING = 1e-6
_REFINEMENT = 2
# Rougher steps are near their limit of stability, where they magnify rounding without bound.
_SMOOTH = 0.1
# Values this small are taken as zero.
_NEGLIGIBLE = 1e-9


def relative_gaps(
    found: Mapping[str, np.ndarray], expected: Mapping[str, np.ndarray | Array]
) -> np.ndarray:
    """By draw, the largest difference in any output, as a share of that output's largest value in
    the draw. It is infinite where only one side has a value."""
    gaps = []
    for name, values in found.items():
        ours, theirs = (np.reshape(each, (len(values), -1)) for each in (values, expected[name]))
        largest = np.where(np.isfinite(theirs), abs(theirs), 0).max(axis=1, initial=_NEGLIGIBLE)
        with np.errstate(invalid="ignore", over="ignore"):
            difference = np.nan_to_num(abs(ours - theirs), nan=np.inf, posinf=np.inf)
        is_alike = ~np.isfinite(ours) & ~np.isfinite(theirs)
        gaps.append(np.where(is_alike, 0, difference).max(axis=1, initial=0) / largest)
    return np.max(gaps, axis=0)


def gap_to_xla(passes: Passes, draws: Draws) -> float:
    """The largest of `relative_gaps` between the two backends; zero if XLA is in use."""
    if passes.kernel_digest() is None:
        return 0.0
    found = passes.attempt(draws, _REFINEMENT)
    expected = passes.attempt_by_xla(draws, _REFINEMENT)
    is_smooth = (found.roughness < _SMOOTH) | (expected.roughness < _SMOOTH)
    compared = is_smooth | (found.feasible != expected.feasible)
    return float(relative_gaps(found.outputs, expected.outputs)[compared].max(initial=0))


def disagreement(gap: float) -> str | None:
    """Why the native backend cannot be used, if a gap is beyond rounding."""
    if gap <= ROUNDING:
        return None
    size = f"by {100 * gap:.2g}%" if gap < 1 else "widely"
    return f"its results differ {size} from those of plain JAX"


def disagreement_once(passes: Passes, draws: Draws, source: str) -> str | None:
    """The `disagreement` for a model whose file holds `source`. Agreement is remembered for as long
    as the source, its machine code and JAX stay the same."""
    if (digest := passes.kernel_digest()) is None:
        return None
    record = None
    with suppress(OSError, RuntimeError):  # without a home, it is checked every time
        key = hashlib.sha256(repr((source, digest, jaxlib_release())).encode()).hexdigest()
        record = cache_folder() / "agreed" / key
        if record.exists():
            return None
    reason = disagreement(gap_to_xla(passes, draws))
    if record and not reason:
        with suppress(InputError):
            write_atomically(record, b"")
    return reason
