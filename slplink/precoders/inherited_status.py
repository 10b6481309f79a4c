"""Keeping the status and the gain of a slot when a subclass builds on ``super().solve``, which returns x alone."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from slplink.core.problem import power
from slplink.core.solution import Solution

PARALLEL = 1 - 1e-9
"""Two signals whose correlation is higher than this differ only in their size."""
_noted: ContextVar[list[Solution] | None] = ContextVar("noted", default=None)


def signal_of(solution: Solution) -> np.ndarray:
    """Return the solution's x. If it has a failure, a gain or extras, note it for the loop that called the subclass."""
    noted = _noted.get()
    if noted is not None and (solution.gain is not None or solution.extras or not solution.ok.all()):
        noted.append(solution.amplified(1.0))  # a copy, since the subclass may change x in place
    return solution.x


@contextlib.contextmanager
def noting_solutions() -> Iterator[list[Solution]]:
    """Yield a list to which ``signal_of`` adds the solutions within this context."""
    noted: list[Solution] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def with_failures(solution: Solution, noted: list[Solution]) -> Solution:
    """Restore the status of each slot that still sends a failed x, at any scale.

    Any other x was computed by the subclass, so its status is not changed.
    """
    for parent in noted:
        failed = ~parent.ok
        for x, status in zip(parent.x[failed], parent.status[failed], strict=True):
            if x.shape == solution.x.shape[-1:]:
                solution.status[_is_parallel(x, solution.x) & solution.ok] = status
    return solution


def with_parents_gain(solution: Solution, noted: list[Solution], users: int) -> bool:
    """Give a solution that states no gain the gain of a parent with the same x, at any scale. Return whether it did."""
    for parent in reversed(noted) if solution.gain is None else ():
        fits = parent.x.shape == solution.x.shape and parent.user_gain.shape[-1] in (1, users)
        if fits and parent.gain_stated.any() and _is_parallel(parent.x, solution.x).all():
            factor = np.sqrt(
                np.divide(solution.power, parent.power, out=np.ones(parent.ok.shape), where=parent.power > 0)
            )
            solution.fill_gain(parent.user_gain * factor[..., None], parent.gain_stated)
            solution.phase = parent.phase
            return True
    return False


def with_parents_extras(solution: Solution, noted: list[Solution]) -> None:
    """Give a solution the design of its latest parent, such as its combiners, unless the subclass has its own."""
    slots = solution.status.shape
    if parent := next((each for each in reversed(noted) if each.extras and each.status.shape in (slots, ())), None):
        missing_axes = (None,) * (len(slots) - parent.status.ndim)
        solution.extras = {name: array[missing_axes] for name, array in parent.extras.items()} | solution.extras


def _is_parallel(x: np.ndarray, other: np.ndarray) -> np.ndarray:
    parallel = np.vecdot(x, other).real >= PARALLEL * np.sqrt(power(x) * power(other))
    return parallel & (x.any(axis=-1) == other.any(axis=-1))


def samples_of(solution: Solution) -> np.ndarray:
    """Do what ``signal_of`` does, for the time samples of a frame. Each OFDM symbol counts as one signal."""
    return signal_of(_by_symbol(solution)).reshape(solution.x.shape)


def with_frame_failures(solution: Solution, noted: list[Solution]) -> Solution:
    """Do what ``with_failures`` does, for the time samples of a frame."""
    if noted:
        solution.status[:] = with_failures(_by_symbol(solution), noted).status[:, None]
    return solution


def first_failure(solution: Solution, axis: int) -> np.ndarray:
    """Return the status of the first slot along an axis that is not ok, or that of the first slot if all are ok."""
    return np.take_along_axis(solution.status, solution.ok.argmin(axis=axis, keepdims=True), axis).squeeze(axis)


def _by_symbol(solution: Solution) -> Solution:
    """Return a solution in which the first failure of each OFDM symbol is that symbol's status."""
    return Solution(solution.x.reshape(len(solution.x), -1), status=first_failure(solution, axis=1))
