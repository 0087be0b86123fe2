"""Writing files whole or not at all, and CSV in which text stays text."""

import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from msmjax.errors import InputError, Problem, refuse

PARTIAL = ".partial"
_ASIDE, _COMMITTED = ".writing", ".written"
_IN_USE = "it cannot be replaced, probably because another program, such as Excel, has it open"
# What file managers, spreadsheets and notebooks leave in any folder that they are shown.
_CLUTTER = re.compile(
    r"\.DS_Store|\._.*|\.localized|\.directory|\.ipynb_checkpoints|Thumbs\.db|desktop\.ini|"
    r"~\$.*|\.~lock\..*",
    re.I,
)
_ROWS_AT_A_TIME = 100_000
# A spreadsheet would run these as formulas. An apostrophe is escaped too, so reading is exact.
_FORMULA = re.compile(r"^(?=[=+\-@\t\r'])")
TEXT_COLUMNS = (
    "variant", "reference", "method", "targeted", "intervention", "population", "group",
    "partner", "outcome", "output", "quantity", "parameter", "prior", "pressed", "kind",
    "over", "diagnosis", "planned_for", "true_variant", "verdict", "source",
)  # fmt: skip
# An effect's table has columns named after parameters, which may be numbers with these names.
_MAYBE_TEXT = ("scenario", "programme", "plan", "against", "measure", "baseline", "forecast")


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message with its remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space and repeat the command; finished work is kept"
            raise refuse("the disk is full", remedy, file=path) from error
        if isinstance(error, PermissionError) and path.is_file():
            raise refuse(_IN_USE, "Close it, and repeat the command", file=path) from error
        cause = f"it cannot be written ({error.strerror})"
        raise refuse(cause, "Choose a place that you can write to", file=path) from error


def write_atomically(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Readers see the old file or the whole new one, whenever the process is killed."""
    with explaining_write_errors(path):
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as stream:
                stream.writelines([content] if isinstance(content, bytes) else content)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with partial.open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_together(folder: Path, contents: Mapping[str, bytes | Iterable[bytes]]) -> None:
    """Replace all of these files or none, whenever the process is killed or the disk fills.

    They are written aside, and one rename commits them. The caller holds the folder's lock.
    """
    finish_writing(folder)
    aside = folder / _ASIDE
    try:
        shutil.rmtree(aside, ignore_errors=True)
        for name, content in contents.items():
            write_atomically(aside / name, content)
        with explaining_write_errors(folder):
            for name in contents:
                if (folder / name).is_dir():
                    raise refuse("it is a folder", "Move it away", file=folder / name)
            aside.replace(folder / _COMMITTED)
    finally:
        shutil.rmtree(aside, ignore_errors=True)
    finish_writing(folder)


def finish_writing(folder: Path) -> None:
    """Move into place whatever `write_together` committed before it was stopped.

    A file that cannot be replaced does not hold up the others. Its new content waits where
    `latest` finds it.
    """
    problems: list[Problem] = []
    with explaining_write_errors(folder), suppress(FileNotFoundError, NotADirectoryError):
        for path in listed(folder / _COMMITTED):
            try:
                # Another process may be doing the same.
                with explaining_write_errors(folder / path.name), suppress(FileNotFoundError):
                    path.replace(folder / path.name)
            except InputError as error:
                problems += error.problems
        if not problems:
            for clutter in filter(_is_clutter, list((folder / _COMMITTED).iterdir())):
                clutter.unlink()
            (folder / _COMMITTED).rmdir()
    if problems:
        raise InputError(*problems)


def latest(folder: Path, name: str) -> Path:
    """Where a file's newest content is, even if `finish_writing` could not move it into place."""
    waiting = folder / _COMMITTED / name
    return waiting if waiting.exists() else folder / name


def listed(folder: Path) -> list[Path]:
    """A folder's entries, without those that other programs add unasked, such as `.DS_Store`."""
    return sorted(path for path in folder.iterdir() if not _is_clutter(path))


def _is_clutter(path: Path) -> bool:
    return bool(_CLUTTER.fullmatch(path.name))


def write_csv(path: Path, table: pd.DataFrame, *, digits: int = 8) -> None:
    """Write a table whole or not at all."""
    write_atomically(path, as_csv(table, digits))


def as_csv(table: pd.DataFrame, digits: int = 8) -> Iterator[bytes]:
    """A table as pieces of CSV, in which no text can be taken for a formula."""

    def encoded(first: int) -> bytes:
        rows = table.iloc[first : first + _ROWS_AT_A_TIME]
        text = {
            column: _as_text(rows[column])
            for column in rows.columns
            if column in _text_columns(rows.columns)
        }
        options = {"index": False, "float_format": f"%.{digits}g", "lineterminator": "\n"}
        return rows.assign(**text).to_csv(header=not first, **options).encode()

    return map(encoded, range(0, max(len(table), 1), _ROWS_AT_A_TIME))


def _as_text(column: pd.Series) -> np.ndarray:
    """Each distinct value is looked at once, since a long table repeats a few."""
    codes, distinct = pd.factorize(column.fillna("").astype(str))
    return np.asarray(distinct.str.replace(_FORMULA, "'", regex=True), object)[codes]


def _text_columns(columns: Collection[str]) -> list[str]:
    names = TEXT_COLUMNS if "targeted" in columns else TEXT_COLUMNS + _MAYBE_TEXT
    # The places' own column comes last, where no parameter's does.
    return [column for column in columns if column in names] + (
        ["place"] if list(columns)[-1:] == ["place"] else []
    )


def read_csv(source: Path | bytes) -> pd.DataFrame:
    """A table written by `write_csv`, with names such as `NA` or `1` kept as the text they are."""
    content = source.read_bytes() if isinstance(source, Path) else source
    columns = pd.read_csv(io.BytesIO(content), nrows=0).columns
    text = _text_columns(columns)
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values={column: [""] for column in columns if column not in text},
    )
    return table.assign(**{column: table[column].str.removeprefix("'") for column in text})


def unclaimed(table: str, effects: Iterable[str]) -> str:
    """A table's name, with underscores added if a study's effect has taken it."""
    taken = {name.casefold() for name in effects}
    while table in taken:
        table += "_"
    return table
