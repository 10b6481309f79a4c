"""The class that every precoding scheme derives from."""

import copy
import dataclasses
import time
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np

from slplink.core.frames import Frame
from slplink.core.lattice_gain import with_lattice_gain
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.transmission import transmit
from slplink.errors import InputError, PrecoderError, UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.precoders.inherited_status import (
    first_failure,
    noting_failures,
    samples_of,
    signal_of,
    with_failures,
    with_frame_failures,
)
from slplink.receivers.base import Receiver
from slplink.support.arrays import as_array
from slplink.support.options import parameters
from slplink.support.parts import defines, overrides

MAX_ENTRY = 1e150
"""The limit on the magnitude of an entry of x. Beyond this limit, the power of x overflows."""
FRAME_METHODS = ("solve_frame", "frame_solution")
FLAT_METHODS = ("solve", "solve_block", "solve_batch", "precode")
Method = TypeVar("Method")


def delegating(method: Method) -> Method:
    """Mark a method such as ``solve`` that only calls another method, and so is not the scheme's own."""
    method.delegates = True  # type: ignore[attr-defined]
    return method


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

        Its x holds the time samples, before any power rule or front end.
        """
        if not isinstance(frame, Frame):
            raise InputError(f"precode_frame takes a slplink.Frame, not {type(frame).__name__}.")
        self.check(frame)
        with noting_failures() as failures:
            answer = self._answer_frame(copy.copy(frame))
        return with_frame_failures(checked_samples(self, frame, answer), failures)

    def _answer_frame(self, frame: Frame) -> np.ndarray | Solution:
        return self.solve_frame(frame)

    def precode(self, problem: Problem) -> Solution:
        """Return the transmit signals for all slots of a problem."""
        self.admit(problem)
        if isinstance(problem, Frame) and (solves_frames(self) or is_limited(problem.front_end)):
            raise UnsupportedError("precode answers slot by slot. For the time samples of a Frame, call precode_frame.")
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


class Wrapper(Precoder):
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
    return Solution(frame.to_time(answer.x.swapaxes(0, 1)), status=first_failure(answer, axis=0)[:, None])


def innermost(precoder: Precoder) -> Precoder:
    """Return the scheme inside any wrappers."""
    return innermost(precoder.precoder) if isinstance(precoder, Wrapper) else precoder


def receiver_of(precoder: Precoder) -> type[Receiver]:
    """Return the class of receiver that a scheme names.

    An attribute named ``receiver`` that serves another purpose is ignored.
    """
    scheme = innermost(precoder)
    named: Any = scheme.receiver
    if isinstance(named, Receiver | str):
        raise InputError(f"{type(scheme).__name__}.receiver must be a class, as in receiver = slplink.ModuloReceiver.")
    return named if isinstance(named, type) and issubclass(named, Receiver) else Receiver


def with_folding_gain(precoder: Precoder, problem: Problem, answer: Solution) -> Solution:
    """Derive a modulo scheme's gain from the shifted points, before its answer is scaled to a budget."""
    if problem.power_rule.keeps_target or not receiver_of(precoder).folds:
        return answer
    return with_lattice_gain(problem, answer)


def own_method(precoder: Precoder) -> str | None:
    """Return which of "solve_block" and "solve" was written last for this scheme.

    Return None for a scheme that solves whole batches.
    """
    for owner in (precoder, *type(precoder).__mro__):
        for name in ("solve_block", "solve"):
            if defines(owner, name) and not hasattr(vars(owner)[name], "delegates"):
                return name
    return None


def solves_frames(precoder: Precoder) -> bool:
    """Return whether the method that was written last for this scheme is one for whole frames."""
    scheme = innermost(precoder)
    for owner in (scheme, *type(scheme).__mro__):
        written = {name for name in (*FRAME_METHODS, *FLAT_METHODS) if defines(owner, name)}
        if written := {name for name in written if not hasattr(vars(owner)[name], "delegates")}:
            return not written.isdisjoint(FRAME_METHODS)
    return False


def solves_only_frames(precoder: Precoder) -> bool:
    """Return whether the scheme has no method for a flat link."""
    scheme = innermost(precoder)
    return solves_frames(scheme) and not overrides(scheme, Precoder, "solve", "solve_block", "precode")


def works_piecewise(precoder: Precoder) -> bool:
    """Return whether ``precode`` does nothing but call the scheme's own method for one slot or block after another."""
    return own_method(precoder) is not None and not overrides(precoder, Precoder, "precode")


def piecewise(
    precoder: Precoder, problem: Problem, rescue: Callable[[BaseException, Problem], Solution] | None = None
) -> Solution:
    """Solve a problem slot by slot, or block by block. Only the scheme's own calls count as its time.

    ``rescue`` supplies the answer for a piece on which the scheme fails.
    """
    began, charged = time.perf_counter(), 0.0
    by_block = own_method(precoder) == "solve_block"
    solve = precoder.solve_block if by_block else precoder.solve
    answers: list[np.ndarray | Solution] = []
    with noting_failures() as failures:
        for piece in problem.pieces(by_block):
            failures.clear()
            try:
                answer, seconds = _stopwatch(solve, piece)
                if _is_plain_signal(answer, piece) and not failures:
                    answer = answer.astype(complex)  # a copy, since the scheme may use its array again
                else:
                    answer = with_failures(checked(precoder, piece, answer), failures)
                    seconds = max(seconds - answer.untimed_seconds, 0.0)
                    if by_block:
                        _refuse_ambiguous_gain(precoder, problem, answer)
            except (Exception, SystemExit) as error:
                if rescue is None:
                    raise
                answer, seconds = rescue(error, piece), 0.0
            answers.append(answer)
            charged += seconds
    return charge(_joined(problem, answers), charged, began)


def _is_plain_signal(answer: Any, piece: Problem) -> bool:
    """Return whether the answer is a plain array that ``checked`` would accept. This test takes a microsecond."""
    if type(answer) is not np.ndarray or answer.dtype.kind not in "fc":
        return False
    return answer.shape == (*piece.batch_shape, piece.antennas) and float(np.vdot(answer, answer).real) < MAX_ENTRY


def _joined(problem: Problem, answers: list[Any]) -> Solution:
    if any(isinstance(answer, Solution) for answer in answers):
        return Solution.join(problem, [each if isinstance(each, Solution) else Solution(each) for each in answers])
    return Solution(np.reshape(answers, (*problem.batch_shape, problem.antennas)))


def _stopwatch(solve: Callable[[Problem], object], problem: Problem) -> tuple[Any, float]:
    handed = copy.copy(problem)  # the scheme may rebind its attributes
    start = time.perf_counter()
    answer = solve(handed)
    return answer, time.perf_counter() - start


def timed(precoder: Precoder, solve: Callable[[Problem], object], problem: Problem) -> tuple[Solution, float]:
    """Return a scheme's checked answer, and the seconds that count as the scheme's time."""
    answer, seconds = _stopwatch(solve, problem)
    solution = checked(precoder, problem, answer)
    return solution, max(seconds - solution.untimed_seconds, 0.0)


def charge(solution: Solution, seconds: float, began: float) -> Solution:
    """Mark all the time since ``began`` as untimed, except for these seconds."""
    solution.untimed_seconds = time.perf_counter() - began - seconds
    return solution


def checked(precoder: Precoder, problem: Problem, answer: object) -> Solution:
    """Return a copy of a scheme's answer as a ``Solution``. Raise ``PrecoderError`` if it is not a valid signal."""
    return _checked(precoder, problem, answer, problem.batch_shape, "one entry per antenna")


def checked_samples(precoder: Precoder, frame: Frame, answer: object) -> Solution:
    """Do what ``checked`` does, for the time samples of a frame."""
    shape = (frame.batch_shape[0], frame.fft_size)
    solution = _checked(precoder, frame, answer, shape, "the time samples [L, fft_size, Nt], as from frame.to_time(x)")
    if np.ptp(solution.user_gain, axis=1).any() or solution.phase is not None or solution.trace is not None:
        raise PrecoderError(
            f"{type(innermost(precoder)).__name__} states a phase, a trace, or a gain that changes within an OFDM "
            "symbol. A frame can have none of these."
        )
    return solution


def _checked(precoder: Precoder, problem: Problem, answer: object, slots: tuple[int, ...], meaning: str) -> Solution:
    name = type(innermost(precoder)).__name__
    expected = (*slots, problem.antennas)
    x = as_array(answer.x if isinstance(answer, Solution) else answer)
    if x.dtype.kind not in "iufc":
        raise PrecoderError(f"{name} returned {type(answer).__name__}, not an array of numbers.")
    if x.shape != expected:
        is_stacked = x.dtype.kind != "c" and x.shape == (*slots, 2 * problem.antennas)
        hint = " If it is [Re x; Im x], return x[:Nt] + 1j * x[Nt:]." if is_stacked else ""
        raise PrecoderError(f"{name} returned shape {x.shape}; expected {expected}, {meaning}.{hint}")
    x = x.astype(complex)
    if np.count_nonzero(np.abs(x) < MAX_ENTRY) < x.size:
        raise PrecoderError(f"{name} returned NaN or infinite values.")
    if not isinstance(answer, Solution):
        return Solution(x)
    solution = dataclasses.replace(answer, x=x)
    gain = solution.user_gain
    if gain.shape[-1] not in (1, problem.users):
        raise PrecoderError(f"{name} states {gain.shape[-1]} gains for {problem.users} users.")
    if solution.multipliers is not None:
        if solution.multipliers.shape[-1] != 2 * problem.users:
            raise PrecoderError(f"{name} states {solution.multipliers.shape[-1]} multipliers, not two for each user.")
        solution.multipliers = solution.multipliers.copy()
    if solution.phase is not None:
        if not (np.isfinite(solution.phase) & (solution.gain_stated | (solution.phase == 0))).all():
            raise PrecoderError(f"{name} states a phase that is not finite, or one without a gain.")
        if not is_limited(problem.front_end):  # rotating x has the same effect
            solution.x = solution.turned_back(x)
            solution.phase = None
    usable = (gain > 0) & (gain < np.inf)
    if np.count_nonzero(usable) < usable.size:
        gain[~usable] = 1  # any gain is valid for a silent slot
        if (~usable.all(axis=-1) & x.any(axis=-1)).any():
            raise PrecoderError(f"{name} states a gain that is zero, negative, NaN or infinite.")
    return solution


def _refuse_ambiguous_gain(precoder: Precoder, problem: Problem, answer: Solution) -> None:
    if answer.gain.shape == (problem.users,) and answer.gain_stated.any() and np.ptp(answer.gain) > 0:
        raise PrecoderError(
            f"{type(precoder).__name__} states {problem.users} gains for a block of as many slots as users: give "
            "gain[:, None] for one gain per slot, or gain[None, :] for one gain per user."
        )
