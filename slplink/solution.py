"""What a precoder returns."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np

from slplink.problem import Problem, power


class Status(StrEnum):
    """A slot's outcome. Under the first three x is sent as it is; under the others it is zero."""

    SOLVED = "solved"
    ITERATION_LIMIT = "iteration limit"
    UNCERTIFIED = "uncertified"  # the scheme stopped, but its answer fails the optimality check
    INFEASIBLE = "infeasible"
    SINGULAR = "singular channel"
    DIVERGED = "diverged"
    ERROR = "error"  # the scheme raised an exception, or returned NaN or a wrong shape


TRACE_COLUMNS = ("primal_gap", "dual_gap", "power", "violation")


@dataclass(eq=False)
class Solution:
    """Transmit signals for a problem's slots.

    Attributes:
        x: ``[..., Nt]``.
        iterations, status: ``[...]``; one value stands for all slots.
        trace: ``[..., T, 4]`` or None: ``TRACE_COLUMNS`` after each iteration. A slot that stopped
            before T repeats its last row.
        gain: ``[...]``, the factor by which the target amplitude was rescaled. Receivers know it.
        untimed_seconds: work that serves the comparison and is not charged to the scheme.
    """

    x: np.ndarray
    iterations: Any = 0
    status: Any = Status.SOLVED
    trace: np.ndarray | None = None
    gain: Any = 1.0
    untimed_seconds: float = 0.0

    def __post_init__(self) -> None:
        self.x = np.asarray(self.x, complex)
        shape = self.x.shape[:-1]
        self.iterations = np.full(shape, self.iterations, int)
        self.status = np.full(shape, self.status, "U24")
        self.gain = np.full(shape, self.gain, float)

    @property
    def ok(self) -> np.ndarray:
        """True where the scheme delivered what it promises."""
        return np.asarray(self.status == Status.SOLVED)

    @property
    def power(self) -> np.ndarray:
        """|x|^2 of each slot."""
        return power(self.x)

    def scaled(self, factor: float) -> Self:
        """A homogeneous scheme's solution for an amplitude that is larger by a factor."""
        other = copy.copy(self)
        other.x = self.x * factor
        if self.trace is not None:
            other.trace = self.trace * [factor**2 if column == "power" else 1 for column in TRACE_COLUMNS]
        return other

    def silence(self, where: np.ndarray | tuple[int, ...], status: Status | np.ndarray) -> None:
        """Send nothing in the chosen slots, and say why."""
        self.x[where] = 0
        self.status[where] = status

    @classmethod
    def collect(cls, problem: Problem, solve: Callable[[Problem], "Solution"]) -> Self:
        """The solution of a whole problem, one slot after another."""
        batch_shape, antennas = problem.batch_shape, problem.antennas
        slots = [solve(problem.slot(index)) for index in np.ndindex(batch_shape)]

        def gather(name: str, *tail: int) -> np.ndarray:
            return np.reshape([getattr(slot, name) for slot in slots], batch_shape + tail)

        trace = None
        if length := max((len(slot.trace) for slot in slots if slot.trace is not None), default=0):
            blank = np.zeros((1, len(TRACE_COLUMNS)))
            rows = [hold(blank if slot.trace is None else slot.trace, length) for slot in slots]
            trace = np.reshape(rows, (*batch_shape, length, len(TRACE_COLUMNS)))
        untimed = sum(slot.untimed_seconds for slot in slots)
        return cls(gather("x", antennas), gather("iterations"), gather("status"), trace, gather("gain"), untimed)


def hold(trace: np.ndarray, length: int) -> np.ndarray:
    """A trace, ``[T, 4]``, lengthened by repeating its last row."""
    return np.asarray(trace)[np.minimum(np.arange(length), len(trace) - 1)]
