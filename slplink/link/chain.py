"""The chain: transmitter, channel, receiver. ``Link._path`` calls its stages in order."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slplink import backend
from slplink.channels import side_information
from slplink.channels.ageing import Ageing, draw_waves, wave_count
from slplink.channels.models import Channel
from slplink.channels.multipath import SelectiveChannel
from slplink.channels.normalization import Normalization
from slplink.coding.ldpc import LDPC
from slplink.core.context import EMPTY, Context, mapped
from slplink.core.frames import FrameBatch
from slplink.core.power_rules import KEEP_TARGET, CapAtBudget, SpendBudget
from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.diagnostics import homogeneity
from slplink.diagnostics.outcomes import outcome_warnings
from slplink.errors import InputError, warn
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import IDEAL, make_front_end
from slplink.link.channel_draws import draw_channels
from slplink.link.chunks import Chunks
from slplink.link.decisions import Decisions
from slplink.link.decoder_input import Reception
from slplink.link.emission import Emission
from slplink.link.outcome import Draw, Outcome, aimed
from slplink.link.pilot_slots import PilotDraw, PilotSlots, pilot_count
from slplink.link.propagation import Arrival, divided_by_gain, through_channel
from slplink.link.random_streams import Stream, chunk_seed, seeded
from slplink.link.refusals import refuse_changing_gain, refuse_unfit_parts
from slplink.link.sampling import ImportanceSampler, PlainSampler
from slplink.link.transmitter import Transmitter, checked_signal, random_symbols
from slplink.link.wideband import subcarriers_of
from slplink.precoders.answers import checked
from slplink.precoders.methods import innermost
from slplink.receivers.base import Receiver, changes_decisions
from slplink.support import returned_arrays
from slplink.support.arrays import as_array, finite, frozen
from slplink.support.parts import is_built_in, overrides

MAX_BLOCK_ENTRIES = 2**22
"""The upper limit on the block length times the number of users, or times the number of antennas."""


class AtZeroDb(NamedTuple):
    """The results of a homogeneous scheme at 0 dB. They are rescaled, so that one solve serves a whole sweep."""

    solution: Solution
    seconds: float
    arrival: Arrival | None  # None if the channel is not linear


@dataclass
class Link:
    r"""A transmitter, a channel and a receiver. A realization is one channel for ``block_length`` slots.

    Args:
        transmitter, channel, receiver: objects of those classes, or of your subclasses.
        block_length: L, the slots that share a channel. With ``subcarriers``, the OFDM symbols of a frame.
        noise_variance: $\sigma^2$.
        subcarriers: the number F. It makes the link wideband, with a transform of ``fft_size`` samples.
        fft_size: by default, the smallest power of two above F.
        cyclic_prefix: in samples. By default, the shortest that covers the channel.
        subcarrier_spacing_khz: for channels whose delays are given in seconds (30).
        receiver_gain: "known" tells the receivers their gain and noise level. With "pilots" they estimate both from
            pilots, and with "blind" from their data.
        pilots: how many of the L slots then carry pilots (4).
        doppler: f_D T. The channel ages from slot to slot, and the transmitter knows only that of the first.
        sampling: "importance" draws the causes of rare errors more often. Each draw then has ``weights``.
        highest_snr_db: the largest budget that those draws will serve. None prepares them for any budget.
        front_end: the transmitter's limit, by name or as a ``FrontEnd``. It needs a power budget.
        sinr_offset_db, path_loss_db: None, or one value for each user. They give how far the user's target lies above
            the level, and the user's path loss.
        context: side information by name that every realization gets, unless the channel attaches its own.
        desired_pattern: a short way to give the context an array of this name.
        scaling: whether a homogeneous scheme may be solved once for a whole sweep. It becomes False if
            the draws show that the scheme is not homogeneous.
        normalization: scales the channels that are drawn.
        for_training: whether the link draws for ``slplink.dataset``. Its draws then differ from those of every run.
        notify: is called with the text of each warning about results that may be misleading.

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
    subcarriers: int | None = field(default=None, kw_only=True)
    fft_size: int | None = field(default=None, kw_only=True)
    cyclic_prefix: int | None = field(default=None, kw_only=True)
    subcarrier_spacing_khz: float | None = field(default=None, kw_only=True)
    receiver_gain: str = field(default="known", kw_only=True)
    pilots: int | None = field(default=None, kw_only=True)
    doppler: float = field(default=0.0, kw_only=True)
    sampling: str = field(default="plain", kw_only=True)
    highest_snr_db: float | None = field(default=None, kw_only=True)
    front_end: FrontEnd = field(default=IDEAL, kw_only=True)
    sinr_offset_db: ArrayLike | None = field(default=None, kw_only=True)
    path_loss_db: ArrayLike | None = field(default=None, kw_only=True)
    context: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True, repr=False)
    desired_pattern: np.ndarray | None = field(default=None, kw_only=True, repr=False)
    scaling: bool = field(default=True, kw_only=True)
    normalization: Normalization | None = field(default=None, kw_only=True)
    for_training: bool = field(default=False, kw_only=True)
    notify: Callable[[str], None] = field(default=warn, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self.front_end = make_front_end(self.front_end)
        most = MAX_BLOCK_ENTRIES // max(self.channel.users, self.channel.antennas)
        if not 1 <= self.block_length <= most:
            raise InputError(f"block_length = {self.block_length}: must be 1 to {most} at this size.")
        self.grid = subcarriers_of(self)
        constellation, code = self.transmitter.constellation, self.transmitter.code
        constellation.validate()
        self.sinr_offset_db = self._for_each_user("sinr_offset_db", self.sinr_offset_db)
        self.path_loss_db = self._for_each_user("path_loss_db", self.path_loss_db)
        refuse_unfit_parts(self)
        bits = self.data_slots * constellation.bits_per_symbol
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
    def data_slots(self) -> int:
        """How many slots of a block, or of a frame, carry bits."""
        return self.slots - len(self._pilot_slots.places)

    @property
    def slots(self) -> int:
        """The number of slots in a realization, pilots included.

        On a wideband link, each subcarrier of each OFDM symbol is a slot.
        """
        return self.block_length * (self.subcarriers or 1)

    @property
    def shared_by(self) -> str:
        """Whether each "slot" has a power budget of its own, or a "block" shares it. A frame counts as one block."""
        return "block" if self.grid else self.transmitter.budget

    @property
    def _pilot_slots(self) -> PilotSlots:
        return PilotSlots(pilot_count(self.receiver_gain, self.pilots), self.block_length, self.subcarriers or 1)

    @property
    def chunks(self) -> Chunks:
        """How the realizations are cut into the pieces that are drawn and sent together."""
        size = self.channel.users, self.channel.antennas, self.block_length
        if self.grid:
            return Chunks.of_frames(*size, self.grid.count, self.grid.fft_size)
        return Chunks.of_system(*size)

    @property
    def chunk_size(self) -> int:
        """The number of realizations in the first chunk. The size of every later chunk is a multiple of it."""
        return self.chunks.first

    @property
    def path_gain(self) -> np.ndarray | float:
        """The factor on each user's $|h|^2$."""
        return 1.0 if self.path_loss_db is None else 10 ** (-np.asarray(self.path_loss_db) / 10)

    @property
    def built_in(self) -> bool:
        """Whether all parts of the link are built in."""
        return self._built_in_before_receiver and is_built_in(self.receiver)

    @property
    def _built_in_before_receiver(self) -> bool:
        transmitter = self.transmitter
        parts = [transmitter, transmitter.constellation, innermost(transmitter.precoder), self.channel]
        return all(is_built_in(part) for part in (*parts, self.front_end, transmitter.code) if part is not None)

    def run(self, realizations: int, sinr_db: ArrayLike, seed: int = 1) -> Iterator[Outcome]:
        """Yield the outcomes at one SINR target, chunk by chunk, on the draws of a scenario with this seed.

        Args:
            realizations: the total number of realizations. Each outcome holds R of them.
            sinr_db: one target, or one for each user, ``[K]``.
            seed: the seed of all draws.
        """
        for chunk in self.chunks.split(range(realizations)):
            draw = self.draw(chunk, seed)
            yield self._path(draw, self.aim(draw.problem, sinr_db, balance=False), sinr_db)

    def draw(self, realizations: range, seed: int) -> Draw:
        """Return the channels, bits and noise of some realizations, which must lie in one chunk.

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
        signals = (len(chunk), self.slots, model.users)
        sampler = self._sampler(stream(Stream.SAMPLING))
        with backend.on_cpu():
            channel, estimate, context, response = draw_channels(self, chunk, stream, sampler)
            ageing = self._ageing(channel[:, 0], stream(Stream.AGEING), keep) if self.doppler else None
            with seeded_signals(stream(Stream.NOISE)):
                noise = returned_arrays.values(model, "noise", model.noise(signals, self.noise_variance), signals)
            with seeded_signals(stream(Stream.BITS)):
                plain = random_symbols(self.transmitter, len(chunk), self.data_slots, model.users)
        noise = sampler.noise(model, noise, self.noise_variance)
        message, bits, symbols = sampler.symbols(self.transmitter, channel[:, 0], plain)
        pilots = None
        if (slots := self._pilot_slots).count:
            choices = np.random.default_rng(stream(Stream.PILOTS)).random((len(chunk), len(slots.places), model.users))
            pilots, noise = PilotDraw(choices[keep], noise[keep, slots.places]), frozen(noise[:, slots.data_places])

        # The slots of a block share their context, along a new axis of size 1.
        context = mapped(self._with_own_context(context, len(chunk)), lambda array: array[:, None])
        problem = self.problem(estimate[keep], symbols[keep])
        problem.context = mapped(context, lambda array: array[keep])
        return Draw(
            problem,
            channel[keep],
            message[keep],
            bits[keep],
            noise[keep],
            first,
            seed,
            chunk_channel=channel,
            groups=model.drop_groups(realizations),
            chunk_context=context,
            unequal_users=self.sinr_offset_db is not None or self.path_loss_db is not None,
            pilots=pilots,
            ageing=ageing,
            weights=None if sampler.weights is None else sampler.weights[keep],
            response=response and response.part(keep),
        )

    def problem(self, channel: np.ndarray, symbols: np.ndarray) -> Problem:
        """Return what the transmitter knows, at 0 dB, for channels ``[..., K, Nt]`` and symbols ``[..., K]``.

        On a wideband link they are ``[R, F, K, Nt]`` and ``[R, L F, K]``.
        """
        constellation = self.transmitter.constellation
        mean_gain = 1 if self.normalization else self.channel.mean_gain
        error = self.channel.csi_error * mean_gain * self.path_gain
        sinr_db = 0.0 if self.sinr_offset_db is None else self.sinr_offset_db
        shared = channel[:, :1] if self.grid else channel
        problem = Problem(shared, symbols, constellation, sinr_db, self.noise_variance, error_variance=error)
        return FrameBatch.of(problem, channel, self.grid) if self.grid else problem

    def sample_context(self) -> Context:
        """Return the context of one realization, for a scheme's ``check``."""
        with backend.on_cpu(), backend.seeded(np.random.SeedSequence(0)) as rng:
            has_paths = self.grid and isinstance(self.channel, SelectiveChannel)  # which come without a context
            context = EMPTY if has_paths else side_information.drawn(self.channel, range(self.chunk_size), rng)[1]
        return mapped(self._with_own_context(context, self.chunk_size), lambda array: array[0])

    def aim(self, problem: Problem, level_db: ArrayLike, balance: bool, snr_db: float | None = None) -> Problem:
        r"""Return the problem at an SINR target or, when balancing, at the budget $P = \mathrm{SNR} \cdot \sigma^2$.

        With ``snr_db`` the problem has that budget as well as its target. This is where a run's power rule is chosen.
        """
        if balance and snr_db is not None:
            raise InputError("give balance (the levels are budgets) or snr_db (one budget beside targets), not both.")
        budget_db = level_db if balance else snr_db
        if budget_db is None:
            return aimed(problem, level_db, None, KEEP_TARGET, self.front_end)
        if np.size(budget_db) != 1:
            raise InputError("the users share one power budget: give one SNR, not one for each.")
        refuse_changing_gain(self)
        budget = 10 ** (as_array(budget_db).item() / 10) * self.noise_variance
        rule = (SpendBudget if balance else CapAtBudget)(self.shared_by)
        return aimed(problem, 0.0 if balance else level_db, budget, rule, self.front_end)

    def send(
        self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool = False, snr_db: float | None = None
    ) -> Iterator[Outcome]:
        """Yield a draw's outcome at each level in turn.

        Args:
            draw: from ``draw``.
            levels_db: SINR targets, each a number or ``[K]``.
            balance: whether the levels are power budgets instead, as P / noise_variance.
            snr_db: a budget that caps the targets' power.
        """
        at_zero = self._solve_once(draw, levels_db, balance) if snr_db is None else None
        for level_db in levels_db:
            yield self._path(draw, self.aim(draw.problem, level_db, balance, snr_db), level_db, at_zero)

    def _path(self, draw: Draw, problem: Problem, level_db: Any, at_zero: AtZeroDb | None = None) -> Outcome:
        """Take a draw through all stages, from bits to decisions. This is the only path through the link.

        The results that ``at_zero`` already holds are rescaled, and their stages are not repeated.
        """
        # 1. The bits were drawn, coded and mapped in ``draw``, since all schemes share them. The problem holds them.
        # 2. The scheme precodes them with any pilots, and then the power rule and the front end act on its answer.
        #    On a wideband link they act on its time samples.
        if at_zero:
            solution = homogeneity.at_level(at_zero.solution, level_db, not problem.power_rule.keeps_target)
            seconds = at_zero.seconds
        else:
            solution, seconds = self._transmit(draw, problem)
        # 3. The signal passes the channel. After this stage, the pilot slots are removed.
        if at_zero and at_zero.arrival:
            arrival = replace(at_zero.arrival, unit=at_zero.arrival.unit * 10 ** (level_db / 20))
        else:
            solution, arrival = self._propagate(draw, problem, solution)
        solution = solution if solution.gain is not None else solution.amplified(1.0)
        # 4. The noise is added, and each receiver divides by the gain that it is told or has estimated.
        receive = Reception.with_known_gain if self.receiver_gain == "known" else Reception.with_estimated_gain
        reception = receive(problem, solution, arrival, draw.noise, self.receiver.folds)
        # 5. The receivers detect and decode.
        decisions = Decisions(self.receiver, reception, draw, self.chunks, self._built_in_before_receiver, self.notify)
        detected, decoded, decoder_variance = decisions.made()
        # 6. The outcome goes to an ``Evaluator``, which measures it.
        outcome = Outcome(
            *(draw, solution, seconds, reception.received, reception.thermal, arrival.margins, detected, decoded),
            nearest_point=self._nearest_point_in_gaussian_noise(draw),
            apex=arrival.apex,
            level_db=level_db,
            power_budget=problem.power_budget,
            front_end=self.front_end,
            capped=problem.capped,
            power_rule=problem.power_rule,
            decoder_variance=decoder_variance,
            folded=reception.folds,
            has_margins=innermost(self.transmitter.precoder).serves_every_user and not reception.folds,
            gain_error=reception.gain_error,
            pilot_energy=arrival.pilots.energy if arrival.pilots else 0.0,
            emission=arrival.emission,
            noisy_points=reception.noisy,
            demap=decisions.llr,
        )
        if draw.first == 0 and not self.built_in:
            for warning in outcome_warnings(self, outcome):
                self.notify(warning)
        return outcome

    def _propagate(self, draw: Draw, problem: Problem, solution: Solution) -> tuple[Solution, Arrival]:
        """Return the solution without its pilots, and the noiseless signal that arrives at the receivers."""
        y = through_channel(self.channel, self.chunks, draw, solution)
        heard = emission = None
        if self.grid and draw.response and solution.samples is not None:
            emission = Emission.of(self.grid, solution.samples, y, draw.response)
        if draw.pilots:
            slots = self._pilot_slots
            heard = slots.heard(problem, draw.pilots, self.transmitter.precoder, solution, y)
            solution, y = slots.data_of(problem, solution), y[:, slots.data_places]
        return solution, replace(divided_by_gain(problem, solution, y, heard), emission=emission)

    def _sampler(self, seed: np.random.SeedSequence) -> PlainSampler:
        if self.sampling == "plain":
            return PlainSampler()
        snr = np.inf if self.highest_snr_db is None else 10 ** (self.highest_snr_db / 10)
        return ImportanceSampler(seed, snr * float(np.max(self.path_gain)))

    def _ageing(self, channel: np.ndarray, seed: np.random.SeedSequence, keep: slice) -> Ageing:
        """Draw how the true channels of a chunk change over time."""
        amplitudes = np.reshape(np.sqrt(self.path_gain), (-1, 1))
        rescaled = self.normalization is not None and self.normalization.how == "user"
        with backend.seeded(seed):
            waves = draw_waves(
                self.channel, channel / amplitudes, wave_count(self.doppler, self.block_length), rescaled
            )
        return Ageing(self.doppler, waves[keep] * amplitudes)

    def _with_own_context(self, drawn: Context, count: int) -> Context:
        """Return the context of ``count`` realizations.

        It holds the link's own arrays, and the arrays that the channel has attached. If both have an array of the same
        name, the channel's is used.
        """
        own = {"desired_pattern": self.desired_pattern, **self.context}
        tiled = {name: frozen(np.repeat([array], count, axis=0)) for name, array in own.items() if array is not None}
        return Context({**tiled, **drawn})

    def _transmit(self, draw: Draw, problem: Problem) -> tuple[Solution, float]:
        """Return what leaves the antennas, and the seconds that the precoder took."""
        transmitter = self.transmitter
        if draw.pilots:
            problem = self._pilot_slots.inserted(problem, draw.pilots, transmitter.precoder)
        with seeded(draw, self.chunks, Stream.PRECODER, transmitter, innermost(transmitter.precoder), self.front_end):
            solution, seconds = transmitter.precode(problem)
        if overrides(transmitter, Transmitter, "precode", "scheme"):
            solution = checked_signal(transmitter, problem, solution)
        return solution, seconds * self.data_slots / self.slots

    def _nearest_point_in_gaussian_noise(self, draw: Draw) -> bool:
        if changes_decisions(self.receiver) or overrides(self.channel, Channel, "noise"):
            return False
        if self.receiver_gain == "blind":  # the estimate depends on the very noise that would be averaged out
            return False
        return self.receiver.constellation == draw.problem.constellation and draw.mapped_by_label

    def _solve_once(self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool) -> AtZeroDb | None:
        """Return the results at 0 dB if they can be rescaled to these levels, and otherwise None.

        Every part must allow the rescaling, and the draw must confirm that the scheme is homogeneous.
        """
        plain = not overrides(self.transmitter, Transmitter, "precode", "scheme")
        plain &= is_built_in(self.front_end)  # a custom front end may be random
        plain &= not draw.pilots  # how they are sent may depend on the level
        common = len(levels_db) > (1 if self.grid else 0) and all(np.ndim(level) == 0 for level in levels_db)
        if not (self.scaling and self.transmitter.precoder.homogeneous and plain and common):
            return None
        problem = self.aim(draw.problem, 0.0, balance)
        solution, seconds = self._transmit(draw, problem)
        if not self._scales(draw, solution, np.array(levels_db, float), balance):
            self.scaling = False
            self.notify(homogeneity.false_homogeneity(innermost(self.transmitter.precoder), balance))
            return None
        if overrides(self.channel, Channel, "apply"):  # it need not be linear
            return AtZeroDb(solution, seconds, None)
        return AtZeroDb(solution, seconds, self._propagate(draw, problem, solution)[1])

    def _scales(self, draw: Draw, solution: Solution, levels: np.ndarray, balance: bool) -> bool:
        """Solve some realizations again at both ends of the sweep, and compare."""
        scheme = innermost(self.transmitter.precoder)
        # The tests check that built-in schemes are homogeneous. Under a target, rounding can change EGPA's iterates.
        if is_built_in(scheme) and (draw.first or not balance):
            return True
        positions = homogeneity.realizations_to_check(draw, solution)
        if not positions:
            return True
        problem = draw.problem.take(positions)

        def agrees_at(level: float) -> bool:
            aimed_at_level = self.aim(problem, level, balance)
            with seeded(draw, self.chunks, Stream.PRECODER, scheme):
                solved = self.transmitter.scheme(aimed_at_level).precode(aimed_at_level)
            solved = checked(scheme, aimed_at_level, homogeneity.without_samples(solved))
            rescaled = homogeneity.at_level(homogeneity.without_samples(solution), level, balance)
            return homogeneity.agree(rescaled, solved, positions)

        return all(map(agrees_at, sorted({levels.min(), levels.max()} - {0.0})))
