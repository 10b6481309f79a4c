"""What a receiver should be told about a scheme's points: their gain, and how far they stray."""

import numpy as np

from slplink.core.gain import constraints, mean_scale, nearest_scale, worst_margin
from slplink.core.problem import Problem, propagate
from slplink.core.solution import Solution

AT_THE_APEX, APEX_SHARE = 1.02, 1 / 3
"""With PSK, the worst margin is the gain if this share of the margins lies within this factor of it, as for SLP."""


def reception(problem: Problem, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """For blocks of slots, ``[..., L]``, at a target amplitude of 1.

    Returns:
        The gain, ``[..., L, K or 1]``, which is 0 where nothing is sent.
        Each user's RMS error in its block, ``[..., 1, K]``, in units of the gain. It is 0 if all points lie in
        their regions.
    """
    received = propagate(problem.channel, solution.x)
    sent = solution.x.any(axis=-1, keepdims=True)
    stated = solution.gain_stated[..., None]
    derived = _derived_gain(problem, received * ~stated)
    gain = np.where(stated, solution.user_gain, derived[..., None])
    shortfall = (problem.b - problem.reached_at(received * (1 / gain))) * sent
    # An open side hides the half of the errors that point outward.
    squares = np.where(problem.pinned, shortfall**2, 2 * np.maximum(shortfall, 0) ** 2)
    per_user = squares[..., 0::2] + squares[..., 1::2]
    mean = per_user.sum(axis=-2, keepdims=True) / np.maximum(sent.sum(axis=-2, keepdims=True), 1)
    return gain * sent, np.sqrt(mean)


def _derived_gain(problem: Problem, received: np.ndarray) -> np.ndarray:
    reached, wanted, pinned = constraints(problem, received, problem.shared_budget)
    if problem.constellation.carries_amplitude:
        return nearest_scale(reached, wanted, pinned)
    apex = worst_margin(reached, wanted)
    counted = wanted > 0
    near = counted & (reached <= AT_THE_APEX * apex[..., None] * wanted)
    gathered_at_apex = near.sum(axis=-1) > APEX_SHARE * counted.sum(axis=-1)
    return np.where(gathered_at_apex, apex, mean_scale(reached, wanted))
