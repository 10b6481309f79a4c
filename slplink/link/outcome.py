"""What goes into the chain, and what comes out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slplink.problem import Problem
from slplink.solution import Solution


@dataclass(frozen=True)
class Draw:
    """All that is random in R realizations of L slots. Every precoder gets the same draw."""

    problem: Problem  # what the transmitter knows, at 0 dB whatever the level; batch shape [R, L]
    channel: np.ndarray  # the true one, [R, 1, K, Nt]
    message: np.ndarray  # [R, K, message bits]
    bits: np.ndarray  # [R, L, K, bits per symbol]
    noise: np.ndarray  # [R, L, K]
    first: int = 0  # the index of the first realization
    seed: int = 0
    chunk_channel: np.ndarray | None = None  # that of the whole chunk which these realizations are part of
    groups: np.ndarray | None = None  # [R], from ``Channel.drop_groups``

    def __len__(self) -> int:
        return len(self.bits)


@dataclass(frozen=True)
class Outcome:
    """What became of a draw with one precoder at one SINR or SNR.

    Attributes:
        received: ``[R, L, K]``, noiseless, in the constellation's units.
        noise_variance: in the same units: ``[R, L, 1]``, or ``[R, L, K]`` if the users' units differ.
        margins: ``[R, L, 2K]``, Ax / b on the true channel.
        detected, decoded: the receiver's guesses at ``draw.bits`` and, with a code, ``draw.message``.
        nearest_point: whether the expected BER applies: the labels of the nearest point, in Gaussian noise.
        apex: ``[R, L, 1]`` or 1: where the regions start, as a multiple of the nominal points.
        level_db, power_budget: the SINR target and None, or the SNR and the budget.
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
    apex: np.ndarray | float = 1.0
    level_db: ArrayLike = 0.0
    power_budget: float | None = None

    @property
    def problem(self) -> Problem:
        """The problem that the precoder was given, at this outcome's SINR target or power budget."""
        return self.draw.problem.with_target(self.level_db if self.power_budget is None else 0, self.power_budget)
