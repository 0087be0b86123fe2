"""Handing freed memory back to the system."""

import ctypes
import os
import sys

_C_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" else None
_trim, _mallopt = (getattr(_C_LIBRARY, name, None) for name in ("malloc_trim", "mallopt"))
_M_ARENA_MAX = -8


def release_free_memory() -> None:
    """glibc keeps what a thread has freed, which after compiling is hundreds of megabytes."""
    if _trim:
        _trim(0)


def share_heaps() -> None:
    """glibc gives each thread a heap of its own, whose free memory no other can use. One for every
    two cores takes a sixth less memory. It is for the command, which owns its process."""
    if sys.platform == "linux" and _mallopt and "MALLOC_ARENA_MAX" not in os.environ:
        _mallopt(_M_ARENA_MAX, max(len(os.sched_getaffinity(0)) // 2, 1))
