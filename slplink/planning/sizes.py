"""The users and the antennas of a scenario that does not give them: from its channel, its file, or the paper."""

import functools
from pathlib import Path
from typing import Any

from slplink.channels.files.channel_set import ChannelFile
from slplink.channels.files.wideband import WidebandFile
from slplink.errors import InputError
from slplink.link.wideband import BandKeys
from slplink.planning.choices import Choice
from slplink.planning.keys import WIDEBAND_KEYS
from slplink.planning.scenario import Scenario
from slplink.support.options import presets

PAPER_USERS, PAPER_ANTENNAS = 112, 128
CHANNEL_KEYS = ("users", "antennas", "csi_error")


def settle_size(scenario: Scenario, file: ChannelFile | None) -> ChannelFile | None:
    """Fill in the scenario's size, and return its channel file. ``file`` is that file, if it has been read already."""
    for key, unset in zip(CHANNEL_KEYS, (None, None, [0]), strict=True):
        brought = {choice.name: value for choice in scenario.channel if (value := _brings(choice, key))}
        for name, value in brought.items():
            if getattr(scenario, key) not in (unset, [value]):
                raise InputError(f"{name} sets {key}, and so does the scenario: set it in one place only.")
            if key == "csi_error" and len(brought) < len(scenario.channel):
                raise InputError(f"{name} sets {key}, and the other channels do not: sweep {key} instead.")
            setattr(scenario, key, [value])
    users, antennas = PAPER_USERS, PAPER_ANTENNAS
    if scenario.channel_file is not None:
        file = file or _opened(scenario)
        if file.stored.pool and not (scenario.users or scenario.load):
            raise InputError(f"{file.name} is a pool of positions: say how many to draw with --users.")
        scenario.channel_axes, users, antennas = (
            file.stored.layout.stated,
            file.stored.users // file.stored.user_antennas,
            file.stored.antennas,
        )
        if file.stored.user_antennas > 1:
            scenario.receive_antennas = scenario.receive_antennas or [file.stored.user_antennas]
        elif scenario.combiner:
            raise InputError("combiner needs receive_antennas.")
    if scenario.load and scenario.users:
        raise InputError("the channel sets the users: leave out load.")
    scenario.users, scenario.antennas = (
        scenario.users or (None if scenario.load else [users]),
        scenario.antennas or [antennas],
    )
    return file


def _opened(scenario: Scenario) -> ChannelFile:
    source = scenario.channel_file
    hints = [sizes[0] if sizes else None for sizes in (scenario.users, scenario.antennas, scenario.receive_antennas)]
    options = scenario.channel_variable, scenario.channel_axes, scenario.channel_normalize
    kind: Any = ChannelFile
    if scenario.subcarriers:
        first = {key: (getattr(scenario, key) or [None])[0] for key in WIDEBAND_KEYS}
        grid = BandKeys.of(first | {"used_subcarriers": scenario.used_subcarriers}).layout()
        kind = functools.partial(WidebandFile, delays=scenario.channel_delays, grid=grid)
    return kind(source.absolute() if isinstance(source, Path) else source, *options, *hints)


def _brings(channel: Choice, key: str) -> Any:
    """Return the value that a channel's object, options or class give to one of ``CHANNEL_KEYS``, if any."""
    if channel.is_instance:
        return getattr(channel.source, key, None)
    return (presets(channel.cls) | channel.options).get(key)
