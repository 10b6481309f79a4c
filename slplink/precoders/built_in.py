"""The one list of slplink's own schemes. A row here names a scheme in scenarios, and exports it."""

from slplink.precoders.base import Precoder
from slplink.precoders.constructive.active_set import CIMMSE, ISCF, SCF, ActiveSet
from slplink.precoders.constructive.admm import ALM, PJALM, GaussSeidelADMM, JacobianADMM
from slplink.precoders.constructive.ipm import IPM
from slplink.precoders.constructive.iterative import EGPA
from slplink.precoders.constructive.pslp import PSLPLA, PSLPLC, PSLPSA, PSLPSC
from slplink.precoders.constructive.robust import Robust
from slplink.precoders.distributed import LocalMMSE, SendChannel, SendGram
from slplink.precoders.joint.block_level import CIBLP
from slplink.precoders.joint.isac import ISAC
from slplink.precoders.joint.radar import Radar
from slplink.precoders.joint.ris import RISSLP, RISZF
from slplink.precoders.limited.max_margin import MSM, MaxMargin
from slplink.precoders.limited.mixed_integer import MixedInteger
from slplink.precoders.limited.quantized import C2PO, SQUID
from slplink.precoders.linear.beamformers import SLNR, WMMSE, MinBER, OptimalLinear
from slplink.precoders.linear.block_diagonal import BD
from slplink.precoders.linear.closed_form import MMSE, MRT, RZF, ZF
from slplink.precoders.modulo.perturbation import THP, VP
from slplink.precoders.wideband.ci_ofdm import CIOFDM
from slplink.precoders.wideband.low_peaks import FITRA, ClipFilter
from slplink.support.parts import declare_built_in

SCHEMES: dict[str, type[Precoder]] = {
    "ZF": ZF,
    "RZF": RZF,
    "MRT": MRT,
    "MMSE": MMSE,
    "BD": BD,
    "SLNR": SLNR,
    "OptimalLinear": OptimalLinear,
    "MinBER": MinBER,
    "WMMSE": WMMSE,
    "THP": THP,
    "VP": VP,
    "IPM": IPM,
    "EGPA": EGPA,
    "SCF": SCF,
    "ISCF": ISCF,
    "ActiveSet": ActiveSet,
    "Robust": Robust,
    "ALM": ALM,
    "PSLP-SA": PSLPSA,
    "PSLP-SC": PSLPSC,
    "PSLP-LA": PSLPLA,
    "PSLP-LC": PSLPLC,
    "GS-ADMM": GaussSeidelADMM,
    "Jacobian-ADMM": JacobianADMM,
    "PJ-ALM": PJALM,
    "SendChannel": SendChannel,
    "SendGram": SendGram,
    "LocalMMSE": LocalMMSE,
    "CI-MMSE": CIMMSE,
    "MaxMargin": MaxMargin,
    "SQUID": SQUID,
    "C2PO": C2PO,
    "MSM": MSM,
    "MixedInteger": MixedInteger,
    "ClipFilter": ClipFilter,
    "FITRA": FITRA,
    "CI-OFDM": CIOFDM,
    "CI-BLP": CIBLP,
    "ISAC": ISAC,
    "Radar": Radar,
    "RIS-SLP": RISSLP,
    "RIS-ZF": RISZF,
}
PUBLISHED_NAMES = {"PIF-SLP": "PSLP-LA", "CF-SLP": "SCF", "ICF-SLP": "ISCF"}
"""The names that some schemes have in their authors' papers."""


declare_built_in(*SCHEMES.values())
