"""Files in the user's cache folder, which spare a later run some work and are safe to lose."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

import jax

from msmjax._xla_flags import cache_folder
from msmjax.errors import InputError
from msmjax.files import write_atomically

_DIGEST_BYTES = hashlib.sha256().digest_size


def cached(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key before, or else what it gives now.

    A file begins with the checksum of its key and content, and is made again if that is wrong.
    """

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(key.encode() + content).digest()

    path = None
    with suppress(OSError, RuntimeError):  # without a home, every run does the work
        if jax.config.values["jax_enable_compilation_cache"]:
            path = cache_folder() / kind / key
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == checksum(content := stored[_DIGEST_BYTES:]):
                with suppress(OSError):
                    path.touch()
                return content
    content = make()
    if path:
        with suppress(InputError):
            write_atomically(path, [checksum(content), content])
    return content


def prune(kind: str, most_bytes: int) -> None:
    """Delete the files of a kind that were used longest ago, until the rest fit in this size."""
    with suppress(OSError, RuntimeError):  # another process may be doing the same
        files = {path: path.stat() for path in (cache_folder() / kind).iterdir()}
        for path in sorted(files, key=lambda path: -files[path].st_mtime_ns):
            most_bytes -= files[path].st_size
            if most_bytes < 0:
                path.unlink()
