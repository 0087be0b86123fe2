"""Whether kernels work on this machine, found out in another process and then remembered.

Machine code that goes wrong can end its process without any exception. So a child process builds
and runs the kernels of a small model, and if it gives a wrong answer or crashes, XLA is used.
"""

import hashlib
import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

import llvmlite

from msmjax._xla_flags import cache_folder, jaxlib_release
from msmjax.errors import InputError
from msmjax.files import write_atomically
from msmjax.native.graph import UnsupportedError
from msmjax.native.machine_code import this_processor

#: The child ends with this status, having printed why, if kernels cannot be used.
REFUSED = 3
#: What it prints otherwise.
PASSED = "passed"
_CHILD = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from msmjax.solve.known_answers import main; main()"
)
_PATIENCE = 600  # seconds, since an emulated or a busy machine may be very slow
_WINDOWS_FAULTS = range(0xC0000000, 0xC0000100)
_FAULTS = ("SIGSEGV", "SIGILL", "SIGBUS", "SIGFPE", "SIGABRT", "SIGTRAP")

_lock = threading.Lock()
_verdict: Future[str] | None = None


def start() -> Future[str]:
    """Begin the test, if it has not begun, so that it can run beside other work."""
    global _verdict
    with _lock:
        if _verdict is None:
            _verdict = Future()
            threading.Thread(target=_settle, args=[_verdict], daemon=True).start()
        return _verdict


def skip() -> None:
    """Trust kernels in this process, as the child must in order to try them."""
    global _verdict
    _verdict = Future()
    _verdict.set_result(PASSED)


def require_passed() -> None:
    """Wait for the test, and raise `UnsupportedError` unless it passed."""
    if (verdict := start().result()) != PASSED:
        raise UnsupportedError(verdict)


def _settle(verdict: Future[str]) -> None:
    try:
        verdict.set_result(_remembered_or_tried())
    except Exception as error:  # or whoever waits for the verdict would wait for ever
        verdict.set_exception(error)


def _remembered_or_tried() -> str:
    record = None
    with suppress(OSError, RuntimeError, ValueError):  # without a home, it is tried every time
        record = cache_folder() / f"self-test-{_key()}"
        return str(json.loads(record.read_bytes()))
    verdict, is_lasting = _try_in_child()
    if record and is_lasting:
        with suppress(InputError):
            write_atomically(record, json.dumps(verdict).encode())
    return verdict


def _key() -> str:
    """A hash of all that the answer depends on."""
    versions = sys.version, jaxlib_release(), llvmlite.__version__, this_processor()
    digest = hashlib.sha256(repr(versions).encode())
    package = Path(__file__).parents[1]
    for pattern in ("native/*.py", "native/*.ll", "solve/*.py"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:24]


def _try_in_child() -> tuple[str, bool]:
    """The verdict, and whether another try would give it again."""
    try:
        child = subprocess.run(
            [sys.executable, "-c", _CHILD, json.dumps(list(map(str, sys.path)))],
            env=os.environ | {"JAX_PLATFORMS": "cpu"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired):
        return "its self-test could not be run on this machine", False
    said = child.stdout.decode(errors="replace").strip().rpartition("\n")[2]
    if child.returncode == 0 and said == PASSED:
        return PASSED, True
    if child.returncode == REFUSED and said:
        return said, True
    faults = [-getattr(signal, name) for name in _FAULTS if hasattr(signal, name)]
    if child.returncode in faults or child.returncode in _WINDOWS_FAULTS:
        return "its self-test crashed on this machine", True
    return f"its self-test stopped with status {child.returncode} on this machine", False
