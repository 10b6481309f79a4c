"""The bridge between problems of any batch shape and the compiled kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from slplink.precoders import kernels
from slplink.precoders.base import Precoder, own_method
from slplink.problem import Problem, frozen, power
from slplink.solution import TRACE_COLUMNS, Solution, Status

STATUSES = np.array(list(Status))


class BatchPrecoder(Precoder):
    """A scheme whose native form treats a whole batch. A subclass's own ``solve`` or ``solve_block`` takes over."""

    def solve_batch(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def solve(self, slot: Problem) -> np.ndarray | Solution:
        """x alone, for a subclass to build on. ``solve_batch(slot)`` also gives its status."""
        self.admit(slot)
        return self.solve_batch(slot).x

    def precode(self, problem: Problem) -> Solution:
        if own_method(self):
            return super().precode(problem)
        self.admit(problem)
        return self.solve_batch(problem)


class Layout:
    """A problem's slots as C distinct channels with L slots each, whatever its batch shape."""

    def __init__(self, problem: Problem) -> None:
        shape = problem.batch_shape
        own = (1,) * (len(shape) + 2 - problem.channel.ndim) + problem.channel.shape[:-2]
        self._order = sorted(range(len(shape)), key=lambda axis: own[axis] == 1)
        self._shape = [shape[axis] for axis in self._order]
        self.channels = math.prod(own)
        self.slots = math.prod(size for size, channels in zip(shape, own, strict=True) if channels == 1)
        indices = np.broadcast_to(problem.indices, (*shape, problem.users)).transpose(*self._order, len(shape))
        arrays = (
            problem.channel.reshape(self.channels, problem.users, problem.antennas),
            indices.reshape(self.channels, self.slots, problem.users),
            problem.amplitude,
            *(getattr(problem.constellation, table) for table in ("points", "normals", "offsets", "pinned")),
        )
        # Any other kind of array would compile each kernel once more.
        self.batch = kernels.slots.Batch(*map(frozen, arrays))

    def run(self, kernel: Callable[..., None], *arguments: Any, trace_length: int = 0) -> Solution:
        """Call ``kernel(batch, answers, *arguments)``, and give its answers the problem's shape."""
        grid = (self.channels, self.slots)
        out = kernels.slots.Answers(
            np.zeros((*grid, self.batch.channels.shape[2]), complex),
            np.zeros(grid, np.int64),
            np.full(grid, kernels.slots.SINGULAR),
            np.zeros((*grid, trace_length, len(TRACE_COLUMNS))),
        )
        if math.prod(grid):
            kernel(self.batch, out, *arguments)
        with np.errstate(all="ignore"):
            out.status[~np.isfinite(power(out.x)) & (out.status < kernels.slots.INFEASIBLE)] = kernels.slots.SINGULAR
        out.x[out.status >= kernels.slots.INFEASIBLE] = 0
        trace = None
        if trace_length:
            written = np.maximum(out.trace.any(axis=-1).sum(axis=-1), 1)
            rows = np.minimum(np.arange(written.max(initial=1)), written[..., None] - 1)
            trace = self._restore(np.take_along_axis(out.trace, rows[..., None], axis=2))
        return Solution(self._restore(out.x), self._restore(out.iterations), STATUSES[self._restore(out.status)], trace)

    def _restore(self, array: np.ndarray) -> np.ndarray:
        array = array.reshape((*self._shape, *array.shape[2:]))
        return np.moveaxis(array, range(len(self._order)), self._order)
