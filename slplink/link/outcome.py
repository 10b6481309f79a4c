"""What goes into the chain, and what comes out."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from slplink.constellations import standard
from slplink.front_ends import IDEAL, FrontEnd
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

    def parts(self, size: int) -> Iterator["Draw"]:
        """The same realizations, so many at a time."""
        for start in range(0, len(self), size):
            part = slice(start, start + size)
            arrays = {name: getattr(self, name)[part] for name in ("channel", "message", "bits", "noise")}
            groups = None if self.groups is None else self.groups[part]
            yield replace(self, problem=self.problem.part(0, part), first=self.first + start, groups=groups, **arrays)

    @functools.cached_property
    def mapped_by_label(self) -> bool:
        """Whether the bits went to the points of a built-in constellation by its own labels."""
        constellation = self.problem.constellation
        if standard(constellation) is None:
            return False
        return np.array_equal(constellation.bits.take(self.problem.indices, axis=0), self.bits)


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
    front_end: FrontEnd = IDEAL

    @property
    def problem(self) -> Problem:
        """The problem that the precoder was given, at this outcome's SINR target or power budget."""
        aimed = self.draw.problem.with_target(self.level_db if self.power_budget is None else 0, self.power_budget)
        return aimed.with_front_end(self.front_end)
