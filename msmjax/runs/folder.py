"""A run's folder: its manifest, its lock, and the finished parts that a resumed run reuses."""

import io
import json
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from itertools import count
from pathlib import Path
from platform import python_version
from typing import Any

import filelock
import numpy as np

from msmjax import __version__
from msmjax.errors import InputError, refuse
from msmjax.files import PARTIAL, explaining_write_errors, listed, write_atomically
from msmjax.native.backend import XLA, forced_backend
from msmjax.study.model_files import changed_since

FORMAT = 2
MANIFEST = "run.json"
RESTORE = "Restore it, or run the study again in another folder"
_LOCK, _SOFT_LOCK = _LOCKS = (".lock", ".held")
_PARTS = ".parts"
_IDENTITY = ("study", "model_source", "settings")
_LIBRARIES = (
    "jax",
    "jaxlib",
    "diffrax",
    "llvmlite",
    "numpyro",
    "blackjax",
    "optax",
    "arviz-stats",
    "numpy",
    "scipy",
)


def new_manifest(**content: Any) -> dict[str, Any]:
    """The content of `run.json` for a run that is about to begin."""
    versions = {"msmjax": __version__, "python": python_version()}
    versions |= {library: version(library) for library in _LIBRARIES}
    # A reader of format 1 understands every run but those of a later study.
    written = content["study"].get("format", 1)
    return json.loads(
        json.dumps({"format": written, "complete": False, "versions": versions, **content})
    )


def unreadable(path: Path) -> InputError:
    """The error for a file of a run that is whole, but may not be read."""
    remedy = "Close any program that has it open, such as Excel, or check its permissions"
    return refuse("permission to read it was denied", remedy, file=path)


def read_manifest(folder: Path) -> dict[str, Any]:
    """A folder's `run.json`, once it is known to be whole and of a format that we read."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        written = int(manifest["format"])
        whole = written > FORMAT or {*_IDENTITY, "complete", "about", "name"} <= set(manifest)
    except PermissionError:
        raise unreadable(path) from None
    except OSError:
        remedy = "Give the folder that `msmjax run` wrote"
        raise refuse(f"this is not a run: it has no {MANIFEST}", remedy, file=folder) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        whole = False
    if not whole:
        raise refuse("it is damaged", RESTORE, file=path)
    if written > FORMAT:
        cause = f"this run has format {written}, and this msmjax reads up to {FORMAT}"
        raise refuse(cause, "Upgrade msmjax", file=path)
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Write `run.json` whole or not at all."""
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1).encode())


def release_of(manifest: dict[str, Any]) -> tuple[int, ...]:
    """The release of msmjax that fitted a run, such as (0, 9, 0)."""
    written = manifest.get("versions", {}).get("msmjax", "")
    return tuple(map(int, re.findall(r"\d+", written)))


def changed_model_files(
    folder: Path, manifest: dict[str, Any], today: Mapping[str, str]
) -> list[str]:
    """The files of a user's model that differ from those of the run in a folder. Releases up to 0.9
    recorded none."""
    fitted = manifest.get("model_files", today)
    return (
        changed_since(fitted, today, (folder / MANIFEST).stat().st_mtime) if today or fitted else []
    )


def _obstacle(folder: Path, manifest: dict[str, Any]) -> str | None:
    """Why the run in `manifest` cannot be written to `folder`."""
    if (folder / MANIFEST).exists():
        found = read_manifest(folder)
        if found["settings"].get("method") == "chees" and release_of(found) < (0, 5):
            # Giving --chains then ruled out longer chains too.
            found["settings"]["may_extend"] |= manifest["settings"]["may_extend"]
        differing = [key for key in _IDENTITY if found[key] != manifest[key]]
        if not differing:
            differing += changed_model_files(folder, found, manifest.get("model_files", {}))
        if not found["complete"] and found.get("versions") != manifest["versions"]:
            differing.append("library versions")
        # Runs that record none are from before there was a choice.
        is_settled = found["complete"] or "fallback" in found
        if found.get("backend", XLA) != manifest.get("backend", XLA) and (
            forced_backend() or not is_settled
        ):
            differing.append("backend")
        state = "a different run" if found["complete"] else "a different, unfinished run"
        what = ", ".join("model" if key == "model_source" else key for key in differing)
        return f"it holds {state} (changed: {what})" if differing else None
    if folder.is_dir():
        others = [
            p for p in listed(folder) if p.name not in _LOCKS and not p.name.endswith(PARTIAL)
        ]
        return "it holds other files" if others else None
    return "it is a file" if folder.exists() else None


def default_folder(name: str, manifest: dict[str, Any]) -> Path:
    """`results/NAME`, or the first of `NAME-2`, `NAME-3`, ... that is free or holds this run."""
    folders = (Path("results") / (name if k == 1 else f"{name}-{k}") for k in count(1))
    return next(folder for folder in folders if _obstacle(folder, manifest) is None)


@contextmanager
def locked(folder: Path, patience: float = 0) -> Iterator[None]:
    """The operating system frees the lock when its process dies. Where the file system has no
    locks, a file stands in for one, and a killed process may leave that behind.

    `patience` is how many seconds to wait for it.
    """
    remedy = "Wait for it to finish, or choose another folder"
    with explaining_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock: filelock.BaseFileLock
        if _has_locks(folder):
            lock = filelock.FileLock(folder / _LOCK, timeout=patience)
        else:
            lock = filelock.SoftFileLock(folder / _SOFT_LOCK, timeout=patience)
            remedy += f". If that process was killed, delete {folder / _SOFT_LOCK}"
        try:
            lock.acquire()
        except filelock.Timeout:
            raise refuse("another process is using this folder", remedy, file=folder) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=".", suffix=PARTIAL) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


@contextmanager
def claimed(folder: Path, manifest: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Lock a folder that is empty or holds this very run, and give the manifest now in it."""

    def require_free() -> None:
        with explaining_write_errors(folder):
            obstacle = _obstacle(folder, manifest)
        if obstacle:
            raise refuse(obstacle, "Choose another folder with --out, or remove it", file=folder)

    require_free()  # before the lock too, so that a refused folder gains no file
    with locked(folder):
        require_free()
        for leftover in folder.rglob(f".*{PARTIAL}"):
            leftover.unlink(missing_ok=True)
        if not (folder / MANIFEST).exists():
            write_manifest(folder, manifest)
        try:
            yield read_manifest(folder)
        finally:
            # A run that stopped before finishing anything should not keep its folder from another.
            if {path.name for path in listed(folder)} <= {MANIFEST, *_LOCKS}:
                (folder / MANIFEST).unlink()


class Parts:
    """Finished chains and chunks, kept as plain arrays until the run is complete."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / _PARTS

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """A finished part, or None if it is missing or damaged."""
        try:
            with np.load(self.folder / f"{name}.npz", allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, name: str, arrays: dict[str, Any]) -> None:
        """Keep a finished part."""
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_atomically(self.folder / f"{name}.npz", buffer.getvalue())

    def remove(self) -> None:
        """Delete every part."""
        shutil.rmtree(self.folder, ignore_errors=True)
