"""3GPP TR 38.901 urban channels from Sionna, at one subcarrier."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from slplink.link.backend import phy
from slplink.link.channels import Channel
from slplink.options import options


@options
class UrbanChannel(Channel):
    """One sector with a half-wavelength linear array, and single-antenna users dropped anew each time.

    Path loss and shadowing are off and each user's row has mean gain 1, as under ideal power control,
    so that only the spatial structure differs from Rayleigh fading.
    """

    model: ClassVar[str]
    carrier_ghz: Annotated[float, Field(ge=0.5, le=100)] = 3.5

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        piece = max(1, 8192 // (self.users * self.antennas))  # an entry takes hundreds of rays
        sizes = [len(realizations[start : start + piece]) for start in range(0, len(realizations), piece)]
        channel = np.concatenate([self._drop(size) for size in sizes]).astype(complex)
        return channel / np.sqrt(np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True))

    def _drop(self, count: int) -> np.ndarray:
        tr38901, carrier = phy().channel.tr38901, self.carrier_ghz * 1e9
        arrays = {
            side: tr38901.PanelArray(1, columns, "single", "V", pattern, carrier, precision="single")
            for side, columns, pattern in (("ut_array", 1, "omni"), ("bs_array", self.antennas, "38.901"))
        }
        model = getattr(tr38901, self.model)(
            carrier,
            "low",
            **arrays,
            direction="downlink",
            enable_pathloss=False,
            enable_shadow_fading=False,
            precision="single",
        )
        topology = phy().channel.gen_single_sector_topology(count, self.users, self.model.lower(), precision="single")
        model.set_topology(*topology)
        paths, _ = model(1, 1.0)  # [R, K, 1, 1, Nt, paths, 1]; at the carrier the paths simply add
        return paths.numpy().sum(axis=-2).reshape(count, self.users, self.antennas)


class UMiChannel(UrbanChannel):
    """Urban microcell (street canyon)."""

    model = "UMi"


class UMaChannel(UrbanChannel):
    """Urban macrocell."""

    model = "UMa"
