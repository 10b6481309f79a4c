"""The chain: transmitter, channel, receiver. ``Link._path`` calls its stages in order."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slplink.arrays.base import Array, Fixed
from slplink.arrays.combiners import Combiner, usual_combiner
from slplink.channels.ageing import refuse_many_waves
from slplink.channels.models import Channel
from slplink.channels.normalization import Normalization
from slplink.coding.ldpc import LDPC
from slplink.coding.user_codes import code_of
from slplink.core.context import Context
from slplink.core.grid import Grid
from slplink.core.power_groups import GroupLimit, Groups, group_sizes
from slplink.core.power_limit import Mode, PowerLimit, make_power_limit
from slplink.core.problem import Problem
from slplink.core.streams import Streams, for_each_user
from slplink.errors import InputError, unknown, warn
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import IDEAL, is_limited, make_front_end
from slplink.link import refusals, sweep
from slplink.link.channel_source import ChannelSource
from slplink.link.chunks import Chunks
from slplink.link.decisions import Decisions
from slplink.link.designing import Designers
from slplink.link.draw import Draw, drawn, known_problem
from slplink.link.joint_detection import JointDecisions, refuse_short_block
from slplink.link.outcome import Outcome, aimed
from slplink.link.propagate import propagated
from slplink.link.random_streams import Seeds, Stream
from slplink.link.receive import decided, has_expected_ber, received
from slplink.link.refused_pairs import Feature, refuse_pairs
from slplink.link.sampling import SAMPLINGS, sampler_of
from slplink.link.transmit import training_signal, transmitted
from slplink.link.transmitter import Transmitter
from slplink.link.wideband import BandKeys, band_of
from slplink.precoders.methods import innermost
from slplink.receivers.base import Receiver, changes_decisions, detects_jointly
from slplink.support.arrays import as_array
from slplink.support.parts import is_built_in, overrides

MAX_BLOCK_ENTRIES = 2**22
"""The upper limit on the block length times the number of users, or times the number of antennas."""


@dataclass
class Link:
    r"""A transmitter, a channel and a receiver. A realization is one channel for ``block_length`` slots.

    Args:
        transmitter, channel, receiver: objects of those classes, or of your subclasses.
        block_length: L, the slots that share a channel. With ``subcarriers``, the OFDM symbols of a frame.
        noise_variance: $\sigma^2$.
        subcarriers: the number F. It makes the link wideband, with a transform of ``fft_size`` samples.
        used_subcarriers: their signed indices in place of their number, such as ``["-26:-1", "1:26"]``.
        fft_size: by default, the smallest power of two that is at least 4 F.
        cyclic_prefix: in samples. By default, the shortest that covers the channel.
        subcarrier_spacing_khz: for channels whose delays are given in seconds (30).
        channel_bandwidth_mhz: the distance to the adjacent bands of the ACLR. Without it, they touch the band.
        receiver_gain: "known" tells the receivers their gain and noise level. With "pilots" they estimate both from
            pilots, and with "blind" from their data.
        pilots: how many of the L slots then carry pilots (4).
        doppler: f_D T. The channel ages from slot to slot, and the transmitter knows only that of the first. On a
            wideband link, T is an OFDM symbol without its prefix, and the channel ages from sample to sample.
        sampling: "importance" draws the causes of rare errors more often. Each draw then has ``weights``.
        highest_snr_db: the largest budget that those draws will serve. None prepares them for any budget.
        receive_antennas, streams_per_user: the antennas of each user (1), and its streams (1, or one for each antenna
            if the users do not combine).
        array, combiner: objects of those classes. By default the array is fixed, and ``usual_combiner`` combines.
        front_end: the transmitter's limit, by name or as a ``FrontEnd``. It needs a power budget.
        power_groups: a number of equal groups of antennas, or their sizes. Each group has an equal share of a budget.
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
    used_subcarriers: ArrayLike | None = field(default=None, kw_only=True)
    fft_size: int | None = field(default=None, kw_only=True)
    cyclic_prefix: int | None = field(default=None, kw_only=True)
    subcarrier_spacing_khz: float | None = field(default=None, kw_only=True)
    channel_bandwidth_mhz: float | None = field(default=None, kw_only=True)
    receiver_gain: str = field(default="known", kw_only=True)
    pilots: int | None = field(default=None, kw_only=True)
    doppler: float = field(default=0.0, kw_only=True)
    sampling: str = field(default="plain", kw_only=True)
    highest_snr_db: float | None = field(default=None, kw_only=True)
    receive_antennas: int | None = field(default=None, kw_only=True)
    streams_per_user: int | None = field(default=None, kw_only=True)
    array: Array = field(default_factory=Fixed, kw_only=True)
    combiner: Combiner | None = field(default=None, kw_only=True)
    front_end: FrontEnd = field(default=IDEAL, kw_only=True)
    power_groups: Groups | None = field(default=None, kw_only=True)
    sinr_offset_db: ArrayLike | None = field(default=None, kw_only=True)
    path_loss_db: ArrayLike | None = field(default=None, kw_only=True)
    context: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True, repr=False)
    desired_pattern: np.ndarray | None = field(default=None, kw_only=True, repr=False)
    scaling: bool = field(default=True, kw_only=True)
    normalization: Normalization | None = field(default=None, kw_only=True)
    for_training: bool = field(default=False, kw_only=True)
    notify: Callable[[str], None] = field(default=warn, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        """Build the link's values from its keywords, and refuse what does not fit together."""
        self.channel = self.channel.with_user_antennas(self.receive_antennas or self.channel.user_antennas)
        model, length, constellation = self.channel, self.block_length, self.transmitter.constellation
        self.front_end = make_front_end(self.front_end)
        most = MAX_BLOCK_ENTRIES // max(model.rows, model.antennas)
        if not 1 <= length <= most:
            raise InputError(f"block_length = {length}: must be 1 to {most} at this size.")
        band = band_of(model, length, BandKeys.of(vars(self)))
        self.grid = Grid(length, band, refusals.pilot_count(self.receiver_gain, self.pilots, length, band.count))
        constellation.validate()
        offsets, losses = (
            for_each_user(key, getattr(self, key), model.users) for key in ("sinr_offset_db", "path_loss_db")
        )
        per_user = refusals.stream_count(self.streams_per_user, model, self.combiner, constellation)
        self.streams = Streams(
            model.users, constellation, self.noise_variance, offsets, losses, per_user, model.user_antennas
        )
        self.designers = Designers(self.array, self.combiner or usual_combiner(per_user, model.user_antennas))
        self._refuse_unfit_parts()

    def _refuse_unfit_parts(self) -> None:
        model, code = self.channel, self.transmitter.code
        if self.sampling not in SAMPLINGS:
            raise unknown("sampling", str(self.sampling), SAMPLINGS)
        settings = {
            Feature.SUBCARRIERS: self.grid.band.is_wideband,
            Feature.DOPPLER: self.doppler,
            Feature.IMPORTANCE: self.sampling == "importance",
            Feature.NORMALIZATION: self.normalization,
        }
        refuse_pairs(refusals.channel_features(model) | settings)
        refusals.refuse_wrong_receiver(self.transmitter.precoder, self.receiver)
        if detects_jointly(self.receiver):
            blind = self.receiver_gain == "blind"
            refuse_pairs({Feature.JOINT_DETECTION: True, Feature.BLIND: blind, Feature.MODULO: self.receiver.folds})
            refuse_short_block(self.grid, self.streams.per_user)
        if self.doppler:
            refusals.refuse_unfit_doppler(self.doppler, self.grid)
            refuse_many_waves(self.doppler, self.grid, self.chunks.largest * model.rows * model.antennas)
        bits = self.data_slots * self.streams.constellation.bits_per_symbol
        if isinstance(code, LDPC) and code.n != bits:
            raise InputError(f"a codeword has {code.n} bits, but block_length = {self.block_length} holds {bits}.")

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

    def _path(self, draw: Draw, problem: Problem, level_db: Any, at_zero: sweep.AtZeroDb | None = None) -> Outcome:
        """Take a draw through all stages. The results that ``at_zero`` holds are rescaled, and not computed again."""
        precoder, receiver, balance = self.transmitter.precoder, self.receiver, not problem.power_rule.keeps_target
        problem.has_joint_receivers = detects_jointly(receiver)
        if at_zero:
            solution, seconds, arrival = at_zero.rescaled(level_db, balance)
        else:
            (solution, seconds), arrival = transmitted(self.transmitter, draw, problem), None
        train = functools.partial(training_signal, self.transmitter, draw)
        arrival = arrival or propagated(self.channel, precoder, draw, problem, solution, train)
        reception = received(receiver, self.receiver_gain, draw, problem, arrival)
        decisions: Decisions | JointDecisions = (
            JointDecisions(self._receivers, reception, draw, train)
            if detects_jointly(receiver)
            else Decisions(self._receivers, reception, draw, self._built_in_before_receiver, train)
        )
        nearest_point = has_expected_ber(self.channel, receiver, self.receiver_gain, draw)
        return decided(decisions, precoder, level_db, seconds, nearest_point, self._is_impaired or draw.has_late_paths)

    def _solve_once(self, draw: Draw, levels_db: Sequence[ArrayLike], balance: bool) -> sweep.AtZeroDb | None:
        """Return the results at 0 dB if every part allows them to be rescaled, and the draw confirms that."""
        transmitter, aim = self.transmitter, functools.partial(self.aim, balance=balance)
        if not (self.scaling and sweep.may_solve_once(transmitter, self.front_end, draw, levels_db)):
            return None
        problem = aim(draw.problem, 0.0)
        solution, seconds = transmitted(transmitter, draw, problem)
        if not sweep.scales(transmitter, draw, solution, levels_db, aim, balance):
            self.scaling = False
            self.notify(sweep.false_homogeneity(innermost(transmitter.precoder), balance))
            return None
        is_plain = not (
            overrides(self.channel, Channel, "apply") or self.receiver.folds or detects_jointly(self.receiver)
        )
        if not is_plain:  # the points or the gain may not scale
            return sweep.AtZeroDb(solution, seconds, None)
        train = functools.partial(training_signal, transmitter, draw)
        arrival = propagated(self.channel, transmitter.precoder, draw, problem, solution, train)
        return sweep.AtZeroDb(solution, seconds, arrival)

    def draw(self, realizations: range, seed: int) -> Draw:
        """Return the channels, bits and noise of some realizations, which must lie in one chunk.

        The whole chunk is drawn, so that a realization depends on the seed and its index alone.
        """
        seeds = Seeds(seed, self.chunks, realizations.start, self.for_training)
        snr = np.inf if self.highest_snr_db is None else 10 ** (self.highest_snr_db / 10)
        sampler = sampler_of(self.sampling, seeds.of_chunk(Stream.SAMPLING), snr * float(np.max(self.path_gain)))
        return drawn(
            realizations, self.source, self.transmitter, self.grid, self.streams, seeds, sampler, self.designers
        )

    def problem(self, channel: np.ndarray, symbols: np.ndarray) -> Problem:
        """Return what the transmitter knows, at 0 dB, for channels ``[..., K, Nt]`` and symbols ``[..., K]``.

        On a wideband link they are ``[R, F, K, Nt]`` and ``[R, L F, K]``.
        """
        return known_problem(self.source, self.streams, self.grid.band, channel, symbols)

    def sample_context(self) -> Context:
        """Return the context of one realization, for a scheme's ``check``."""
        return self.source.sample_context(self.grid.band, self.chunk_size)

    def aim(self, problem: Problem, level_db: ArrayLike, balance: bool, snr_db: float | None = None) -> Problem:
        r"""Return the problem at an SINR target or, when balancing, at the budget $P = \mathrm{SNR} \cdot \sigma^2$.

        With ``snr_db`` the problem has that budget as well as its target. This is where a run's power limit is chosen.
        """
        if balance and snr_db is not None:
            raise InputError("give balance (the levels are budgets) or snr_db (one budget beside targets), not both.")
        budget_db = level_db if balance else snr_db
        if budget_db is None:
            return aimed(problem, level_db, None, self._limit("keep"), self.front_end)
        if np.size(budget_db) != 1:
            raise InputError("the users share one power budget: give one SNR, not one for each.")
        estimates = self.receiver.folds and self.receiver_gain != "known"
        scheme = type(innermost(self.transmitter.precoder)).__name__
        refuse_pairs({Feature.SLOT_BUDGET: self.shared_by == "slot", Feature.MODULO_ESTIMATE: estimates and scheme})
        budget = 10 ** (as_array(budget_db).item() / 10) * self.noise_variance
        limit = self._limit("spend" if balance else "cap")
        return aimed(problem, 0.0 if balance else level_db, budget, limit, self.front_end)

    def _limit(self, mode: Mode) -> PowerLimit:
        own = make_power_limit(self.transmitter.power_limit)
        if self.power_groups is None:
            return own.applied(mode, self.shared_by)
        sizes = group_sizes(self.power_groups, self.channel.antennas)
        features = {Feature.POWER_GROUPS: True, Feature.OWN_LIMIT: type(own) is not PowerLimit and type(own).__name__}
        refuse_pairs(features | {Feature.UNEQUAL_GROUPS: np.ptp(sizes), Feature.FRONT_END: is_limited(self.front_end)})
        return GroupLimit(mode, self.shared_by, sizes)

    @property
    def source(self) -> ChannelSource:
        """The channel model, with what the link does to its draws."""
        given = {"desired_pattern": self.desired_pattern, **self.context}
        context = {name: array for name, array in given.items() if array is not None}
        return ChannelSource(self.channel, self.normalization, self.doppler, context)

    @property
    def data_slots(self) -> int:
        """How many slots of a block, or of a frame, carry bits."""
        return self.grid.data_slots

    @property
    def slots(self) -> int:
        """The number of slots in a realization, pilots included.

        On a wideband link, each subcarrier of each OFDM symbol is a slot.
        """
        return self.grid.slots

    @property
    def shared_by(self) -> str:
        """Whether each "slot" has a power budget of its own, or a "block" shares it. A frame counts as one block."""
        return "block" if self.grid.band.is_wideband else self.transmitter.budget

    @property
    def chunks(self) -> Chunks:
        """How the realizations are cut into the pieces that are drawn and sent together."""
        return Chunks.of_grid(self.channel.rows, self.channel.antennas, self.grid)

    @property
    def chunk_size(self) -> int:
        """The number of realizations in the first chunk. The size of every later chunk is a multiple of it."""
        return self.chunks.first

    @property
    def path_gain(self) -> np.ndarray | float:
        """The factor on each user's $|h|^2$."""
        return self.streams.path_gain

    @property
    def built_in(self) -> bool:
        """Whether all parts of the link are built in."""
        return self._built_in_before_receiver and is_built_in(self.receiver)

    @property
    def _receivers(self) -> list[Receiver]:
        """If the users' modulations differ, each constellation gets a receiver of the given receiver's class."""
        groups, code = self.transmitter.constellation.groups, self.transmitter.code
        if len(groups) == 1:
            return [self.receiver]
        codings = ({"code": code_of(code, group.constellation)} if code else {} for group in groups)
        return [type(self.receiver)(group.constellation, **each) for group, each in zip(groups, codings, strict=True)]

    @property
    def _is_impaired(self) -> bool:
        own_channel = overrides(self.channel, Channel, "apply", "estimate", "noise")
        own_ends = overrides(self.transmitter, Transmitter, "precode", "map") or changes_decisions(self.receiver)
        own_ends |= detects_jointly(self.receiver) or self.designers.has_work(self.streams)  # a design moves the fades
        return bool(own_channel or own_ends or self.channel.csi_error or self.doppler or is_limited(self.front_end))

    @property
    def _built_in_before_receiver(self) -> bool:
        transmitter = self.transmitter
        parts = [transmitter, transmitter.constellation, innermost(transmitter.precoder), self.channel]
        parts += [self.array, self.designers.combiner]
        return all(is_built_in(part) for part in (*parts, self.front_end, transmitter.code) if part is not None)
