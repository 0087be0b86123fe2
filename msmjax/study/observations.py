"""What a row of survey data holds once it has been understood."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Outcome(NamedTuple):
    """What a survey reader must know about one model output."""

    share: bool  # lies between 0 and 1, so it can be counted and may be written as a percentage
    rate: bool  # per person-year: may be written as a percentage, or counted over person-years
    timed: bool  # needs a year
    groups: tuple[str, ...]  # valid entries of the group column; ("all",) for a single value
    partners: tuple[str, ...] = ()  # valid entries of the partner column, if it takes one


@dataclass(frozen=True)
class Observation:
    """One target: counts, an estimate with its 95% interval, or a range. Shares are fractions."""

    outcome: str
    group: str = "all"
    year: float | None = None
    partner: str | None = None
    positive: float | None = None
    tested: float | None = None
    design_effect: float = 1.0
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    file: str = field(default="", compare=False)
    place: str = field(default="", compare=False)

    @property
    def kind(self) -> str:
        """`counts`, `estimate` or `range`."""
        if self.tested is not None:
            return "counts"
        return "range" if self.estimate is None else "estimate"
