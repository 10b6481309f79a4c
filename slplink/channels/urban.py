"""3GPP TR 38.901 urban channels from Sionna."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from slplink import backend
from slplink.channels.multipath import ENTRIES_PER_DROP, MultipathChannel
from slplink.channels.normalization import mean_of_each_user, with_unit_gains
from slplink.errors import InputError
from slplink.support.options import options

MAX_ENTRIES = 2**18
"""The most entries in one channel matrix. Sionna needs over 4 GB at this limit."""
BYTES_PER_ENTRY = 16_000


@options
class UrbanChannel(MultipathChannel):
    """One sector with a half-wavelength linear array, and users at new positions in each draw.

    Path loss and shadowing are off and each user's row has mean gain 1, as under ideal power control,
    so that only the spatial structure differs from Rayleigh fading. On a wideband link, that gain is the
    sum of the powers of the user's paths.

    Options:
        carrier_ghz: 0.5 to 100.
    """

    model: ClassVar[str]
    usual_delay: ClassVar[float]
    has_last_path = False
    carrier_ghz: Annotated[float, Field(ge=0.5, le=100)] = 3.5

    def __post_init__(self) -> None:
        if self.rows * self.antennas > MAX_ENTRIES:
            raise InputError(
                f"{self.users} users x {self.antennas} antennas would take too much memory; "
                f"the limit for their product is {MAX_ENTRIES:,}."
            )

    @property
    def longest_delay(self) -> float:
        """The delays are random and have no bound. On average, under 0.1% of the power arrives later than this."""
        return self.usual_delay

    def draw_bytes(self, count: int) -> int:
        return BYTES_PER_ENTRY * max(self.rows * self.antennas, ENTRIES_PER_DROP)

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        at_carrier = [gains.sum(axis=-1) for gains, _ in self._drops(realizations)]
        return with_unit_gains(np.concatenate(at_carrier).astype(complex), self.user_antennas)

    def draw_paths(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        drops = list(self._drops(realizations))
        most = max(delays.shape[-1] for _, delays in drops)  # a drop has fewer paths if all users have a line of sight
        gains, delays = (np.concatenate([_padded(drop[part], most) for drop in drops]) for part in (0, 1))
        user_gains = np.sum(np.abs(gains) ** 2, axis=(2, 3), keepdims=True, dtype=float) / self.antennas
        return gains / np.sqrt(mean_of_each_user(user_gains[..., 0, 0], self.user_antennas))[..., None, None], delays

    def _drops(self, realizations: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        piece = max(1, ENTRIES_PER_DROP // (self.rows * self.antennas))
        for start in range(0, len(realizations), piece):
            count = len(realizations[start : start + piece])
            yield backend.urban_paths(
                self.model, count, self.users, self.user_antennas, self.antennas, self.carrier_ghz * 1e9
            )


def _padded(array: np.ndarray, paths: int) -> np.ndarray:
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, paths - array.shape[-1])])


class UMiChannel(UrbanChannel):
    """Urban microcell (street canyon), from 3GPP TR 38.901.

    >>> import numpy as np, slplink
    >>> model = slplink.UMiChannel(users=2, antennas=4, carrier_ghz=28)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    model = "UMi"
    usual_delay = 5e-6


class UMaChannel(UrbanChannel):
    """Urban macrocell, from 3GPP TR 38.901.

    >>> import numpy as np, slplink
    >>> model = slplink.UMaChannel(users=2, antennas=4)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    model = "UMa"
    usual_delay = 8e-6
