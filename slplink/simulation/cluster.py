"""Running jobs on Dask distributed."""

import contextlib
import logging
import time
from typing import Any

from slplink.errors import InputError, SlplinkError
from slplink.planning.plan import Plan
from slplink.simulation.executors import Executor, WorkerDiedError, finished
from slplink.simulation.packing import pack
from slplink.simulation.worker import Job, Sums, run_job

PATIENCE = 120.0
"""Seconds to wait for new workers after the last one has gone."""
JOB_SECONDS = 30.0
"""A job costs the client and the scheduler a few milliseconds. A worker that dies loses this much work."""


class DaskExecutor(Executor):
    """Jobs on a ``distributed.Client``, or on the scheduler at an address."""

    def __init__(self, plan: Plan, client: Any) -> None:
        super().__init__(plan)
        try:
            import distributed
        except ImportError:
            raise InputError('a scheduler needs Dask: in the slplink folder, run pip install ".[cluster]".') from None
        self._own = isinstance(client, str)
        try:
            self.client = distributed.Client(client, timeout=10, set_as_default=False) if self._own else client
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {client} ({str(error).splitlines()[0]}).") from None
        # As a task, not scattered data, so that Dask can make it again when its holder dies.
        self._plan = self.client.submit(bytes, pack(plan), pure=False)
        self.workers, self._counted, self._last_seen = 0, 0.0, 0.0
        self._count_workers()
        if not self.workers:
            logging.getLogger("slplink").warning("Waiting for the first Dask worker...")

    @property
    def window(self) -> int:
        return 3 * max(self.workers, 1)

    @property
    def job_seconds(self) -> float:
        return JOB_SECONDS

    def submit(self, job: Job) -> Any:
        return self.client.submit(run_job, self._plan, job, pure=False)

    def result(self, handle: Any, timeout: float) -> list[Sums] | None:
        from distributed import CancelledError, KilledWorker

        self._count_workers()
        try:
            return finished(handle, timeout)
        except KilledWorker:
            raise WorkerDiedError from None
        except CancelledError:
            raise SlplinkError("the Dask scheduler went away.") from None

    def abandon(self, handles: list[Any]) -> None:
        for handle in handles:
            handle.release()

    def close(self, keep: bool = True) -> None:
        with contextlib.suppress(OSError):
            (self.client.close if self._own else self._plan.release)()

    def _count_workers(self) -> None:
        now = time.monotonic()
        if now - self._counted < 2:
            return
        try:
            self.workers, self._counted = len(self.client.nthreads()), now
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler attribute to ask
            raise SlplinkError("the Dask scheduler went away.") from None
        if self.workers:
            self._last_seen = now
        elif self._last_seen and now - self._last_seen > PATIENCE:
            raise SlplinkError(f"the cluster has had no worker for {PATIENCE:.0f} s.")
