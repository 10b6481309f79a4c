"""Spreading the slots of a batch over threads, in such a way that no answer changes."""

import contextlib
import functools
import itertools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import threadpoolctl

from slplink.core.problem import TILE, Problem
from slplink.core.solution import Solution, extra_arrays
from slplink.solvers import accelerate
from slplink.support.interrupts import interruptible_map

PIECES_PER_THREAD = 4
"""Slots differ in their cost, and small pieces balance the load of the threads."""
LEAST_WORK = 2**15
"""The least work for which a separate piece saves time, measured as slots times entries of the channel."""


def solve_on_threads(solve: Callable[[Problem], Solution], problem: Problem, threads: int) -> Solution:
    """Run ``solve(problem)`` on at most ``threads`` threads.

    BLAS starts no threads of its own, since they would change the rounding.
    """
    work = problem.slots * problem.users * problem.antennas
    if work < LEAST_WORK // 8:  # too small even for BLAS to use several threads
        return solve(problem)
    axis, parts = _cuts(problem, threads, work // LEAST_WORK) if threads > 1 and problem.batch_shape else (0, [])
    splits_budget = problem.shared_budget and axis == len(problem.batch_shape) - 1

    def solve_piece(part: slice) -> Solution:
        with accelerate.one_thread():
            return solve(problem.part(axis, part))

    with _one_blas_thread(), accelerate.one_thread():
        if len(parts) < 2 or splits_budget:
            return solve(problem)
        pieces = interruptible_map(solve_piece, parts, min(threads, len(parts)))
    return _concatenate(problem, pieces, axis, min(threads, len(parts)))


def _cuts(problem: Problem, threads: int, most: int) -> tuple[int, list[slice]]:
    """Cut the batch between channels if there are several.

    Otherwise cut it between the tiles of slots that are treated together. A last, short tile stays with the one before
    it, because a short block may be solved by another method.
    """
    if max(problem.channels_shape) > 1:
        axis = int(np.argmax(problem.channels_shape))
        unit = 1
        wanted = threads * PIECES_PER_THREAD
    else:  # each piece factorises the channel anew
        axis = int(np.argmax(np.greater(problem.batch_shape, 1)))
        unit = TILE
        wanted = threads
    units = problem.batch_shape[axis] // unit
    count = max(min(wanted, most, units), 1)
    edges = [unit * (units * piece // count) for piece in range(count)] + [problem.batch_shape[axis]]
    return axis, [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _concatenate(problem: Problem, pieces: list[Solution], axis: int, threads: int) -> Solution:
    whole = Solution.combined(problem, pieces, lambda arrays, *_: np.concatenate(arrays, axis))
    for name, arrays in extra_arrays(pieces).items():
        whole.extras[name] = np.concatenate([*map(_in_each_slot, pieces, arrays)], axis)
    whole.untimed_seconds /= threads
    return whole


def _in_each_slot(piece: Solution, extra: np.ndarray) -> np.ndarray:
    return np.broadcast_to(extra, piece.status.shape + extra.shape[piece.status.ndim :])


_lock = threading.Lock()
_callers: list[Any] = []
"""One entry for each call in progress. The last call to end uses the first entry to restore the BLAS threads."""


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    with _lock:
        _callers.append(None if _callers else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _callers.pop():
                limit.restore_original_limits()


def native_pools() -> Any:
    """Return a controller of the thread pools of BLAS and OpenMP.

    The search for the pools is slow. Only an import can add a pool, so the search is repeated only after one.
    """
    return _native_pools(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _native_pools(imported_modules: int) -> Any:
    return threadpoolctl.ThreadpoolController()


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own, which the kernels use)

    return native_pools().select(user_api="blas")
