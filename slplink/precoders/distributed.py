"""What units with a few antennas each can do instead of iterating: send their channel, their Gram matrix, or nothing.

As in PSLP, every unit knows the symbols, and every message goes to each other unit.
"""

import itertools
from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.core.context import LINK_GAINS
from slplink.core.gain_fit import ratio
from slplink.core.problem import Problem, power, propagate
from slplink.core.solution import Solution
from slplink.errors import InputError, UnsupportedError
from slplink.precoders.batched import BatchPrecoder
from slplink.precoders.constructive.splitting import even_cuts
from slplink.precoders.requirements import power_to_spend, require_budget
from slplink.solvers.batch_layout import slots_of_channel
from slplink.solvers.pivoting import least_power
from slplink.solvers.quantiser import DOUBLE_BITS, SINGLE_BITS, MessageBits, quantised, single
from slplink.support.options import options

LEAST_EIGENVALUE = 1e-12


@options
class OnUnits(BatchPrecoder):
    """A scheme whose antennas are split among processor units.

    Options:
        units: their number. By default they are the ``power_groups``, or else each antenna is a unit.
    """

    units: Annotated[int, Field(ge=1, le=1024)] | None = None

    def check(self, problem: Problem) -> None:
        if (self.units or 1) > problem.antennas:
            raise InputError(f"units = {self.units}: each unit needs an antenna, and there are {problem.antennas}.")

    def antennas_of_units(self, problem: Problem) -> list[slice]:
        if self.units or len(problem.power_groups) == 1:
            cuts = even_cuts(problem.antennas, self.units or problem.antennas)
        else:
            cuts = np.cumsum([0, *problem.power_groups])
        return [slice(*ends) for ends in itertools.pairwise(cuts)]

    def link_sizes(self, problem: Problem, antennas: slice) -> np.ndarray:
        """Return the root of each user's mean gain at a unit, ``[..., K]``."""
        gains = problem.context.get(LINK_GAINS)
        if gains is None or gains.shape[-1] != problem.antennas:  # an array's chains have no gains
            means = problem.mean_gain
        else:
            means = gains[..., antennas].mean(axis=-1)
        return np.sqrt(np.where(np.greater(means, 0), means, 1.0)) * np.ones(problem.users)


@options
class Exchange(OnUnits):
    """The units exchange something once for each channel, and then each solves the whole of exact SLP.

    If the links have gains of their own, all units know them, and a user's numbers are divided by them before they are
    quantised.

    Options:
        message_bits: the bits for each number. By default the numbers are exact, and take 64 bits.
    """

    message_bits: MessageBits | None = None

    def with_bits(self, problem: Problem, solution: Solution, numbers: int, scales: int) -> Solution:
        """``numbers`` counts those of all units, and ``scales`` those of each unit."""
        units = len(self.antennas_of_units(problem))
        bits = (
            numbers * self.message_bits + units * scales * SINGLE_BITS if self.message_bits else numbers * DOUBLE_BITS
        )
        solution.exchanged_bits = np.full(problem.batch_shape, (units - 1) * bits / slots_of_channel(problem))
        solution.multipliers = None  # they belong to another channel
        return solution


class SendChannel(Exchange):
    """Exact SLP, after each unit has sent its columns of the channel. That is 2 K numbers for each antenna.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.SendChannel(message_bits=8).precode(slot).exchanged_bits)
    128.0
    """

    homogeneous = True

    def solve_batch(self, problem: Problem) -> Solution:
        known = problem.channel.copy()
        for antennas in self.antennas_of_units(problem) if self.message_bits else ():
            sizes = self.link_sizes(problem, antennas)[..., None]
            columns = known[..., antennas] / sizes
            numbers = columns.reshape(*columns.shape[:-2], -1).view(float)
            known[..., antennas] = sizes * quantised(numbers, self.message_bits or 0).view(complex).reshape(
                columns.shape
            )
        return self.with_bits(
            problem, least_power(problem.with_channel(known)), 2 * problem.users * problem.antennas, 1
        )


class SendGram(Exchange):
    r"""Exact SLP, after each unit has sent its Gram matrix $H_i H_i^H$. That is $K^2$ numbers, whatever its size.

    The multipliers depend only on the sum of those matrices, and a unit forms its own signal from them. The diagonal is
    sent as its mean and the differences from it. No eigenvalue is taken to be smaller than the sum's rounding error.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.SendGram().precode(slot).power.round(1))
    1.0
    """

    homogeneous = True

    def solve_batch(self, problem: Problem) -> Solution:
        H, units = problem.channel, self.antennas_of_units(problem)
        gram = sum(self._as_received(H[..., antennas], self.link_sizes(problem, antennas)) for antennas in units)
        sizes = self.link_sizes(problem, slice(None))[..., None]
        values, vectors = np.linalg.eigh(gram / (sizes * sizes.mT))
        floor = np.maximum(-values[..., :1], LEAST_EIGENVALUE * values[..., -1:])
        roots = np.sqrt(np.maximum(values, np.maximum(floor, np.finfo(float).tiny)))[..., None, :]
        solution = least_power(problem.with_channel(sizes * vectors * roots))  # this channel has the same Gram matrix
        solution.x = propagate((H / sizes).conj().mT @ (vectors / roots), solution.x)
        return self.with_bits(problem, solution, len(units) * problem.users**2, 3)

    def _as_received(self, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        if not self.message_bits:
            return columns @ columns.conj().mT
        rows, users = columns / sizes[..., None], columns.shape[-2]
        upper, received = np.triu_indices(users, 1), np.zeros((*rows.shape[:-1], users), complex)
        if users > 1:
            numbers = np.ascontiguousarray((rows @ rows.conj().mT)[..., upper[0], upper[1]]).view(float)
            received[..., upper[0], upper[1]] = quantised(numbers, self.message_bits).view(complex)
        mean = single(power(rows).mean(axis=-1, keepdims=True))
        diagonal = mean + quantised(power(rows) - mean, self.message_bits)
        received += received.conj().mT + diagonal[..., None] * np.eye(users)
        return received * sizes[..., :, None] * sizes[..., None, :]


class LocalMMSE(OnUnits):
    """Local precoding, with no exchange. Each unit forms MMSE beams from its own columns of the channel.

    Every unit spends an equal share of the budget, and splits it in proportion to the roots of its users' mean gains.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [0, 2]], [1, 1], slplink.PSK(2), power_budget=8)  # H is [K, Nt], and x is [Nt]
    >>> print(abs(slplink.LocalMMSE().precode(slot).x))
    [2. 2.]
    """

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_budget(self, problem)
        if problem.capped:
            raise UnsupportedError("LocalMMSE aims at no SINR target: sweep snr_db alone.")

    def solve_batch(self, problem: Problem) -> Solution:
        units, beams = self.antennas_of_units(problem), []
        share = power_to_spend(self, problem) / len(units)
        whitened = problem.channel / np.sqrt(problem.noise_with_error)[..., None]
        for antennas in units:
            H = whitened[..., antennas]
            ridge = problem.users / (share * len(units)) * np.eye(H.shape[-1])
            directions = np.linalg.solve(H.conj().mT @ H + ridge, H.conj().mT)
            lengths = np.sqrt(power(directions.mT))
            powers = self.link_sizes(problem, antennas) * (lengths > 0)
            powers = ratio(share * powers, powers.sum(axis=-1, keepdims=True), 0.0)
            beams.append(directions * ratio(np.sqrt(powers), lengths, 0.0)[..., None, :])
        x = propagate(np.concatenate(beams, axis=-2), np.broadcast_to(problem.symbols, problem.slot_indices.shape))
        return Solution(x, exchanged_bits=0)
