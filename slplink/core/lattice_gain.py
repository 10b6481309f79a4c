"""The gain of a modulo scheme that states none. Its points arrive at g (s + tau l), for Gaussian integers l."""

import copy

import numpy as np

from slplink.core.known_gain import LEAST_SLOTS
from slplink.core.problem import MAX_VIOLATION, Problem
from slplink.core.solution import Solution
from slplink.errors import UnsupportedError
from slplink.modulation.folding import fold

MOST_CANDIDATES = 32
"""The most coordinates of a slot or block from which candidate gains are computed."""
EQUAL_FIT = 1e-6
"""Two gains fit equally well if their mean squared distances from the lattice differ by no more than this."""


def with_lattice_gain(problem: Problem, solution: Solution) -> Solution:
    """Return the solution with a gain stated in every slot. The gain is not derived from the power of x.

    A coordinate that is not shifted reveals the gain, so each coordinate gives a candidate. The candidate that fits all
    coordinates best is chosen. A smaller gain can fit exactly as well, since 5 s is a shifted copy of s in QPSK. So in
    a tie, the largest gain is chosen. Under an SINR target the gain is 1, unless only another gain fits exactly.
    """
    stated = solution.gain_stated
    if stated.all():
        return solution
    received = problem.with_design(solution.extras).received(solution.x) / problem.amplitude
    symbols = np.broadcast_to(problem.symbols, received.shape) * received.any(axis=-1, keepdims=True)
    shape = (*received.shape[:-2], 1, -1) if problem.shares_budget else received.shape
    arrived, wanted = (np.ascontiguousarray(each.reshape(shape)).view(float) for each in (received, symbols))
    period = problem.constellation.modulo_period
    fitted, misfit = _best_fit(arrived, wanted, period)
    if problem.power_rule.keeps_target:
        at_target = np.mean(fold(arrived - wanted, period) ** 2, axis=-1)
        fitted = np.where((misfit < EQUAL_FIT) & (at_target > EQUAL_FIT), fitted, 1.0)
    elif arrived.shape[-1] < 2 * LEAST_SLOTS * problem.users:
        is_guessed = (misfit > MAX_VIOLATION**2) & (misfit < np.inf) & ~stated
        if is_guessed.any():
            raise UnsupportedError(
                f"the points of a modulo scheme do not arrive exactly, and fewer than {LEAST_SLOTS} slots cannot show "
                "their gain. State it, as in slplink.Solution(x, gain=1), or give a longer block_length."
            )
    gain = np.where(stated[..., None], solution.user_gain, fitted[..., None])
    solution = copy.copy(solution)
    solution.fill_gain(gain, np.array(True))
    return solution


def _best_fit(arrived: np.ndarray, wanted: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain that best fits the coordinates along the last axis, and its misfit. Silence gets the gain 1."""
    best, least = np.ones(arrived.shape[:-1]), np.full(arrived.shape[:-1], np.inf)
    with np.errstate(all="ignore"):
        proposals = (arrived / wanted)[..., :MOST_CANDIDATES]
        proposals = np.where((proposals > 0) & (proposals < np.inf), proposals, np.nan)
        for gain in np.moveaxis(-np.sort(-proposals, axis=-1), -1, 0):  # the largest first
            points = arrived / gain[..., None]
            shifted = points - fold(points - wanted, period)
            refined = np.vecdot(arrived, shifted) / np.vecdot(shifted, shifted)
            misfit = np.mean((arrived / refined[..., None] - shifted) ** 2, axis=-1)
            better = (misfit < least - EQUAL_FIT) & (refined > 0)
            best, least = np.where(better, refined, best), np.where(better, misfit, least)
    return best, least
