"""The largest common margin if each group of antennas has its own budget."""

import numpy as np

from slplink.core.context import EMPTY
from slplink.core.frames import rearranged
from slplink.core.power_groups import group_loads
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.solvers.group_weights import Answers, solve_for_groups
from slplink.solvers.pivoting import nearest

MOST_SOLVES = 200


def largest_common_margin(problem: Problem, budget: float, tolerance: float, max_solves: int) -> Solution:
    """Maximise t with Ax >= t b, in all slots that share a budget. The gain is t. An iteration is an exact solve."""
    sizes, blocks = problem.power_groups, _sharing_slots(problem)
    count = blocks.batch_shape[0]
    multipliers = np.zeros((*blocks.batch_shape, 2 * problem.users))

    def solve(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, Answers]:
        scales, guess = (weights**-0.5).repeat(sizes, axis=1)[:, None], multipliers[rows] if solvable.any() else None
        channel = blocks.channel[rows]
        channel.view(float)[...] *= scales.repeat(2, axis=-1)[:, None]  # a complex product would take longer
        found = nearest(rearranged(Problem, blocks, channel, blocks.indices[rows], EMPTY), multipliers=guess)
        x, multipliers[rows] = found.x * scales, found.multipliers
        loads = group_loads(x, sizes).mean(axis=1)
        if guess is None:
            solvable[rows] = found.ok
        return loads, np.mean(weights * loads, axis=1) * (found.ok == solvable[rows]).all(axis=1), (x,)

    solvable = np.zeros(blocks.batch_shape, bool)
    (x,), hottest, excess, steps = solve_for_groups(
        solve, count, len(sizes), (1 - tolerance) ** -2 - 1, min(max_solves, MOST_SOLVES)
    )
    margin = np.sqrt(np.divide(budget, hottest, out=np.zeros(count), where=hottest > 0))[:, None] * solvable
    is_near = (excess <= (1 - tolerance) ** -2)[:, None]
    status = np.where(solvable, np.where(is_near, Status.SOLVED, Status.ITERATION_LIMIT), Status.NO_MARGIN)

    def restored(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, solvable.shape).reshape(problem.batch_shape)

    x = (x * margin[..., None]).reshape(*problem.batch_shape, problem.antennas)
    bound = restored(margin * np.sqrt(excess)[:, None])
    return Solution(x, restored(steps[:, None]), restored(status), gain=restored(margin), margin_bound=bound)


def _sharing_slots(problem: Problem) -> Problem:
    """Return the slots in the batch shape ``[budgets, slots that share one]``."""
    flat, length = problem.flattened(), problem.batch_shape[-1] if problem.shares_budget else 1
    is_constant = problem.shares_budget and flat.channels_shape[-1] == 1
    leading, matrix = (*flat.batch_shape[:-1], 1) if is_constant else flat.batch_shape, flat.channel.shape[-2:]
    channel = np.broadcast_to(flat.channel, leading + matrix).reshape(-1, 1 if is_constant else length, *matrix)
    return rearranged(Problem, flat, channel, flat.slot_indices.reshape(-1, length, flat.users), EMPTY)
