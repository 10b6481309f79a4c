"""Refusing a scenario before any of its files is run, by planning it with built-in parts in place of the user's."""

import contextlib
from pathlib import Path
from typing import Any

from slplink.channels.models import Channel
from slplink.errors import UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.planning.cases import Parts
from slplink.planning.choices import choose
from slplink.planning.keys import USER_KEYS
from slplink.planning.plan import Plan
from slplink.planning.scenario import Scenario
from slplink.planning.user_files import UserFile
from slplink.precoders.base import Precoder


def plan_with_stand_ins(scenario: Scenario, parts: Parts) -> Plan | None:
    """Raise each refusal that does not depend on the classes in the user's files, and return the plan if there is one.

    The stand-ins serve every system. So whatever refuses them would refuse the scenario itself.
    """
    for choice in (*scenario.precoders, *scenario.front_end):
        if choice.built_in:
            choice.build()
    schemes = [choose(f"MRT(label='{number}')", Precoder, Path()) for number in range(len(scenario.precoders))]
    changes: dict[str, Any] = {"precoders": schemes, "sweep": {}, "array": None}
    if any(isinstance(choice.source, UserFile) for choice in scenario.combiner or []):
        changes["combiner"] = None
    changes["front_end"] = [choose("peak" if scenario.limited else "ideal", FrontEnd, Path())]
    is_unknown = scenario.sweep or any(isinstance(choice.source, UserFile) for choice in scenario.channel)
    if is_unknown and scenario.channel_file is None:
        changes["channel"] = [choose("Rayleigh", Channel, Path())]
        if not scenario.users:  # the channel may bring its own size
            changes |= {"users": [1], "modulation": ["qpsk"], **dict.fromkeys(USER_KEYS)}
        changes["antennas"] = scenario.antennas or [max(scenario.users or [1])]
    with contextlib.suppress(UnsupportedError):
        return Plan(scenario.model_copy(update=changes), parts)
    return None
