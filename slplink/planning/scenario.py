"""A scenario: keys that have been checked against each other, and what follows from them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import pydantic

from slplink.errors import InputError
from slplink.hardware.front_ends import Ideal
from slplink.link.refusals import USUAL_PILOTS
from slplink.link.refused_pairs import Feature, refuse_pairs
from slplink.modulation.mixed import make_modulation
from slplink.planning.choices import Choice, choose
from slplink.planning.key_types import modulation_name, option_values
from slplink.planning.keys import DESIGNER_KEYS, EXECUTION_KEYS, OPTIONAL_SYSTEM_KEYS, WIDEBAND_KEYS, Keys
from slplink.planning.panel import Panel
from slplink.planning.places import place_of
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder
from slplink.support.number_syntax import numbers
from slplink.support.options import explain

USUAL_BLOCK_LENGTH, SOFT_BLOCK_LENGTH = 16, 64
"""The default blocks for hard decisions that need the gain, and for a demapper, which needs the interference too."""


class Scenario(Keys):
    """A validated scenario. ``Scenario.parse`` builds one."""

    _optional_sweeps: set[str] = pydantic.PrivateAttr(default_factory=set)
    _replaced_precoders: dict[str, Callable[[], Choice]] = pydantic.PrivateAttr(default_factory=dict)
    _source: Path | None = None

    @classmethod
    def parse(cls, values: dict[str, Any], folders: dict[str, Path] | None = None, source: Path | None = None) -> Self:
        """``folders`` says, for each key, where its relative paths start. ``source`` is the scenario's file."""
        if isinstance(sweep := values.get("sweep"), dict) and "power_groups" in sweep:  # its list would hold sizes
            splits = [each if isinstance(each, list) else [each] for each in option_values(sweep["power_groups"])]
            values = values | {"power_groups": splits, "sweep": {k: v for k, v in sweep.items() if k != "power_groups"}}
        try:
            scenario = cls.model_validate(values, context=folders)
        except pydantic.ValidationError as error:
            raise explain(error, "key", lambda table: (Panel if table else cls).model_fields) from None
        scenario._source = source
        scenario._settle_levels()
        scenario._add_baselines()
        if scenario.load and scenario.users:
            raise InputError("give users or load, not both.")
        scenario._settle_user_keys()
        scenario._settle_optional_keys()
        scenario.resume |= scenario.force_resume
        if scenario.resume and scenario.overwrite:
            raise InputError("give resume or overwrite, not both.")
        scenario._settle_wideband_keys()
        scenario._settle_block_length()
        if scenario.channel_file is None:
            if scenario.channel_variable or scenario.channel_axes:
                raise InputError("channel_variable and channel_axes need a channel_file.")
        elif "channel" in values:
            raise InputError("give channel or channel_file, not both.")
        return scenario

    def _settle_levels(self) -> None:
        """Check that the levels make one problem, and fill in the default target."""
        if self.ebno_db and not self.ebno_of:
            self.ebno_of = "budget" if (self.budget or self.limited) and not self.snr_db else "target"
        if self.ebno_of and not self.ebno_db:
            raise InputError("ebno_of needs ebno_db.")
        if self.ebno_db and self.sinr_db:
            raise InputError("give ebno_db or sinr_db, not both.")
        if self.ebno_of == "budget" and self.snr_db:
            raise InputError("with ebno_of = budget, give ebno_db or snr_db, not both.")
        if self.budget and not (self.budget_key or self.power_groups):
            raise InputError("budget needs snr_db: there is no power budget under an SINR target alone.")
        if self.limited and not self.budget_key:
            raise InputError("front_end needs a power budget: give snr_db instead of sinr_db, or beside it.")
        if not (self.sinr_db or self.snr_db or self.ebno_db):
            self.sinr_db = numbers("0:2:12")

    def _add_baselines(self) -> None:
        if not self.baselines:
            self.baselines = None
            return
        baselines = [choose(name, Precoder, Path()) for name in self.baselines]
        if own := [choice.name for choice in baselines if not choice.built_in]:
            raise InputError(f"baselines takes only built-in schemes: name {own[0]} under precoders.")
        self.baselines = [choice.name for choice in baselines]
        given = self.precoders if "precoders" in self.model_fields_set else []
        self.precoders = list({choice.name: choice for choice in (*baselines, *given)}.values())

    def _settle_user_keys(self) -> None:
        """``user_modulation`` becomes the one modulation of the run, and gives the number of users."""
        if self.user_modulation:
            (count, modulation), self.user_modulation = self.user_modulation, None
            if "modulation" in self.model_fields_set:
                raise InputError("give modulation or user_modulation, not both.")
            if self.load or self.users not in (None, [count]):
                raise InputError(f"user_modulation names {count} users: give one modulation for each user.")
            self.modulation, self.users = [modulation], [count]
        if self.combiner and not self.receive_antennas and self.channel_file is None:
            raise InputError("combiner needs receive_antennas.")

    def _settle_optional_keys(self) -> None:
        """Drop the keys that equal their defaults, so that they do not prevent a run from resuming."""
        if self.pilots and "pilots" not in (self.receiver_gain or []):
            raise InputError("pilots needs receiver_gain = pilots.")
        if "pilots" in (self.receiver_gain or []):
            self.pilots = self.pilots or [USUAL_PILOTS]
        self.receiver_gain = None if self.receiver_gain in ([], ["known"]) else self.receiver_gain
        self.doppler = None if self.doppler == [0] else self.doppler
        self.metrics = self.metrics or None
        if self.decoder == "layered" and not self.code_rate:
            raise InputError("decoder needs code_rate.")
        self.decoder = "sionna" if self.decoder == "sionna" and self.code_rate else None
        self.sampling = None if self.sampling == "plain" else self.sampling

    def _settle_wideband_keys(self) -> None:
        if self.used_subcarriers and not self.subcarriers:
            self.subcarriers = [len(numbers(self.used_subcarriers))]
        for key in (*WIDEBAND_KEYS, "channel_delays"):
            if getattr(self, key) and not self.subcarriers:
                raise InputError(f"{key} needs subcarriers.")
        if self.channel_delays and self.channel_file is None:
            raise InputError("channel_delays needs a channel_file.")
        refuse_pairs({Feature.SUBCARRIERS: self.subcarriers, Feature.SLOT_BUDGET: self.budget == "slot"})

    def _settle_block_length(self) -> None:
        """Make the default block long enough for the receivers to learn their gain, where they need it.

        Under a budget, the factor that scales a short block depends on its data. A user's channel may scale it too.
        """
        if "block_length" in self.model_fields_set:
            return
        constellations = [make_modulation(each) if isinstance(each, str) else each for each in self.modulation]
        may_vary = self.budget_key or not all(choice.built_in for choice in self.channel)
        needs_gain = may_vary and any(each.carries_amplitude for each in constellations)
        slots = (
            SOFT_BLOCK_LENGTH
            if self.code_rate or "rate" in (self.metrics or [])
            else USUAL_BLOCK_LENGTH
            if needs_gain
            else 1
        )
        if self.subcarriers:  # a frame's slots count together
            slots = math.ceil(min(slots, USUAL_BLOCK_LENGTH) / min(self.subcarriers))
        self.block_length = [slots]

    @property
    def optional_system_keys(self) -> list[str]:
        """The keys of ``OPTIONAL_SYSTEM_KEYS`` that are set."""
        return [key for key in OPTIONAL_SYSTEM_KEYS if getattr(self, key)]

    @property
    def optional_sweeps(self) -> set[str]:
        """The sweeps that are dropped, and not refused, if no part has their option or a later one replaces them."""
        return self._optional_sweeps

    @property
    def replaced_precoders(self) -> dict[str, Callable[[], Choice]]:
        """The precoders of the scenario's file that a flag has replaced, by name. Each is read only if it is called."""
        return self._replaced_precoders

    @property
    def source(self) -> Path | None:
        """The file from which the scenario was read."""
        return self._source

    @property
    def names_files(self) -> bool:
        """Whether any part is a class in a user's file."""
        return any(isinstance(choice.source, UserFile) for choice in self.choices)

    @property
    def holds_objects(self) -> bool:
        """Whether anything was given as a Python object, which no record can hold."""
        own_modulation = not all(isinstance(item, str) for item in self.modulation)
        own_array = not isinstance(self.channel_file, Path | None)
        return bool(self.own_parts) or own_modulation or own_array or any(each.from_python for each in self.choices)

    @property
    def choices(self) -> list[Choice]:
        return [*self.precoders, *self.channel, *self.front_end, *self.designers]

    @property
    def designers(self) -> list[Choice]:
        """The arrays and the combiners that the scenario names."""
        return [*(self.array or []), *(self.combiner or [])]

    @property
    def limited(self) -> bool:
        """Whether any front end is other than the ideal one."""
        return any(isinstance(choice.source, UserFile) or choice.cls is not Ideal for choice in self.front_end)

    @property
    def level_key(self) -> str:
        """The key of the rows' levels, which is the usual x axis."""
        return next((key for key in ("ebno_db", "sinr_db") if getattr(self, key)), "snr_db")

    @property
    def levels(self) -> list[float]:
        return getattr(self, self.level_key)

    @property
    def budget_key(self) -> str | None:
        """The key that sets a power budget, if one does."""
        if self.ebno_of == "budget":
            return "ebno_db"
        return "snr_db" if self.snr_db else None

    @property
    def balances(self) -> bool:
        """Whether the levels are budgets, with no target."""
        return self.budget_key == self.level_key

    @property
    def caps(self) -> list[float | None]:
        """The budgets that limit the targets' power, as SNRs, or ``[None]`` if there is no limit."""
        return [*self.snr_db] if self.snr_db and not self.balances else [None]

    def record(self, folder: Path | None) -> dict[str, Any]:
        """Return the scenario as plain data that ``parse`` reads, with paths relative to a folder."""
        folder = folder or Path()
        objects = ("precoders", "front_end", "modulation", "channel", "channel_file", *DESIGNER_KEYS)
        unused = [key for key in ("own_parts", "typeset") if not getattr(self, key)]
        left_out = {*EXECUTION_KEYS, *objects, *unused}
        data = self.model_dump(mode="json", exclude=left_out, exclude_none=True)
        data["modulation"] = [
            item if isinstance(item, str) else {"name": modulation_name(item), "python": True}
            for item in self.modulation
        ]
        data["precoders"] = [choice.entry(folder) for choice in self.precoders]
        data |= {
            key: [each.entry(folder) for each in getattr(self, key)] for key in DESIGNER_KEYS if getattr(self, key)
        }
        if self.limited:
            data["front_end"] = [choice.entry(folder) for choice in self.front_end]
        if isinstance(self.channel_file, Path):
            return data | {"channel_file": place_of(self.channel_file, folder)}
        if self.channel_file is not None:
            return data | {"channel_file": {"python": True}}
        return data | {"channel": [choice.entry(folder) for choice in self.channel]}
