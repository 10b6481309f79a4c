"""The gain that an ideal receiver would learn: each user's own, measured on the noiseless points of a whole block.

One rule serves every scheme, whether or not it states a gain. A fit to a few points would tell the receivers about
those points. So a short block is measured on training symbols, which are precoded for the same channel and never sent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slplink.core.gain_fit import (
    GainFit,
    among_users,
    clear_turns,
    drawn_together,
    least_squares,
    middle_margins,
    ratio,
)
from slplink.core.problem import MAX_VIOLATION, Problem, heard
from slplink.core.solution import Solution
from slplink.modulation.folding import fold

LEAST_SLOTS = 8
"""A gain is fitted to a user's own points only if at least this many slots share it."""
TRAINING_SLOTS = 16
EVEN_ERRORS, CHANCE = 1.5, 4.0
"""Gains that differ between the subcarriers cause errors along the symbols, and none across them.

So one gain is enough if the ratio of these errors in n points lies below ``EVEN_ERRORS - CHANCE / sqrt(n)``.
"""
MANY_GAINS, FEW_MISFITS, LEAST_REPEATED = 256, 16, 0.07
"""A frame with so many gains is trained only if other symbols repeat this share of the variance of its misfits."""
Send = Callable[[Problem], Solution]
"""Returns the signal that would leave the antennas for other symbols."""


@dataclass(frozen=True)
class Blocks:
    """The noiseless points of R blocks or frames, ``[R, L F, K]``, in units of the target amplitudes.

    ``guess`` is the gain up to one factor for each user. It is 0 in a silent slot.
    """

    problem: Problem
    points: np.ndarray
    guess: np.ndarray

    @classmethod
    def of(cls, problem: Problem, y: np.ndarray, guess: np.ndarray | float = 1.0) -> Self:
        return cls(problem, y / problem.amplitude, np.broadcast_to(guess * y.any(axis=-1, keepdims=True), y.shape))

    @property
    def subcarriers(self) -> int:
        """The number of subcarriers that have a channel of their own."""
        return self.problem.channel.shape[1] if self.problem.band.is_wideband else 1

    @property
    def length(self) -> int:
        """The number of slots that share a channel."""
        return self.points.shape[1] // self.subcarriers

    @property
    def is_short(self) -> bool:
        """Whether even the whole frame has too few slots for a gain of each user."""
        return self.points.shape[1] < LEAST_SLOTS

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.problem.take(rows), self.points[rows], self.guess[rows])

    def grouped(self, array: np.ndarray) -> np.ndarray:
        """Reshape to ``[R, N, G, K]``. A short block does not set the subcarriers apart."""
        groups = self.subcarriers if self.length >= LEAST_SLOTS else 1
        return array.reshape(len(array), -1, groups, array.shape[-1])

    def in_each_slot(self, values: np.ndarray) -> np.ndarray:
        """Spread values ``[R, 1, G, K or 1]`` over the slots."""
        shape = (len(values), self.points.shape[1] // values.shape[2], values.shape[2], self.points.shape[2])
        return np.broadcast_to(values, shape).reshape(self.points.shape)

    def fit(self) -> GainFit:
        """Return the sums for a gain of each user and subcarrier."""
        shape = (len(self.points), self.length, self.subcarriers, -1)
        arrays = (each.reshape(shape) for each in (self.problem.slot_indices, self.points, self.guess))
        return GainFit.of(self.problem.constellation, *arrays)

    def scaled(self, factors: np.ndarray) -> Self:
        return replace(self, guess=self.guess * self.in_each_slot(factors))


def turns(blocks: Blocks) -> np.ndarray:
    """Return the rotation that a scheme itself gives each user's points, ``[R, L F, K]``. It is 1 for most schemes."""
    expected = blocks.guess * blocks.problem.symbols
    points, expected = blocks.grouped(blocks.points), blocks.grouped(expected)
    found = clear_turns(points, expected)
    is_real = blocks.problem.constellation.of_each_stream("is_real")
    if np.any(is_real):  # the imaginary parts are free, so a turn must make the real ones cleaner
        before, after = (_doubt(each.real, expected.real) for each in (points, points / found))
        found = np.where(is_real & (after > np.maximum(before / 2, MAX_VIOLATION**2 / points.shape[1])), 1, found)
    return blocks.in_each_slot(found)


def _doubt(points: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the relative variance of a real gain. It is infinite unless the gain is positive."""
    gain, variance, _ = least_squares(points, expected)
    return ratio(variance, gain * np.abs(gain), np.inf)


def own_gains(blocks: Blocks, may_train: np.ndarray, send: Send) -> np.ndarray:
    """Return each user's real gain, ``[R, L F, K]``, or 0 in a silent slot.

    Args:
        blocks: their points must have been turned back.
        may_train: ``[R]``, false where the scheme has stated the gain, or where its points are known to be exact.
        send: is called only for short blocks.
    """
    has_budget = blocks.problem.power_budget is not None
    if blocks.is_short:
        gains, rows = blocks.guess.copy(), np.flatnonzero(may_train)
        if len(rows):
            trained = _trained(blocks.take(rows), send)
            gains[rows] = (_levelled(trained) if has_budget else trained).guess  # a budget's factor follows the data
        return gains
    if blocks.subcarriers > 1 and blocks.length >= LEAST_SLOTS:
        blocks = blocks.scaled(blocks.fit().gains())
    blocks = _levelled(blocks)
    gains = blocks.guess
    if blocks.length >= LEAST_SLOTS:
        return gains
    rows = np.flatnonzero(may_train & _subcarriers_may_differ(blocks))
    if len(rows) and blocks.subcarriers * blocks.problem.users >= MANY_GAINS:  # one round of training is a cheap test
        rows = rows[_misfits_repeat(blocks.take(rows), send)]
    if len(rows):
        gains[rows] = _levelled(_trained(blocks.take(rows), send)).guess
    return gains


def _levelled(blocks: Blocks) -> Blocks:
    """Multiply the guess by the factor that fits the points: one for each user or, in a short block, one for all."""
    constellation, shared = blocks.problem.constellation, (-2, -1) if blocks.is_short else (-2,)
    is_qam = constellation.of_each_stream("carries_amplitude")
    fitted = blocks.fit().summed(*shared).gains() if np.any(is_qam) else 1.0
    if np.all(is_qam) or (np.any(is_qam) and blocks.is_short):
        return blocks.scaled(np.asarray(fitted))
    shape = (len(blocks.points), -1, 1, 1 if blocks.is_short else blocks.problem.users)
    arrays = (each.reshape(shape) for each in (blocks.problem.slot_indices, blocks.points, blocks.guess))
    return blocks.scaled(np.where(is_qam, fitted, middle_margins(constellation, *arrays)))


def _trained(blocks: Blocks, send: Send) -> Blocks:
    """Return the blocks with the gains that training symbols show, as their guess."""
    rng, fit = np.random.default_rng(0), None
    for _ in range(math.ceil(TRAINING_SLOTS / blocks.length)):
        training = _with_other_symbols(blocks, send, rng)
        if (
            fit and blocks.problem.power_budget is not None
        ):  # each round has been scaled to the budget by its own factor
            training = training.scaled(training.scaled(fit.gains()).fit().summed(-2, -1).gains())
        fit = fit + training.fit() if fit else training.fit()
    assert fit is not None
    return replace(blocks, guess=(blocks.guess > 0) * blocks.in_each_slot(fit.gains()))


def _with_other_symbols(blocks: Blocks, send: Send, rng: np.random.Generator) -> Blocks:
    indices = blocks.problem.constellation.random_indices(rng, blocks.points.shape[1:])
    other = blocks.problem.with_indices(np.broadcast_to(indices, blocks.points.shape))
    return Blocks.of(other, expected_points(other, send(other)))


def _misfits_repeat(blocks: Blocks, send: Send) -> np.ndarray:
    """Return ``[R]``: whether other symbols miss in the same way on each subcarrier, as with differing gains."""
    first, second = map(_misfits, (blocks, _levelled(_with_other_symbols(blocks, send, np.random.default_rng(0)))))
    repeat = (first * second).sum(axis=1) >= LEAST_REPEATED * np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1))
    squares = first**2 + second**2  # misfits on a few subcarriers are too few for this test
    return repeat | (squares.sum(axis=1) ** 2 < FEW_MISFITS * (squares**2).sum(axis=1))


def _misfits(blocks: Blocks) -> np.ndarray:
    """Return by how much the inner coordinates of each subcarrier and user exceed the guess, ``[R, F K]``."""
    fit = blocks.fit()
    return ratio(fit.match[0] - fit.energy[0], np.sqrt(fit.energy[0]), 0.0).reshape(len(blocks.points), -1)


def _subcarriers_may_differ(blocks: Blocks) -> np.ndarray:
    """Return ``[R]``. Only the points that fall short are examined, because a push is no error."""
    expected = blocks.guess * blocks.problem.symbols
    errors = ratio((blocks.points - expected) * expected.conj(), np.abs(expected), 0.0)
    falls_short = errors.real < -MAX_VIOLATION * np.abs(expected)
    along, across, count = (
        each.sum(axis=(1, 2), where=falls_short) for each in (errors.real**2, errors.imag**2, falls_short)
    )
    return (count > 0) & (along > across * (EVEN_ERRORS - CHANCE / np.sqrt(np.maximum(count, 1))))


def folded_gains(blocks: Blocks) -> np.ndarray:
    """Return the gain for modulo receivers, ``[R, L F, K]``: that with the least squared error, noise included.

    The points are compared with the shifted copies of the symbols that lie nearest to them.
    """
    problem, points = blocks.problem, ratio(heard(blocks.problem, blocks.points), blocks.guess, 0.0)
    misses = fold(points - problem.symbols, problem.constellation.modulo_period) * (blocks.guess > 0)
    noise = ratio(problem.noise_with_error / problem.amplitude**2, blocks.guess**2, 0.0)
    noise = noise / (1 + problem.constellation.of_each_stream("is_real"))
    energy, match = (np.abs(points) ** 2 + noise).sum(axis=1), (points.conj() * (points - misses)).real.sum(axis=1)
    is_exact = np.abs(misses).max(axis=(1, 2), keepdims=True) <= MAX_VIOLATION
    variances = ratio(np.sum(np.abs(misses) ** 2, axis=1), 2 * energy * points.shape[1], 0.0)
    factors = among_users(ratio(energy, match, 1.0), variances, np.ones(energy.shape))
    return blocks.guess * np.where(is_exact | blocks.is_short, 1.0, factors[:, None])


def channel_factors(blocks: Blocks, y: np.ndarray) -> np.ndarray:
    """Return the complex factor from the points that the transmitter expects to the true points y, ``[R, L F, K]``.

    It holds what a channel error, ageing or a custom ``apply`` does to each user's own signal.
    """
    true = y / blocks.problem.amplitude
    factors = drawn_together(*least_squares(blocks.grouped(true), blocks.grouped(blocks.points)))
    return blocks.in_each_slot(np.where(factors != 0, factors, 1))


def expected_points(problem: Problem, solution: Solution) -> np.ndarray:
    """Return the noiseless points on the channel that the transmitter knows."""
    return solution.turned_back(problem.with_design(solution.extras).received(solution.x))
