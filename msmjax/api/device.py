"""The `device` and `backend` arguments that the public functions share."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from msmjax.native.backend import on_backend
from msmjax.runs.executors import on_local_device

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def honours_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep the whole of a function's work, from reading its study on, to its keywords `device`
    and `backend`."""

    @wraps(function)
    def on_its_device(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        given: dict[str, Any] = options
        device = on_local_device(given.get("scheduler"), given.get("device"))
        with device, on_backend(given.get("backend")):
            return function(*arguments, **options)

    return on_its_device
