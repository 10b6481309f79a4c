"""Link-level simulation of symbol-level precoding in the multi-user MISO downlink."""

import importlib
from types import ModuleType

from slplink import testing
from slplink.arrays.base import Array
from slplink.arrays.combiners import Combiner
from slplink.arrays.designed import Hybrid, Movable, Selection
from slplink.arrays.known import KnownChannels
from slplink.channels.built_in import *  # noqa: F403
from slplink.channels.built_in import CHANNELS
from slplink.channels.models import Channel
from slplink.channels.multipath import MultipathChannel
from slplink.coding.ldpc import LDPC
from slplink.core.curve import Curve
from slplink.core.frames import Frame
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.designs.sensing import beampattern, beams
from slplink.errors import (
    ChannelWarning,
    FailedSlotsWarning,
    GainWarning,
    InputError,
    LevelWarning,
    PartWarning,
    PrecoderError,
    ResultsWarning,
    SlplinkError,
    SlplinkWarning,
    UnsupportedError,
)
from slplink.evaluation.evaluator import Evaluator
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import DAC, Envelope, Peak, Phases, Rapp, Saleh, make_front_end
from slplink.link.chain import Link
from slplink.link.outcome import Outcome
from slplink.link.transmitter import Transmitter
from slplink.modulation.constellations import APSK, PSK, QAM, Constellation, make_constellation
from slplink.modulation.mixed import MixedConstellation
from slplink.precoders.base import Precoder
from slplink.precoders.built_in import *  # noqa: F403
from slplink.precoders.built_in import SCHEMES
from slplink.precoders.convex import ConvexPrecoder, SymbolicSlot
from slplink.precoders.registry import make_precoder
from slplink.precoders.transmitted import Balanced, Capped
from slplink.receivers.base import Receiver
from slplink.receivers.modulo import ModuloReceiver
from slplink.report.latex import latex_table
from slplink.report.results import Results
from slplink.scenario.api import run
from slplink.scenario.training import dataset
from slplink.solvers.projection import project
from slplink.storage.faults import load_slot

__version__ = "0.4.0"
__all__ = [
    "APSK", "DAC", "LDPC", "PSK", "QAM", "Array", "Balanced", "Capped", "Channel", "ChannelWarning", "Combiner",
    "Constellation", "ConvexPrecoder", "Curve", "Envelope", "Evaluator", "FailedSlotsWarning", "Frame", "FrontEnd",
    "GainWarning", "Hybrid", "InputError", "KnownChannels", "LevelWarning", "Link", "MixedConstellation",
    "ModuloReceiver", "Movable", "MultipathChannel", "Outcome", "PartWarning", "Peak", "Phases", "PowerLimit",
    "Precoder", "PrecoderError", "Problem", "Rapp", "Receiver", "Results", "ResultsWarning", "Saleh", "Selection",
    "SlplinkError", "SlplinkWarning", "Solution", "Status", "SymbolicSlot", "Transmitter", "UnsupportedError",
    "beampattern", "beams", "dataset", "latex_table", "load_slot", "make_constellation", "make_front_end",
    "make_precoder", "project", "run", "testing",
]  # fmt: skip
__all__ += [cls.__name__ for cls in (*SCHEMES.values(), *CHANNELS.values())]


def __getattr__(name: str) -> ModuleType:
    """Import ``slplink.blocks`` only at its first use, because it loads Sionna."""
    if name != "blocks":
        raise AttributeError(f"module 'slplink' has no attribute {name!r}")
    return importlib.import_module("slplink.blocks")
