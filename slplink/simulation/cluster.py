"""Running jobs on Dask distributed."""

import contextlib
import logging
import math
import time
from typing import Any

from slplink.errors import InputError, SlplinkError
from slplink.planning.plan import Plan
from slplink.simulation.executors import Executor, WorkerDiedError, finished
from slplink.simulation.memory import bytes_of_worker
from slplink.simulation.plan_pickling import pack
from slplink.simulation.worker import Job, TaskResult, run_job

PATIENCE = 120.0
"""Seconds to wait for new workers after the last one has gone."""
PAUSED_PATIENCE = 20.0
"""Seconds to wait while Dask has paused all workers. The memory that Sionna takes is never freed, so this is short."""
MEMORY_FACTOR = 2
"""A worker's limit should be this many times what it needs, since Dask steps in from 60% of the limit on."""
CONNECT_SECONDS = 10
"""A scheduler that has not answered within this time counts as absent."""
RECOUNT_SECONDS = 2
"""A count of the workers is reused for this long, since counting needs a call to the scheduler."""


class DaskExecutor(Executor):
    """Jobs on a ``distributed.Client``, or on the scheduler at an address."""

    job_seconds = 30.0  # a job costs the scheduler a few milliseconds, and a worker that dies loses this much work

    def __init__(self, plan: Plan, client: Any) -> None:
        super().__init__(plan)
        try:
            import distributed
        except ImportError:
            raise InputError('a scheduler needs Dask: run pip install "dask[distributed]".') from None
        self.client, self._own = client, isinstance(client, str)
        try:
            if self._own:
                self.client = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {client} ({str(error).splitlines()[0]}).") from None
        # The plan is a task, not scattered data, so that Dask can compute it again if the worker that holds it dies.
        self._plan = self.client.submit(bytes, pack(plan), pure=False)
        self._counted = 0.0  # when the workers were last counted
        self._last_seen = 0.0  # when a worker was last seen
        self._told_of_pause = False
        self._count_workers()
        if not self.workers and not self._told_of_pause:
            logging.getLogger("slplink").warning("Waiting for the first Dask worker...")

    def submit(self, job: Job) -> Any:
        return self.client.submit(run_job, self._plan, job, pure=False)

    def result(self, handle: Any, timeout: float) -> list[TaskResult] | None:
        from distributed import CancelledError, KilledWorker

        self._count_workers()
        try:
            return finished(handle, timeout)
        except KilledWorker:
            raise WorkerDiedError from None
        except CancelledError:
            raise SlplinkError("the Dask scheduler went away.") from None

    def close(self, keep: bool = True) -> None:
        with contextlib.suppress(OSError):
            if self._own:
                self.client.close()
            else:
                self._plan.release()

    def _count_workers(self) -> None:
        """Update the number of working workers, and raise an error if the cluster has had none for too long."""
        now = time.monotonic()
        if now - self._counted < RECOUNT_SECONDS:
            return
        try:
            workers = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"].values()
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler attribute to ask
            raise SlplinkError("the Dask scheduler went away.") from None
        paused = [worker for worker in workers if worker["status"] == "paused"]
        self.workers = len(workers) - len(paused)
        self._counted = now
        if paused and not self._told_of_pause:
            self._told_of_pause = True
            logging.getLogger("slplink").warning("Warning: %s", self._on_pause(paused, len(workers)))
        if self.workers or (paused and not self._last_seen):
            self._last_seen = now
        elif paused and now - self._last_seen > PAUSED_PATIENCE:
            raise SlplinkError(self._on_pause(paused, len(workers)))
        elif self._last_seen and now - self._last_seen > PATIENCE:
            raise SlplinkError(f"the cluster has had no worker for {PATIENCE:.0f} s.")

    def _on_pause(self, paused: list[dict[str, Any]], count: int) -> str:
        limit, advised = min(worker["memory_limit"] for worker in paused), MEMORY_FACTOR * bytes_of_worker(self.plan)
        return (
            f"Dask has paused {len(paused)} of {count} workers, which are near their memory limit of "
            f"{limit / 1e9:.1f} GB. Give each worker process {math.ceil(max(advised, 1.5 * limit) / 1e9)} GB or more."
        )
