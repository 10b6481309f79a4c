"""A scenario expanded into its systems, its precoder variants, and a row for each combination at each SINR."""

import copy
import functools
import itertools
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from slplink.channels.files.channel import file_channel
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.wideband import WidebandFile, wideband_file_channel
from slplink.channels.models import Channel
from slplink.channels.normalization import Normalization
from slplink.channels.side_information import LazyContext
from slplink.coding.code_blocks import CodeBlocks, code_for_frame
from slplink.coding.ldpc import LDPC
from slplink.core.context import Context, mapped
from slplink.core.problem import Problem
from slplink.core.subcarriers import Subcarriers
from slplink.diagnostics.plans import perfect_predistortion, plan_warnings
from slplink.diagnostics.wideband import wideband_notes
from slplink.errors import InputError, UnsupportedError
from slplink.evaluation.columns import COLUMNS
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.waveforms import WAVEFORM_COLUMNS
from slplink.evaluation.weighted_columns import SAMPLING_COLUMNS
from slplink.link.chain import Link
from slplink.link.chunks import Chunks
from slplink.link.pilot_slots import pilot_count
from slplink.link.refusals import refuse_rate_without_llrs, refuse_short_block
from slplink.link.sampling import obstacle_to_importance
from slplink.link.transmitter import Transmitter
from slplink.link.wideband import refuse_large_frame
from slplink.modulation.constellations import Constellation, make_constellation
from slplink.planning.choices import Choice, not_stored
from slplink.planning.key_types import modulation_name
from slplink.planning.keys import SYSTEM_KEYS, WIDEBAND_KEYS, Scenario
from slplink.planning.sweeps import Setting, spread_out
from slplink.planning.weighting import refuse_unweightable
from slplink.precoders.base import solves_only_frames
from slplink.precoders.methods import receiver_of
from slplink.precoders.on_frames import as_scheme_sees
from slplink.precoders.requirements import require_frame
from slplink.receivers.base import Receiver
from slplink.support.options import presets

PAPER_USERS, PAPER_ANTENNAS = 112, 128
CHANNEL_KEYS = ("users", "antennas", "csi_error")
GRID_KEYS = ("subcarriers", "fft_size", "subcarrier_spacing_khz")
RESERVED_COLUMNS = {
    *(*SYSTEM_KEYS, "sinr_db", "snr_db", *COLUMNS),
    *("precoder", "front_end", "label", "family", "stop_reason", "run"),
}
"""The column names that a user's options, descriptions and metrics must not use."""


@dataclass(frozen=True)
class Parts:
    """The classes of the chain that a user may replace."""

    transmitter: type[Transmitter] = Transmitter
    receiver: type[Receiver] = Receiver
    evaluator: type[Evaluator] = Evaluator

    def __post_init__(self) -> None:
        for name, cls in vars(self).items():
            base = getattr(Parts, name)
            if not (isinstance(cls, type) and issubclass(cls, base)):
                raise InputError(f"{name} takes a subclass of slplink.{base.__name__}, the class itself, not {cls!r}.")

    @property
    def own(self) -> dict[str, type]:
        """The parts that a user has replaced."""
        return {name: cls for name, cls in vars(self).items() if cls is not getattr(Parts, name)}


@dataclass(frozen=True)
class Case:
    """One precoder behind one front end, each with its swept options, on one system."""

    system: int
    variant: int  # its place among the cases of a system
    choice: Choice
    options: dict[str, Any]
    front_end: Choice
    front_end_options: dict[str, Any]
    columns: dict[str, float] = field(default_factory=dict)  # from Precoder.describe


@dataclass(frozen=True)
class Row:
    case: int
    level: float  # the SINR target or, when balancing, the SNR
    cells: dict[str, Any]  # the columns that say which row it is
    cap_db: float | None = None  # the SNR of a budget beside the target
    ebno_db: float | None = None

    @property
    def key(self) -> str:
        """The row's name in checkpoints. It leaves out empty cells and the ideal front end."""
        stated = {name: value for name, value in self.cells.items() if value is not None}
        if stated["front_end"] == "ideal":
            del stated["front_end"]
        return json.dumps(stated, sort_keys=True)


class Plan:
    """Everything a worker needs, checked before anything runs. It does not load Sionna."""

    def __init__(self, scenario: Scenario, parts: Parts | None = None, file: ChannelFile | None = None) -> None:
        """``file`` is the scenario's channel file, if it has been read already."""
        self.scenario = scenario
        self.parts = parts or Parts()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.file = file
        self.file_digest: str | None = None
        if missing := [name for name in scenario.own_parts if name not in self.parts.own]:
            raise not_stored(f"this run's {missing[0]}")
        scenario.own_parts = list(self.parts.own)
        self._settle_size()
        self._take_scheme_defaults()
        self._context = scenario.design_context()
        self.warnings += plan_warnings(self)
        self.systems, variants = spread_out(scenario)
        self.cases: list[Case] = []
        self.chunks: dict[int, Chunks] = {}  # these six are indexed by system
        self.distinct: dict[int, int | None] = {}
        self.can_weight: dict[int, bool] = {}  # whether importance sampling is possible
        self.grids: dict[int, Subcarriers | None] = {}
        self.draw_bytes: dict[int, int] = {}  # the memory that the channel model needs for a chunk
        self._message_bits: dict[int, float] = {}  # in a symbol
        self._add_cases(variants)
        points = itertools.product(range(len(self.cases)), scenario.caps, scenario.levels)
        self.rows = [self._row(*point) for point in points]

    def link(self, case: Case) -> Link:
        """Return a fresh chain for a case."""
        scenario = self.scenario
        system = self.systems[case.system]
        transmitter, receiver = self._ends(case)
        link = Link(
            transmitter,
            self.channel(case.system),
            receiver,
            system["block_length"],
            system["noise_variance"],
            **{key: system[key] for key in WIDEBAND_KEYS},
            receiver_gain=system["receiver_gain"] or "known",
            pilots=system["pilots"],
            doppler=system["doppler"] or 0.0,
            sampling=scenario.sampling or "plain",
            highest_snr_db=max(scenario.snr_db) if scenario.snr_db else None,
            sinr_offset_db=scenario.sinr_offset_db,
            path_loss_db=scenario.path_loss_db,
            context=self._context,
        )
        link.front_end = case.front_end.build(**case.front_end_options)
        if scenario.channel_normalize != "none" and not self.file:
            chunks = Chunks.of_system(system["users"], system["antennas"], 1) if link.grid else link.chunks
            link.normalization = Normalization(scenario.channel_normalize, link.channel, chunks.first)
        return link

    def _ends(self, case: Case) -> tuple[Transmitter, Receiver]:
        system = self.systems[case.system]
        constellation = system["modulation"]
        if isinstance(constellation, str):
            constellation = make_constellation(constellation)
        # A user's classes need not take a code that the link does not have.
        coding: dict[str, Any] = {"code": self._code(system, constellation)} if system["code_rate"] else {}
        precoder = case.choice.build(**case.options)
        transmitter = self.parts.transmitter(constellation, precoder, **coding)
        # One estimate cannot follow a gain that changes in each slot. The rows with a known gain get the same rule.
        if self.scenario.budget or constellation.carries_amplitude or self.scenario.receiver_gain:
            transmitter.budget = self.scenario.budget or "block"
        receiver = receiver_of(precoder) if self.parts.receiver is Receiver else self.parts.receiver
        return transmitter, receiver(constellation, **coding)

    def _code(self, system: dict[str, Any], constellation: Constellation) -> LDPC | CodeBlocks:
        subcarriers, decoder = system["subcarriers"] or 1, self.scenario.decoder or "sionna"
        refuse_short_block(system["receiver_gain"] or "known", system["pilots"], system["block_length"], subcarriers)
        data_slots = (system["block_length"] - pilot_count(system["receiver_gain"], system["pilots"])) * subcarriers
        if system["subcarriers"]:
            grid = Subcarriers.centred(*(system[key] for key in GRID_KEYS))
            refuse_large_frame(grid, system["block_length"], system["users"], system["antennas"])
            return code_for_frame(data_slots, constellation, system["code_rate"], decoder)
        return LDPC(data_slots * constellation.bits_per_symbol, system["code_rate"], decoder=decoder)

    def channel(self, system: int) -> Channel:
        size = {key: self.systems[system][key] for key in CHANNEL_KEYS}
        if isinstance(self.file, WidebandFile):
            grid = Subcarriers.centred(*(self.systems[system][key] for key in GRID_KEYS))
            return wideband_file_channel(self.file.stored, self.scenario.seed, grid, **size)
        if self.file:
            return file_channel(self.file.stored, self.scenario.seed, **size)
        choice = self.systems[system]["channel"]
        error = size["csi_error"]
        if "csi_error" not in choice.parameters and not error:
            del size["csi_error"]
        channel = choice.build(**size, **self.systems[system]["channel_options"])
        for key, value in size.items():
            if getattr(channel, key, None) != value:
                raise InputError(f"{choice.name} does not keep {key} = {value}: pass it on to super().__init__.")
        return channel

    def built_in(self, case: Case) -> bool:
        """Return whether no part of this case is a user's."""
        system = self.systems[case.system]
        plain_system = system["channel"].built_in and isinstance(system["modulation"], str)
        return case.choice.built_in and case.front_end.built_in and plain_system and not self.parts.own

    def users_parts(self, case: Case) -> list[str]:
        """Return the names of those parts of a case that run a user's code."""
        channel = self.systems[case.system]["channel"]
        choices = {"scheme": case.choice, "front end": case.front_end, "channel": channel}
        names = {kind: choice.name for kind, choice in choices.items() if not choice.built_in}
        names |= {kind: cls.__name__ for kind, cls in self.parts.own.items()}
        return [f"the {kind} {name}" for kind, name in names.items()]

    @property
    def option_columns(self) -> dict[str, str]:
        """The column of each swept option. It is kept apart from the columns that every run has."""
        swept = (key.rpartition(".")[2] for key in self.scenario.sweep)
        return {option: f"option_{option}" if option in self.reserved_columns else option for option in swept}

    @property
    def reserved_columns(self) -> set[str]:
        """The columns of ``RESERVED_COLUMNS``, and those that this run's keys add."""
        scenario = self.scenario
        sampling = SAMPLING_COLUMNS if scenario.sampling else ()
        wideband = (*WIDEBAND_KEYS, *WAVEFORM_COLUMNS) if scenario.subcarriers else ()
        return {*RESERVED_COLUMNS, *scenario.optional_system_keys, *(scenario.metrics or []), *sampling, *wideband}

    def name(self, row: int) -> str:
        """Return the name of a row's precoder."""
        return self.cases[self.rows[row].case].choice.name

    def system(self, row: int) -> int:
        return self.cases[self.rows[row].case].system

    def evaluator(self) -> Evaluator:
        evaluator = self.parts.evaluator()
        evaluator.samples = self.scenario.samples
        evaluator.with_rate = "rate" in (self.scenario.metrics or [])
        return evaluator

    def _settle_size(self) -> None:
        """Take the users and antennas that are not given from the channel, its file, or the paper."""
        scenario = self.scenario
        for key, unset in zip(CHANNEL_KEYS, (None, None, [0]), strict=True):
            brought = {choice.name: value for choice in scenario.channel if (value := _brings(choice, key))}
            for name, value in brought.items():
                if getattr(scenario, key) not in (unset, [value]):
                    raise InputError(f"{name} sets {key}, and so does the scenario: set it in one place only.")
                if key == "csi_error" and len(brought) < len(scenario.channel):
                    raise InputError(f"{name} sets {key}, and the other channels do not: sweep {key} instead.")
                setattr(scenario, key, [value])
        users, antennas = (PAPER_USERS, PAPER_ANTENNAS) if scenario.channel_file is None else self._open_file()
        scenario.users = scenario.users or [users]
        scenario.antennas = scenario.antennas or [antennas]

    def _take_scheme_defaults(self) -> None:
        for choice in self.scenario.precoders:
            for key, value in choice.cls.scenario_defaults.items():
                setattr(self.scenario, key, getattr(self.scenario, key) or copy.copy(value))

    def _open_file(self) -> tuple[int, int]:
        """Read the channel file or array, and return its users and antennas."""
        scenario, source = self.scenario, self.scenario.channel_file
        hints = [sizes[0] if sizes else None for sizes in (scenario.users, scenario.antennas)]
        options = scenario.channel_variable, scenario.channel_axes, scenario.channel_normalize
        kind: Any = ChannelFile
        if scenario.subcarriers:
            first: list[Any] = [(getattr(scenario, key) or [None])[0] for key in GRID_KEYS]
            kind = functools.partial(WidebandFile, delays=scenario.channel_delays, grid=Subcarriers.centred(*first))
        self.file = self.file or kind(source.absolute() if isinstance(source, Path) else source, *options, *hints)
        stored = self.file.stored
        if stored.pool and not scenario.users:
            raise InputError(f"{self.file.name} is a pool of positions: say how many to draw with --users.")
        scenario.channel_axes, self.file_digest = stored.layout.axes, stored.digest
        self.notes.append(str(stored))
        return stored.users, stored.antennas

    def _add_cases(self, variants: list[tuple[Setting, Setting]]) -> None:
        """Add a case for each variant on each system. If a scheme cannot serve a system, add a note that says why."""
        for system in range(len(self.systems)):
            cases = [Case(system, place, *precoder, *front_end) for place, (precoder, front_end) in enumerate(variants)]
            link = self.link(cases[0])
            self._note_system(system, link)
            sample = self._sample_problem(system, link)
            self.cases += [case for case in cases if self._admits(case, sample)]
        if not self.cases:
            raise UnsupportedError(f"nothing can run. {self.notes[-1]}")
        self.cases.sort(key=lambda case: case.variant)

    def _note_system(self, system: int, link: Link) -> None:
        code, constellation = link.transmitter.code, link.transmitter.constellation
        self.chunks[system] = link.chunks
        self.distinct[system] = link.channel.distinct
        self.can_weight[system] = not link.grid and obstacle_to_importance(link.channel) is None
        self.grids[system] = link.grid
        self.draw_bytes[system] = link.channel.draw_bytes(link.chunks.largest)
        self.notes += [note for note in wideband_notes(link, self.systems[system]["channel"]) if note not in self.notes]
        bits = code.k if code else constellation.bits_per_symbol * link.data_slots
        self._message_bits[system] = bits / (link.slots * (link.grid.stretch if link.grid else 1))

    def _sample_problem(self, system: int, link: Link) -> Problem:
        """Return a problem of the size of a chunk, for the schemes' checks."""
        users, channel = link.channel.users, np.eye(link.channel.users, link.channel.antennas, dtype=complex)
        symbols = np.full((link.chunk_size, link.data_slots, users), link.transmitter.constellation.points[0])
        if link.grid:
            channel = np.tile(channel, (link.chunk_size, link.grid.count, 1, 1))
        problem = link.problem(channel, symbols)
        if pilots := link.slots - link.data_slots:
            problem = problem.with_pilots(tuple(range(pilots)), problem.indices[:, :1].repeat(pilots, axis=1))
        if not link.grid:
            problem.context = LazyContext(functools.partial(self._sample_context, system, link))
        elif self._context or not self.systems[system]["channel"].built_in:
            context = self._sample_context(system, link)
            problem.context = mapped(context, lambda array: np.repeat(array[None, None], link.chunk_size, axis=0))
        return problem

    def _admits(self, case: Case, sample: Problem) -> bool:
        """Return whether the scheme can serve the system. If so, the case gets the scheme's own columns."""
        link = self.link(case)
        problem = link.aim(sample, 0.0, self.scenario.balances, self.scenario.caps[0])
        if self.scenario.metrics:
            refuse_rate_without_llrs(link.receiver)
        if self.scenario.sampling:
            refuse_unweightable(self.scenario, self.evaluator(), link.transmitter.precoder)
        if not case.front_end.built_in:
            with case.front_end.context():
                link.front_end.try_out(problem.antennas)
        try:
            with case.choice.context():
                if solves_only_frames(link.transmitter.precoder) and not link.grid:
                    require_frame(link.transmitter.precoder, problem)
                link.transmitter.scheme(problem).check(problem)
        except InputError as error:
            self._skip(case, error)
            return False
        with case.choice.context():
            case.columns.update(link.transmitter.precoder.describe(as_scheme_sees(link.transmitter.precoder, problem)))
        if taken := sorted(case.columns.keys() & self.reserved_columns):
            raise InputError(f"{case.choice.name} describes {taken[0]!r}, which is one of slplink's columns.")
        remarks = self.notes if case.front_end.built_in else self.warnings
        remarks += [remark for remark in perfect_predistortion(case, link) if remark not in remarks]
        return True

    def _skip(self, case: Case, error: InputError) -> None:
        """Note that a case is skipped, or raise the error if the cause is a bad option.

        In a sweep, a bad option only skips the case, because an option may be valid at only some of the points.
        """
        swept = any(len(values) > 1 for values in self.scenario.sweep.values())
        if not swept and not isinstance(error, UnsupportedError):
            raise InputError(f"{case.choice.name}: {error}") from None
        behind = f" behind {case.front_end.label}" if len(self.scenario.front_end) > 1 else ""
        note = f"Skipping {case.choice.name}{behind}: {error}"
        if note not in self.notes:
            self.notes.append(note)

    def _sample_context(self, system: int, link: Link) -> Context:
        with self.systems[system]["channel"].context():
            return link.sample_context()

    def _row(self, number: int, cap_db: float | None, given_level: float) -> Row:
        case = self.cases[number]
        scenario = self.scenario
        # A target is one user's energy per symbol, and a budget that of all users.
        bits = self._message_bits[case.system] * (self.systems[case.system]["users"] if scenario.balances else 1)
        bits_db = 10 * math.log10(bits)
        level = given_level + bits_db if scenario.ebno_db else given_level
        levels = {"snr_db" if scenario.balances else "sinr_db": round(level, 9), scenario.level_key: float(given_level)}
        if cap_db is not None:
            levels["snr_db"] = float(cap_db)
        return Row(number, level, self._cells(case, levels), cap_db, level - bits_db)

    def _cells(self, case: Case, levels: dict[str, float]) -> dict[str, Any]:
        system = self.systems[case.system]
        cells = {"precoder": case.choice.name, **{key: system[key] for key in SYSTEM_KEYS}, "sinr_db": None, **levels}
        cells["modulation"] = modulation_name(system["modulation"])
        cells["channel"] = self.file.label if self.file else system["channel"].label
        cells["front_end"] = case.front_end.label
        cells |= {key: system[key] for key in self.scenario.optional_system_keys}
        options = system["channel_options"] | case.options | case.front_end_options
        return cells | {column: options.get(option) for option, column in self.option_columns.items()}


def _brings(channel: Choice, key: str) -> Any:
    """Return the value that a channel's object, options or class give to one of ``CHANNEL_KEYS``, if any."""
    if channel.is_instance:
        return getattr(channel.source, key, None)
    return (presets(channel.cls) | channel.options).get(key)
