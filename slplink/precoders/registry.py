"""Precoders by name: the built-in ones, and those that installed packages register."""

from importlib.metadata import entry_points
from typing import Any

from slplink.errors import InputError, fold, unknown
from slplink.precoders.active_set import CIMMSE, ISCF, SCF, ActiveSet
from slplink.precoders.admm import ALM, PJALM, GaussSeidelADMM, JacobianADMM
from slplink.precoders.base import Precoder
from slplink.precoders.block_level import CIBLP
from slplink.precoders.ipm import IPM
from slplink.precoders.isac import ISAC
from slplink.precoders.iterative import EGPA
from slplink.precoders.linear import MMSE, MRT, RZF, ZF
from slplink.precoders.max_margin import MSM, MaxMargin
from slplink.precoders.mixed_integer import MixedInteger
from slplink.precoders.pslp import PSLPLA, PSLPLC, PSLPSA, PSLPSC
from slplink.precoders.quantized import C2PO, SQUID
from slplink.precoders.radar import Radar
from slplink.precoders.ris import RISSLP, RISZF
from slplink.precoders.robust import Robust

ENTRY_POINT_GROUP = "slplink.precoders"
BUILT_IN: dict[str, type[Precoder]] = {
    **{cls.__name__: cls for cls in (ZF, RZF, MRT, MMSE, IPM, EGPA, SCF, ISCF, ActiveSet, Robust, ALM)},
    **{f"PSLP-{cls.__name__[-2:]}": cls for cls in (PSLPSA, PSLPSC, PSLPLA, PSLPLC)},
    "GS-ADMM": GaussSeidelADMM,
    "Jacobian-ADMM": JacobianADMM,
    "PJ-ALM": PJALM,
    "CI-MMSE": CIMMSE,
    **{cls.__name__: cls for cls in (MaxMargin, SQUID, C2PO, MSM, MixedInteger)},
    "CI-BLP": CIBLP,
    "ISAC": ISAC,
    "Radar": Radar,
    "RIS-SLP": RISSLP,
    "RIS-ZF": RISZF,
}
DESIGNS = (CIBLP, ISAC, Radar, RISSLP, RISZF)
"""Those that are built on ``project``, and have no kernel of their own."""


def precoder_names() -> list[str]:
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]


def precoder_class(name: str) -> type[Precoder]:
    """The class for a name in any letter case, with or without separators."""
    for known, cls in BUILT_IN.items():
        if fold(name) in (fold(known), fold(cls.__name__)):
            return cls
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if fold(name) == fold(entry.name):
            try:
                return entry.load()
            except Exception as error:
                raise InputError(f"{entry.name} is registered as {entry.value}, which fails: {error!r}") from error
    raise unknown("precoder", name, precoder_names())


def make_precoder(name: str, **options: Any) -> Precoder:
    """A precoder by name.

    >>> make_precoder("zf", power="matched")
    ZF(power='matched')
    """
    if "(" in name:
        raise InputError(f"{name!r}: make_precoder takes a name alone, and the options as keyword arguments.")
    return precoder_class(name)(**options)
