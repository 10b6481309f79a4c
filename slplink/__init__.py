"""Link-level simulation of symbol-level precoding in the multi-user MISO downlink."""

import importlib
from types import ModuleType

from slplink import aliases, testing
from slplink.channels.built_in import *  # noqa: F403
from slplink.channels.built_in import CHANNELS
from slplink.channels.models import Channel
from slplink.constellations import APSK, PSK, QAM, Constellation, make_constellation
from slplink.errors import InputError, PrecoderError, SlplinkError, UnsupportedError
from slplink.evaluation.curves import Curve
from slplink.evaluation.evaluator import Evaluator
from slplink.front_ends import DAC, Envelope, FrontEnd, Peak, Phases, Rapp, make_front_end
from slplink.link.chain import Link, Outcome
from slplink.link.coding import LDPC
from slplink.link.receiver import Receiver
from slplink.link.transmitter import Transmitter
from slplink.precoders.balancing import Balanced, Capped
from slplink.precoders.base import Precoder
from slplink.precoders.built_in import *  # noqa: F403
from slplink.precoders.built_in import SCHEMES
from slplink.precoders.projection import project
from slplink.precoders.registry import make_precoder
from slplink.problem import Problem
from slplink.report.results import Results
from slplink.scenario.api import run
from slplink.scenario.training import dataset
from slplink.sensing import beampattern, beams
from slplink.solution import Solution, Status
from slplink.storage.faults import load_slot

__all__ = [
    "APSK", "DAC", "LDPC", "PSK", "QAM", "Balanced", "Capped", "Channel", "Constellation", "Curve", "Envelope",
    "Evaluator", "FrontEnd", "InputError", "Link", "Outcome", "Peak", "Phases", "Precoder", "PrecoderError", "Problem",
    "Rapp", "Receiver", "Results", "SlplinkError", "Solution", "Status", "Transmitter", "UnsupportedError",
    "beampattern", "beams", "dataset", "load_slot", "make_constellation", "make_front_end", "make_precoder", "project",
    "run", "testing",
]  # fmt: skip
__all__ += [scheme.cls.__name__ for scheme in SCHEMES]
__all__ += [model.__name__ for model in CHANNELS.values()]

aliases.install()


def __getattr__(name: str) -> ModuleType:
    """``slplink.blocks`` loads Sionna, and so waits for its first use."""
    if name != "blocks":
        raise AttributeError(f"module 'slplink' has no attribute {name!r}")
    return importlib.import_module("slplink.blocks")
