"""What the receivers are told about their gain. ``core.known_gain`` holds the rule, and this module applies it."""

from typing import NamedTuple

import numpy as np

from slplink.core.gain import common_gain, is_exact
from slplink.core.gain_fit import ratio
from slplink.core.known_gain import Blocks, Send, channel_factors, expected_points, folded_gains, own_gains, turns
from slplink.core.problem import Problem
from slplink.core.residual import residual_power
from slplink.core.solution import Solution
from slplink.hardware.drive import ROUNDING


class Learnt(NamedTuple):
    """A gain, ``[R, L F, K or 1]``, and the rotation exp(j phase), which is None if no point is turned."""

    gain: np.ndarray
    turn: np.ndarray | None = None


def of_scheme(
    problem: Problem, solution: Solution, common: np.ndarray, expected: np.ndarray, margins: np.ndarray, send: Send
) -> Learnt:
    """Return what hard decisions need, from the points and the margins that the transmitter expects.

    A realization whose points all lie in their regions keeps the common gain. PSK needs only the rotation.
    """
    is_qam = problem.constellation.carries_amplitude
    if not is_qam and Blocks(problem, expected, common).is_short:
        return Learnt(common)
    may_hide_turn = (
        np.any(problem.constellation.of_each_stream("is_real"))
        and np.abs(expected.imag).max() > ROUNDING * np.abs(expected).max()
    )
    rows = np.flatnonzero(~is_exact(problem, solution, margins, at_apex=True) | (may_hide_turn and not is_qam))
    if not len(rows):
        return Learnt(common)
    guess = _stated_or_mean(problem, solution, common)
    blocks = Blocks.of(problem, expected, guess).take(rows)
    gain, turn = common, None
    if not blocks.is_short and ((found := turns(blocks)) != 1).any():
        turn = np.ones(expected.shape, complex)
        turn[rows], blocks = found, Blocks(blocks.problem, blocks.points * found.conj(), blocks.guess)
    if is_qam:
        gain = np.broadcast_to(guess, expected.shape).copy()
        measured = own_gains(blocks, _states_none(solution)[rows], send)
        gain[rows] = np.where(measured > 0, measured, gain[rows])
    return Learnt(gain, turn)


def of_modulo_scheme(problem: Problem, common: np.ndarray, expected: np.ndarray) -> Learnt:
    measured = folded_gains(Blocks.of(problem, expected, common))
    return Learnt(np.where(measured > 0, measured, common))


def through_channel(learnt: Learnt, problem: Problem, expected: np.ndarray, y: np.ndarray) -> Learnt:
    """Add what the true channel does to each user's own signal. A short block cannot show that."""
    blocks = Blocks.of(problem, expected)
    if blocks.is_short:
        return learnt
    factors = channel_factors(blocks, y)
    size = np.abs(factors)
    return Learnt(learnt.gain * size, factors / size * (1 if learnt.turn is None else learnt.turn))


def for_psk_demapper(problem: Problem, solution: Solution, y: np.ndarray, apex: np.ndarray, send: Send) -> np.ndarray:
    """Return the size of each user's gain, ``[R, L F, K]``, from the true points. It never follows single slots.

    Where the points are gathered at the apex of their regions, as those of ZF and SLP are, it is the gain ``apex``.
    """
    margins = problem.margins_at(expected_points(problem, solution) / solution.user_gain)
    sent = Blocks.of(problem, y, apex)
    by_symbol = sent.guess.reshape(len(y), sent.length, sent.subcarriers, -1)
    mean = ratio(by_symbol.sum(axis=1, keepdims=True), np.count_nonzero(by_symbol, axis=1, keepdims=True), 1.0)
    is_steady = np.isclose(by_symbol, mean * (by_symbol > 0), atol=0).all(axis=(1, 2, 3))
    exact, is_stated = is_exact(problem, solution, margins, at_apex=True), ~_states_none(solution)
    blocks = Blocks.of(problem, y).scaled(np.where((exact | is_stated)[:, None, None, None], mean, 1.0))
    gains = blocks.guess
    if len(rows := np.flatnonzero(~(exact & is_steady))):
        gains[rows] = own_gains(blocks.take(rows), ~(exact | is_stated)[rows], send)
    return np.where(gains > 0, gains, 1.0)


def gain_and_error(problem: Problem, solution: Solution, send: Send) -> tuple[np.ndarray, np.ndarray]:
    """Return each user's real gain, which is 0 in a silent slot, and the RMS of its residual, ``[R, 1, K]``.

    This serves a receiver outside the link, whose channel is the one that the transmitter knows.
    """
    y, gain = expected_points(problem, solution), solution.user_gain
    exact = is_exact(problem, solution, problem.margins_at(y / gain), at_apex=True)
    guess = _stated_or_mean(problem, solution, common_gain(problem, solution, problem.reached_at(y)))
    gain = np.broadcast_to(gain * y.any(axis=-1, keepdims=True), y.shape).copy()
    if len(rows := np.flatnonzero(~exact)):
        gain[rows] = own_gains(Blocks.of(problem, y, guess).take(rows), _states_none(solution)[rows], send)
    return gain, np.sqrt(residual_power(problem, y, gain))


def _states_none(solution: Solution) -> np.ndarray:
    return np.asarray(~solution.gain_stated.any(axis=1))


def _stated_or_mean(problem: Problem, solution: Solution, common: np.ndarray) -> np.ndarray:
    """If a scheme states the gain of only some slots of a block, the other slots get the mean of those gains."""
    stated = solution.gain_stated[..., None]
    if stated.all() or not stated.any() or not problem.shares_budget:
        return common
    mean = ratio((common * stated).sum(axis=1, keepdims=True), stated.sum(axis=1, keepdims=True), 0.0)
    return np.where(stated | (mean == 0), common, mean)
