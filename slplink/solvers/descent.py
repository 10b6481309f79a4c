"""Many small smooth minimisations at once, by L-BFGS.

Joint designs use it for the part of their problem that ``project`` does not solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MEMORY = 5
"""The number of past steps from which the curvature is estimated."""
SUFFICIENT_DECREASE = 1e-4
SHRINK, GROW = 0.25, 2.0
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class _Step(NamedTuple):
    move: np.ndarray
    turn: np.ndarray  # the change of the gradient
    weight: np.ndarray  # 1 / (move' turn), or 0 for a step that is to be forgotten


def descend(
    objective: Objective, starts: np.ndarray, steps: int, tolerance: float, first_step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise each of S functions from m starting points, ``[S, m, n]``. No start affects another.

    A step tries one new point for each start. If the value does not fall enough, the point stays where it is, and its
    next step is shorter.

    Args:
        objective: takes the points, ``[s, m, n]``, and the indices of the functions that are still active, ``[s]``.
            Returns the values and the gradients.
        tolerance: a point stops moving when the decrease that its gradient predicts is less than this.
        first_step: the length of the first step, before any curvature is known.

    Returns:
        The points, and their values before the first step and after each, ``[S, m, steps + 1]``.
    """
    points = starts.copy()
    rows = np.arange(len(starts))
    values, gradients = objective(points, rows)
    history = values[..., None].repeat(steps + 1, axis=-1)
    scale = _ratio(first_step, np.linalg.norm(gradients, axis=-1))
    length = np.ones(values.shape)
    memory: list[_Step] = []
    for step in range(1, steps + 1):
        move = -length[..., None] * _inverse_hessian_times(gradients, memory, scale)
        promise = -np.vecdot(gradients, move)
        at_work = (promise > tolerance).any(axis=1)
        if not at_work.all():
            rows, values, gradients = rows[at_work], values[at_work], gradients[at_work]
            scale = scale[at_work]
            length = length[at_work]
            move = move[at_work]
            promise = promise[at_work]
            memory = [_Step(*(array[at_work] for array in earlier)) for earlier in memory]
        if not len(rows):
            break
        new_values, new_gradients = objective(points[rows] + move, rows)
        fell = (promise > tolerance) & (new_values <= values - SUFFICIENT_DECREASE * promise)

        turn = new_gradients - gradients
        curvature = np.vecdot(move, turn) * fell
        memory = [*memory, _Step(move, turn, _ratio(1.0, curvature))][-MEMORY:]
        scale = np.where(curvature > 0, _ratio(curvature, np.vecdot(turn, turn)), scale)
        length = np.select([curvature > 0, fell, promise > tolerance], [1.0, GROW * length, SHRINK * length], 0.0)

        points[rows] += move * fell[..., None]
        values = np.where(fell, new_values, values)
        gradients = np.where(fell[..., None], new_gradients, gradients)
        history[rows, :, step:] = values[..., None]
    return points, history


def _inverse_hessian_times(gradients: np.ndarray, memory: list[_Step], scale: np.ndarray) -> np.ndarray:
    """Apply the two-loop recursion of L-BFGS."""
    direction, shares = gradients.copy(), []
    for move, turn, weight in reversed(memory):
        shares.append(weight * np.vecdot(move, direction))
        direction -= shares[-1][..., None] * turn
    direction *= scale[..., None]
    for (move, turn, weight), share in zip(memory, reversed(shares), strict=True):
        direction += (share - weight * np.vecdot(turn, direction))[..., None] * move
    return direction


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """Return a ratio, or 0 where its denominator is not positive."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)
