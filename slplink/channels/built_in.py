"""The only list of the built-in channel models. An entry gives a model its name in scenarios, and exports it."""

from slplink.channels.cell_free import CellFreeChannel
from slplink.channels.geometric import GeometricChannel
from slplink.channels.models import Channel, KroneckerChannel, RayleighChannel, RicianChannel
from slplink.channels.multipath import CDLChannel, TapsChannel, TDLChannel
from slplink.channels.surface import RISChannel
from slplink.channels.urban import UMaChannel, UMiChannel
from slplink.support.parts import declare_built_in

CHANNELS: dict[str, type[Channel]] = {
    "Rayleigh": RayleighChannel,
    "Kronecker": KroneckerChannel,
    "Rician": RicianChannel,
    "Taps": TapsChannel,
    "TDL": TDLChannel,
    "CDL": CDLChannel,
    "UMi": UMiChannel,
    "UMa": UMaChannel,
    "RIS": RISChannel,
    "Geometric": GeometricChannel,
    "CellFree": CellFreeChannel,
}


declare_built_in(*CHANNELS.values())
