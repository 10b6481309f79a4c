"""Link-level simulation of symbol-level precoding in the multi-user MISO downlink."""

import importlib
from types import ModuleType

from slplink import aliases, testing
from slplink.channels.models import Channel, KroneckerChannel, RayleighChannel, RicianChannel
from slplink.channels.surface import RISChannel
from slplink.channels.urban import UMaChannel, UMiChannel
from slplink.constellations import APSK, PSK, QAM, Constellation, make_constellation
from slplink.errors import InputError, PrecoderError, SlplinkError, UnsupportedError
from slplink.evaluation.curves import Curve
from slplink.evaluation.evaluator import Evaluator
from slplink.front_ends import DAC, Envelope, FrontEnd, Peak, Phases, Rapp, make_front_end
from slplink.link.chain import Link, Outcome
from slplink.link.coding import LDPC
from slplink.link.receiver import Receiver
from slplink.link.transmitter import Transmitter
from slplink.precoders.active_set import CIMMSE, ISCF, SCF, ActiveSet
from slplink.precoders.admm import ALM, PJALM, GaussSeidelADMM, JacobianADMM
from slplink.precoders.balancing import Balanced, Capped
from slplink.precoders.base import Precoder
from slplink.precoders.block_level import CIBLP
from slplink.precoders.ipm import IPM
from slplink.precoders.isac import ISAC
from slplink.precoders.iterative import EGPA
from slplink.precoders.linear import MMSE, MRT, RZF, ZF
from slplink.precoders.max_margin import MSM, MaxMargin
from slplink.precoders.mixed_integer import MixedInteger
from slplink.precoders.projection import project
from slplink.precoders.pslp import PSLPLA, PSLPLC, PSLPSA, PSLPSC
from slplink.precoders.quantized import C2PO, SQUID
from slplink.precoders.radar import Radar
from slplink.precoders.registry import make_precoder
from slplink.precoders.ris import RISSLP, RISZF
from slplink.precoders.robust import Robust
from slplink.problem import Problem
from slplink.report.results import Results
from slplink.scenario.api import run
from slplink.scenario.training import dataset
from slplink.sensing import beampattern, beams
from slplink.solution import Solution, Status
from slplink.storage.faults import load_slot

__all__ = [
    "ALM", "APSK", "C2PO", "CIBLP", "CIMMSE", "DAC", "EGPA", "IPM", "ISAC", "ISCF", "LDPC", "MMSE", "MRT", "MSM",
    "PJALM", "PSK", "PSLPLA", "PSLPLC", "PSLPSA", "PSLPSC", "QAM", "RISSLP", "RISZF", "RZF", "SCF", "SQUID", "ZF",
    "ActiveSet", "Balanced", "Capped", "Channel", "Constellation", "Curve", "Envelope", "Evaluator", "FrontEnd",
    "GaussSeidelADMM", "InputError", "JacobianADMM", "KroneckerChannel", "Link", "MaxMargin", "MixedInteger", "Outcome",
    "Peak", "Phases", "Precoder", "PrecoderError", "Problem", "RISChannel", "Radar", "Rapp", "RayleighChannel",
    "Receiver", "Results", "RicianChannel", "Robust", "SlplinkError", "Solution", "Status", "Transmitter", "UMaChannel",
    "UMiChannel", "UnsupportedError", "beampattern", "beams", "dataset", "load_slot", "make_constellation",
    "make_front_end", "make_precoder", "project", "run", "testing",
]  # fmt: skip

aliases.install()


def __getattr__(name: str) -> ModuleType:
    """``slplink.blocks`` loads Sionna, and so waits for its first use."""
    if name != "blocks":
        raise AttributeError(f"module 'slplink' has no attribute {name!r}")
    return importlib.import_module("slplink.blocks")
