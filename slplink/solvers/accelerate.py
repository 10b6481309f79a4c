"""Limiting Apple's Accelerate to one thread. NumPy and SciPy use it on macOS, and threadpoolctl cannot control it."""

import contextlib
import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

THREADS_VARIABLE = "VECLIB_MAXIMUM_THREADS"
"""This variable works on every macOS, but only if it is set before the process starts."""
LIBRARY = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
SINGLE_THREADED = 1
"""The value of BLAS_THREADING_SINGLE_THREADED."""
UNRESTRAINED = (
    "Apple's Accelerate may have used several threads, so time_ms is not the time on one. "
    f"Set {THREADS_VARIABLE}=1 before Python starts."
)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit Accelerate to one thread, for the calling thread only.

    This does nothing if Accelerate has no such setting, or is not used.
    """
    library = _library_with_thread_setting()
    if library is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


def is_unrestrained() -> bool:
    """Return whether Accelerate may use several threads in this process, even inside ``one_thread``."""
    return is_used() and _library_with_thread_setting() is None and os.environ.get(THREADS_VARIABLE) != "1"


def is_used() -> bool:
    if sys.platform != "darwin":
        return False
    builds = (package.show_config(mode="dicts")["Build Dependencies"] for package in (np, scipy))
    return any("accelerate" in build["blas"]["name"].lower() for build in builds)


@functools.cache
def _library_with_thread_setting() -> Any:
    """Return the Accelerate library, or None if it is not used or has no thread setting (before macOS 15)."""
    library = ctypes.CDLL(LIBRARY) if is_used() else None
    return library if hasattr(library, "BLASSetThreading") else None
