"""Bits to symbols to the transmit signal."""

import contextlib
import copy
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from slplink import backend
from slplink.coding.ldpc import LDPC, interleaved
from slplink.coding.user_codes import code_of
from slplink.core.frames import first_symbol
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.modulation.constellations import Constellation
from slplink.modulation.mixed import side_by_side
from slplink.precoders.base import Precoder, works_piecewise
from slplink.precoders.batched import Compiled
from slplink.precoders.calling import timed
from slplink.precoders.methods import innermost, own_method
from slplink.precoders.on_frames import takes_whole_frames
from slplink.precoders.transmitted import Transmitted
from slplink.solvers.batch_layout import LONG_BLOCK
from slplink.support import returned_arrays
from slplink.support.arrays import as_array, frozen
from slplink.support.parts import declare_built_in, is_built_in, overrides


class Transmitter:
    """Sionna's bit source, an optional code, Sionna's mapper, and a precoder.

    Args:
        constellation: such as ``slplink.PSK(4)``.
        precoder: an object, such as ``slplink.ZF()``.
        code: makes each user's block one codeword.
        budget: whether the slots of a "block" share a power budget, or each "slot" has its own. On a wideband link, a
            frame always shares it.

    Attributes:
        power_limit: what a budget limits. A subclass may give its own ``slplink.PowerLimit``, as a class or an object.

    >>> import slplink
    >>> transmitter = slplink.Transmitter(slplink.QAM(16), slplink.ActiveSet())
    >>> bits = transmitter.encode(transmitter.source(realizations=3, users=2, slots=5))
    >>> bits.shape, transmitter.map(bits).shape  # [R, L, K, bits per symbol] and [R, L, K]
    ((3, 5, 2, 4), (3, 5, 2))
    """

    power_limit: ClassVar[PowerLimit | type[PowerLimit]] = PowerLimit
    last_sent: Solution | None = None  # a copy of what ``precode`` gave an override, which shows what that changes

    def __init__(
        self, constellation: Constellation, precoder: Precoder, code: LDPC | None = None, budget: str = "block"
    ) -> None:
        code = interleaved(code, constellation)
        self.constellation, self.precoder, self.code, self.budget = constellation, precoder, code, budget
        self._warm: set[tuple[int, ...] | None] = set()

    def source(self, realizations: int, users: int, slots: int) -> np.ndarray:
        """Draw each user's message for a block, ``[R, K, bits]``."""
        length = self.code.k if self.code else slots * self.constellation.bits_per_symbol
        return backend.random_bits((realizations, users, length))

    def encode(self, message: np.ndarray) -> np.ndarray:
        """Encode the messages, and return the transmitted bits, ``[R, L, K, bits per symbol]``."""
        message = as_array(message)
        bits = self.code.encode(message) if self.code else message
        return bits.reshape(*bits.shape[:2], -1, self.constellation.bits_per_symbol).swapaxes(1, 2)

    def map(self, bits: np.ndarray) -> np.ndarray:
        """Map bits, ``[..., bits per symbol]``, to constellation points, ``[...]``."""
        return backend.map_bits(self.constellation, as_array(bits))

    def scheme(self, problem: Problem) -> Precoder:
        """Return the precoder, followed by the problem's pilots, power limit and front end."""
        return Transmitted(self.precoder, self.budget)

    def precode(self, problem: Problem) -> tuple[Solution, float]:
        """Return the transmit signals, and the seconds that the precoder took after a warm-up.

        An override may change the solution's x. On a wideband link, it may change the ``samples`` instead.
        """
        scheme = self.scheme(problem)
        self._warm_up(scheme, problem)
        solution, seconds = timed(self.precoder, scheme.precode, problem)
        if overrides(self, Transmitter, "precode"):
            solution.fill_gain(solution.user_gain, solution.gain_stated)
            self.last_sent = replace(solution, x=solution.x.copy())
        return solution, seconds

    def _warm_up(self, scheme: Precoder, problem: Problem) -> None:
        """Run the scheme once, so that it compiles its code. A custom batched scheme may compile for each shape."""
        inner = innermost(self.precoder)
        by_frame = takes_whole_frames(inner, problem)
        whole = not (is_built_in(inner) or works_piecewise(inner) or by_frame)
        shape = problem.batch_shape if whole else None
        if shape in self._warm or not all(problem.batch_shape):
            return
        self._warm.add(shape)
        if whole:
            sample = problem
        elif problem.band.is_wideband:
            needs_all_symbols = not is_built_in(inner) and (by_frame or own_method(inner) == "solve_block")
            sample = problem.part(0, slice(1)) if needs_all_symbols else first_symbol(problem)
        elif own_method(inner) == "solve_block":
            sample = problem.block((0,) * len(problem.blocks_shape))
        else:
            sample = problem.slot((0,) * len(problem.batch_shape))
        # Each worker warms up in another chunk, so a random scheme must not use up that chunk's numbers.
        ours = is_built_in(inner) and is_built_in(problem.front_end)
        with contextlib.nullcontext() if ours else backend.seeded(np.random.SeedSequence(0)):
            scheme.precode(sample.with_channel(-sample.channel))  # -H is as hard as H, but is in no cache
            if ours and isinstance(inner, Compiled) and len(problem.batch_shape) == 2 and not problem.band.is_wideband:
                scheme.precode(problem.part(0, slice(1)).part(1, slice(LONG_BLOCK)))  # a batch may take other kernels


class Symbols(NamedTuple):
    """The data of R blocks. If the users' modulations differ, shorter messages and labels are filled up with zeros."""

    message: np.ndarray  # [R, K, message bits]
    bits: np.ndarray  # [R, L, K, bits per symbol]
    points: np.ndarray  # [R, L, K]
    message_sizes: np.ndarray  # [K]


def random_symbols(transmitter: Transmitter, count: int, slots: int, users: int) -> Symbols:
    """Draw the data of ``count`` realizations. The transmitter serves one constellation after another."""
    groups, parts = transmitter.constellation.groups, []
    for constellation, streams, _ in groups:
        own = transmitter
        if len(groups) > 1:
            own = copy.copy(transmitter)
            own.constellation, own.code = constellation, interleaved(code_of(own.code, constellation), constellation)
        parts.append(_checked_symbols(own, count, slots, len(np.arange(users)[streams])))
    by_field = zip(zip(*parts, strict=True), (1, 2, 2, 0), strict=True)
    return Symbols(*(frozen(side_by_side(groups, arrays, axis)) for arrays, axis in by_field))


def _checked_symbols(transmitter: Transmitter, count: int, slots: int, users: int) -> Symbols:
    shape = (count, slots, users)
    message = as_array(transmitter.source(count, users, slots))
    message = returned_arrays.bits(transmitter, "source", message, (count, users, *message.shape[-1:]))
    bits = transmitter.encode(message.copy())
    bits = returned_arrays.bits(transmitter, "encode", bits, (*shape, transmitter.constellation.bits_per_symbol))
    points = returned_arrays.values(transmitter, "map", transmitter.map(bits.copy()), shape)
    return Symbols(message, bits, points, np.full(users, message.shape[-1]))


declare_built_in(Transmitter)
