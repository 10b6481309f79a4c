"""The one list of slplink's own schemes. A row here names a scheme in scenarios, exports it, and fixes its look."""

from typing import NamedTuple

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
from slplink.style import DASH_DOT, DASH_DOT_DOT, DASHED, DOTTED, LONG, SOLID, Style


class Scheme(NamedTuple):
    name: str
    cls: type[Precoder]
    style: Style | None = None  # without one, figures derive one from the name


SCHEMES = (
    Scheme("ZF", ZF, Style("#0072b2", "v", 5, DASHED)),
    Scheme("RZF", RZF, Style("#56b4e9", "^", 5, DASH_DOT)),
    Scheme("MRT", MRT, Style("#999933", "<", 5, DOTTED)),
    Scheme("MMSE", MMSE, Style("#44aa99", ">", 5, DASH_DOT)),
    Scheme("IPM", IPM, Style("#777777", "s", 5, LONG)),
    Scheme("EGPA", EGPA, Style("#cc79a7", "h", 5.5, DOTTED)),
    Scheme("SCF", SCF, Style("#8c564b", "<", 5, DASH_DOT_DOT)),
    Scheme("ISCF", ISCF, Style("#999933", ">", 5, DOTTED)),
    Scheme("ActiveSet", ActiveSet, Style("#000000", "*", 7.5, SOLID)),
    Scheme("Robust", Robust, Style("#117733", "s", 5, DASH_DOT)),
    Scheme("ALM", ALM, Style("#0072b2", "s", 5, LONG)),
    Scheme("PSLP-SA", PSLPSA, Style("#009e73", "D", 4.5, DASHED)),
    Scheme("PSLP-SC", PSLPSC, Style("#332288", "P", 5.5, DASH_DOT_DOT)),
    Scheme("PSLP-LA", PSLPLA, Style("#d55e00", "o", 5, SOLID)),
    Scheme("PSLP-LC", PSLPLC, Style("#e69f00", "X", 5.5, DASH_DOT)),
    Scheme("GS-ADMM", GaussSeidelADMM, Style("#117733", "^", 5, DASHED)),
    Scheme("Jacobian-ADMM", JacobianADMM, Style("#aa4499", "v", 5, DOTTED)),
    Scheme("PJ-ALM", PJALM, Style("#8c564b", "p", 5, DASH_DOT)),
    Scheme("CI-MMSE", CIMMSE, Style("#882255", "p", 6, LONG)),
    Scheme("MaxMargin", MaxMargin, Style("#d55e00", "o", 5, SOLID)),
    Scheme("SQUID", SQUID, Style("#009e73", "s", 5, DASH_DOT)),
    Scheme("C2PO", C2PO, Style("#cc79a7", "D", 4.5, LONG)),
    Scheme("MSM", MSM, Style("#332288", "^", 5, DASH_DOT_DOT)),
    Scheme("MixedInteger", MixedInteger, Style("#777777", "P", 5.5, DOTTED)),
    Scheme("CI-BLP", CIBLP, Style("#d55e00", "o", 5, DASH_DOT)),
    Scheme("ISAC", ISAC, Style("#0072b2", "D", 4.5, DASH_DOT)),
    Scheme("Radar", Radar, Style("#000000", "s", 5, DASHED)),
    Scheme("RIS-SLP", RISSLP, Style("#d55e00", "o", 5, SOLID)),
    Scheme("RIS-ZF", RISZF, Style("#0072b2", "v", 5, DASH_DOT)),
)
