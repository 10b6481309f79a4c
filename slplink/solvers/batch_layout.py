"""The conversion between problems of any batch shape and the arrays of the compiled kernels."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import STATUS_TEXT, TRACE_COLUMNS, Solution, Status
from slplink.modulation.constellations import Constellation
from slplink.solvers import kernels
from slplink.support.arrays import filled, frozen

STATUSES = np.array(list(Status), STATUS_TEXT)
_NO_TRACE = np.zeros((1, 1, 0, len(TRACE_COLUMNS)))
Axes = tuple[int, ...]
LANE_USERS, LANE_ENTRIES = 24, 2048
"""The lanes are faster up to this many users, and this many entries of the channel."""
LONG_BLOCK, LANE_USERS_IN_BLOCKS = 16, 13
"""In blocks of this length or more, matrix products pay, and the lanes are faster only up to this many users."""


class BatchLayout:
    """A problem's slots as C distinct channels with L slots each, whatever its batch shape.

    Attributes:
        failed: after ``run``, the slots that are not solved, in the batch shape.
    """

    def __init__(self, problem: Problem) -> None:
        problem = problem.flattened()
        self._order, self._shape, self.channels, self.slots = _arrangement(problem.batch_shape, problem.channels_shape)
        indices, self._channel_axes = problem.slot_indices, problem.channel.shape[:-2]
        if self._order:
            indices = indices.transpose(*self._order, len(self._order))
        channels = problem.channel.reshape(self.channels, problem.users, problem.antennas)
        self.batch = _batch(problem, channels, indices.reshape(self.channels, self.slots, problem.users))

    def run(self, kernel: Callable[..., None], *arguments: Any, trace_length: int = 0, duals: bool = False) -> Solution:
        """Call ``kernel(batch, answers, *arguments)``, and give its answers the problem's shape.

        ``duals`` says that the kernel writes multipliers.
        """
        out = new_answers(self.batch, duals, trace_length)
        if self.channels and self.slots:
            kernel(self.batch, out, *arguments)
        kernels.slots.silence_failures(out.x, out.status, out.multipliers)
        trace = None
        if trace_length:
            written = np.maximum(out.trace.any(axis=-1).sum(axis=-1), 1)
            rows = np.minimum(np.arange(written.max(initial=1)), written[..., None] - 1)
            trace = self.restore(np.take_along_axis(out.trace, rows[..., None], axis=2))
        multipliers = self.restore(out.multipliers) if duals else None
        solution = Solution(self.restore(out.x), self.restore(out.iterations), trace=trace, multipliers=multipliers)
        codes = self.restore(out.status)
        self.failed = codes != kernels.slots.SOLVED  # texts are slow to copy and to compare
        if self.failed.any():
            solution.status[self.failed] = STATUSES.take(codes[self.failed])
        return solution

    @property
    def suits_lanes(self) -> bool:
        """Whether the slots are solved faster side by side, as in ``kernels.lanes``.

        The number of channels plays no part, because a thread may get any of them alone.
        """
        _, users, antennas = self.batch.channels.shape
        most_users = LANE_USERS if self.slots < LONG_BLOCK else LANE_USERS_IN_BLOCKS
        return users <= most_users and users * antennas <= LANE_ENTRIES

    def of_each_channel(self, values: np.ndarray | float) -> np.ndarray:
        """Return ``[C, K]``, from one value, from ``[K]``, or from ``[..., K]`` with the channel's leading axes."""
        spread = np.empty((*self._channel_axes, self.batch.channels.shape[1]))
        spread[...] = values
        return spread.reshape(self.channels, spread.shape[-1])

    def arrange(self, array: np.ndarray) -> np.ndarray:
        """Copy an array whose leading axes are the problem's batch shape into the shape ``[C, L, ...]``."""
        tail = array.shape[len(self._shape) :]
        array = np.moveaxis(array, self._order, range(len(self._order))) if self._order else array
        return np.array(array.reshape(self.channels, self.slots, *tail), order="C")

    def restore(self, array: np.ndarray) -> np.ndarray:
        """Convert the leading axes of an array from ``[C, L]`` back to the problem's batch shape."""
        array = array.reshape(self._shape + array.shape[2:])
        return np.moveaxis(array, range(len(self._order)), self._order) if self._order else array


def new_answers(batch: "kernels.slots.Batch", duals: bool, trace_length: int = 0) -> "kernels.slots.Answers":
    grid, (_, users, antennas) = batch.indices.shape[:2], batch.channels.shape
    return kernels.slots.Answers(
        np.zeros((*grid, antennas), complex),
        np.zeros(grid, np.int64),
        filled(grid, kernels.slots.SINGULAR, np.int64),
        np.zeros((*grid, trace_length, len(TRACE_COLUMNS))),
        np.zeros((*grid, 2 * users if duals else 0)),
    )


def scaled_slots(x: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return signals, ``[..., Nt]``, times one real factor for each slot. The signals may be overwritten."""
    x = np.asarray(x, order="C")
    kernels.linear.scale_slots(x.reshape(-1, x.shape[-1]), frozen(np.ravel(factors)))
    return x


def run_on_slot(kernel: Callable[..., None], slot: Problem, *arguments: Any) -> Solution | None:
    """Do what ``BatchLayout(slot).run`` does in half the time, for users' own loops over slots.

    Return None unless the slot is solved.
    """
    slots = kernels.slots
    batch = _batch(slot, slot.channel[None], slot.indices[None, None])
    x = np.zeros((1, 1, slot.antennas), complex)
    iterations = np.zeros((1, 1), np.int64)
    status = filled((1, 1), slots.SINGULAR, np.int64)
    multipliers = np.zeros((1, 1, 2 * slot.users))
    kernel(batch, slots.Answers(x, iterations, status, _NO_TRACE, multipliers), *arguments)
    solved = status.item() == slots.SOLVED
    return Solution(x[0, 0], iterations.item(), multipliers=multipliers[0, 0]) if solved else None


def _batch(problem: Problem, channels: np.ndarray, indices: np.ndarray) -> "kernels.slots.Batch":
    """Return a ``Batch`` of frozen arrays. Any other kind of array would make each kernel compile once more."""
    tables = _tables(problem.constellation)
    return kernels.slots.Batch(frozen(channels), frozen(indices), frozen(problem.amplitude), *tables)


@functools.lru_cache(maxsize=256)
def _arrangement(shape: Axes, channels_shape: Axes) -> tuple[Axes, Axes, int, int]:
    """Return an order of the axes, the batch shape in that order, C and L.

    The order puts the axes along which a channel is shared last. It is empty if those axes are already last.
    """
    varying = [axis for axis, size in enumerate(channels_shape) if size != 1]
    shared = [axis for axis, size in enumerate(channels_shape) if size == 1]
    order = varying + shared
    sizes = tuple(shape[axis] for axis in order)
    slots = math.prod(sizes[len(varying) :])
    return () if order == sorted(order) else tuple(order), sizes, math.prod(channels_shape), slots


@functools.lru_cache(maxsize=64)
def _tables(constellation: Constellation) -> tuple[np.ndarray, ...]:
    return tuple(frozen(getattr(constellation, name).copy()) for name in ("points", "normals", "offsets", "pinned"))


def slots_of_channel(problem: Problem) -> int:
    """Return how many slots share each channel."""
    return max(problem.slots // max(math.prod(problem.channel.shape[:-2]), 1), 1)
