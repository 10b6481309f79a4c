"""Undoing a scheme's own normalisation of each slot, where the slots share a budget.

A scheme that returns x / |x| sends its symbols at another gain in every slot. No receiver could follow that gain,
since it depends on the data. Under a budget the size of x is the link's to choose, so the link restores a common gain.
A scheme keeps its equal powers if it states its gain, fits the front end, or sends a constant envelope.
"""

import copy
from dataclasses import replace

import numpy as np

from slplink.core.gain import is_exact, with_derived_gain
from slplink.core.gain_fit import GainFit
from slplink.core.known_gain import LEAST_SLOTS, Blocks, expected_points
from slplink.core.lattice_gain import with_lattice_gain
from slplink.core.power_limit import SPEND_BUDGET
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.support.parts import is_built_in

SAME_POWER = 1e-5
"""Powers that agree to this relative tolerance have been normalised."""
ALTERNATIONS, CONVERGED = 20, 1e-4
"""At most this many times, the gains of the slots and those of the users are fitted in turn."""


def may_have_normalised(precoder: Precoder, problem: Problem) -> bool:
    scheme = innermost(precoder)
    shares_budget = problem.shares_budget and not problem.power_rule.keeps_target and len(problem.batch_shape) == 2
    return shares_budget and not (is_built_in(scheme) or scheme.fits_front_end)


def restoring_factors(problem: Problem, answer: Solution, folds: bool = False) -> np.ndarray:
    """Return the factor on each slot of blocks or frames, ``[R, L F]``. It is 1 unless the slots were normalised."""
    factors, squares = np.ones(problem.batch_shape), np.abs(answer.x) ** 2
    has_envelope = _are_equal(squares.reshape(len(squares), -1)) & (problem.antennas > 1)
    rows = np.flatnonzero(_are_equal(answer.power) & ~has_envelope & ~answer.gain_stated.any(axis=1))
    if len(rows):
        factors[rows] = 1 / (_shifted_slot_gains if folds else _slot_gains)(problem.take(rows), answer.part(rows))
    return factors


def _are_equal(powers: np.ndarray) -> np.ndarray:
    """Return ``[R]``. Zeros do not count."""
    largest = powers.max(axis=1, keepdims=True)
    return ((powers >= largest * (1 - SAME_POWER)) | (powers == 0)).all(axis=1)


def _shifted_slot_gains(problem: Problem, answer: Solution) -> np.ndarray:
    return with_lattice_gain(problem.with_power_rule(SPEND_BUDGET), answer).user_gain[..., 0]


def _slot_gains(problem: Problem, answer: Solution) -> np.ndarray:
    y, by_slot = expected_points(problem, answer), with_derived_gain(problem.with_power_rule(SPEND_BUDGET), answer)
    exact = is_exact(problem, by_slot, problem.margins_at(y / by_slot.user_gain), at_apex=True)
    if exact.all():
        return by_slot.user_gain[..., 0]
    blocks, user_gains = Blocks.of(problem, y), np.ones((len(y), 1, 1, 1))
    for weighed in (GainFit.unweighted, copy.copy):  # from a poor start, the weighted fit could get stuck
        for _ in range(ALTERNATIONS):
            arrays = problem.slot_indices, blocks.points, blocks.scaled(user_gains).guess
            gains = weighed(GainFit.of(problem.constellation, *(each.mT[..., None] for each in arrays))).gains()[:, 0]
            fit = weighed(replace(blocks, guess=blocks.guess * gains).fit())
            before, user_gains = user_gains, (fit if blocks.length >= LEAST_SLOTS else fit.summed(-2)).gains()
            if np.allclose(user_gains, before, rtol=CONVERGED, atol=0):
                break
    return np.where(exact[:, None], by_slot.user_gain[..., 0], gains[..., 0])
