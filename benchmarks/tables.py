"""Markdown."""

from collections.abc import Iterable, Sequence

from benchmarks.measures import TOLERANCE, Measurement

COSTS = ("compile, s", "peak, MB", "largest error", f"over {TOLERANCE:g}")
BLANK = "-"


def show(*paragraphs: str) -> None:
    print(*paragraphs, sep="\n\n", end="\n\n", flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def megabytes(measured: Measurement) -> str:
    return number(measured.peak_bytes / 1e6)


def costs(measured: Measurement) -> list[str]:
    """The cells under `COSTS`."""
    error = measured.accuracy
    errors = [f"{error.largest:.1e}", f"{error.share_over:.2%}"] if error else [BLANK, BLANK]
    return [number(measured.compile_seconds), megabytes(measured), *errors]


def notes(*parts: str) -> str:
    return "; ".join(filter(None, parts))
