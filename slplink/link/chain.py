"""The chain: transmitter, channel, receiver."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from slplink import backend
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.front_ends import IDEAL, FrontEnd, is_limited, make_front_end
from slplink.gain import constraints, mean_scale
from slplink.inputs import frozen
from slplink.link import checks, scaling
from slplink.link.chunks import FORMAT_VERSION, Chunks
from slplink.link.coding import LDPC
from slplink.link.normalization import Normalization
from slplink.link.outcome import Draw, Outcome
from slplink.link.receiver import Receiver
from slplink.link.remarks import remarks
from slplink.link.transmitter import Transmitter
from slplink.overrides import is_built_in, overrides
from slplink.precoders.base import checked, innermost
from slplink.precoders.sending import with_derived_gain
from slplink.problem import Problem, propagate
from slplink.solution import Solution

MAX_BLOCK_ENTRIES = 2**22
"""The most that block length times users, or times antennas, may come to."""
TRAINING_KEY = 2**31
"""Ends the keys of a dataset's seeds. A run's end with a stream or a place in a chunk, so the two never meet."""


class Stream(IntEnum):
    """Each use of random numbers has a seed of its own. The numbers are part of the stored format."""

    CHANNEL, ESTIMATE, BITS, NOISE, PRECODER, PROPAGATION, RECEIVER = range(7)


@dataclass(frozen=True)
class Arrival:
    """A transmission as it reaches the receivers, before the noise. The fields are those of ``Outcome``."""

    solution: Solution
    seconds: float
    received: np.ndarray
    unit: np.ndarray  # the amplitude by which the receivers divide
    margins: np.ndarray
    apex: np.ndarray | float


@dataclass
class Link:
    """A transmitter, a channel and a receiver. A realization is one channel for ``block_length`` slots.

    Attributes:
        front_end: the transmitter's limit, by name or as a ``FrontEnd``. It needs ``send(..., balance=True)``.
        scaling: whether a homogeneous scheme may be solved once for a whole sweep. It turns False if
            the draws refute the scheme's declaration.
        normalization: scales the channels that are drawn.
        for_training: whether it draws for ``slplink.dataset``, and so never as a run does.
        format_version: that of the run whose draws it makes.
        notify: gets remarks on results that may not mean what they seem to.
    """

    transmitter: Transmitter
    channel: Channel
    receiver: Receiver
    block_length: int = 1
    noise_variance: float = 1.0
    front_end: FrontEnd = field(default=IDEAL, kw_only=True)
    scaling: bool = field(default=True, kw_only=True)
    normalization: Normalization | None = field(default=None, kw_only=True)
    for_training: bool = field(default=False, kw_only=True)
    format_version: int = field(default=FORMAT_VERSION, kw_only=True)
    notify: Callable[[str], None] = field(default=warnings.warn, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self.front_end = make_front_end(self.front_end)
        most = MAX_BLOCK_ENTRIES // max(self.channel.users, self.channel.antennas)
        if not 1 <= self.block_length <= most:
            raise InputError(f"block_length = {self.block_length}: must be 1 to {most} at this size.")
        constellation, code = self.transmitter.constellation, self.transmitter.code
        constellation.validate()
        bits = self.block_length * constellation.bits_per_symbol
        if isinstance(code, LDPC) and code.n != bits:
            raise InputError(f"a codeword has {code.n} bits, but block_length = {self.block_length} holds {bits}.")

    @property
    def chunks(self) -> Chunks:
        return Chunks.of_system(self.channel.users, self.channel.antennas, self.block_length, self.format_version)

    @property
    def chunk_size(self) -> int:
        """The realizations in the first chunk. Every later one holds a multiple of them."""
        return self.chunks.first

    @property
    def built_in(self) -> bool:
        """Whether no part is a user's."""
        transmitter = self.transmitter
        parts = [transmitter, transmitter.constellation, innermost(transmitter.precoder), self.channel, self.receiver]
        return all(is_built_in(part) for part in (*parts, self.front_end, transmitter.code) if part is not None)

    def run(self, realizations: int, sinr_db: ArrayLike, seed: int = 1) -> Iterator[Outcome]:
        """The outcomes at one SINR, or one for each user, chunk by chunk, on the draws of a scenario with this seed."""
        for chunk in self.chunks.split(range(realizations)):
            draw = self.draw(chunk, seed)
            yield self._receive(draw, self._solve(draw, sinr_db, balance=False), sinr_db, balance=False)

    def draw(self, realizations: range, seed: int) -> Draw:
        """Some realizations of one chunk. The whole chunk is drawn, so each depends on its index alone."""
        model, whole_chunk = self.channel, self.chunks.around(realizations.start)
        count, chunk = len(whole_chunk), self.chunks.number(realizations.start)
        offset = realizations.start - whole_chunk.start
        keep = slice(offset, offset + len(realizations))
        if keep.stop > count:
            raise InputError(f"{realizations} spans more than one chunk of {count} realizations.")

        def stream(key: Stream) -> np.random.SeedSequence:
            keys = (chunk, key, TRAINING_KEY) if self.for_training else (chunk, key)
            return np.random.SeedSequence(seed, spawn_key=keys)

        seeded_signals = backend.seeded_tensors if self.built_in else backend.seeded
        matrices, signals = (count, model.users, model.antennas), (count, self.block_length, model.users)
        with backend.on_cpu():
            normalized = self.normalization.prepared(self.notify) if self.normalization else np.asarray
            with backend.seeded(stream(Stream.CHANNEL)) as rng:
                channel = frozen(normalized(checks.values(model, "draw", model.draw(whole_chunk, rng), matrices)))
            estimate = channel
            if model.csi_error or overrides(model, Channel, "estimate"):
                with backend.seeded(stream(Stream.ESTIMATE)):
                    estimate = checks.values(model, "estimate", self._estimate(channel), matrices)
            with seeded_signals(stream(Stream.NOISE)):
                noise = checks.values(model, "noise", model.noise(signals, self.noise_variance), signals)
            with seeded_signals(stream(Stream.BITS)):
                message, bits, symbols = self._modulate(count)
        problem = self.problem(estimate[keep, None], symbols[keep])
        kept = channel[keep, None], message[keep], bits[keep], noise[keep]
        return Draw(problem, *kept, realizations.start, seed, channel[:, None], model.drop_groups(realizations))

    def problem(self, channel: np.ndarray, symbols: np.ndarray) -> Problem:
        """What the transmitter knows, at 0 dB."""
        constellation = self.transmitter.constellation
        error = self.channel.csi_error * (1 if self.normalization else self.channel.mean_gain)
        return Problem(channel, symbols, constellation, 0.0, self.noise_variance, error_variance=error)

    def aim(self, problem: Problem, level_db: ArrayLike, balance: bool) -> Problem:
        """The problem at an SINR target or, when balancing, at the budget P = SNR noise_variance."""
        aimed = problem.with_target(0.0, self._budget(level_db)) if balance else problem.with_target(level_db)
        return aimed.with_front_end(self.front_end) if is_limited(self.front_end) else aimed

    def send(self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool = False) -> Iterator[Outcome]:
        """One outcome for each SINR target or, with ``balance``, for each SNR."""
        arrivals = self._rescaled(draw, levels_db, balance) if self._may_rescale(levels_db) else None
        arrivals = arrivals or (self._solve(draw, level, balance) for level in levels_db)
        for level, arrival in zip(levels_db, arrivals, strict=True):
            yield self._receive(draw, arrival, level, balance)

    def _budget(self, snr_db: ArrayLike) -> float:
        if np.size(snr_db) != 1:
            raise InputError("the users share one power budget: give one SNR, not one for each.")
        return 10 ** (np.asarray(snr_db).item() / 10) * self.noise_variance

    def _estimate(self, channel: np.ndarray) -> np.ndarray:
        if not self.normalization:
            return self.channel.estimate(channel.copy())
        unit = np.sqrt(self.channel.mean_gain)  # the model sizes its error for its own gain
        return self.channel.estimate(channel * unit) / unit

    def _modulate(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Messages, the bits on the air, and their symbols."""
        transmitter, users = self.transmitter, self.channel.users
        slots = (count, self.block_length, users)
        message = np.asarray(transmitter.source(count, users, self.block_length))
        message = checks.bits(transmitter, "source", message, (count, users, *message.shape[-1:]))
        bits = transmitter.encode(message.copy())
        bits = checks.bits(transmitter, "encode", bits, (*slots, transmitter.constellation.bits_per_symbol))
        return message, bits, checks.values(transmitter, "map", transmitter.map(bits.copy()), slots)

    # The long way: precode and propagate at one level.

    def _solve(self, draw: Draw, level_db: ArrayLike, balance: bool) -> Arrival:
        problem = self.aim(draw.problem, level_db, balance)
        return self._propagate(draw, problem, *self._precode(draw, problem))

    def _precode(self, draw: Draw, problem: Problem) -> tuple[Solution, float]:
        transmitter = self.transmitter
        with self._seeded(draw, Stream.PRECODER, transmitter, innermost(transmitter.precoder), self.front_end):
            solution, seconds = transmitter.precode(problem)
        if overrides(transmitter, Transmitter, "precode", "scheme"):  # it may have changed x
            solution = checked(transmitter.precoder, problem, solution)
            if is_limited(self.front_end):
                checks.within_front_end(transmitter, problem, solution.x, transmitter.budget == "block")
            if problem.power_budget is not None:
                solution = with_derived_gain(problem, solution, transmitter.budget == "block")
        return solution, seconds

    def _propagate(self, draw: Draw, problem: Problem, solution: Solution, seconds: float) -> Arrival:
        y = solution.turned_back(self._apply(draw, solution.x))
        gain = solution.user_gain
        if problem.power_budget is None:
            margins, told = problem.margins_at(y), gain
        else:
            margins, told = problem.margins_at(y / gain), self._told_gain(problem, solution)
        amplitude = problem.amplitude if np.ptp(problem.amplitude) else problem.amplitude[:1]
        unit = amplitude * told
        return Arrival(solution, seconds, frozen(y / unit), unit, frozen(margins), gain / told)

    def _apply(self, draw: Draw, x: np.ndarray) -> np.ndarray:
        """A user's ``apply`` gets the whole chunk, as ``draw`` did, so that what that drew still lines up."""
        if not overrides(self.channel, Channel, "apply"):
            return self.channel.apply(draw.channel, x)
        channel, offset = draw.channel, 0
        if draw.chunk_channel is not None:
            channel, offset = draw.chunk_channel, self._offset(draw)
        padded = x[(np.arange(len(channel)) - offset) % len(x)]  # by repeating, which keeps its statistics
        with self._seeded(replace(draw, first=draw.first - offset), Stream.PROPAGATION, self.channel):
            y = self.channel.apply(channel, padded)
        y = checks.values(self.channel, "apply", y, (len(channel), *draw.noise.shape[1:]))
        return y[offset : offset + len(x)]

    def _told_gain(self, problem: Problem, solution: Solution) -> np.ndarray:
        """Under a budget. PSK's derived gain is the worst margin, far below where most points of MMSE lie."""
        stated = solution.gain_stated[..., None]
        if problem.constellation.pinned.any() or stated.all():
            return solution.user_gain
        received = propagate(problem.channel, solution.x) * ~stated
        reached, wanted, _ = constraints(problem, received, self.transmitter.budget == "block")
        return np.where(stated, solution.user_gain, mean_scale(reached, wanted)[..., None])

    # The shortcut: precode once, at 0 dB.

    def _may_rescale(self, levels_db: Sequence[ArrayLike]) -> bool:
        plain = not overrides(self.transmitter, Transmitter, "precode", "scheme")
        plain &= is_built_in(self.front_end)  # a user's may be random
        common = len(levels_db) > 0 and all(np.ndim(level) == 0 for level in levels_db)
        return self.scaling and self.transmitter.precoder.homogeneous and plain and common

    def _rescaled(self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool) -> Iterator[Arrival] | None:
        """The arrivals at all levels, or None if the draw refutes the scheme's declaration."""
        levels, problem = np.array(levels_db, float), self.aim(draw.problem, 0.0, balance)
        solution, seconds = self._precode(draw, problem)
        if not self._scales(draw, solution, levels, balance):
            return None
        if overrides(self.channel, Channel, "apply"):  # it need not be linear
            return (
                self._propagate(draw, self.aim(draw.problem, level, balance), _at(level, solution, balance), seconds)
                for level in levels
            )
        arrival = self._propagate(draw, problem, solution, seconds)
        return (
            replace(arrival, solution=_at(level, solution, balance), unit=arrival.unit * 10 ** (level / 20))
            for level in levels
        )

    def _scales(self, draw: Draw, solution: Solution, levels: np.ndarray, balance: bool) -> bool:
        """Solve some realizations again at both ends of the sweep, and compare."""
        scheme = innermost(self.transmitter.precoder)
        # The tests hold our own schemes to their word. Under a target, rounding can send EGPA down another path.
        if is_built_in(scheme) and (draw.first or not balance):
            return True
        positions = scaling.realizations_to_check(draw, solution)
        for level in sorted({levels.min(), levels.max()} - {0.0}) if positions else []:
            problem = self.aim(draw.problem.take(positions), level, balance)
            with self._seeded(draw, Stream.PRECODER, scheme):
                solved = self.transmitter.scheme(problem).precode(problem)
            solved = checked(scheme, problem, solved)
            if not scaling.agree(_at(level, solution, balance), solved, positions):
                self.scaling = False
                self.notify(
                    f"{type(scheme).__name__} declares homogeneous = True, but its answers do not scale with the "
                    f"{'power budget' if balance else 'SINR target'}. Each point is solved on its own instead."
                )
                return False
        return True

    # The receivers.

    def _receive(self, draw: Draw, arrival: Arrival, level_db: ArrayLike, balance: bool) -> Outcome:
        receiver = self.receiver
        noisy = arrival.received + draw.noise * (1 / arrival.unit)  # NumPy would divide as by a complex number
        variance = frozen(self.noise_variance / arrival.unit**2)
        device = contextlib.nullcontext() if is_built_in(receiver) else backend.on_cpu()  # ours sees to it itself
        with device, self._seeded(draw, Stream.RECEIVER, receiver):
            detected = checks.bits(receiver, "detect", receiver.detect(noisy.copy()), draw.bits.shape)
            decoded = receiver.decode(noisy.copy(), variance.copy())
        if decoded is not None:
            decoded = checks.bits(receiver, "decode", decoded, draw.message.shape)
        outcome = Outcome(
            draw,
            arrival.solution,
            arrival.seconds,
            arrival.received,
            variance,
            arrival.margins,
            detected,
            decoded,
            self._nearest_point_in_gaussian_noise(draw),
            arrival.apex,
            level_db,
            self._budget(level_db) if balance else None,
            self.front_end,
        )
        if draw.first == 0 and not self.built_in:
            for remark in remarks(self.transmitter, self.channel, receiver, outcome, noisy):
                self.notify(remark)
        return outcome

    def _nearest_point_in_gaussian_noise(self, draw: Draw) -> bool:
        if overrides(self.receiver, Receiver, "detect") or overrides(self.channel, Channel, "noise"):
            return False
        return self.receiver.constellation == draw.problem.constellation and draw.mapped_by_label

    def _seeded(self, draw: Draw, key: Stream, *parts: object) -> contextlib.AbstractContextManager[object]:
        """A user's part may be random. It then gets the same numbers with every precoder and at every level."""
        if all(map(is_built_in, parts)):
            return contextlib.nullcontext()
        keys = self.chunks.number(draw.first), key, self._offset(draw)
        return backend.seeded(np.random.SeedSequence(draw.seed, spawn_key=keys))

    def _offset(self, draw: Draw) -> int:
        """The place of a draw's first realization in its chunk."""
        return draw.first - self.chunks.around(draw.first).start


def _at(level_db: float, solution: Solution, balance: bool) -> Solution:
    """A homogeneous scheme's solution at another level, from the one at 0 dB."""
    factor = 10 ** (level_db / 20)
    return solution.amplified(factor) if balance else solution.scaled(factor)
