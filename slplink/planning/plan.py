"""A scenario expanded into its systems, its precoder variants, and a row for each combination at each SINR."""

import copy
import itertools
import math
from collections.abc import Mapping
from typing import Any

from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.models import Channel
from slplink.core.grid import Grid
from slplink.core.problem import Problem
from slplink.core.streams import Streams
from slplink.errors import InputError, UnsupportedError
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.waveforms import WAVEFORM_COLUMNS
from slplink.evaluation.weighted_columns import SAMPLING_COLUMNS
from slplink.evaluation.yardsticks import YARDSTICKS
from slplink.link.chain import Link
from slplink.link.chunks import Chunks
from slplink.link.refusals import channel_features
from slplink.link.refused_pairs import Feature, first_refusal, refuse_pairs
from slplink.link.transmitter import Transmitter
from slplink.planning.admission import case_features, ignores_target, sample_problem, yardstick_features
from slplink.planning.building import LinkBuilder
from slplink.planning.cases import RESERVED_COLUMNS, Case, Parts, Row
from slplink.planning.choices import Choice, not_stored
from slplink.planning.key_types import modulation_name
from slplink.planning.keys import DESIGNER_KEYS, SYSTEM_KEYS, WIDEBAND_KEYS
from slplink.planning.scenario import Scenario
from slplink.planning.sizes import settle_size
from slplink.planning.sweeps import Setting, spread_out
from slplink.precoders.on_frames import as_scheme_sees


class Plan:
    """Everything a worker needs, checked before anything runs. It does not load Sionna."""

    def __init__(self, scenario: Scenario, parts: Parts | None = None, file: ChannelFile | None = None) -> None:
        """``file`` is the scenario's channel file, if it has been read already."""
        self.scenario = scenario
        self.parts = parts or Parts()
        self.warnings: list[str] = []
        if missing := [name for name in scenario.own_parts if name not in self.parts.own]:
            raise not_stored(f"this run's {missing[0]}")
        scenario.own_parts = list(self.parts.own)
        self.file = settle_size(scenario, file)
        self.file_digest = self.file.stored.digest if self.file else None
        self.notes = [str(self.file.stored)] if self.file else []
        self._take_scheme_defaults()
        self._builder = LinkBuilder(scenario, self.parts, self.file, scenario.design_context())
        self.systems, variants = spread_out(scenario)
        self.cases: list[Case] = []
        self.chunks: dict[int, Chunks] = {}  # these six are indexed by system
        self.distinct: dict[int, int | None] = {}
        self.can_weight: dict[int, bool] = {}  # whether importance sampling is possible
        self.grids: dict[int, Grid] = {}
        self.draw_bytes: dict[int, int] = {}  # the memory that the channel model needs for a chunk
        self._message_bits: dict[int, float] = {}  # in a symbol
        self._add_cases(variants)
        self.rows = [row for number in range(len(self.cases)) for row in self._rows(number)]

    def link(self, case: Case) -> Link:
        """Return a fresh chain for a case."""
        return self._builder.link(self.systems[case.system], case)

    def channel(self, system: int) -> Channel:
        return self._builder.channel(self.systems[system])

    def system_parts(self, system: int) -> dict[str, Choice]:
        """Return the choices that take part in a system's draws, by their kind."""
        keys = self.systems[system]
        return {"channel": keys["channel"], **{key: keys[key].choice for key in DESIGNER_KEYS if keys[key]}}

    def built_in(self, case: Case) -> bool:
        """Return whether no part of this case is a user's."""
        system = self.systems[case.system]
        plain_system = all(each.built_in for each in self.system_parts(case.system).values())
        plain_system &= isinstance(system["modulation"], str)
        return case.choice.built_in and case.front_end.built_in and plain_system and not self.parts.own

    def users_parts(self, case: Case) -> list[str]:
        """Return the names of those parts of a case that run a user's code."""
        choices = {"scheme": case.choice, "front end": case.front_end, **self.system_parts(case.system)}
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
        return {
            *RESERVED_COLUMNS,
            *scenario.optional_system_keys,
            *(scenario.metrics or []),
            *sampling,
            *["design_time_ms"] * bool(scenario.array or scenario.receive_antennas),
            *["group_power_db"] * bool(scenario.power_groups),
            *wideband,
            *["budget"] * (scenario.budget == "slot"),
            *["receiver", "kind"] * bool(scenario.baselines),
        }

    def name(self, row: int) -> str:
        """Return the name of a row's precoder."""
        return self.cases[self.rows[row].case].choice.name

    def system(self, row: int) -> int:
        return self.cases[self.rows[row].case].system

    def evaluator(self) -> Evaluator:
        evaluator = self.parts.evaluator()
        evaluator.samples = self.scenario.samples
        evaluator.with_rate = "rate" in (self.scenario.metrics or [])
        evaluator.yardsticks = [name for name in self.scenario.metrics or [] if name in YARDSTICKS]
        return evaluator

    def _take_scheme_defaults(self) -> None:
        for choice in self.scenario.precoders:
            for key, value in choice.cls.scenario_defaults.items():
                setattr(self.scenario, key, getattr(self.scenario, key) or copy.copy(value))

    def _add_cases(self, variants: list[tuple[Setting, Setting]]) -> None:
        """Add a case for each variant on each system. If a scheme cannot serve a system, add a note that says why."""
        for system, keys in enumerate(self.systems):
            cases = [Case(system, place, *precoder, *front_end) for place, (precoder, front_end) in enumerate(variants)]
            link = self.link(cases[0])
            self._note_system(system, link.channel, link.grid, link.transmitter, link.streams)
            sample = sample_problem(link.source, keys["channel"], link.grid, link.streams, link.designers)
            self.cases += [case for case in cases if self._admits(case, sample)]
        if not self.cases:
            raise UnsupportedError(f"nothing can run. {self.notes[-1]}")
        self.cases.sort(key=lambda case: case.variant)

    def _note_system(self, system: int, model: Channel, grid: Grid, transmitter: Transmitter, streams: Streams) -> None:
        self.grids[system], self.distinct[system] = grid, model.distinct
        self.chunks[system] = Chunks.of_grid(model.rows, model.antennas, grid)
        importance = {Feature.IMPORTANCE: True, Feature.SUBCARRIERS: grid.band.is_wideband}
        self.can_weight[system] = not first_refusal(channel_features(model) | importance)
        self.draw_bytes[system] = model.draw_bytes(self.chunks[system].largest)
        bits = transmitter.code.k if transmitter.code else streams.bits_per_symbol.mean() * grid.data_slots
        # A target is one stream's energy per symbol, and a budget that of all streams.
        sharing = streams.count if self.scenario.balances else 1
        self._message_bits[system] = float(bits / (grid.slots * grid.band.stretch) * sharing)

    def _admits(self, case: Case, sample: Problem) -> bool:
        """Return whether the scheme can serve the system. If so, the case gets the scheme's own columns."""
        link = self.link(case)
        problem = link.aim(sample, 0.0, self.scenario.balances, self.scenario.caps[0])
        refuse_pairs(
            case_features(self.scenario, link.grid, link.transmitter.precoder, link.receiver, self.parts.evaluator)
        )
        refuse_pairs(yardstick_features(self.scenario, link.channel, link.doppler, link.array))
        if not case.front_end.built_in:
            with case.front_end.context():
                link.front_end.try_out(problem.antennas)
        try:
            with case.choice.context():
                link.transmitter.scheme(problem).check(problem)
        except InputError as error:
            self._skip(case, error)
            return False
        with case.choice.context():
            case.columns.update(link.transmitter.precoder.describe(as_scheme_sees(link.transmitter.precoder, problem)))
        if taken := sorted(case.columns.keys() & self.reserved_columns):
            raise InputError(f"{case.choice.name} describes {taken[0]!r}, which is one of slplink's columns.")
        return True

    def _skip(self, case: Case, error: InputError) -> None:
        """Note that a case is skipped, or raise the error if the cause is a bad option.

        In a sweep, a bad option only skips the case, because an option may be valid at only some of the points.
        """
        swept = any(len(values) > 1 for values in self.scenario.sweep.values())
        if not swept and not isinstance(error, UnsupportedError):
            raise InputError(f"{case.choice.name}: {error}") from None
        behind = f" behind {case.front_end.label}" if len(self.scenario.front_end) > 1 else ""
        behind += f" on {array.choice.label}" if (array := self.systems[case.system]["array"]) else ""
        note = f"Skipping {case.choice.name}{behind}: {error}"
        if note not in self.notes:
            self.notes.append(note)

    def _rows(self, number: int) -> list[Row]:
        """Return a case's rows. If the target cannot change the signal, the case has one row for each budget."""
        scenario, case = self.scenario, self.cases[number]
        budgets = [float(cap) for cap in scenario.caps if cap is not None]
        if budgets and ignores_target(case):
            no_target = {scenario.level_key: None}
            return [Row(number, each, self._cells(case, no_target | {"snr_db": each})) for each in budgets]
        return [self._row(number, *point) for point in itertools.product(scenario.caps, scenario.levels)]

    def _row(self, number: int, cap_db: float | None, given_level: float) -> Row:
        case = self.cases[number]
        scenario = self.scenario
        bits_db = 10 * math.log10(self._message_bits[case.system])
        level = given_level + bits_db if scenario.ebno_db else given_level
        levels = {"snr_db" if scenario.balances else "sinr_db": round(level, 9), scenario.level_key: float(given_level)}
        if cap_db is not None:
            levels["snr_db"] = float(cap_db)
        return Row(number, level, self._cells(case, levels), cap_db, level - bits_db)

    def _cells(self, case: Case, levels: Mapping[str, float | None]) -> dict[str, Any]:
        system = self.systems[case.system]
        cells = {"precoder": case.choice.name, **{key: system[key] for key in SYSTEM_KEYS}, "sinr_db": None, **levels}
        cells["modulation"] = modulation_name(system["modulation"])
        cells["channel"] = self.file.label if self.file else system["channel"].label
        cells["front_end"] = case.front_end.label
        cells |= {key: system[key] for key in self.scenario.optional_system_keys}
        if groups := system["power_groups"]:
            cells["power_groups"] = (
                groups[0]
                if all(len(each) == 1 for each in self.scenario.power_groups or [])
                else "+".join(map(str, groups))
            )
        options = system["channel_options"] | case.options | case.front_end_options
        for key in filter(system.get, DESIGNER_KEYS):
            cells[key], options = system[key].choice.label, system[key].options | options
        return cells | {column: options.get(option) for option, column in self.option_columns.items()}
