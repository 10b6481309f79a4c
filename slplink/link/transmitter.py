"""Bits to symbols to the transmit signal."""

import time

import numpy as np

from slplink import backend
from slplink.constellations import Constellation
from slplink.link.coding import LDPC
from slplink.precoders.balancing import Balanced
from slplink.precoders.base import Precoder, checked
from slplink.problem import Problem
from slplink.solution import Solution


class Transmitter:
    """Sionna's bit source, an optional code, Sionna's mapper, and a precoder.

    Args:
        budget: "slot" or "block": how a power budget is spent, if the problem has one.
    """

    def __init__(
        self, constellation: Constellation, precoder: Precoder, code: LDPC | None = None, budget: str = "slot"
    ) -> None:
        self.constellation, self.precoder, self.code, self.budget = constellation, precoder, code, budget
        self._warm = False

    def source(self, realizations: int, users: int, slots: int) -> np.ndarray:
        """Each user's message for a block, ``[R, K, bits]``."""
        length = self.code.k if self.code else slots * self.constellation.bits_per_symbol
        return backend.random_bits((realizations, users, length))

    def encode(self, message: np.ndarray) -> np.ndarray:
        """The bits on the air, ``[R, L, K, bits per symbol]``."""
        bits = self.code.encode(message) if self.code else message
        return bits.reshape(*bits.shape[:2], -1, self.constellation.bits_per_symbol).swapaxes(1, 2)

    def map(self, bits: np.ndarray) -> np.ndarray:
        """``[..., bits per symbol]`` to ``[...]``."""
        return backend.map_bits(self.constellation, bits)

    def scheme(self, problem: Problem) -> Precoder:
        """The precoder, balancing the SINR if the problem has a power budget."""
        return self.precoder if problem.power_budget is None else Balanced(self.precoder, self.budget)

    def precode(self, problem: Problem) -> tuple[Solution, float]:
        """The transmit signals, and the seconds that the precoder took after a warm-up."""
        scheme = self.scheme(problem)
        if not self._warm:
            scheme.precode(problem.slot((0,) * len(problem.batch_shape)))
            self._warm = True
        start = time.perf_counter()
        answer = scheme.precode(problem)
        seconds = time.perf_counter() - start
        solution = checked(self.precoder, problem, answer)
        return solution, seconds - solution.untimed_seconds
