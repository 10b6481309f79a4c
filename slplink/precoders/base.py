"""The class that every precoding scheme derives from."""

import copy
from typing import Any, ClassVar

import numpy as np

from slplink.core.combining import COMBINERS
from slplink.core.frames import Frame, coherence_blocks, gathered
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.transmission import transmit
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.precoders.answers import checked, checked_samples, with_folding_gain
from slplink.precoders.calling import piecewise
from slplink.precoders.inherited_status import (
    first_failure,
    noting_solutions,
    samples_of,
    signal_of,
    with_frame_failures,
)
from slplink.precoders.methods import (
    Wrapping,
    delegating,
    innermost,
    own_method,
    solves_frames,
)
from slplink.receivers.base import Receiver
from slplink.support.options import parameters
from slplink.support.parts import defines, overrides


class Precoder:
    """A precoding scheme. A new one overrides ``solve`` or ``solve_block``; everything else is optional.

    The contract, which ``slplink.testing.check_precoder`` tests:

    - ``solve`` gets one slot and returns x, ``[Nt]``, finite. It may return a ``Solution`` instead, to
      report a status, an iteration count, a trace, the gain, multipliers or extras.
    - ``solve_block`` gets the slots of one coherence block together, and returns ``[L, Nt]``.
    - On a wideband link, both methods run on each subcarrier. A scheme for the whole frame overrides ``solve_frame``
      instead, and returns the time samples, ``[L, fft_size, Nt]``.
    - The answer depends only on the slot (or block) and the object. The slot must not be modified.
    - Options are keyword arguments of ``__init__``.
    - ``precode`` may be overridden to treat a whole batch at once, with the same answers.
    - ``check`` raises ``UnsupportedError`` for a setting that the scheme cannot serve.

    Attributes:
        homogeneous: declares that scaling the target amplitude scales x by the same factor and changes
            nothing else, and that the size of a power budget does not change x's direction. A sweep then
            costs one solve. A run checks this on its realizations. A subclass must declare it again.
        optimal: declares that an ``ok`` slot is the optimum to within 1% and 0.1 dB.
            A subclass must declare it again.
        fits_front_end: declares that x is what the antennas send: a signal of ``slot.front_end``'s set, at
            the size of the budget. Otherwise x is scaled to the budget and then passes through the front end.
        needs_target: declares that the scheme makes no sense under a power budget alone, which is then refused.
        receiver: the class of receiver that the scheme needs, such as ``slplink.ModuloReceiver``.
        pushes_points: whether a scheme that fits the front end may push outer points outward. If so, its pilots
            are inner points.
        serves_every_user: False for a scheme that may switch users off. Its margins and violations are then left empty.
        scenario_defaults: keys that a run with this scheme gets, unless the scenario gives them.

    >>> import slplink
    >>> class MatchedFilter(slplink.Precoder):
    ...     def solve(self, slot):
    ...         return slot.channel.conj().T @ slot.symbols
    >>> MatchedFilter().precode(slplink.Problem([[1, 0], [2, 1]], [1, -1], slplink.PSK(2))).x.real
    array([-1., -1.])
    """

    homogeneous: ClassVar[bool] = False
    optimal: ClassVar[bool] = False
    fits_front_end: ClassVar[bool] = False
    needs_target: ClassVar[bool] = False
    receiver: ClassVar[type[Receiver]] = Receiver
    pushes_points: ClassVar[bool] = True
    serves_every_user: ClassVar[bool] = True
    scenario_defaults: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for promise in ("homogeneous", "optimal"):
            if not defines(cls, promise):
                setattr(cls, promise, False)

    @delegating
    def solve(self, slot: Problem) -> np.ndarray | Solution:
        """Return the transmit signal, ``[Nt]``, for one slot.

        The slot's ``channel`` is ``[K, Nt]``, and its ``symbols`` are ``[K]``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define solve(self, slot).")

    @delegating
    def solve_block(self, block: Problem) -> np.ndarray | Solution:
        """Return the transmit signals, ``[L, Nt]``, for a block.

        The block's ``channel`` is ``[K, Nt]``, and its ``symbols`` are ``[L, K]``.
        """
        return signal_of(Solution.collect(block, lambda slot: checked(self, slot, self.solve(slot))))

    @delegating
    def solve_frame(self, frame: Frame) -> np.ndarray | Solution:
        """Return the time samples, ``[L, fft_size, Nt]``, for a frame.

        The frame's ``channel`` is ``[F, K, Nt]``, and its ``symbols`` are ``[L, F, K]``.

        An override may return a ``Solution`` of the samples. Its status, iterations and gain then hold for whole
        OFDM symbols. This default solves each subcarrier on its own.
        """
        return samples_of(in_time(frame, self.precode(frame.by_subcarrier())))

    def precode_frame(self, frame: Frame) -> Solution:
        """Return the checked answer of ``solve_frame``.

        Its x holds the time samples, before any power limit or front end.
        """
        if not isinstance(frame, Frame):
            raise InputError(f"precode_frame takes a slplink.Frame, not {type(frame).__name__}.")
        self.check(frame)
        with noting_solutions() as noted:
            answer = self._answer_frame(copy.copy(frame))
        return with_frame_failures(checked_samples(self, frame, answer), noted)

    def _answer_frame(self, frame: Frame) -> np.ndarray | Solution:
        return self.solve_frame(frame)

    def precode(self, problem: Problem) -> Solution:
        """Return the transmit signals for all slots of a problem."""
        self.admit(problem)
        is_frame = isinstance(problem, Frame) or problem.band.is_wideband
        if is_frame and (solves_frames(self) or is_limited(problem.front_end)):
            raise UnsupportedError("precode answers slot by slot. For the time samples of a Frame, call precode_frame.")
        if problem.band.is_wideband:
            return gathered(problem, self.precode(coherence_blocks(problem)))
        if problem.before_front_end or not is_limited(problem.front_end):
            return self._solve_all(problem)
        answer = self._solve_all(problem.with_power_rule(problem.power_rule, before_front_end=True))
        return transmit(problem, with_folding_gain(self, problem, answer), self.fits_front_end)

    def _solve_all(self, problem: Problem) -> Solution:
        return piecewise(self, problem)

    def check(self, problem: Problem) -> None:
        """Raise ``UnsupportedError``, with the reason, if the scheme cannot serve this setting."""

    def describe(self, problem: Problem) -> dict[str, float]:
        """Return values that follow from the setting alone, such as flops. They become columns of the results."""
        return {}

    def admit(self, problem: Problem) -> None:
        """Raise an error unless the argument is a ``Problem`` that the scheme supports."""
        if not isinstance(problem, Problem):
            raise InputError(f"precode takes a slplink.Problem, not {type(problem).__name__}.")
        self.check(problem)

    def __repr__(self) -> str:
        shown = [f"{name}={getattr(self, name)!r}" for name in parameters(type(self)) if defines(self, name)]
        return f"{type(self).__name__}({', '.join(shown)})"


class Wrapper(Precoder, Wrapping):
    """A scheme that runs another scheme, ``precoder``. The wrapper's own work is not counted in the measured time."""

    precoder: Precoder

    @delegating
    def solve(self, slot: Problem) -> Solution:
        return self.precode(slot)

    def precode_frame(self, frame: Frame) -> Solution:
        return self.precoder.precode_frame(frame)


def in_time(frame: Frame, answer: Solution) -> Solution:
    """Return the time samples of an answer to ``frame.by_subcarrier()``.

    A failed slot gives its status to its OFDM symbol.
    """
    if COMBINERS in answer.extras and COMBINERS in frame.context:
        raise UnsupportedError("time samples cannot hold a combiner for each subcarrier: override solve_block instead.")
    return Solution(frame.to_time(answer.x.swapaxes(0, 1)), status=first_failure(answer, axis=0)[:, None])


def solves_only_frames(precoder: Precoder) -> bool:
    """Return whether the scheme has no method for a flat link."""
    scheme = innermost(precoder)
    return solves_frames(scheme) and not overrides(scheme, Precoder, "solve", "solve_block", "precode")


def works_piecewise(precoder: Precoder) -> bool:
    """Return whether ``precode`` does nothing but call the scheme's own method for one slot or block after another."""
    return own_method(precoder) is not None and not overrides(precoder, Precoder, "precode")
