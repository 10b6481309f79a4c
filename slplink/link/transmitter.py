"""Bits to symbols to the transmit signal."""

import contextlib

import numpy as np

from slplink import backend
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.link.coding import LDPC, interleaved
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder, innermost, own_method, timed, works_piecewise
from slplink.precoders.under_budget import Balanced, Capped
from slplink.support.overrides import is_built_in


class Transmitter:
    """Sionna's bit source, an optional code, Sionna's mapper, and a precoder.

    Args:
        constellation: such as ``slplink.PSK(4)``.
        precoder: an object, such as ``slplink.ZF()``.
        code: makes each user's block one codeword.
        budget: "slot" or "block": how a power budget is spent, if the problem has one.

    >>> import slplink
    >>> transmitter = slplink.Transmitter(slplink.QAM(16), slplink.ActiveSet())
    >>> bits = transmitter.encode(transmitter.source(realizations=3, users=2, slots=5))
    >>> bits.shape, transmitter.map(bits).shape  # [R, L, K, bits per symbol] and [R, L, K]
    ((3, 5, 2, 4), (3, 5, 2))
    """

    def __init__(
        self, constellation: Constellation, precoder: Precoder, code: LDPC | None = None, budget: str = "slot"
    ) -> None:
        code = interleaved(code, constellation)
        self.constellation, self.precoder, self.code, self.budget = constellation, precoder, code, budget
        self._warm: set[tuple[int, ...] | None] = set()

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
        """The precoder, within the problem's power budget if it has one."""
        if problem.power_budget is None:
            return self.precoder
        return (Capped if problem.capped else Balanced)(self.precoder, self.budget)

    def precode(self, problem: Problem) -> tuple[Solution, float]:
        """The transmit signals, and the seconds that the precoder took after a warm-up."""
        scheme = self.scheme(problem)
        self._warm_up(scheme, problem)
        return timed(self.precoder, scheme.precode, problem)

    def _warm_up(self, scheme: Precoder, problem: Problem) -> None:
        """Let the scheme compile what it must. A user's batched one may do so anew for each shape."""
        inner = innermost(self.precoder)
        whole = not (is_built_in(inner) or works_piecewise(inner))
        shape = problem.batch_shape if whole else None
        if shape in self._warm or not all(problem.batch_shape):
            return
        self._warm.add(shape)
        if whole:
            sample = problem
        elif own_method(inner) == "solve_block":
            sample = problem.block((0,) * len(problem.blocks_shape))
        else:
            sample = problem.slot((0,) * len(problem.batch_shape))
        # Each worker warms up in another chunk, so a random scheme must not use up that chunk's numbers.
        ours = is_built_in(inner) and is_built_in(problem.front_end)
        with contextlib.nullcontext() if ours else backend.seeded(np.random.SeedSequence(0)):
            scheme.precode(sample.with_channel(-sample.channel))  # as hard, but not in any cache of channels


def within_front_end(transmitter: object, problem: Problem, x: np.ndarray, shared: bool) -> None:
    """A user's transmitter may change x after the front end has had its say."""
    assert problem.power_budget is not None
    if not problem.front_end.allows(x, problem.power_budget, shared).all():
        raise InputError(
            f"{type(transmitter).__name__} sends a signal that {problem.front_end!r} cannot, or one beyond the "
            "budget. Put what it does to x into the front end, or end with problem.front_end.send(x, budget)."
        )
