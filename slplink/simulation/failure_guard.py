"""Keeping a precoder's failure from ending the run."""

import contextlib
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from slplink.core.frames import Frame
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import PrecoderError
from slplink.precoders.base import Precoder, Wrapper, works_piecewise
from slplink.precoders.calling import charge, piecewise, timed
from slplink.storage.faults import Fault, pack_slot
from slplink.support.parts import is_built_in

_PACKAGE = Path(__file__).parents[1]
SPARE_BYTES = 2**30
"""If this much memory is free after a ``MemoryError``, the scheme has simply asked for too much."""


class Guarded(Wrapper):
    """A wrapper that sends zeros, with the status "error", in the slots or blocks where its precoder fails.

    Args:
        context: gives the context in which the precoder's code runs.

    Attributes:
        fault: the first failure of the latest call that had one.
    """

    def __init__(
        self,
        precoder: Precoder,
        context: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self.precoder = precoder
        self._context = context
        self.fault: Fault | None = None
        self._failed = False
        self.homogeneous = precoder.homogeneous  # type: ignore[misc]

    def __getattr__(self, name: str) -> Any:
        """Forward other attributes to the precoder, so that a user's transmitter can read them."""
        if name == "precoder":
            raise AttributeError(name)
        return getattr(self.precoder, name)

    def precode(self, problem: Problem) -> Solution:
        self._failed, began = False, time.perf_counter()
        with self._context():
            if works_piecewise(self.precoder):
                return self._noting_errors(piecewise(self.precoder, problem, self._silence), problem)
            return self._noting_errors(charge(*self._batch(problem), began), problem)

    def precode_frame(self, frame: Frame) -> Solution:
        self._failed = False
        with self._context():
            try:
                return self._noting_errors(self.precoder.precode_frame(frame), frame)
            except (Exception, SystemExit) as error:
                self._silence(error, frame)
        return Solution(np.zeros((frame.batch_shape[0], frame.fft_size, frame.antennas)), status=Status.ERROR)

    def _noting_errors(self, solution: Solution, problem: Problem) -> Solution:
        """Keep a fault if the scheme itself reports an error in every slot, since a run then leaves out its rows."""
        if not self._failed and not is_built_in(self.precoder) and np.all(solution.status == Status.ERROR):
            self._silence(PrecoderError(f'{type(self.precoder).__name__} returned the status "error".'), problem)
        return solution

    def _batch(self, problem: Problem, may_split: bool = True) -> tuple[Solution, float]:
        """Return the solution and its time in seconds. If the whole batch fails, solve one realization at a time."""
        try:
            return timed(self.precoder, self.precoder.precode, problem)
        except (Exception, SystemExit) as error:
            if may_split and len(problem.batch_shape) > 1:
                # Each realization stays whole, since the scheme may work on its block.
                answers = [self._batch(problem.take([position]), False) for position in range(problem.batch_shape[0])]
                if self._failed:  # otherwise the scheme fails only when it is given the whole batch
                    solutions, seconds = zip(*answers, strict=True)
                    return Solution.join(problem, solutions), sum(seconds)
            return self._silence(error, problem), 0.0

    def _silence(self, error: BaseException, problem: Problem) -> Solution:
        """Return the zero signal that replaces a failed solution. A call's first failure is kept as ``fault``."""
        if isinstance(error, MemoryError) and (is_built_in(self.precoder) or not _has_memory_left()):
            raise error  # the process is out of memory, perhaps because another scheme leaks it
        if not self._failed:
            self.fault = Fault(own_traceback(error), pack_slot(problem))
            self._failed = True
        return Solution(np.zeros((*problem.batch_shape, problem.antennas)), status=Status.ERROR)


def _has_memory_left() -> bool:
    try:
        np.empty(SPARE_BYTES, np.uint8)
    except MemoryError:
        return False
    return True


def own_traceback(error: BaseException) -> str:
    """Return an exception's traceback from the first frame outside slplink."""
    if isinstance(error, PrecoderError):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_next and Path(frames.tb_frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
