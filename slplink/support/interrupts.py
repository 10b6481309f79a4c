"""Letting Ctrl-C work while a library computes. Python sees a signal only between its own instructions."""

import threading
from collections.abc import Iterable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
POLL_SECONDS = 0.1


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
