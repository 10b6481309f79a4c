"""3GPP TR 38.901 urban channels from Sionna, at one subcarrier."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from slplink import backend
from slplink.channels.models import Channel
from slplink.channels.normalization import with_unit_gains
from slplink.errors import InputError
from slplink.support.options import options

ENTRIES_PER_DROP = 8192
"""An entry of H takes hundreds of rays. The number shapes the draws, and so is part of the stored format."""
MAX_ENTRIES = 2**18
"""Of one H. Sionna needs 16 kB for each, so over 4 GB at the limit."""


@options
class UrbanChannel(Channel):
    """One sector with a half-wavelength linear array, and single-antenna users dropped anew each time.

    Path loss and shadowing are off and each user's row has mean gain 1, as under ideal power control,
    so that only the spatial structure differs from Rayleigh fading.

    Options:
        carrier_ghz: 0.5 to 100.
    """

    model: ClassVar[str]
    carrier_ghz: Annotated[float, Field(ge=0.5, le=100)] = 3.5

    def __post_init__(self) -> None:
        if self.users * self.antennas > MAX_ENTRIES:
            raise InputError(
                f"{self.users} users x {self.antennas} antennas would take too much memory; "
                f"the limit for their product is {MAX_ENTRIES:,}."
            )

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        piece = max(1, ENTRIES_PER_DROP // (self.users * self.antennas))
        sizes = [len(realizations[start : start + piece]) for start in range(0, len(realizations), piece)]
        setting = self.users, self.antennas, self.carrier_ghz * 1e9
        drops = [backend.urban_drop(self.model, size, *setting) for size in sizes]
        return with_unit_gains(np.concatenate(drops).astype(complex))


class UMiChannel(UrbanChannel):
    """Urban microcell (street canyon), from 3GPP TR 38.901.

    >>> import numpy as np, slplink
    >>> model = slplink.UMiChannel(users=2, antennas=4, carrier_ghz=28)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    model = "UMi"


class UMaChannel(UrbanChannel):
    """Urban macrocell, from 3GPP TR 38.901.

    >>> import numpy as np, slplink
    >>> model = slplink.UMaChannel(users=2, antennas=4)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    model = "UMa"
