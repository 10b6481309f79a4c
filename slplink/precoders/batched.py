"""The base classes of schemes that solve all slots of a problem at once."""

import dataclasses
from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.core.frames import Frame
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.precoders.base import Precoder
from slplink.precoders.inherited_status import samples_of, signal_of
from slplink.precoders.methods import delegating, own_method
from slplink.solvers.threads import solve_on_threads
from slplink.support.options import options
from slplink.support.parts import overrides


class BatchPrecoder(Precoder):
    """A scheme that solves a whole batch at once. If a subclass defines ``solve`` or ``solve_block``, that is used."""

    def solve_batch(self, problem: Problem) -> Solution:
        raise NotImplementedError

    @delegating
    def solve(self, slot: Problem) -> np.ndarray | Solution:
        """Return x alone, for a subclass to build on. ``solve_batch(slot)`` gives the whole solution."""
        self.admit(slot)
        return signal_of(self.solve_batch(slot))

    def _solve_all(self, problem: Problem) -> Solution:
        return super()._solve_all(problem) if own_method(self) else self.solve_batch(problem)


class FramePrecoder(Precoder):
    """A scheme for whole frames that reports more than their samples.

    If a subclass defines ``solve_frame``, that method is used instead of ``frame_solution``.
    """

    def frame_solution(self, frame: Frame) -> Solution:
        """Return the time samples, with their status and iterations."""
        raise NotImplementedError

    @delegating
    def solve_frame(self, frame: Frame) -> np.ndarray | Solution:
        """Return the time samples alone, ``[L, fft_size, Nt]``. ``precode_frame`` gives the whole solution."""
        self.admit(frame)
        return samples_of(self.frame_solution(frame))

    def _answer_frame(self, frame: Frame) -> np.ndarray | Solution:
        return self.solve_frame(frame) if overrides(self, FramePrecoder, "solve_frame") else self.frame_solution(frame)


@options
class Compiled(BatchPrecoder):
    """A batched scheme whose work is done in compiled code, which threads can share.

    Options:
        threads: spreads the slots of one call over this many cores. The answers stay the same to the last bit.
    """

    threads: Annotated[int, Field(ge=1, le=1024)] = dataclasses.field(default=1, repr=False)

    def __post_init__(self) -> None:
        if self.threads > 1 and (method := own_method(self)):
            raise InputError(
                f"threads = {self.threads}: {type(self).__name__} has a {method} of its own, which runs on one thread."
            )

    def _solve_all(self, problem: Problem) -> Solution:
        if own_method(self):
            return super()._solve_all(problem)
        return solve_on_threads(self.solve_batch, problem, self.threads)
