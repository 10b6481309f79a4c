"""Bits to symbols to the transmit signal."""

import contextlib

import numpy as np

from slplink import backend
from slplink.coding.ldpc import LDPC, interleaved
from slplink.core.frames import FrameBatch
from slplink.core.gain import with_derived_gain
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.hardware.front_ends import is_limited
from slplink.modulation.constellations import Constellation
from slplink.precoders.answers import checked
from slplink.precoders.base import Precoder, works_piecewise
from slplink.precoders.calling import timed
from slplink.precoders.methods import innermost, own_method, solves_frames
from slplink.precoders.on_frames import OnFrames
from slplink.precoders.pilots import WithPilots
from slplink.precoders.under_budget import UnderBudget
from slplink.support import returned_arrays
from slplink.support.arrays import as_array
from slplink.support.parts import declare_built_in, is_built_in


class Transmitter:
    """Sionna's bit source, an optional code, Sionna's mapper, and a precoder.

    Args:
        constellation: such as ``slplink.PSK(4)``.
        precoder: an object, such as ``slplink.ZF()``.
        code: makes each user's block one codeword.
        budget: "slot" or "block": how a power budget is spent, if the problem has one. On a wideband link, a frame
            always shares it.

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
        """Return the precoder, followed by the problem's power rule and front end if it has a power budget."""
        if isinstance(problem, FrameBatch):
            return OnFrames(self.precoder)
        if problem.pilot_slots:
            return WithPilots(self.precoder, self.budget)
        return self.precoder if problem.power_budget is None else UnderBudget(self.precoder, self.budget)

    def precode(self, problem: Problem) -> tuple[Solution, float]:
        """Return the transmit signals, and the seconds that the precoder took after a warm-up."""
        scheme = self.scheme(problem)
        self._warm_up(scheme, problem)
        return timed(self.precoder, scheme.precode, problem)

    def _warm_up(self, scheme: Precoder, problem: Problem) -> None:
        """Run the scheme once, so that it compiles its code. A custom batched scheme may compile for each shape."""
        inner = innermost(self.precoder)
        by_frame = isinstance(problem, FrameBatch) and solves_frames(inner)
        whole = not (is_built_in(inner) or works_piecewise(inner) or by_frame)
        shape = problem.batch_shape if whole else None
        if shape in self._warm or not all(problem.batch_shape):
            return
        self._warm.add(shape)
        if whole:
            sample = problem
        elif isinstance(problem, FrameBatch):
            needs_all_symbols = not is_built_in(inner) and (by_frame or own_method(inner) == "solve_block")
            sample = problem.part(0, slice(1)) if needs_all_symbols else problem.first_symbol()
        elif own_method(inner) == "solve_block":
            sample = problem.block((0,) * len(problem.blocks_shape))
        else:
            sample = problem.slot((0,) * len(problem.batch_shape))
        # Each worker warms up in another chunk, so a random scheme must not use up that chunk's numbers.
        ours = is_built_in(inner) and is_built_in(problem.front_end)
        with contextlib.nullcontext() if ours else backend.seeded(np.random.SeedSequence(0)):
            scheme.precode(sample.with_channel(-sample.channel))  # -H is as hard as H, but is in no cache


def random_symbols(transmitter: Transmitter, count: int, slots: int, users: int) -> tuple[np.ndarray, ...]:
    """Return the messages of ``count`` realizations, the transmitted bits, and their symbols. Each is checked."""
    shape = (count, slots, users)
    message = as_array(transmitter.source(count, users, slots))
    message = returned_arrays.bits(transmitter, "source", message, (count, users, *message.shape[-1:]))
    bits = transmitter.encode(message.copy())
    bits = returned_arrays.bits(transmitter, "encode", bits, (*shape, transmitter.constellation.bits_per_symbol))
    return message, bits, returned_arrays.values(transmitter, "map", transmitter.map(bits.copy()), shape)


def checked_signal(transmitter: Transmitter, problem: Problem, solution: Solution) -> Solution:
    """Check and return the signal that a custom transmitter sends.

    The transmitter may have changed x after the front end, so the gain is derived again.
    """
    solution = checked(transmitter.precoder, problem, solution)
    front_end, budget = problem.front_end, problem.power_budget
    if budget and is_limited(front_end) and not front_end.allows(solution.x, budget, problem.shared_budget).all():
        raise InputError(
            f"{type(transmitter).__name__} sends a signal that {front_end!r} cannot produce, or one beyond the "
            "budget. Move its changes to x into the front end, or end with problem.front_end.send(x, budget, "
            "problem.shared_budget)."
        )
    return solution if problem.power_rule.keeps_target else with_derived_gain(problem, solution)


declare_built_in(Transmitter)
