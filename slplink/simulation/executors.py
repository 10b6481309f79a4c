"""Where tasks run: in this process, or in spawned ones. ``cluster`` adds Dask."""

import contextlib
import os
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from typing import Any

import cloudpickle

from slplink import backend
from slplink.errors import InputError
from slplink.planning.plan import Plan
from slplink.simulation.worker import Sums, Task, Worker, run_task


class WorkerDiedError(Exception):
    """A task's process ended without an answer."""


class Executor:
    """Runs each task in this process when its result is asked for."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.workers = plan, 1
        self._worker: Worker | None = None

    @property
    def window(self) -> int:
        """The most tasks in flight."""
        return 1

    def submit(self, task: Task) -> Any:
        return task

    def result(self, handle: Any, timeout: float) -> Sums:
        """A task's sums. Raises ``TimeoutError`` or ``WorkerDiedError``."""
        self._worker = self._worker or Worker(self.plan)
        return self._worker.run(handle)

    def abandon(self, handles: list[Any]) -> None:
        """Drop the tasks in flight. New ones may follow."""

    def close(self) -> None:
        """Release the workers."""


class ProcessExecutor(Executor):
    """Fresh processes, since TensorFlow does not survive a fork. Loky needs no ``__main__`` guard in scripts."""

    def __init__(self, plan: Plan, workers: int) -> None:
        super().__init__(plan)
        self.workers, self._packed = workers, pack(plan)
        self._pool: Any = None
        self._start()

    @property
    def window(self) -> int:
        return 3 * self.workers

    def submit(self, task: Task) -> Any:
        from loky import BrokenProcessPool

        try:
            return (self._pool or self._start()).submit(_run_in_child, task)
        except BrokenProcessPool:
            return None

    def result(self, handle: Any, timeout: float) -> Sums:
        from loky import BrokenProcessPool

        if handle is None:
            raise WorkerDiedError
        try:
            return handle.result(timeout)
        except BrokenProcessPool:
            raise WorkerDiedError from None

    def abandon(self, handles: list[Any]) -> None:
        self.close()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pool = ProcessPoolExecutor(
            self.workers, initializer=_start_child, initargs=(self._packed, os.getpid()), env=one_thread
        )
        with _children_ignore_ctrl_c():
            self._pool.submit(int)  # the first task starts them all
        return self._pool


def pack(plan: Plan) -> bytes:
    """A plan for other processes. Classes from modules that are not installed travel whole."""
    choices = (*plan.scenario.precoders, *plan.scenario.channel)
    classes = [*(choice.cls for choice in choices), *vars(plan.parts).values()]
    names = {parent.__module__ for cls in classes for parent in cls.__mro__}
    loose = [sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value() if _is_loose(name)]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(plan)
    except Exception as error:
        raise InputError(f"a class of yours cannot be sent to workers ({error}); run with workers=1.") from None
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)


def _is_loose(module: str) -> bool:
    """Whether a module is a file that workers may lack. Precoder files need no help: their text is in the plan."""
    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    file = getattr(sys.modules.get(module), "__file__", None)
    return bool(file and not file.startswith(installed) and not module.startswith(("slplink.", "slplink_user")))


@contextlib.contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """The terminal signals every process, and only the parent should answer. Children inherit this."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


_child_plan = b""


def _start_child(plan: bytes, parent: int) -> None:
    global _child_plan
    _child_plan = plan

    def leave_with_parent() -> None:
        while sys.platform == "win32" or os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    backend.load()


def _run_in_child(task: Task) -> Sums:
    return run_task(_child_plan, task)
