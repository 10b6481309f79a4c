"""The gain of a modulo scheme that states none. Its points arrive at g (s + tau l), for Gaussian integers l."""

import copy

import numpy as np

from slplink.core.known_gain import LEAST_SLOTS
from slplink.core.problem import MAX_VIOLATION, Problem, heard
from slplink.core.solution import Solution
from slplink.errors import UnsupportedError
from slplink.modulation.folding import fold

MOST_CANDIDATES = 32
"""The most coordinates of a slot or block from which candidate gains are computed."""
SHIFTS = (0, 1, -1, 2, -2)
"""All coordinates of a single weak user may be shifted. So its candidates assume each of these shifts."""
EQUAL_FIT = 1e-6
"""Two gains fit equally well if their mean squared distances from the lattice differ by no more than this."""
CLEARLY_BETTER, MOST_MISFIT = 0.25, 0.02
"""The users get their own gains if those leave this share of the misfit of one gain.

No gain is accepted whose misfit exceeds the second share of the squared period. Random points have 1/12.
"""


def with_lattice_gain(problem: Problem, solution: Solution) -> Solution:
    """Return the solution with a gain stated in every slot. The gain is not derived from the power of x.

    A coordinate that is not shifted reveals the gain, so each coordinate gives a candidate. The candidate that fits all
    coordinates best is chosen. A smaller gain can fit exactly as well, since 5 s is a shifted copy of s in QPSK. So in
    a tie, the largest gain is chosen. Under an SINR target the gain is 1, unless only another gain fits exactly.
    """
    stated = solution.gain_stated
    if stated.all():
        return solution
    received = heard(problem, problem.with_design(solution.extras).received(solution.x)) / problem.amplitude
    symbols = np.broadcast_to(problem.symbols, received.shape) * received.any(axis=-1, keepdims=True)
    periods = problem.constellation.modulo_period
    received, symbols = (each * (np.max(periods) / periods) for each in (received, symbols))  # all get one period
    period, length = float(np.max(periods)), received.shape[-2] if received.ndim > 1 else 1
    shape = (*received.shape[:-2], 1, -1) if problem.shares_budget else received.shape
    arrived, wanted = (_coordinates(each.reshape(shape)) for each in (received, symbols))
    fitted, misfit = (each[..., None] for each in _best_fit(arrived, wanted, period))
    if problem.power_rule.keeps_target:
        at_target = np.mean(fold(arrived - wanted, period) ** 2, axis=-1, keepdims=True)
        fitted = np.where((misfit < EQUAL_FIT) & (at_target > EQUAL_FIT), fitted, 1.0)
        misfit = np.minimum(misfit, at_target)
    is_long = length >= LEAST_SLOTS and (problem.shares_budget or problem.power_rule.keeps_target)
    if is_long and (misfit > EQUAL_FIT).any():  # each user may have a gain of its own
        own, own_misfit = _best_fit(_coordinates(received.mT), _coordinates(symbols.mT), period, SHIFTS)
        common = np.mean(_coordinates(fold(received / fitted - symbols, period)) ** 2, axis=(-2, -1))
        is_better = (own_misfit.mean(axis=-1) < CLEARLY_BETTER * common)[..., None, None]
        fitted = np.where(is_better, own[..., None, :], fitted)
        misfit = np.where(is_better, own_misfit.mean(axis=-1)[..., None, None], misfit)
    if not problem.power_rule.keeps_target:
        _refuse_a_guess(misfit[..., 0][np.isfinite(misfit[..., 0])], is_long, period)
    solution = copy.copy(solution)
    solution.fill_gain(np.where(stated[..., None], solution.user_gain, fitted), np.array(True))
    return solution


def _refuse_a_guess(misfits: np.ndarray, is_long: bool, period: float) -> None:
    if len(misfits) and (np.median(misfits) > MOST_MISFIT * period**2 if is_long else misfits.max() > MAX_VIOLATION**2):
        raise UnsupportedError(
            "its points do not arrive at one gain times shifted symbols, so that gain cannot be measured. Leave the "
            "slots of a block unnormalised, and state the gain, as in slplink.Solution(x, gain=1)."
        )


def _coordinates(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points).view(float)


def _best_fit(
    arrived: np.ndarray, wanted: np.ndarray, period: float, shifts: tuple[int, ...] = (0,)
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain that best fits the coordinates along the last axis, and its misfit. Silence gets the gain 1."""
    best, least = np.ones(arrived.shape[:-1]), np.full(arrived.shape[:-1], np.inf)
    with np.errstate(all="ignore"):
        proposals = np.concatenate([(arrived / (wanted + n * period))[..., :MOST_CANDIDATES] for n in shifts], axis=-1)
        proposals = np.where((proposals > 0) & (proposals < np.inf), proposals, np.nan)
        for gain in np.moveaxis(-np.sort(-proposals, axis=-1), -1, 0):  # the largest first
            points = arrived / gain[..., None]
            shifted = points - fold(points - wanted, period)
            refined = np.vecdot(arrived, shifted) / np.vecdot(shifted, shifted)
            misfit = np.mean((arrived / refined[..., None] - shifted) ** 2, axis=-1)
            better = (misfit < least - EQUAL_FIT) & (refined > 0)
            best, least = np.where(better, refined, best), np.where(better, misfit, least)
    return best, least
