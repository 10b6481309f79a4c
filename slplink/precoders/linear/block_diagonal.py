"""Block diagonalisation, for users with several antennas."""

import numpy as np

from slplink.core.combining import COMBINERS, USER_CHANNELS
from slplink.core.problem import Problem, power, propagate
from slplink.core.solution import Solution, Status
from slplink.errors import UnsupportedError
from slplink.precoders.batched import BatchPrecoder
from slplink.precoders.linear.closed_form import MMSE
from slplink.precoders.requirements import mmse_ridge, require_budget
from slplink.support.options import options

LEAST_RIDGE, RIDGE_FOR_WIDE_NULL_SPACE = 1e-13, 1e-9
"""Shares of each row's energy that keep H H^H invertible. With more rows than columns, it needs the second."""
LARGEST_MISS = 1e-4


@options
class BD(BatchPrecoder):
    r"""Block diagonalisation: no user's signal reaches any antenna of another user. It chooses its own combiners.

    With $E = (H H^H + \xi I)^{-1}$ over all the users' antennas, a user's combiners $W_k$ are the eigenvectors of its
    diagonal block of $E$ with the smallest eigenvalues, and $x = H^H E W s$. These are the singular vectors of the
    user's channel outside the other users' rows. Where the users do not combine, it is ZF or MMSE. Where they do, it
    is not widely linear.

    Options:
        regularized: whether $\xi$ is that of MMSE, which needs a power budget, or 0.

    >>> import slplink
    >>> context = {"user_channels": [[[2, 0, 0], [0, 1, 0]]]}  # [K, Nr, Nt]
    >>> slot = slplink.Problem([[1, 1, 0]], [1], slplink.PSK(2), context=context)
    >>> solution = slplink.BD().precode(slot)
    >>> print(abs(solution.x), abs(solution.extras["combiners"][0, :, 0]))
    [0.5 0.  0. ] [1. 0.]
    """

    regularized: bool = False

    def check(self, problem: Problem) -> None:
        users, user_antennas, antennas = user_channels(problem).shape[-3:]
        if self.regularized:
            require_budget(self, problem)
        elif antennas < (needed := (users - 1) * user_antennas + problem.users // users):
            raise UnsupportedError(f"BD needs {needed} antennas or RF chains to avoid the other users, not {antennas}.")

    def solve_batch(self, problem: Problem) -> Solution:
        if self.regularized and USER_CHANNELS not in problem.context:
            return MMSE().solve_batch(problem)
        by_user = user_channels(problem)
        leading, (users, user_antennas, antennas) = by_user.shape[:-3], by_user.shape[-3:]
        H, streams = by_user.reshape(*leading, -1, antennas), problem.users // users
        energies = np.where(power(H) > 0, power(H), 1)
        ridge = energies * (LEAST_RIDGE if H.shape[-2] <= antennas else RIDGE_FOR_WIDE_NULL_SPACE)
        if self.regularized:
            of_streams = mmse_ridge(self, problem) * np.ones(problem.users)
            ridge = ridge + of_streams[..., ::streams].repeat(user_antennas, axis=-1)
        inverse = np.linalg.inv(H @ H.conj().mT + ridge[..., None] * np.eye(H.shape[-2]))
        blocks = np.einsum("...kakb->...kab", inverse.reshape(*leading, users, user_antennas, users, user_antennas))
        combiners = np.linalg.eigh(blocks).eigenvectors[..., :streams]
        beams = np.einsum(
            "...nka,...kas->...nks", (H.conj().mT @ inverse).reshape(*leading, antennas, users, -1), combiners
        )
        beams = beams.reshape(*leading, antennas, -1)
        gains = np.vecdot((combiners.mT @ by_user.conj()).reshape(beams.mT.shape), beams.mT).real
        is_singular = ~(gains > (0 if self.regularized else 1 - LARGEST_MISS)).all(axis=-1)
        gains = np.where(is_singular[..., None], 1.0, gains)
        if problem.power_rule.keeps_target or not self.regularized:
            beams, gains = beams / gains[..., None, :], np.ones(gains.shape)
        x = propagate(beams, np.broadcast_to(problem.amplitude * problem.symbols, problem.slot_indices.shape))
        solution = Solution(x, extras=own_combiners(problem, combiners))
        solution.gain = np.broadcast_to(gains, problem.slot_indices.shape).copy() if self.regularized else None
        solution.silence(np.broadcast_to(is_singular, problem.batch_shape), Status.SINGULAR)
        return solution


def user_channels(problem: Problem) -> np.ndarray:
    """Return ``[..., K, Nr, Nt]``. If the users do not combine, each stream is a user with one antenna."""
    return problem.context[USER_CHANNELS] if USER_CHANNELS in problem.context else problem.channel[..., None, :]


def own_combiners(problem: Problem, combiners: np.ndarray) -> dict[str, np.ndarray]:
    """Return the extras by which a scheme chooses these combiners, whose leading axes are the channel's."""
    if USER_CHANNELS not in problem.context:
        return {}
    return {COMBINERS: combiners.reshape(problem.channels_shape + combiners.shape[-3:])}
