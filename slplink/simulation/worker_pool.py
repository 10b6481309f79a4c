"""Worker processes on this machine. Each takes seconds to load Sionna, so they are kept from one run to the next.

Loky starts the workers, notices their deaths and ends the idle ones. Its own reusable executor is not used, since the
user's program may be using that one, and it would go on with a stale folder, environment or module.
"""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from slplink import backend
from slplink.planning.user_files import MODULE_PREFIX, users_location
from slplink.simulation.worker import Job, TaskResult, forget_plan, run_job
from slplink.solvers import accelerate

IDLE_SECONDS = 300.0
"""Workers end and release their memory after this time without a run."""
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", accelerate.THREADS_VARIABLE)
WATCH_SECONDS = 0.2
"""How often a worker checks whether its run or its parent process has ended."""


class Pool:
    """Fresh processes, since TensorFlow does not survive a fork. Loky needs no ``__main__`` guard in scripts."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.surroundings = _surroundings()
        self.kept_until = 0.0  # by time.monotonic
        self._processes = _started(size, _start_child, IDLE_SECONDS)

    def submit(self, plan: Path, job: Job) -> Any:
        """Return a future for the job's sums, and for whether its worker may serve another run."""
        return self._processes.submit(_run_in_child, plan, job)

    def keep(self) -> None:
        """Keep the workers for the next run."""
        release()
        self.kept_until = time.monotonic() + IDLE_SECONDS
        _kept.append(self)

    def kill(self) -> None:
        self._processes.shutdown(kill_workers=True)


def plain_processes(count: int) -> Any:
    """Return a Loky executor whose processes do not load Sionna. Like workers, they end when their parent ends."""
    return _started(count, _follow_parent)


def _started(count: int, initializer: Callable[[int], None], idle_seconds: float | None = None) -> Any:
    """Return a Loky executor with all its processes, on one thread each. The initializer gets this process's id."""
    from loky import ProcessPoolExecutor

    one_thread = dict.fromkeys(THREAD_VARIABLES, "1")
    processes = ProcessPoolExecutor(
        count, timeout=idle_seconds, initializer=initializer, initargs=(os.getpid(),), env=one_thread
    )
    with _children_ignore_ctrl_c():
        processes.submit(int)  # the first task starts them all
    return processes


_kept: list[Pool] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_kept.clear)  # they are the parent's


def kept_size() -> int:
    """Return how many workers wait for a run, and are in the same state as new workers would be."""
    waiting = [pool for pool in _kept if time.monotonic() < pool.kept_until]
    return sum(pool.size for pool in waiting if pool.surroundings == _surroundings())


def acquire(size: int) -> Pool:
    """Return the kept workers if they can serve, or else new ones."""
    if kept_size() == size:
        return _kept.pop()
    release()
    return Pool(size)


def release() -> None:
    """End the workers that were kept."""
    while _kept:
        _kept.pop().kill()


def _surroundings() -> tuple[Any, ...]:
    """Return what a new process would inherit."""
    return Path.cwd(), list(sys.path), dict(os.environ)


@contextlib.contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Make new children ignore Ctrl-C. The terminal signals every process, but only the parent should react."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


# In the children. A run's plan lies in a file for as long as the run lasts.

_plans: dict[Path, bytes] = {}
_own_modules: set[str] = set()


def _start_child(parent: int) -> None:
    """Prepare a new worker, and note which modules it has before any plan arrives."""
    _follow_parent(parent)
    backend.claim_process()
    with contextlib.suppress(Exception):  # the first job meets the error again, and can report it
        backend.running_framework()
    _own_modules.update(sys.modules)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a process that loky starts later has not inherited this
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    """Release a finished run's data and files, and exit when the parent does. Loky's workers would outlive it."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)  # on Windows, os.getppid still names a parent that has died
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
            _forget_ended_runs()
    for path in list(_plans):
        with contextlib.suppress(OSError):
            path.unlink()
    os._exit(1)


def _forget_ended_runs() -> None:
    ended = [path for path in list(_plans) if not path.exists()]
    for path in ended:
        del _plans[path]
    if ended and not _plans:
        forget_plan()


def _run_in_child(plan: Path, job: Job) -> tuple[list[TaskResult], bool]:
    """Return the job's sums, and whether this worker may serve another run."""
    if not plan.exists():  # the run has ended, and does not need the job
        return [], True
    packed = _plans[plan] = _plans.get(plan) or plan.read_bytes()
    return run_job(packed, job), not _has_imported_users_module()


def _has_imported_users_module() -> bool:
    """Return whether this worker has imported one of the user's modules.

    The module may be edited before the next run, and Python would not import it again.
    """
    imported = [name for name in sys.modules.keys() - _own_modules if not name.startswith(MODULE_PREFIX)]
    return any(users_location(sys.modules.get(name)) for name in imported)
