"""The chain: transmitter, channel, receiver."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from slplink import backend
from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.channels.normalization import Normalization
from slplink.core.context import Context, mapped
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.core.transmission import with_derived_gain
from slplink.designs.sensing import DESIRED_PATTERN, beams
from slplink.diagnostics.outcomes import remarks
from slplink.errors import InputError
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import IDEAL, is_limited, make_front_end
from slplink.link import homogeneity
from slplink.link.chunks import FORMAT_VERSION, Chunks
from slplink.link.coding import LDPC
from slplink.link.outcome import Draw, Outcome, aimed
from slplink.link.propagation import Arrival, arrival, through_channel
from slplink.link.random_streams import Stream, chunk_seed, seeded
from slplink.link.receiver import Receiver
from slplink.link.transmitter import Transmitter, within_front_end
from slplink.precoders.base import checked, innermost
from slplink.support import returned_arrays
from slplink.support.arrays import finite, frozen
from slplink.support.overrides import is_built_in, overrides

MAX_BLOCK_ENTRIES = 2**22
"""The most that block length times users, or times antennas, may come to."""


@dataclass
class Link:
    """A transmitter, a channel and a receiver. A realization is one channel for ``block_length`` slots.

    Args:
        transmitter, channel, receiver: objects of those classes, or of your subclasses.
        block_length: L, the slots that share a channel.
        noise_variance: sigma^2.
        front_end: the transmitter's limit, by name or as a ``FrontEnd``. It needs a power budget.
        sinr_offset_db, path_loss_db: None, or one for each user: what its target lies above the level, and its loss.
        desired_pattern: None, or one that every realization's context gets, such as ``slplink.beams()``.
        scaling: whether a homogeneous scheme may be solved once for a whole sweep. It turns False if
            the draws refute the scheme's declaration.
        normalization: scales the channels that are drawn.
        for_training: whether it draws for ``slplink.dataset``, and so never as a run does.
        format_version: that of the run whose draws it makes.
        notify: gets remarks on results that may not mean what they seem to.

    >>> import slplink
    >>> qpsk = slplink.PSK(4)
    >>> channel = slplink.RayleighChannel(users=2, antennas=4)
    >>> link = slplink.Link(slplink.Transmitter(qpsk, slplink.ZF()), channel, slplink.Receiver(qpsk), block_length=5)
    >>> for outcome in link.run(realizations=300, sinr_db=10):
    ...     print(outcome.solution.x.shape)  # [R, L, Nt], chunk by chunk
    (256, 5, 4)
    (44, 5, 4)
    """

    transmitter: Transmitter
    channel: Channel
    receiver: Receiver
    block_length: int = 1
    noise_variance: float = 1.0
    front_end: FrontEnd = field(default=IDEAL, kw_only=True)
    sinr_offset_db: ArrayLike | None = field(default=None, kw_only=True)
    path_loss_db: ArrayLike | None = field(default=None, kw_only=True)
    desired_pattern: np.ndarray | None = field(default=None, kw_only=True, repr=False)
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
        self.sinr_offset_db = self._for_each_user("sinr_offset_db", self.sinr_offset_db)
        self.path_loss_db = self._for_each_user("path_loss_db", self.path_loss_db)
        bits = self.block_length * constellation.bits_per_symbol
        if isinstance(code, LDPC) and code.n != bits:
            raise InputError(f"a codeword has {code.n} bits, but block_length = {self.block_length} holds {bits}.")

    def _for_each_user(self, name: str, given: ArrayLike | None) -> np.ndarray | None:
        if given is None:
            return None
        values = finite(name, given, float)
        users = self.channel.users
        if values.shape not in ((), (1,), (users,)):
            raise InputError(f"{name} has {values.size} values: give one for each of {users} users.")
        return np.full(users, values)

    @property
    def chunks(self) -> Chunks:
        """How the realizations are cut into the pieces that are drawn and sent together."""
        return Chunks.of_system(self.channel.users, self.channel.antennas, self.block_length, self.format_version)

    @property
    def chunk_size(self) -> int:
        """The realizations in the first chunk. Every later one holds a multiple of them."""
        return self.chunks.first

    @property
    def path_gain(self) -> np.ndarray | float:
        """The factor on each user's |h|^2."""
        return 1.0 if self.path_loss_db is None else 10 ** (-np.asarray(self.path_loss_db) / 10)

    @property
    def built_in(self) -> bool:
        """Whether no part is a user's."""
        transmitter = self.transmitter
        parts = [transmitter, transmitter.constellation, innermost(transmitter.precoder), self.channel, self.receiver]
        return all(is_built_in(part) for part in (*parts, self.front_end, transmitter.code) if part is not None)

    def run(self, realizations: int, sinr_db: ArrayLike, seed: int = 1) -> Iterator[Outcome]:
        """The outcomes at one SINR target, chunk by chunk, on the draws of a scenario with this seed.

        Args:
            realizations: how many in all. Each outcome holds R of them.
            sinr_db: one target, or one for each user, ``[K]``.
            seed: of all draws.
        """
        for chunk in self.chunks.split(range(realizations)):
            draw = self.draw(chunk, seed)
            problem = self.aim(draw.problem, sinr_db, balance=False)
            yield self._receive(draw, self._solve(draw, problem), sinr_db, problem.power_budget, capped=False)

    def draw(self, realizations: range, seed: int) -> Draw:
        """The channels, bits and noise of some realizations, which must lie in one chunk.

        The whole chunk is drawn, so that a realization depends on the seed and its index alone.
        """
        model, first = self.channel, realizations.start
        chunk = self.chunks.around(first)
        offset = self.chunks.offset(first)
        keep = slice(offset, offset + len(realizations))
        if keep.stop > len(chunk):
            raise InputError(f"{realizations} spans more than one chunk of {len(chunk)} realizations.")
        stream = functools.partial(chunk_seed, seed, self.chunks.number(first), self.for_training)
        seeded_signals = backend.seeded_tensors if self.built_in else backend.seeded
        signals = (len(chunk), self.block_length, model.users)
        with backend.on_cpu():
            channel, estimate, context = self._channels(chunk, stream)
            with seeded_signals(stream(Stream.NOISE)):
                noise = returned_arrays.values(model, "noise", model.noise(signals, self.noise_variance), signals)
            with seeded_signals(stream(Stream.BITS)):
                message, bits, symbols = self._modulate(len(chunk))

        # The slots of a block share their channel and its context, along a new axis of size 1.
        context = mapped(context, lambda array: array[:, None])
        problem = self.problem(estimate[keep, None], symbols[keep])
        problem.context = mapped(context, lambda array: array[keep])
        return Draw(
            problem,
            channel[keep, None],
            message[keep],
            bits[keep],
            noise[keep],
            first,
            seed,
            chunk_channel=channel[:, None],
            groups=model.drop_groups(realizations),
            chunk_context=context,
            unequal_users=self.sinr_offset_db is not None or self.path_loss_db is not None,
        )

    def problem(self, channel: np.ndarray, symbols: np.ndarray) -> Problem:
        """What the transmitter knows, at 0 dB, for channels ``[..., K, Nt]`` and symbols ``[..., K]``."""
        constellation = self.transmitter.constellation
        mean_gain = 1 if self.normalization else self.channel.mean_gain
        error = self.channel.csi_error * mean_gain * self.path_gain
        sinr_db = 0.0 if self.sinr_offset_db is None else self.sinr_offset_db
        return Problem(channel, symbols, constellation, sinr_db, self.noise_variance, error_variance=error)

    def sample_context(self) -> Context:
        """That of one realization, for a scheme's ``check``."""
        with backend.on_cpu(), backend.seeded(np.random.SeedSequence(0)) as rng:
            _, context = side_information.drawn(self.channel, range(self.chunk_size), rng)
        return mapped(self._with_pattern(context, self.chunk_size), lambda array: array[0])

    def aim(self, problem: Problem, level_db: ArrayLike, balance: bool, snr_db: float | None = None) -> Problem:
        """The problem at an SINR target or, when balancing, at the budget P = SNR noise_variance.

        With ``snr_db`` it has that budget beside its target.
        """
        return aimed(problem, None if balance else level_db, self._budget(level_db, balance, snr_db), self.front_end)

    def send(
        self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool = False, snr_db: float | None = None
    ) -> Iterator[Outcome]:
        """A draw's outcome at each level in turn.

        Args:
            draw: from ``draw``.
            levels_db: SINR targets, each a number or ``[K]``.
            balance: whether the levels are power budgets instead, as P / noise_variance.
            snr_db: a budget that caps the targets' power.
        """
        capped = snr_db is not None
        arrivals = None
        if self._may_rescale(levels_db) and not capped:
            arrivals = self._rescaled(draw, levels_db, balance)
        if arrivals is None:
            problems = (self.aim(draw.problem, level, balance, snr_db) for level in levels_db)
            arrivals = (self._solve(draw, problem) for problem in problems)
        for level, arrived in zip(levels_db, arrivals, strict=True):
            yield self._receive(draw, arrived, level, self._budget(level, balance, snr_db), capped)

    def _budget(self, level_db: ArrayLike, balance: bool, cap_db: float | None) -> float | None:
        if balance and cap_db is not None:
            raise InputError("give balance (the levels are budgets) or snr_db (one budget beside targets), not both.")
        snr_db = level_db if balance else cap_db
        if snr_db is None:
            return None
        if np.size(snr_db) != 1:
            raise InputError("the users share one power budget: give one SNR, not one for each.")
        return 10 ** (np.asarray(snr_db).item() / 10) * self.noise_variance

    def _channels(
        self, chunk: range, stream: Callable[[Stream], np.random.SeedSequence]
    ) -> tuple[np.ndarray, np.ndarray, Context]:
        """A chunk's true channels, their estimates, and their context."""
        model = self.channel
        normalized = self.normalization.prepared(self.notify) if self.normalization else np.asarray
        with backend.seeded(stream(Stream.CHANNEL)) as rng:
            channel, context = side_information.drawn(model, chunk, rng)
        if self.normalization and context:
            raise InputError(
                f"channel_normalize cannot rescale {type(model).__name__}, whose context may rely on the scale. "
                "Normalise in its draw instead."
            )
        channel = estimate = frozen(normalized(channel))
        if model.csi_error or overrides(model, Channel, "estimate"):
            with backend.seeded(stream(Stream.ESTIMATE)):
                estimate = returned_arrays.values(model, "estimate", self._estimate(channel), channel.shape)
        if self.path_loss_db is not None:  # last, so that each user's error is a share of its own gain
            amplitudes = np.sqrt(self.path_gain)
            channel = frozen(channel * amplitudes[:, None])
            estimate = estimate * amplitudes[:, None]
            context = side_information.attenuated(model, context, amplitudes)
        both_patterns = DESIRED_PATTERN in context and self.desired_pattern is not None
        if both_patterns and not np.array_equal(np.asarray(self.desired_pattern), beams()):  # ISAC's default may yield
            self.notify(f"{type(model).__name__} attaches its own {DESIRED_PATTERN}, so beams_deg is not used.")
        return channel, estimate, self._with_pattern(context, len(chunk))

    def _with_pattern(self, context: Context, count: int) -> Context:
        """A channel's own desired pattern goes first."""
        if self.desired_pattern is None:
            return context
        return Context({DESIRED_PATTERN: frozen(np.tile(self.desired_pattern, (count, 1))), **context})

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
        message = returned_arrays.bits(transmitter, "source", message, (count, users, *message.shape[-1:]))
        bits = transmitter.encode(message.copy())
        bits = returned_arrays.bits(transmitter, "encode", bits, (*slots, transmitter.constellation.bits_per_symbol))
        return message, bits, returned_arrays.values(transmitter, "map", transmitter.map(bits.copy()), slots)

    # The long way: precode and propagate at one level.

    def _solve(self, draw: Draw, problem: Problem) -> Arrival:
        return self._propagate(draw, problem, *self._precode(draw, problem))

    def _precode(self, draw: Draw, problem: Problem) -> tuple[Solution, float]:
        transmitter = self.transmitter
        with seeded(draw, self.chunks, Stream.PRECODER, transmitter, innermost(transmitter.precoder), self.front_end):
            solution, seconds = transmitter.precode(problem)
        if overrides(transmitter, Transmitter, "precode", "scheme"):  # it may have changed x
            solution = checked(transmitter.precoder, problem, solution)
            if is_limited(self.front_end):
                within_front_end(transmitter, problem, solution.x, transmitter.budget == "block")
            if problem.power_budget is not None and not problem.capped:
                solution = with_derived_gain(problem, solution, transmitter.budget == "block")
        return solution, seconds

    def _propagate(self, draw: Draw, problem: Problem, solution: Solution, seconds: float) -> Arrival:
        y = through_channel(self.channel, self.chunks, draw, solution)
        return arrival(problem, solution, seconds, y, shared_budget=self.transmitter.budget == "block")

    # The shortcut: precode once, at 0 dB.

    def _may_rescale(self, levels_db: Sequence[ArrayLike]) -> bool:
        plain = not overrides(self.transmitter, Transmitter, "precode", "scheme")
        plain &= is_built_in(self.front_end)  # a user's may be random
        common = len(levels_db) > 0 and all(np.ndim(level) == 0 for level in levels_db)
        return self.scaling and self.transmitter.precoder.homogeneous and plain and common

    def _rescaled(self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool) -> Iterator[Arrival] | None:
        """The arrivals at all levels, or None if the draw refutes the scheme's declaration."""
        levels = np.array(levels_db, float)
        problem = self.aim(draw.problem, 0.0, balance)
        solution, seconds = self._precode(draw, problem)
        if not self._scales(draw, solution, levels, balance):
            return None
        linear = not overrides(self.channel, Channel, "apply")
        at_zero = self._propagate(draw, problem, solution, seconds) if linear else None

        def arrival_at(level: float) -> Arrival:
            sent = homogeneity.at_level(solution, level, balance)
            if at_zero is None:
                return self._propagate(draw, self.aim(draw.problem, level, balance), sent, seconds)
            return replace(at_zero, solution=sent, unit=at_zero.unit * 10 ** (level / 20))

        return map(arrival_at, levels)

    def _scales(self, draw: Draw, solution: Solution, levels: np.ndarray, balance: bool) -> bool:
        """Solve some realizations again at both ends of the sweep, and compare."""
        scheme = innermost(self.transmitter.precoder)
        # The tests hold our own schemes to their word. Under a target, rounding can send EGPA down another path.
        if is_built_in(scheme) and (draw.first or not balance):
            return True
        positions = homogeneity.realizations_to_check(draw, solution)
        if not positions:
            return True
        for level in sorted({levels.min(), levels.max()} - {0.0}):
            problem = self.aim(draw.problem.take(positions), level, balance)
            with seeded(draw, self.chunks, Stream.PRECODER, scheme):
                solved = self.transmitter.scheme(problem).precode(problem)
            solved = checked(scheme, problem, solved)
            if not homogeneity.agree(homogeneity.at_level(solution, level, balance), solved, positions):
                self.scaling = False
                self.notify(
                    f"{type(scheme).__name__} declares homogeneous = True, but its answers do not scale with the "
                    f"{'power budget' if balance else 'SINR target'}. Each point is solved on its own instead."
                )
                return False
        return True

    # The receivers.

    def _receive(
        self, draw: Draw, arrived: Arrival, level_db: ArrayLike, budget: float | None, capped: bool
    ) -> Outcome:
        receiver = self.receiver
        noisy = arrived.received + draw.noise * (1 / arrived.unit)  # NumPy would divide as by a complex number
        variance = frozen(self.noise_variance / arrived.unit**2)
        device = contextlib.nullcontext() if is_built_in(receiver) else backend.on_cpu()  # ours sees to it itself
        with device, seeded(draw, self.chunks, Stream.RECEIVER, receiver):
            detected = returned_arrays.bits(receiver, "detect", receiver.detect(noisy.copy()), draw.bits.shape)
            decoded = receiver.decode(noisy.copy(), variance.copy())
        if decoded is not None:
            decoded = returned_arrays.bits(receiver, "decode", decoded, draw.message.shape)
        outcome = Outcome(
            draw,
            arrived.solution,
            arrived.seconds,
            arrived.received,
            variance,
            arrived.margins,
            detected,
            decoded,
            self._nearest_point_in_gaussian_noise(draw),
            arrived.apex,
            level_db,
            budget,
            self.front_end,
            capped,
        )
        if draw.first == 0 and not self.built_in:
            for remark in remarks(self.transmitter, self.channel, receiver, outcome, noisy):
                self.notify(remark)
        return outcome

    def _nearest_point_in_gaussian_noise(self, draw: Draw) -> bool:
        if overrides(self.receiver, Receiver, "detect") or overrides(self.channel, Channel, "noise"):
            return False
        return self.receiver.constellation == draw.problem.constellation and draw.mapped_by_label
