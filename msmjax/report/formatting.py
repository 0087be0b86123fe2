"""Numbers, units and lists as the page, the figures and the terminal all write them."""

import math
import re
from typing import Any, NamedTuple

MISSING = "n/a"


def number(value: float, *, count: bool = False) -> str:
    """Three significant digits, and never fewer than the whole part. Unless it is a `count`, a
    value that could be a calendar year gets no comma."""
    if not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.2e}"
    digits = max(0, 2 - math.floor(math.log10(abs(float(f"{value:.3g}")))))
    return f"{value:{'' if 1900 <= value <= 2100 and not count else ','}.{digits}f}"


class Unit(NamedTuple):
    """`scale` turns a table's value into the one shown. `suffix` follows it in a sentence."""

    scale: float = 1.0
    label: str = ""
    suffix: str = ""
    hundredths: bool = False
    is_count: bool = False  # and so never a calendar year

    def bare(self, value: float) -> str:
        """A value without its unit."""
        shown = value * self.scale
        if not self.hundredths or not abs(shown) < 1e4:
            return number(shown, count=self.is_count or bool(self.label))
        if abs(shown) < 0.0005:  # a solver's rounding error, as after an epidemic dies out
            return "0.0"
        return f"{shown:.1f}" if abs(shown) >= 0.995 else f"{shown:#.2g}"

    def amount(self, value: float) -> str:
        """A value with its unit."""
        return self.bare(value) + self.suffix if math.isfinite(value) else MISSING

    def span(self, lower: float, upper: float) -> str:
        """An interval or a range, which may be open at one end."""
        if math.isinf(lower):
            return f"up to {self.bare(upper)}"
        if math.isinf(upper):
            return f"at least {self.bare(lower)}"
        return f"{self.bare(lower)} to {self.bare(upper)}"

    def cell(self, centre: float, lower: float, upper: float) -> str:
        """The value, and on a second line its interval if it has one."""
        lines = [] if math.isnan(centre) else [self.bare(centre)]
        lines += [self.span(lower, upper)] if lower < upper else []
        return "\n".join(lines) or MISSING

    def phrase(self, centre: float, lower: float, upper: float) -> str:
        """A value with its credible interval, for a sentence."""
        interval = f" (95% credible interval {self.span(lower, upper)})" if lower < upper else ""
        return self.amount(centre) + interval

    def titled(self, description: str) -> str:
        """A title, with the unit in brackets."""
        return f"{description} ({self.label})" if self.label else description

    @property
    def difference(self) -> "Unit":
        """The unit of a gap between two values."""
        points = self._replace(label="percentage points", suffix=" percentage points")
        return points if self.label == "%" else self


PLAIN = Unit()
PERCENT = Unit(1, "%", "%", hundredths=True)
SHARE = PERCENT._replace(scale=100)
PEOPLE = Unit(1, "people")
UNITS = {
    "share": SHARE,
    "rate": Unit(100, "per 100 person-years", " per 100 person-years", hundredths=True),
    "people": PEOPLE,
    "number": PLAIN,
}


def roughly(value: float) -> str:
    """Two significant digits, as a speaker would give a count or a sum of money."""
    if not math.isfinite(value):
        return MISSING
    rounded = float(f"{value:.2g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(rounded) >= size:
            return f"{rounded / size:,.10g} {word}"
    return f"{rounded:,.10g}"


def money(value: float, currency: str) -> str:
    """A sum of money with its currency."""
    amount = roughly(abs(value)) if abs(value) >= 1e6 else f"{float(f'{abs(value):.3g}'):,.10g}"
    return ("-" if value < 0 else "") + currency + (" " if currency[-1:].isalpha() else "") + amount


def chance(share: float) -> str:
    """Draws cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def bound_columns(name: str = "median") -> list[str]:
    """The columns of a value and its interval."""
    prefix = "" if name == "median" else f"{name}_"
    return [name, f"{prefix}lower", f"{prefix}upper"]


def bounds(row: Any, name: str = "median") -> tuple[float, float, float]:
    """A row's value, and the ends of its interval."""
    centre, lower, upper = (float(row[column]) for column in bound_columns(name))
    return centre, lower, upper


def counted(count: float, noun: str) -> str:
    """A count with its noun, such as `1 draw` or `2,000 draws`."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def in_sentence(description: str) -> str:
    """Without its opening capital, unless that belongs to an abbreviation such as HIV or PrEP."""
    first = description.split(" ")[0]
    return description[:1].lower() + description[1:] if first[1:].islower() else description


def capitalised(text: str) -> str:
    """With an opening capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def for_xml(text: str) -> str:
    """With a mark in place of each character that no XML file may hold."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
