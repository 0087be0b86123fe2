"""The one error that bad input raises, and the wording its messages share."""

import difflib
import sys
from collections.abc import Iterable
from typing import NamedTuple

_MAX_SHOWN = 40


class Problem(NamedTuple):
    """One mistake in the input. `file` and `location` are empty where they do not apply."""

    file: str
    location: str
    cause: str
    remedy: str

    @property
    def place(self) -> str:
        """The name that `location` had up to release 0.4."""
        return self.location

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.location) if part)
        return f"{where + ': ' if where else ''}{self.cause}. {self.remedy}."


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`, whose message lists the mistakes.

    Args:
        problems: every mistake that was found, kept as the attribute `problems`. Each has a `file`,
            a `location` within it, a `cause` and a `remedy`. The first two are empty where they do
            not apply.

    Example:
        >>> try:
        ...     msmjax.load_study("bangalor")
        ... except msmjax.InputError as error:
        ...     print(error.problems[0].cause)
        there is no study or file called 'bangalor'
    """

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MAX_SHOWN]]
        if len(self.problems) > _MAX_SHOWN:
            lines.append(f"... and {len(self.problems) - _MAX_SHOWN} more.")
        return "\n".join(lines)


def refuse(cause: str, remedy: str, *, file: object = "", location: str = "") -> InputError:
    """The error for a single mistake."""
    return InputError(Problem(str(file), location, cause, remedy))


def choices(given: str, valid: Iterable[str]) -> str:
    """A remedy that lists the valid names, the nearest one first."""
    names = list(valid)
    if not names:
        return "Remove it"
    nearest = difflib.get_close_matches(given, names, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}"


def warn(message: str) -> None:
    """Tell the user something that does not stop the work, on standard error."""
    print(f"Warning: {message}", file=sys.stderr, flush=True)
