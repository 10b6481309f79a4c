"""The class that every precoding scheme derives from."""

import inspect
from typing import Any, ClassVar

import numpy as np

from slplink.errors import InputError, PrecoderError, UnsupportedError
from slplink.problem import Problem
from slplink.solution import Solution


class Precoder:
    """A precoding scheme. A new one overrides ``solve``; everything else is optional.

    >>> class MatchedFilter(Precoder):
    ...     def solve(self, slot):
    ...         return slot.channel.conj().T @ slot.symbols

    The contract, which ``slplink.testing.check_precoder`` tries:

    - ``solve`` gets one slot and returns x, ``[Nt]``, finite. It may return a ``Solution`` instead, to
      report a status, an iteration count or a trace.
    - The answer depends on the slot and the options alone, and the slot is left as it is.
    - Options are keyword arguments of ``__init__``.
    - ``precode`` may be overridden to treat a whole batch at once, with the same answers.
    - ``check`` raises ``UnsupportedError`` for a setting that the scheme cannot serve.

    Attributes:
        homogeneous: declares that scaling the target amplitude scales x alike and changes nothing
            else. An SINR sweep then costs one solve. A subclass must declare it anew.
        optimal: declares that an ``ok`` slot is the optimum to within 1% and 0.1 dB.
            A subclass must declare it anew.
    """

    homogeneous: ClassVar[bool] = False
    optimal: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for promise in ("homogeneous", "optimal"):
            setattr(cls, promise, vars(cls).get(promise, False))

    def solve(self, slot: Problem) -> np.ndarray | Solution:
        """The transmit signal, ``[Nt]``, for one slot: ``channel`` is ``[K, Nt]``, ``symbols`` ``[K]``."""
        raise NotImplementedError(f"{type(self).__name__} must define solve(self, slot).")

    def precode(self, problem: Problem) -> Solution:
        """The transmit signals for all slots of a problem."""
        self.admit(problem)
        return Solution.collect(problem, lambda slot: checked(self, slot, self.solve(slot)))

    def check(self, problem: Problem) -> None:
        """Raise ``UnsupportedError``, with the reason, if the scheme cannot serve this setting."""

    def describe(self, problem: Problem) -> dict[str, float]:
        """Figures that follow from the setting alone, such as flops. They become columns of the results."""
        return {}

    def admit(self, problem: Problem) -> None:
        """Refuse anything but a problem that the scheme can serve."""
        if not isinstance(problem, Problem):
            raise InputError(f"precode takes a slplink.Problem, not {type(problem).__name__}.")
        self.check(problem)

    def __repr__(self) -> str:
        names = [name for name in inspect.signature(type(self)).parameters if name in vars(self)]
        return f"{type(self).__name__}({', '.join(f'{name}={vars(self)[name]!r}' for name in names)})"


def checked(precoder: Precoder, problem: Problem, answer: object) -> Solution:
    """A scheme's answer as a ``Solution``, or ``PrecoderError`` if it is no signal for the problem."""
    name, expected = type(precoder).__name__, (*problem.batch_shape, problem.antennas)
    x = np.asarray(answer.x if isinstance(answer, Solution) else answer)
    if x.dtype.kind not in "iufc":
        raise PrecoderError(f"{name} returned {type(answer).__name__}, not an array of numbers.")
    if x.shape != expected:
        raise PrecoderError(f"{name} returned shape {x.shape}; expected {expected}, one entry per antenna.")
    if not (np.abs(x) < 1e150).all():  # beyond that the power overflows
        raise PrecoderError(f"{name} returned NaN or infinite values.")
    return answer if isinstance(answer, Solution) else Solution(x.copy())


def require_enough_antennas(precoder: Precoder, problem: Problem) -> None:
    if problem.users > problem.antennas:
        raise UnsupportedError(
            f"{type(precoder).__name__} inverts the channel, which needs at least as many antennas as users "
            f"(here {problem.users} users, {problem.antennas} antennas)."
        )


def require_budget(precoder: Precoder, problem: Problem) -> float:
    if problem.power_budget is None:
        raise UnsupportedError(
            f"{type(precoder).__name__} needs a power budget: sweep snr_db, or give the Problem a power_budget."
        )
    return problem.power_budget
