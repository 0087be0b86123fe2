"""One interface for spreading tasks over threads, devices or a Dask cluster.

A task carries its own seed, so its result does not depend on where or when it runs. It
keeps the backend that its caller had chosen.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import cycle
from typing import Any, Protocol

import jax
from threadpoolctl import threadpool_limits

from msmjax.errors import InputError, refuse
from msmjax.native.backend import forced_backend, on_backend
from msmjax.runs.compile_cache import use_compilation_cache
from msmjax.runs.memory import release_free_memory
from msmjax.solve.devices import find_devices, on_device

#: A task calls this often. It reports this many units of progress, and raises to stop the task.
Tick = Callable[[int], None]
Task = Callable[[Tick], Any]


class Executor(Protocol):
    """Something that carries out tasks."""

    platform: str
    devices: Sequence[Any]  # those that one task may spread over, if they are in this process
    sharing_workers: int  # how many run at once, and share what they compile

    def run(
        self, tasks: Sequence[Task], progress: Callable[[int, int], None]
    ) -> Iterator[tuple[int, Any]]:
        """Each task's position and result, as they finish. `progress` gets a position and units."""


class LocalExecutor:
    """Threads, which share compiled code; JAX releases the interpreter while it computes."""

    def __init__(self, devices: Sequence[Any]) -> None:
        self.devices = devices
        self.platform: str = devices[0].platform
        self.workers = max(len(devices), available_cores() if self.platform == "cpu" else 1)
        self.sharing_workers = self.workers if len(devices) == 1 else 0

    def run(
        self, tasks: Sequence[Task], progress: Callable[[int, int], None]
    ) -> Iterator[tuple[int, Any]]:
        """Each task's position and result, as they finish."""
        stopped, own, devices = threading.Event(), threading.local(), cycle(self.devices)
        backend = forced_backend()

        def work(position: int) -> tuple[int, Any]:
            def tick(units: int) -> None:
                if stopped.is_set():
                    raise CancelledError
                progress(position, units)

            with jax.default_device(own.device), on_backend(backend):
                result = tasks[position](tick)
            release_free_memory()
            return position, result

        pool = ThreadPoolExecutor(
            self.workers, initializer=lambda: setattr(own, "device", next(devices))
        )
        # More BLAS threads would fight ours, and would round differently from a cluster's workers.
        with threadpool_limits(1, "blas"):
            try:
                for done in as_completed([pool.submit(work, k) for k in range(len(tasks))]):
                    yield done.result()
            finally:
                stopped.set()
                pool.shutdown(wait=False, cancel_futures=True)


class DaskExecutor:
    """A Dask scheduler reruns the tasks of a worker that dies."""

    sharing_workers = 0
    devices: Sequence[Any] = ()

    def __init__(self, client: Any, device: str | None) -> None:
        self.client, self.device = client, device
        self.platform: str = client.submit(_worker_platform, device, pure=False).result()

    def run(
        self, tasks: Sequence[Task], progress: Callable[[int, int], None]
    ) -> Iterator[tuple[int, Any]]:
        """Each task's position and result, as they finish. Workers report no progress."""
        import distributed

        pending = distributed.as_completed(
            [
                self.client.submit(_on_worker, k, task, self.device, forced_backend(), pure=False)
                for k, task in enumerate(tasks)
            ],
            loop=self.client.loop,
        )
        try:
            for done in pending:
                yield done.result()
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            cause = f"the cluster lost a task ({type(error).__name__})"
            raise refuse(cause, "Check its workers and repeat the command to resume") from error


def _worker_platform(device: str | None) -> str:
    return find_devices(device)[0].platform


def _on_worker(
    position: int, task: Task, device: str | None, backend: str | None
) -> tuple[int, Any]:
    use_compilation_cache()
    threadpool_limits(1, "blas")
    with jax.default_device(find_devices(device)[0]), on_backend(backend):
        return position, task(lambda units: None)


def on_local_device(scheduler: str | None, device: str | None) -> AbstractContextManager[Any]:
    """`on_device`, unless the device is one that only a cluster's workers have."""
    try:
        return on_device(device)
    except InputError:
        if scheduler is None:
            raise
        return nullcontext()


@contextmanager
def open_executor(scheduler: str | None, device: str | None) -> Iterator[Executor]:
    """The cluster at `scheduler`, or else this machine's threads."""
    use_compilation_cache()
    if scheduler is None:
        yield LocalExecutor(find_devices(device))
        return
    try:
        import distributed
    except ImportError:
        raise refuse("a scheduler needs Dask", "Install the `cluster` extra of msmjax") from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start it with `dask scheduler`, and give the address that it prints"
        raise refuse(f"no Dask scheduler answers at '{scheduler}'", remedy) from error
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}", file=sys.stderr, flush=True)
        yield DaskExecutor(client, device)


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
