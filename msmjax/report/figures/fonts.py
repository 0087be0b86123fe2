"""Fonts for names in scripts that matplotlib's own font lacks."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


@contextmanager
def fonts_for(text: str) -> Iterator[str]:
    """Within this, figures fall back on installed fonts. Gives the letters that none of them
    has."""
    families, missing = _cover(frozenset(text), tuple(matplotlib.rcParams["font.family"]))
    with matplotlib.rc_context({"font.family": list(families)}):
        yield missing


@lru_cache(maxsize=16)
def _cover(letters: frozenset[str], chosen: tuple[str, ...]) -> tuple[tuple[str, ...], str]:
    first = font_manager.findfont(font_manager.FontProperties(family=list(chosen)))
    missing = _lacking(first, {letter for letter in letters if letter.isprintable()})
    families = list(chosen)
    # The last resort has every letter, each drawn as a box.
    fonts = [f for f in font_manager.fontManager.ttflist if "Last Resort" not in f.name]
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        if missing and font.style == "normal" and font.weight == 400:
            left = _lacking(font.fname, missing)
            families += [font.name] if left != missing else []
            missing = left
    return tuple(families), "".join(sorted(missing))


def _lacking(file: str, letters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):  # the list may hold fonts that have since been removed
        known = FT2Font(file).get_charmap()
        return {letter for letter in letters if ord(letter) not in known}
    return letters
