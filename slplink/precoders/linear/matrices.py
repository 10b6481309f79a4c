"""Precoding matrices, and the best ones if each group of antennas has its own budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slplink.core.context import mapped
from slplink.core.frames import rearranged
from slplink.core.power_groups import group_loads
from slplink.core.problem import Problem
from slplink.core.solution import Status
from slplink.solvers.group_weights import Answers, solve_for_groups

GROUP_TOLERANCE, MOST_SOLVES = 5e-6, 200


class Beamformers(NamedTuple):
    """A precoding matrix for each channel. The leading axes are the channel's.

    Attributes:
        matrix: W, ``[..., Nt, K]``, in x = W s. It is zero where there is no solution.
        sinr: ``[..., K]``, as a ratio, with the interference counted. For a widely linear precoder it is half the SINR
            of the real part, which is the SINR that gives the same BER without interference.
        uplink_powers: q, ``[..., K]``. Beam k has the direction (I + sum_j q_j h_j^H h_j / sigma_j^2)^-1 h_k^H.
        iterations, status: ``[...]``.
    """

    matrix: np.ndarray
    sinr: np.ndarray
    uplink_powers: np.ndarray
    iterations: np.ndarray
    status: np.ndarray


def for_groups(optimum: Callable[[Problem, np.ndarray], Beamformers], problem: Problem) -> Beamformers:
    """Return the optimum for the limits of the groups, given a method that finds it for a total limit from a guess.

    Under a target, the sum of the uplink powers is a lower bound on G times the hottest group's power.
    """
    sizes, leading, targets = (
        problem.power_groups,
        problem.channel.shape[:-2],
        problem.amplitude**2 / problem.noise_variance,
    )
    channel = problem.channel.reshape(-1, problem.users, problem.antennas)
    context = mapped(problem.context, lambda array: array.reshape(len(channel), *array.shape[len(leading) :]))
    indices = np.broadcast_to(problem.indices.reshape(-1, problem.users)[0], channel.shape[:2])
    each_channel = rearranged(Problem, problem, channel, indices, context)
    guesses = np.zeros(channel.shape[:2])

    def solve(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, Answers]:
        scales = (weights**-0.5).repeat(sizes, axis=1)
        found = optimum(each_channel.take(rows).with_channel(channel[rows] * scales[:, None]), guesses[rows])
        found = found._replace(matrix=found.matrix * scales[..., None])
        loads, is_solved = group_loads(found.matrix.mT, sizes).sum(axis=1), found.status == Status.SOLVED
        guesses[rows] = found.uplink_powers * is_solved[:, None]
        reached = np.where(is_solved, np.min(found.sinr / targets, axis=1), 1)
        return loads, is_solved * np.mean(weights * loads, axis=1) / reached, found

    best = solve_for_groups(solve, len(channel), len(sizes), GROUP_TOLERANCE, MOST_SOLVES)
    found = Beamformers(*best.answers)._replace(iterations=best.steps)
    found.status[(found.status == Status.SOLVED) & (best.excess > 1 + GROUP_TOLERANCE)] = Status.ITERATION_LIMIT
    if not problem.power_rule.keeps_target:
        found = found._replace(matrix=found.matrix / np.sqrt(best.excess)[:, None, None])
    return Beamformers(*(each.reshape(leading + each.shape[1:]) for each in found))
