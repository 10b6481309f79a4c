"""Where jobs run: in this process, or in spawned ones. ``cluster`` adds Dask."""

import contextlib
import tempfile
from concurrent.futures import BrokenExecutor, wait
from pathlib import Path
from typing import Any

from slplink import backend
from slplink.errors import SlplinkError
from slplink.planning.plan import Plan
from slplink.simulation import worker_pool
from slplink.simulation.plan_pickling import pack
from slplink.simulation.worker import Job, TaskResult, Worker
from slplink.storage.open_files import patiently

GRACE_SECONDS = 0.5
"""Workers are kept for the next run if the jobs that are no longer needed end within this time."""
JOBS_PER_WORKER = 3
"""The number of jobs that each worker is given at once.

Results are read in order, so a worker needs jobs in reserve while an earlier one is awaited.
"""


class WorkerDiedError(Exception):
    """A job's process ended without an answer."""


class WorkerFullError(WorkerDiedError):
    """A job's process ran out of memory, and was ended for that."""


class Executor:
    """Runs each job in this process when its result is asked for."""

    workers = 1
    job_seconds = 0.0  # how long a job should be, so that the cost of submitting it is negligible

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._worker: Worker | None = None

    @property
    def window(self) -> int:
        """The largest number of jobs that are submitted and not yet read."""
        return JOBS_PER_WORKER * max(self.workers, 1) if self.job_seconds else 1

    def prepare(self) -> None:
        """Load Sionna while waiting, if the first job will run in this process. Workers load it as they start."""
        if not self.job_seconds:
            backend.running_framework()

    def submit(self, job: Job) -> Any:
        """Submit a job, and return the handle by which to ask for its result. Dropping the handle abandons the job."""
        return job

    def result(self, handle: Any, timeout: float) -> list[TaskResult] | None:
        """Return a job's sums, or None if it is still running after the given time.

        This may raise ``WorkerDiedError``.
        """
        self._worker = self._worker or Worker(self.plan)
        return self._worker.run_all(handle)

    def close(self, keep: bool = True) -> None:
        """Release the workers. With ``keep``, they may wait for another run."""


class ProcessExecutor(Executor):
    """Jobs on a ``worker_pool.Pool``."""

    job_seconds = 0.5  # long compared with the cost of sending a job to a process, and short enough to show progress

    def __init__(self, plan: Plan, workers: int) -> None:
        super().__init__(plan)
        self.workers = workers
        self._file = _plan_file(pack(plan))
        self._pool: worker_pool.Pool | None = worker_pool.acquire(workers)
        self._unread: set[Any] = set()  # futures
        self._reusable = True

    def submit(self, job: Job) -> Any:
        self._pool = self._pool or worker_pool.Pool(self.workers)
        try:
            future = self._pool.submit(self._file, job)
        except BrokenExecutor:
            return None
        self._unread.add(future)
        return future

    def result(self, handle: Any, timeout: float) -> list[TaskResult] | None:
        try:
            if handle is None:  # the pool was broken when the job was submitted
                raise BrokenExecutor
            answer = finished(handle, timeout)
        except BrokenExecutor:
            self._kill()
            raise WorkerDiedError from None
        except MemoryError:  # new processes start without whatever has filled the old ones
            self._kill()
            raise WorkerFullError from None
        if answer is None:
            return None
        self._unread.discard(handle)
        sums, reusable = answer
        self._reusable &= reusable
        return sums

    def close(self, keep: bool = True) -> None:
        with contextlib.suppress(OSError):
            patiently(self._file.unlink)  # which makes workers skip the jobs that they have not begun
        try:
            if self._pool and keep and self._reusable and self._comes_to_rest():
                self._pool.keep()
                self._pool = None
        finally:
            self._kill()

    def _comes_to_rest(self) -> bool:
        """Return whether the unread jobs end soon, and leave their workers usable for another run."""
        done, running = wait(self._unread, GRACE_SECONDS)
        return not running and all(not future.exception() and future.result()[1] for future in done)

    def _kill(self) -> None:
        if self._pool:
            self._pool.kill()
        self._pool = None
        self._unread = set()


def finished(future: Any, timeout: float) -> Any:
    """Return a future's result, or None if it is not ready. A ``TimeoutError`` from the job itself is raised."""
    try:
        return future.result(timeout)
    except TimeoutError:
        return future.result() if future.done() else None


def _plan_file(packed: bytes) -> Path:
    """Return a temporary file from which each worker reads the plan once."""
    try:
        with tempfile.NamedTemporaryFile(prefix="slplink-plan-", delete=False) as file:
            file.write(packed)
    except OSError as error:
        raise SlplinkError(f"cannot write a temporary file for the workers: {error.strerror}. Set TMPDIR.") from None
    return Path(file.name)
