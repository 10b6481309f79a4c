"""A scenario spelled out: its systems, its precoder variants, and a row for each with each SINR."""

import itertools
import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slplink.channels.files.channel import ChannelFile, FileChannel
from slplink.constellations import make_constellation
from slplink.errors import InputError, UnsupportedError
from slplink.evaluation.evaluator import Evaluator
from slplink.link.chain import Link
from slplink.link.coding import LDPC
from slplink.link.receiver import Receiver
from slplink.link.transmitter import Transmitter
from slplink.planning.choices import Choice, fingerprint
from slplink.planning.keys import SYSTEM_KEYS, Scenario
from slplink.planning.values import MAX_ROWS

PAPER_USERS, PAPER_ANTENNAS = 112, 128


@dataclass(frozen=True)
class Parts:
    """The classes of the chain that a user may replace."""

    transmitter: type[Transmitter] = Transmitter
    receiver: type[Receiver] = Receiver
    evaluator: type[Evaluator] = Evaluator


@dataclass(frozen=True)
class Case:
    """One precoder, with its swept options, on one system."""

    system: int
    variant: int  # its place among the precoders with their swept options
    choice: Choice
    options: dict[str, Any]
    columns: dict[str, float] = field(default_factory=dict)  # from Precoder.describe


@dataclass(frozen=True)
class Row:
    case: int
    level: float
    cells: dict[str, Any]  # the columns that say which row it is

    @property
    def key(self) -> str:
        return json.dumps({name: value for name, value in self.cells.items() if value is not None}, sort_keys=True)


class Plan:
    """Everything a worker needs, checked before anything runs. It loads no TensorFlow."""

    def __init__(self, scenario: Scenario, parts: Parts | None = None) -> None:
        self.scenario, self.parts = scenario, parts or Parts()
        self.notes: list[str] = []
        self.file: ChannelFile | None = None
        self.fingerprints = {choice.name: choice.fingerprint() for choice in (*scenario.precoders, *scenario.channel)}
        self.fingerprints |= {f"the {name}": fingerprint(cls) for name, cls in vars(self.parts).items()}
        self._settle_size()
        values = [getattr(scenario, key) or [None] for key in SYSTEM_KEYS]
        levels, grids = getattr(scenario, scenario.level_key), scenario.swept_options()
        variants = sum(math.prod(map(len, grid.values())) for grid in grids)
        if (count := math.prod(map(len, values)) * len(levels) * variants) > MAX_ROWS:
            raise InputError(f"the sweep has {count:,} rows (precoders times points); the limit is {MAX_ROWS:,}.")
        self.systems = [dict(zip(SYSTEM_KEYS, point, strict=True)) for point in itertools.product(*values)]
        self.cases: list[Case] = []
        self.chunk_sizes, self.distinct = [0] * len(self.systems), dict[int, int | None]()
        settings = [
            (choice, dict(zip(grid, point, strict=True)))
            for choice, grid in zip(scenario.precoders, grids, strict=True)
            for point in itertools.product(*grid.values())
        ]
        for system in range(len(self.systems)):
            self._add([Case(system, variant, *setting) for variant, setting in enumerate(settings)])
        self.cases.sort(key=lambda case: case.variant)
        if not self.cases:
            raise UnsupportedError(f"nothing can run. {self.notes[-1]}")
        self.rows = [Row(i, level, self._cells(case, level)) for i, case in enumerate(self.cases) for level in levels]

    def link(self, case: Case) -> Link:
        system = self.systems[case.system]
        constellation, rate = make_constellation(system["modulation"]), system["code_rate"]
        size = {key: system[key] for key in ("users", "antennas", "csi_error")}
        channel = FileChannel(**size, file=self.file) if self.file else system["channel"].build(**size)
        coding: dict[str, Any] = (
            {"code": LDPC(system["block_length"] * constellation.bits_per_symbol, rate)} if rate else {}
        )
        transmitter = self.parts.transmitter(constellation, case.choice.build(**case.options), **coding)
        transmitter.budget = self.scenario.budget or ("block" if constellation.pinned.any() else "slot")
        receiver = self.parts.receiver(constellation, **coding)
        return Link(transmitter, channel, receiver, system["block_length"], system["noise_variance"])

    def evaluator(self) -> Evaluator:
        evaluator = self.parts.evaluator()
        evaluator.samples = self.scenario.samples
        return evaluator

    def _settle_size(self) -> None:
        """Take the users and antennas that are not given from the channel, its file, or the paper."""
        scenario, users, antennas = self.scenario, PAPER_USERS, PAPER_ANTENNAS
        for key, unset in (("users", None), ("antennas", None), ("csi_error", [0])):
            for choice in (choice for choice in scenario.channel if key in choice.options):
                if getattr(scenario, key) not in (unset, [choice.options[key]]):
                    raise InputError(f"{choice.name} sets {key}, and so does the scenario: leave one out.")
                setattr(scenario, key, [choice.options[key]])
        if scenario.channel_file:
            hints = [sizes[0] if sizes else None for sizes in (scenario.users, scenario.antennas)]
            options = scenario.channel_variable, scenario.channel_axes, scenario.channel_normalize
            self.file = ChannelFile(scenario.channel_file.absolute(), *options, *hints)
            stored = self.file.open()
            if stored.pool and not scenario.users:
                raise InputError(f"{scenario.channel_file} is a pool of positions: say how many to draw with --users.")
            users, antennas, scenario.channel_axes = stored.users, stored.antennas, stored.axes
            self.fingerprints["the channel file"] = stored.digest
            self.notes.append(str(stored))
        scenario.users, scenario.antennas = scenario.users or [users], scenario.antennas or [antennas]

    def _add(self, cases: list[Case]) -> None:
        """Add one system's cases or, for a scheme that cannot serve it, a note that says why."""
        link, system = self.link(cases[0]), cases[0].system
        users, antennas = link.channel.users, link.channel.antennas
        self.chunk_sizes[system], self.distinct[system] = link.chunk_size, link.channel.distinct
        symbols = np.full((link.chunk_size, link.block_length, users), link.transmitter.constellation.points[0])
        problem = link.aim(link.problem(np.eye(users, antennas), symbols), 0.0, bool(self.scenario.snr_db))
        for case in cases:
            transmitter = self.link(case).transmitter
            try:
                transmitter.scheme(problem).check(problem)
            except InputError as error:
                # A value that fits only some points of a sweep is no mistake.
                swept = any(len(values) > 1 for values in self.scenario.sweep.values())
                if not swept and not isinstance(error, UnsupportedError):
                    raise InputError(f"{case.choice.name}: {error}") from None
                if (note := f"Skipping {case.choice.name}: {error}") not in self.notes:
                    self.notes.append(note)
            else:
                case.columns.update(transmitter.precoder.describe(problem))
                self.cases.append(case)

    def _cells(self, case: Case, level: float) -> dict[str, Any]:
        system = self.systems[case.system]
        cells = {"precoder": case.choice.name, **system, "sinr_db": None, self.scenario.level_key: float(level)}
        cells["channel"] = "file" if self.file else system["channel"].label
        swept = (key.rpartition(".")[2] for key in self.scenario.sweep)
        return cells | {option_column(option): case.options.get(option) for option in swept}


def option_column(option: str) -> str:
    """The column for a swept option, kept apart from the columns that every run has."""
    taken = ("precoder", "label", "family", "iterations", "bits", "slots", "symbols", "outage", "failures")
    return f"option_{option}" if option in (*SYSTEM_KEYS, *taken) else option
