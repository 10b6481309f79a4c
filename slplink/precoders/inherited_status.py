"""Keeping the status of a slot when a subclass builds on ``super().solve``, which returns x alone."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from slplink.core.problem import power
from slplink.core.solution import Solution

PARALLEL = 1 - 1e-9
"""Two signals whose correlation is higher than this differ only in their size."""
Failure = tuple[np.ndarray, str]
"""The x and the status of a slot that is not ok."""
_failures: ContextVar[list[Failure] | None] = ContextVar("failures", default=None)


def signal_of(solution: Solution) -> np.ndarray:
    """Return the solution's x. Record the slots that are not ok, for the loop that called the subclass."""
    failures = _failures.get()
    if failures is not None and (failed := ~solution.ok).any():
        failures += zip(solution.x[failed], solution.status[failed], strict=True)
    return solution.x


@contextlib.contextmanager
def noting_failures() -> Iterator[list[Failure]]:
    """Yield a list to which ``signal_of`` adds the failed slots within this context."""
    failures: list[Failure] = []
    token = _failures.set(failures)
    try:
        yield failures
    finally:
        _failures.reset(token)


def with_failures(solution: Solution, failures: list[Failure]) -> Solution:
    """Restore the status of each slot that still sends a failed x, at any scale.

    Any other x was computed by the subclass, so its status is not changed.
    """
    for x, status in failures:
        if x.shape == solution.x.shape[-1:]:
            parallel = np.vecdot(x, solution.x).real >= PARALLEL * np.sqrt(power(x) * solution.power)
            solution.status[parallel & (solution.x.any(axis=-1) == x.any()) & solution.ok] = status
    return solution


def samples_of(solution: Solution) -> np.ndarray:
    """Do what ``signal_of`` does, for the time samples of a frame. Each OFDM symbol counts as one signal."""
    return signal_of(_by_symbol(solution)).reshape(solution.x.shape)


def with_frame_failures(solution: Solution, failures: list[Failure]) -> Solution:
    """Do what ``with_failures`` does, for the time samples of a frame."""
    if failures:
        solution.status[:] = with_failures(_by_symbol(solution), failures).status[:, None]
    return solution


def first_failure(solution: Solution, axis: int) -> np.ndarray:
    """Return the status of the first slot along an axis that is not ok, or that of the first slot if all are ok."""
    return np.take_along_axis(solution.status, solution.ok.argmin(axis=axis, keepdims=True), axis).squeeze(axis)


def _by_symbol(solution: Solution) -> Solution:
    """Return a solution in which the first failure of each OFDM symbol is that symbol's status."""
    return Solution(solution.x.reshape(len(solution.x), -1), status=first_failure(solution, axis=1))
