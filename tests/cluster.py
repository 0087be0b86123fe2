"""A Dask cluster on this machine, with a worker to lose."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from tests.helpers import quiet_run


class Cluster(NamedTuple):
    address: str
    scheduler: Any
    workers: list

    def run_and_kill(self, study, out, **options):
        """The first worker dies once it holds several tasks."""
        victim = next(w for w in self.scheduler.workers.values() if w.name == "a")
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(quiet_run, study, out, scheduler=self.address, **options)
            while not running.done() and len(victim.processing) < 2:
                time.sleep(0.01)
            assert not running.done()
            self.workers[0].kill()
            return running.result()


@contextmanager
def two_workers():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=True, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        start += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [
            subprocess.Popen([*start, f"--name={k}"], stderr=subprocess.DEVNULL) for k in "ab"
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            yield Cluster(cluster.scheduler_address, cluster.scheduler, workers)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
