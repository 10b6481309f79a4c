"""Building the link of a case from the keys of its scenario."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from slplink.arrays.combiners import Separate
from slplink.channels.files.channel import file_channel
from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.wideband import WidebandFile, wideband_file_channel
from slplink.channels.models import Channel
from slplink.channels.normalization import Normalization
from slplink.coding.code_blocks import CodeBlocks, code_for_frame
from slplink.coding.ldpc import LDPC
from slplink.coding.user_codes import UserCodes, code_of
from slplink.errors import InputError
from slplink.link.chain import Link
from slplink.link.chunks import Chunks
from slplink.link.refusals import pilot_count
from slplink.link.transmitter import Transmitter
from slplink.link.wideband import BandKeys, refuse_large_frame
from slplink.modulation.constellations import Constellation
from slplink.modulation.mixed import for_streams, make_modulation
from slplink.planning.cases import Case, Parts
from slplink.planning.keys import DESIGNER_KEYS
from slplink.planning.scenario import Scenario
from slplink.planning.sizes import CHANNEL_KEYS
from slplink.precoders.methods import receiver_of
from slplink.receivers.base import Receiver

System = dict[str, Any]
"""One value of each key that changes the random draws."""


@dataclass(frozen=True)
class LinkBuilder:
    """``context`` is the side information that the scenario's keys give to every realization."""

    scenario: Scenario
    parts: Parts
    file: ChannelFile | None
    context: dict[str, np.ndarray]

    def link(self, system: System, case: Case) -> Link:
        """Return a fresh chain for a case."""
        scenario = self.scenario
        transmitter, receiver = self._ends(system, case)
        model = self.channel(system)
        link = Link(
            transmitter,
            model,
            receiver,
            system["block_length"],
            system["noise_variance"],
            **BandKeys.of(system)._asdict(),
            streams_per_user=system["streams"],
            **{key: system[key].build() for key in DESIGNER_KEYS if system[key]},
            receiver_gain=system["receiver_gain"] or "known",
            pilots=system["pilots"],
            doppler=system["doppler"] or 0.0,
            sampling=scenario.sampling or "plain",
            highest_snr_db=max(scenario.snr_db) if scenario.snr_db else None,
            power_groups=system["power_groups"],
            sinr_offset_db=scenario.sinr_offset_db,
            path_loss_db=scenario.path_loss_db,
            context=self.context,
            normalization=self._normalization(system, model),
        )
        link.front_end = case.front_end.build(**case.front_end_options)
        return link

    def _normalization(self, system: System, model: Channel) -> Normalization | None:
        """A file is normalised when it is read, since its gain is known exactly."""
        if self.scenario.channel_normalize == "none" or self.file:
            return None
        chunks = Chunks.of_system(model.rows, model.antennas, 1 if system["subcarriers"] else system["block_length"])
        return Normalization(self.scenario.channel_normalize, model, chunks.first)

    def _ends(self, system: System, case: Case) -> tuple[Transmitter, Receiver]:
        constellation = system["modulation"]
        if isinstance(constellation, str):
            constellation = make_modulation(constellation)
        constellation = for_streams(constellation, _streams_per_user(system))
        first = constellation.groups[0].constellation
        # A user's classes need not take a code that the link does not have.
        coding: dict[str, Any] = {}
        if system["code_rate"]:
            code_for = functools.partial(self._code, system)
            coding["code"] = code_for(first) if first is constellation else UserCodes(constellation, code_for)
        precoder = case.choice.build(**case.options)
        transmitter = self.parts.transmitter(constellation, precoder, **coding)
        transmitter.budget = self.scenario.budget or transmitter.budget
        receiver = receiver_of(precoder) if self.parts.receiver is Receiver else self.parts.receiver
        return transmitter, receiver(first, **{key: code_of(code, first) for key, code in coding.items()})

    def _code(self, system: System, constellation: Constellation) -> LDPC | CodeBlocks:
        subcarriers, decoder = system["subcarriers"] or 1, self.scenario.decoder or "layered"
        pilots = pilot_count(system["receiver_gain"] or "known", system["pilots"], system["block_length"], subcarriers)
        data_slots = (system["block_length"] - pilots) * subcarriers
        if system["subcarriers"]:
            refuse_large_frame(
                BandKeys.of(system).layout(), system["block_length"], system["users"], system["antennas"]
            )
            return code_for_frame(data_slots, constellation, system["code_rate"], decoder)
        return LDPC(data_slots * constellation.bits_per_symbol, system["code_rate"], decoder=decoder)

    def channel(self, system: System) -> Channel:
        size, user_antennas = {key: system[key] for key in CHANNEL_KEYS}, system["receive_antennas"] or 1
        if isinstance(self.file, WidebandFile):
            grid = BandKeys.of(system).layout()
            return wideband_file_channel(
                self.file.stored, self.scenario.seed, grid, user_antennas=user_antennas, **size
            )
        if self.file:
            return file_channel(self.file.stored, self.scenario.seed, user_antennas=user_antennas, **size)
        choice = system["channel"]
        error = size["csi_error"]
        if "csi_error" not in choice.parameters and not error:
            del size["csi_error"]
        channel = choice.build(**size, **system["channel_options"])
        for key, value in size.items():
            if getattr(channel, key, None) != value:
                raise InputError(f"{choice.name} does not keep {key} = {value}: pass it on to super().__init__.")
        return channel.with_user_antennas(user_antennas)


def _streams_per_user(system: System) -> int:
    is_separate = system["combiner"] and issubclass(system["combiner"].choice.cls, Separate)
    return system["streams"] or ((system["receive_antennas"] or 1) if is_separate else 1)
