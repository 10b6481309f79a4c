"""The scale at which points arrive, judged from the points alone.

Each function takes the constraints of a group of slots along the last axis: ``reached`` is Ax and
``wanted`` is b. Multiplying x by a positive constant multiplies every result by it. Silence gets 1.
"""

import numpy as np

from slplink.core.problem import Problem

MAX_STEPS = 100
"""Each step of the fit drops at least one constraint, and it takes a handful in practice."""


def constraints(problem: Problem, received: np.ndarray, shared: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ax, b and the pinned rows for noiseless points ``[..., K]``. With ``shared``, a block is one group."""
    reached = problem.reached_at(received)
    wanted = problem.b
    has_blocks = shared and reached.ndim > 1 and reached.size > 0
    shape = (*reached.shape[:-2], 1, -1) if has_blocks else reached.shape
    sent = received.any(axis=-1, keepdims=True)  # a silent slot says nothing about its block's scale
    pinned = np.broadcast_to(problem.pinned, reached.shape)
    return reached.reshape(shape), (wanted * sent).reshape(shape), pinned.reshape(shape)


def derived_gain(problem: Problem, received: np.ndarray, shared: bool) -> np.ndarray:
    """The scale that brings the points nearest to their regions: ``[...]``, or ``[..., 1]`` for blocks."""
    reached, wanted, pinned = constraints(problem, received, shared)
    if problem.constellation.carries_amplitude:
        return nearest_scale(reached, wanted, pinned)
    return worst_margin(reached, wanted)


def mean_scale(reached: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The least-squares fit to the nominal points; for a signal that points the wrong way, its size."""
    fit = np.vecdot(reached, wanted)
    size = np.vecdot(wanted, wanted)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.where(fit > 0, fit / size, np.sqrt(np.vecdot(reached, reached) / size))
    return np.where(scale > 0, scale, 1.0)


def worst_margin(reached: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The largest scale at which all points lie in regions that are open outward, or the mean if none does."""
    margins = np.divide(reached, wanted, out=np.full(reached.shape, np.inf), where=wanted > 0)
    worst = margins.min(axis=-1, initial=np.inf)
    return np.where((worst > 0) & (worst < np.inf), worst, mean_scale(reached, wanted))


def nearest_scale(reached: np.ndarray, wanted: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """The largest g that minimises the sum of (b - Ax/g)^2 over the rows that are pinned or fall short.

    The sum is convex in 1/g, and its curvature falls as rows are met. So Newton's method from
    1/g = 0 rises to the answer and never passes it.
    """
    aligned = np.vecdot(reached, wanted) > 0
    inverse = np.zeros(reached.shape[:-1])
    counted = np.ones(reached.shape, bool)
    for _ in range(MAX_STEPS):
        part = reached * counted
        curvature = np.vecdot(part, part)
        inverse = np.divide(np.vecdot(part, wanted), curvature, out=inverse, where=curvature > 0)
        still_counted = counted & (pinned | (inverse[..., None] * reached < wanted))
        if np.array_equal(still_counted, counted):
            break
        counted = still_counted
    return np.divide(1, inverse, out=mean_scale(reached, wanted), where=aligned & (inverse > 0))
