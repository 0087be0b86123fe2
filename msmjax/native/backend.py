"""Which backend to use: our machine code, or XLA."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

import jax

from msmjax.compilation import current_device
from msmjax.errors import choices, refuse
from msmjax.native import self_test
from msmjax.native.graph import UnsupportedError

NATIVE, XLA = BACKENDS = ("native", "xla")
Built = TypeVar("Built")
# Each thread has its own, and `jax.jit` traces again when it changes.
_FORCED = jax.make_user_context(None)


def forced_backend() -> str | None:
    """The one that `on_backend` has chosen in this thread, if any."""
    return _FORCED.value


def on_backend(choice: str | None) -> AbstractContextManager[Any]:
    """Within this, the chosen backend is used. With no choice, nothing changes."""
    if choice is not None and choice not in BACKENDS:
        raise refuse(f"unknown backend '{choice}'", choices(str(choice), BACKENDS))
    return nullcontext() if choice is None else _FORCED(choice)


def if_native(build: Callable[..., Built], *arguments: Any) -> Built | None:
    """What `build` compiles, or None if XLA is to do the work."""
    forced, platform = forced_backend(), current_device().platform
    if forced == XLA or (forced is None and platform != "cpu"):
        return None
    if platform != "cpu":
        raise refuse("the native backend is for a CPU", "Choose the device cpu, or the backend xla")
    self_test.start()
    try:
        return build(*arguments)
    except UnsupportedError as error:
        fall_back(str(error))
        return None


def fall_back(reason: str) -> str:
    """Say why XLA takes over, and give that sentence. If the native backend was asked for,
    refuse."""
    cause = f"the native backend cannot run this model, because {reason}"
    if forced_backend() == NATIVE:
        raise refuse(cause, "Choose the backend xla, or leave the choice open") from None
    _say_once(f"Note: {cause}. XLA runs it instead, with the same accuracy.")
    return f"XLA was used, since {cause}."


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
