"""Where tasks run: in this process, or in spawned ones. ``cluster`` adds Dask."""

import contextlib
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import cloudpickle

from slplink import backend
from slplink.errors import InputError
from slplink.planning.identity import Identity
from slplink.planning.plan import Plan
from slplink.planning.user_files import UserFile, users_location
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

    def result(self, handle: Any, timeout: float) -> Sums | None:
        """A task's sums, or None if it is still running after so many seconds. May raise ``WorkerDiedError``."""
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

    def result(self, handle: Any, timeout: float) -> Sums | None:
        from loky import BrokenProcessPool

        if handle is None:
            raise WorkerDiedError
        try:
            return finished(handle, timeout)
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


def finished(future: Any, timeout: float) -> Sums | None:
    """A future's result, or None if it is not ready. A ``TimeoutError`` from the task itself is raised."""
    try:
        return future.result(timeout)
    except TimeoutError:
        return future.result() if future.done() else None


def pack(plan: Plan) -> bytes:
    """A plan for other processes. What comes from modules that are not installed travels whole.

    Importing such a module anew would lose what the user has since stored in it, such as weights.
    """
    scenario, identity = plan.scenario, Identity()
    choices = [choice for choice in (*scenario.precoders, *scenario.channel) if not isinstance(choice.source, UserFile)]
    identity.digest([[choice.source for choice in choices], scenario.modulation, plan.parts.own])
    classes = [*(choice.cls for choice in choices), *plan.parts.own.values()]
    homes = {parent.__module__ for cls in classes for parent in cls.__mro__}
    try:
        return _pickle(plan, identity.modules | homes)
    except Exception:  # a module that they use holds something unsendable, so workers must import it
        try:
            return _pickle(plan, homes)
        except Exception as error:
            raise InputError(f"a class of yours cannot be sent to workers ({error}); run with workers=1.") from None


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        recipe = backend.pickling_recipe(value)
        return super().reducer_override(value) if recipe is NotImplemented else recipe


def _pickle(plan: Plan, modules: set[str]) -> bytes:
    names = modules - cloudpickle.list_registry_pickle_by_value()
    loose = [sys.modules[name] for name in names if users_location(sys.modules.get(name))]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(packed := io.BytesIO()).dump((os.getpid(), plan))
        return packed.getvalue()
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)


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
    backend.claim_process()
    backend.load()


def _run_in_child(task: Task) -> Sums:
    return run_task(_child_plan, task)
