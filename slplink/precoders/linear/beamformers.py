"""Linear precoders that choose each user's beam and power: OptimalLinear, MinBER, WMMSE and SLNR."""

from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.core.combining import COMBINERS
from slplink.core.problem import Problem, propagate
from slplink.core.solution import Solution
from slplink.errors import UnsupportedError
from slplink.modulation.constellations import QAM, Constellation, standard
from slplink.modulation.mixed import side_by_side
from slplink.precoders.batched import Compiled
from slplink.precoders.linear.block_diagonal import own_combiners, user_channels
from slplink.precoders.linear.matrices import Beamformers, for_groups
from slplink.precoders.real_part import as_complex, real_part_of
from slplink.precoders.requirements import power_to_spend, require_budget
from slplink.solvers import kernels
from slplink.solvers.batch_layout import STATUSES
from slplink.solvers.weighted_combiners import weighted_mmse_combiners
from slplink.support.arrays import frozen
from slplink.support.options import NonNegative, options

LEAST_GAIN = 1e-9
"""The smallest gain, as a share of the largest.

A user who is switched off is told this gain, since a receiver cannot divide by zero.
"""


@options
class Beamformer(Compiled):
    """x = W s, with a matrix that depends on the channel alone. Under a budget, it counts the channel error as noise.

    Options:
        widely_linear: whether to use only the real part of the received points, if the constellation is real.
    """

    widely_linear: bool = True

    def beamformers(self, problem: Problem) -> Beamformers:
        """Return the matrices, and what they achieve."""
        self.admit(problem)
        return self._for_total_limit(problem)

    def _for_total_limit(self, problem: Problem, guess: np.ndarray | float = 0.0) -> Beamformers:
        """``guess`` holds uplink powers from which OptimalLinear may start."""
        if not (self.widely_linear and problem.constellation.is_real):
            return self._beamformers(problem, guess)
        found = self._beamformers(real_part_of(problem), guess)
        return found._replace(matrix=as_complex(found.matrix.mT).mT, sinr=found.sinr / 2)

    def _beamformers(self, problem: Problem, guess: np.ndarray | float) -> Beamformers:
        K, Nt = problem.users, problem.antennas
        leading = problem.channel.shape[:-2]
        noise = problem.noise_variance if problem.power_rule.keeps_target else problem.noise_with_error
        whitened = frozen((problem.channel / np.sqrt(noise)[..., None]).reshape(-1, K, Nt))
        count = len(whitened)
        beams = kernels.beamformers.Beams(
            np.zeros(whitened.shape, complex),
            np.full((count, K), guess),
            np.zeros(count, np.int64),
            np.full(count, kernels.slots.SINGULAR, np.int64),
        )
        squares = np.empty((2, K, K), complex), np.empty((2, K, K))
        self._design(problem, whitened, beams, kernels.beamformers.Work(*squares[0], *squares[1], *np.empty((2, K))))
        beams.vectors[beams.status > kernels.slots.ITERATION_LIMIT] = 0
        received = np.abs(whitened @ beams.vectors.mT) ** 2
        signal = received.diagonal(axis1=-2, axis2=-1)
        sinr = signal / (1 + (received * ~np.eye(K, dtype=bool)).sum(axis=-1))
        found = beams.vectors.mT, sinr, beams.uplink_powers, beams.iterations, STATUSES[beams.status]
        return Beamformers(*(each.reshape(leading + each.shape[1:]) for each in found))

    def _design(
        self, problem: Problem, channels: np.ndarray, out: "kernels.beamformers.Beams", work: "kernels.beamformers.Work"
    ) -> None:
        raise NotImplementedError

    def solve_batch(self, problem: Problem) -> Solution:
        found = self.beamformers(problem)
        x = propagate(found.matrix, np.broadcast_to(problem.symbols, problem.slot_indices.shape))
        gain = np.vecdot(problem.channel.conj(), found.matrix.mT).real / problem.amplitude
        strongest = gain.max(axis=-1, keepdims=True)
        gain = np.where(strongest > 0, np.maximum(gain, LEAST_GAIN * strongest), 1.0)
        return Solution(x, found.iterations, found.status, gain=np.broadcast_to(gain, problem.slot_indices.shape))


def _targets(problem: Problem) -> np.ndarray:
    return problem.amplitude**2 / problem.noise_variance


class OptimalLinear(Beamformer):
    """The best linear precoder: the least power for the SINR targets, or the largest common SINR under a budget.

    An ``ok`` slot is certified by uplink-downlink duality. ``beamformers(problem)`` gives the matrices and the dual
    powers. There may be more users than antennas. With ``power_groups``, the power is that of the hottest group.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and W is [Nt, K]
    >>> found = slplink.OptimalLinear(widely_linear=False).beamformers(slot)
    >>> print(found.sinr.round(6), (abs(found.matrix) ** 2).sum().round(3), found.uplink_powers.sum().round(3))
    [1. 1.] 2.683 2.683
    """

    def beamformers(self, problem: Problem) -> Beamformers:
        self.admit(problem)
        if len(problem.power_groups) == 1 or not problem.slots:
            return self._for_total_limit(problem)
        return for_groups(self._for_total_limit, problem)

    def _design(
        self, problem: Problem, channels: np.ndarray, out: "kernels.beamformers.Beams", work: "kernels.beamformers.Work"
    ) -> None:
        targets = _targets(problem)
        if not problem.power_rule.keeps_target:
            kernels.beamformers.optimal(channels, out, work, targets, power_to_spend(self, problem))
        elif np.sum(targets / (1 + targets)) < problem.antennas:
            kernels.beamformers.optimal(channels, out, work, targets, 0.0)
        else:  # no channel can carry these targets
            out.status[:] = kernels.slots.INFEASIBLE


class ForBudgetAlone(Beamformer):
    """A beamformer that spends a budget, and aims at no SINR target."""

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)
        if problem.capped:
            raise UnsupportedError(f"{type(self).__name__} aims at no SINR target: sweep snr_db alone.")


class SLNR(ForBudgetAlone):
    """Beams with the largest signal-to-leakage-and-noise ratio: MMSE's columns, each with an equal share of the budget.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2), power_budget=10)  # H is [K, Nt]
    >>> print((abs(slplink.SLNR().beamformers(slot).matrix) ** 2).sum(axis=0))  # W is [Nt, K]
    [5. 5.]
    """

    def _design(
        self, problem: Problem, channels: np.ndarray, out: "kernels.beamformers.Beams", work: "kernels.beamformers.Work"
    ) -> None:
        shares = _targets(problem) / _targets(problem).sum()
        kernels.beamformers.least_leakage(channels, out, work, shares * power_to_spend(self, problem))


@options
class MinBER(ForBudgetAlone):
    """The linear precoder with the least mean BER under a budget, as a local minimum. It may give up a weak user.

    It descends on the powers of the dual uplink, and treats the interference as Gaussian noise.

    Options:
        max_iterations: the limit on the number of steps.

    >>> import slplink
    >>> qpsk = slplink.PSK(4)
    >>> slot = slplink.Problem([[1, 0], [0, 2]], qpsk.points[:2], qpsk, power_budget=10)  # H is [K, Nt]
    >>> print(slplink.MinBER().beamformers(slot).sinr.round(1))  # [K]
    [ 7.5 10. ]
    """

    serves_every_user = False
    max_iterations: Annotated[int, Field(ge=1, le=10**6)] = 1000

    def _design(
        self, problem: Problem, channels: np.ndarray, out: "kernels.beamformers.Beams", work: "kernels.beamformers.Work"
    ) -> None:
        constellation = problem.constellation
        is_real = self.widely_linear and constellation.is_real
        steepness = constellation.of_each_stream("spacing") ** 2 / (4 if is_real else 2)  # Q(sqrt(steepness SINR))
        curves = kernels.least_ber.ErrorCurves(
            np.full(problem.users, steepness), _all_tails(constellation, problem.users)
        )
        kernels.least_ber.solve(channels, out, work, power_to_spend(self, problem), curves, int(self.max_iterations))


def _all_tails(constellation: Constellation, users: int) -> np.ndarray:
    """Return each user's ``_tail_weights``, in proportion to the bits that its errors cost."""
    groups, tails = constellation.groups, []
    for kind, streams, _ in groups:
        is_neighbour = np.isclose(np.abs(kind.points[:, None] - kind.points), kind.spacing)
        wrong_bits = np.sum((kind.bits[:, None] != kind.bits) * is_neighbour[..., None]) / kind.order
        weights = _tail_weights(kind)
        tails.append(
            np.tile(weights * (wrong_bits / weights[0] if len(groups) > 1 else 1), (len(np.arange(users)[streams]), 1))
        )
    return side_by_side(groups, tails, axis=0)


def _tail_weights(constellation: Constellation) -> np.ndarray:
    """Return how many more bits are wrong beyond the first, second, ... decision boundary, on average over the points.

    Only square QAM has such boundaries. For any other constellation, the nearest boundary stands for all.
    """
    if not isinstance(qam := standard(constellation), QAM):
        return np.ones(1)
    labels = qam.bits[qam.grid[:, 0]]  # along one axis, whose two directions are alike
    wrong = np.count_nonzero(labels[:, None] != labels, axis=-1)
    steps = np.diff(wrong, axis=1)
    return np.array([np.trace(steps, offset) for offset in range(len(steps) - 1)], float)


@options
class WMMSE(ForBudgetAlone):
    """A local maximum of the sum rate of Gaussian signals, by weighted MMSE. It may switch users off.

    For users with several antennas, it first designs their combiners, together with the beams.

    Options:
        tolerance: it stops once an iteration raises the sum rate by less than this share.
        max_iterations: the limit on the number of iterations.

    >>> import numpy as np, slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2), power_budget=10)  # H is [K, Nt]
    >>> print(np.log2(1 + slplink.WMMSE(widely_linear=False).beamformers(slot).sinr).round(1))  # in bits, [K]
    [0.  5.7]
    """

    serves_every_user = False
    tolerance: NonNegative = 1e-5
    max_iterations: Annotated[int, Field(ge=1, le=10**8)] = 10_000

    def solve_batch(self, problem: Problem) -> Solution:
        if COMBINERS not in problem.context:
            return super().solve_batch(problem)
        start, channels = problem.context[COMBINERS], user_channels(problem)
        noise = (problem.noise_with_error * np.ones(problem.users))[..., :: start.shape[-1], None, None]
        arrays = (each.reshape(-1, *each.shape[-3:]) for each in (channels / np.sqrt(noise), start))
        limits = power_to_spend(self, problem), self.tolerance, self.max_iterations
        combiners = weighted_mmse_combiners(next(arrays), next(arrays), *limits).reshape(start.shape)
        solution = super().solve_batch(
            problem.with_channel((combiners.conj().mT @ channels).reshape(problem.channel.shape))
        )
        solution.extras = own_combiners(problem, combiners)
        return solution

    def _design(
        self, problem: Problem, channels: np.ndarray, out: "kernels.beamformers.Beams", work: "kernels.beamformers.Work"
    ) -> None:
        budget = power_to_spend(self, problem)
        kernels.beamformers.weighted_mmse(channels, out, work, budget, float(self.tolerance), int(self.max_iterations))
