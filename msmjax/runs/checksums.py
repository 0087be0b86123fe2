"""Checksums of a run's results, so that a damaged file is never read as a result.

Releases up to 0.9 recorded none. Their tables are checked for their form alone.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from msmjax.errors import InputError, Problem, refuse, warn
from msmjax.files import explaining_write_errors, latest, write_atomically, write_together
from msmjax.runs.folder import unreadable

CHECKSUMS = "checksums.json"
REBUILD = "Restore it, or repeat the command that wrote it, which is an analysis or `msmjax run`"


class DamagedFileError(InputError):
    """A file of a run is missing, or is not as it was written."""


def damaged(path: Path, cause: str = "it is damaged") -> DamagedFileError:
    """The error for such a file."""
    return DamagedFileError(Problem(str(path), "", cause, REBUILD))


def recorded(folder: Path) -> dict[str, str]:
    """The checksum of each file, by its path within the run's folder."""
    try:
        return dict(json.loads(latest(folder, CHECKSUMS).read_bytes()))
    except FileNotFoundError:
        return {}
    except PermissionError:
        raise unreadable(folder / CHECKSUMS) from None
    except (OSError, ValueError, TypeError, RecursionError):
        remedy = "Restore it, or delete it to read the run's files unchecked"
        raise refuse("it is damaged", remedy, file=folder / CHECKSUMS) from None


def _checksum(name: str, content: bytes) -> str:
    if name.endswith((".csv", ".json")):
        # Git and some transfers change the ends of lines, which changes no result.
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()


def read_checked(folder: Path, name: str) -> bytes:
    """The content of a file, if it is as it was written."""
    # Readers take no lock, so a writer may come between the checksum and the file.
    for _ in range(2):
        with suppress(DamagedFileError):
            return _read_once(folder, name)
    return _read_once(folder, name)


def _read_once(folder: Path, name: str) -> bytes:
    expected, path = recorded(folder).get(name), folder / name
    try:
        content = latest(folder, name).read_bytes()
    except PermissionError:
        raise unreadable(path) from None
    except OSError as error:
        raise damaged(path, "it is missing or damaged") from error
    if expected == _checksum(name, content):
        return content
    if name.endswith(".csv") and b"," not in content.partition(b"\n")[0]:
        raise damaged(path, "it is damaged, since its first line has no commas between its names")
    if name.endswith(".csv") and not content.endswith(b"\n"):
        raise damaged(path, "it is damaged, since its last line is cut short")
    if expected is not None:
        raise damaged(path, "it is damaged, or has been edited since it was written")
    return content


def damaged_among(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of these files that are missing, or not as they were written."""
    found = []
    for name in names:
        try:
            read_checked(folder, name)
        except DamagedFileError:
            found.append(name)
    return found


def set_aside(path: Path) -> str:
    """Rename a damaged file, in case it holds a user's edits, and give a sentence that says so."""
    if not path.exists():
        return f"{path} was missing, and is made again."
    names = (f"{path.name}.damaged{k if k > 1 else ''}" for k in count(1))
    kept = next(each for each in map(path.with_name, names) if not each.exists())
    with explaining_write_errors(path):
        path.rename(kept)
    return f"{path} was damaged or edited, so it is set aside as {kept.name}."


def set_aside_damaged(folder: Path, names: Iterable[str]) -> None:
    """Keep those of these files that are damaged, before they are replaced, and say so."""
    for name in damaged_among(folder, [name for name in names if (folder / name).is_file()]):
        warn(set_aside(folder / name))


def write_checked(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Replace all of these files and their checksums, or none. The caller holds the lock."""
    write_together(folder, {**contents, CHECKSUMS: _with_checksums(folder, contents)})


def write_one_checked(folder: Path, name: str, content: bytes) -> None:
    """Write a new file in any subfolder. Its checksum goes first, so it is never without one."""
    write_atomically(folder / CHECKSUMS, _with_checksums(folder, {name: content}))
    write_atomically(folder / name, content)


def remove_checked(folder: Path, names: Sequence[str]) -> None:
    """Delete these files, the first of them last, and then their checksums."""
    for name in reversed(names):
        with explaining_write_errors(folder / name):
            (folder / name).unlink(missing_ok=True)
    kept = {name: checksum for name, checksum in recorded(folder).items() if name not in names}
    write_atomically(folder / CHECKSUMS, _as_json(kept))


def _with_checksums(folder: Path, contents: Mapping[str, bytes]) -> bytes:
    added = {name: _checksum(name, content) for name, content in contents.items()}
    return _as_json(recorded(folder) | added)


def _as_json(checksums: dict[str, str]) -> bytes:
    return json.dumps(checksums, indent=1, sort_keys=True).encode()
