"""Letting Ctrl-C work while other threads compute. Python gives a signal to the main thread alone."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")
POLL_SECONDS = 0.1
_this_thread = threading.local()


def raise_if_abandoned() -> None:
    """End the work of a thread of this module if nobody waits for it any longer. The kernels call this function."""
    abandoned = getattr(_this_thread, "abandoned", None)
    if abandoned and abandoned.is_set():
        raise CancelledError


def _end_when(abandoned: threading.Event) -> None:
    _this_thread.abandoned = abandoned


def interruptible_map(function: Callable[[S], T], items: Iterable[S], threads: int) -> list[T]:
    """Apply a function to the items on several threads. After Ctrl-C, the threads end at their kernels' next check."""
    abandoned = threading.Event()
    with ThreadPoolExecutor(threads, initializer=_end_when, initargs=(abandoned,)) as pool:
        try:
            return list(pool.map(function, items))
        finally:
            abandoned.set()


def interruptible_list(items: Iterable[T]) -> list[T]:
    """Compute ``list(items)`` on another thread. After Ctrl-C, that thread ends once its current item is done."""
    future: Future[list[T]] = Future()
    abandoned = threading.Event()

    def collect() -> None:
        try:
            done = []
            for item in items:
                if abandoned.is_set():
                    return
                done.append(item)
            future.set_result(done)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=collect, daemon=True).start()  # a pool's thread would hold up the program's exit
    try:
        while not future.done():
            wait([future], POLL_SECONDS)
    finally:
        abandoned.set()
    return future.result()
