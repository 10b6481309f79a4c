"""Checking what a scheme returns. NumPy would silently accept a wrong shape or a NaN."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.core.frames import Frame
from slplink.core.lattice_gain import with_lattice_gain
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import PrecoderError, UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.precoders.methods import innermost, receiver_of
from slplink.support.arrays import as_array

MAX_ENTRY = 1e150
"""The limit on the magnitude of an entry of x. Beyond this limit, the power of x overflows."""


def checked(precoder: Any, problem: Problem, answer: object) -> Solution:
    """Return a copy of a scheme's answer as a ``Solution``. Raise ``PrecoderError`` if it is not a valid signal."""
    return _checked(precoder, problem, answer, problem.batch_shape, "one entry per antenna")


def checked_samples(precoder: Any, frame: Frame, answer: object) -> Solution:
    """Do what ``checked`` does, for the time samples of a frame."""
    shape = (frame.batch_shape[0], frame.fft_size)
    solution = _checked(precoder, frame, answer, shape, "the time samples [L, fft_size, Nt], as from frame.to_time(x)")
    if np.ptp(solution.user_gain, axis=1).any() or solution.phase is not None or solution.trace is not None:
        raise PrecoderError(
            f"{type(innermost(precoder)).__name__} states a phase, a trace, or a gain that changes within an OFDM "
            "symbol. A frame can have none of these. Give the gain as one number, or as [L or 1, 1, K or 1]."
        )
    return solution


def _checked(precoder: Any, problem: Problem, answer: object, slots: tuple[int, ...], meaning: str) -> Solution:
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
        solution.fill_gain(np.where(usable, gain, 1), solution.gain_stated)  # any gain is valid for a silent slot
        if (~usable.all(axis=-1) & x.any(axis=-1)).any():
            raise PrecoderError(f"{name} states a gain that is zero, negative, NaN or infinite.")
    return solution


def refuse_ambiguous_gain(precoder: Any, problem: Problem, answer: Solution) -> None:
    if np.shape(answer.gain) == (problem.users,) and answer.gain_stated.any() and np.ptp(answer.gain) > 0:
        raise PrecoderError(
            f"{type(precoder).__name__} states {problem.users} gains for a block of as many slots as users: give "
            "gain[:, None] for one gain per slot, or gain[None, :] for one gain per user."
        )


def is_plain_signal(answer: Any, piece: Problem) -> bool:
    """Return whether the answer is a plain array that ``checked`` would accept. This test takes a microsecond."""
    if type(answer) is not np.ndarray or answer.dtype.kind not in "fc":
        return False
    return answer.shape == (*piece.batch_shape, piece.antennas) and float(np.vdot(answer, answer).real) < MAX_ENTRY


def with_folding_gain(precoder: Any, problem: Problem, answer: Solution) -> Solution:
    """Derive a modulo scheme's gain from the shifted points, before its answer is scaled or distorted."""
    with naming(precoder):
        return with_lattice_gain(problem, answer) if receiver_of(precoder).folds else answer


@contextlib.contextmanager
def naming(precoder: Any) -> Iterator[None]:
    """Put the scheme's name before a refusal of its answer."""
    try:
        yield
    except UnsupportedError as refusal:
        raise UnsupportedError(f"{type(innermost(precoder)).__name__}: {refusal}") from None
