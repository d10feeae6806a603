"""Running independent jobs on the local cores, or on a Dask cluster."""

import asyncio
import functools
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

from rpnc.errors import RPNCError
from rpnc.lab.results import THIS_RPNC

log = logging.getLogger("rpnc")
_CONNECT_S = 10
_FIRST_WORKER_S = 600  # it may have to pass a batch system's queue
Results = Generator[Any, None, None]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _begin_worker(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops them
    if sys.platform == "linux":
        from rpnc.host.namespaces import die_with

        die_with(parent_pid)


def _run_if_same(callers_rpnc: str, function: Callable[[Any], Any], job: Any) -> Any:
    if callers_rpnc != THIS_RPNC:
        raise RPNCError(
            f"a worker runs RPNC {THIS_RPNC}, but this is {callers_rpnc}; "
            "restart the workers with the same, and run again to go on"
        )
    return function(job)


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    scheduler: str | None = None

    def run(self, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Results:
        """The results, as they come. Closing them stops the work."""
        count = min(self.count or cores(), len(jobs))
        function = functools.partial(_run_if_same, THIS_RPNC, function)
        if self.scheduler and jobs:
            return self._on_cluster(function, jobs)
        return self._locally(function, jobs, count) if count > 1 else (function(job) for job in jobs)

    def _locally(self, function: Callable[[Any], Any], jobs: Sequence[Any], count: int) -> Results:
        others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(count, context, _begin_worker, (os.getpid(),)) as pool:
            try:
                for future in as_completed([pool.submit(function, job) for job in jobs]):
                    yield future.result()
            except BaseException as error:
                for worker in set(multiprocessing.active_children()) - others:
                    worker.terminate()
                if isinstance(error, BrokenProcessPool):
                    raise RPNCError("a worker process died; run the same command again to go on") from None
                raise

    def _on_cluster(self, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Results:
        try:
            import distributed
        except ImportError:
            raise RPNCError('--scheduler needs Dask: pip install "dask[distributed]"') from None
        try:
            client = distributed.Client(self.scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError):
            raise RPNCError(f"no Dask scheduler answers at {self.scheduler}") from None
        with client:
            futures = client.map(function, jobs, pure=False)  # first, since a cluster may grow only on demand
            self._wait_for_a_worker(client)
            try:
                for future in distributed.as_completed(futures, loop=client.loop):
                    yield future.result()
            except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
                raise RPNCError(
                    f"the cluster failed ({error}); each worker needs this RPNC. Run again to go on"
                ) from None

    def _wait_for_a_worker(self, client: Any) -> None:
        if client.nthreads():
            return
        log.warning("waiting for a worker to join the Dask scheduler at %s", self.scheduler)
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except (TimeoutError, asyncio.TimeoutError):  # they differ in Python 3.10
            raise RPNCError(
                f"no worker joined the Dask scheduler at {self.scheduler} in {_FIRST_WORKER_S} s; "
                f"start one with: dask worker {self.scheduler}"
            ) from None
