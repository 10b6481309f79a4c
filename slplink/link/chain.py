"""The chain: transmitter, channel, receiver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from slplink import backend
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.link.receiver import Receiver
from slplink.link.transmitter import Transmitter
from slplink.problem import Problem
from slplink.solution import Solution

MAX_BLOCK_ENTRIES = 2**22
"""The most that block length times users, or times antennas, may come to."""


@dataclass(frozen=True)
class Draw:
    """All that is random in R realizations of L slots. Every precoder gets the same draw."""

    problem: Problem  # what the transmitter knows, at 0 dB; batch shape [R, L]
    channel: np.ndarray  # the true one, [R, 1, K, Nt]
    message: np.ndarray  # [R, K, message bits]
    bits: np.ndarray  # [R, L, K, bits per symbol]
    noise: np.ndarray  # [R, L, K]


@dataclass(frozen=True)
class Outcome:
    """What became of a draw with one precoder at one SINR or SNR.

    Attributes:
        received: ``[R, L, K]``, noiseless, in the constellation's units.
        noise_variance: ``[R, L, 1]``, in the same units.
        margins: ``[R, L, 2K]``, Ax / b on the true channel.
        detected, decoded: the receiver's guesses at ``draw.bits`` and, with a code, ``draw.message``.
        nearest_point: whether the receiver picks the nearest point, as the expected BER assumes.
    """

    draw: Draw
    solution: Solution
    seconds: float
    received: np.ndarray
    noise_variance: np.ndarray
    margins: np.ndarray
    detected: np.ndarray
    decoded: np.ndarray | None
    nearest_point: bool


@dataclass
class Link:
    """A transmitter, a channel and a receiver. A realization is one channel for ``block_length`` slots."""

    transmitter: Transmitter
    channel: Channel
    receiver: Receiver
    block_length: int = 1
    noise_variance: float = 1.0

    def __post_init__(self) -> None:
        most = MAX_BLOCK_ENTRIES // max(self.channel.users, self.channel.antennas)
        if not 1 <= self.block_length <= most:
            raise InputError(f"block_length = {self.block_length}: must be 1 to {most} at this size.")

    @property
    def chunk_size(self) -> int:
        """The realizations drawn from one seed. It depends on the system's size alone."""
        users, antennas = self.channel.users, self.channel.antennas
        fit = min(256, 2**20 // (users * antennas), 2**16 // (self.block_length * max(users, antennas)))
        return 1 << max(fit, 1).bit_length() - 1

    def run(self, realizations: int, sinr_db: float, seed: int = 1) -> Iterator[Outcome]:
        """The outcomes at one SINR, chunk by chunk, on the draws that a scenario with this seed uses."""
        for start in range(0, realizations, self.chunk_size):
            yield from self.send(self.draw(range(start, min(start + self.chunk_size, realizations)), seed), [sinr_db])

    def draw(self, realizations: range, seed: int) -> Draw:
        """Some realizations of one chunk. The whole chunk is drawn, so each depends on its index alone."""
        chunk, offset = divmod(realizations.start, self.chunk_size)
        keep, count = slice(offset, offset + len(realizations)), self.chunk_size
        if keep.stop > count:
            raise InputError(f"{realizations} spans more than one chunk of {count} realizations.")
        users, antennas = self.channel.users, self.channel.antennas
        seeds = iter(np.random.SeedSequence(seed, spawn_key=(chunk,)).spawn(4))
        channel = np.asarray(self.channel.draw(range(chunk * count, (chunk + 1) * count), backend.reseed(next(seeds))))
        if channel.shape != (count, users, antennas):
            name = type(self.channel).__name__
            raise InputError(f"{name}.draw returned shape {channel.shape}; expected {(count, users, antennas)}.")
        backend.reseed(next(seeds))
        estimate = self.channel.estimate(channel)
        backend.reseed(next(seeds))
        message = self.transmitter.source(count, users, self.block_length)[keep]
        backend.reseed(next(seeds))
        noise = self.channel.noise((count, self.block_length, users), self.noise_variance)[keep]
        bits = self.transmitter.encode(message)
        problem = self.problem(estimate[keep, None], self.transmitter.map(bits))
        return Draw(problem, channel[keep, None], message, bits, noise)

    def problem(self, channel: np.ndarray, symbols: np.ndarray) -> Problem:
        """What the transmitter knows, at 0 dB."""
        constellation, error = self.transmitter.constellation, self.channel.csi_error * self.channel.mean_gain
        return Problem(channel, symbols, constellation, 0.0, self.noise_variance, error_variance=error)

    def aim(self, problem: Problem, level_db: float, balance: bool) -> Problem:
        """The problem at an SINR target or, when balancing, at the budget P = SNR noise_variance."""
        if balance:
            return problem.with_target(0.0, 10 ** (level_db / 10) * self.noise_variance)
        return problem.with_target(level_db)

    def send(self, draw: Draw, levels_db: Sequence[float], balance: bool = False) -> Iterator[Outcome]:
        """One outcome for each SINR target or, with ``balance``, for each SNR."""
        scalable = self.transmitter.precoder.homogeneous
        for position, level in enumerate(levels_db):
            if position == 0 or not scalable:
                problem = self.aim(draw.problem, 0.0 if scalable else level, balance)
                solution, seconds = self.transmitter.precode(problem)
                y = self.channel.apply(draw.channel, solution.x)
                amplitude = problem.amplitude[0] * solution.gain[..., None]
                received = y / amplitude
                margins = problem.margins_at(y / solution.gain[..., None] if balance else y)
            factor = 10 ** (level / 20) if scalable else 1.0
            noisy = received + draw.noise / (factor * amplitude)
            variance = self.noise_variance / (factor * amplitude) ** 2
            yield Outcome(
                draw,
                solution.scaled(factor),
                seconds,
                received,
                variance,
                margins,
                self.receiver.detect(noisy),
                self.receiver.decode(noisy, variance),
                nearest_point=type(self.receiver).detect is Receiver.detect,
            )
