"""Access points and users that are spread over a square."""

import functools
from typing import Annotated

import numpy as np
from pydantic import Field

from slplink import backend
from slplink.channels.models import Channel, Size
from slplink.core.context import LINK_GAINS
from slplink.errors import InputError
from slplink.support.options import options

GAIN_AT_ONE_METRE_DB, LOSS_FOR_EACH_DECADE_DB = -30.5, 36.7
QUADRATURE_POINTS = 200


@options
class CellFreeChannel(Channel):
    r"""Rayleigh fading between access points and users that lie anywhere in a square whose edges wrap around.

    A link has the gain $-30.5 - 36.7 \log_{10}(d / \mathrm{m})$ dB, with independent shadowing. It is divided by the
    noise power in mW, so ``snr_db`` and ``power_db`` are the total power in dBm. The context holds the "link_gains".

    Options:
        access_points: their number. Each has an equal share of neighbouring antennas.
        side_m: the side of the square.
        height_m: the height of the access points above the users.
        shadowing_db: the standard deviation of the shadowing.
        noise_dbm: the noise power of each user.

    >>> import numpy as np, slplink
    >>> H, context = slplink.CellFreeChannel(users=2, antennas=8).draw(range(3), np.random.default_rng(0))
    >>> H.shape, context["link_gains"].shape  # both are [R, K, Nt]
    ((3, 2, 8), (3, 2, 8))
    """

    access_points: Size = 4
    side_m: Annotated[float, Field(ge=1, le=10_000)] = 200.0
    height_m: Annotated[float, Field(ge=1, le=1000)] = 10.0
    shadowing_db: Annotated[float, Field(ge=0, le=20)] = 4.0
    noise_dbm: Annotated[float, Field(ge=-200, le=0)] = -94.0

    def __post_init__(self) -> None:
        if self.antennas % self.access_points:
            raise InputError(f"access_points = {self.access_points} cannot share {self.antennas} antennas equally.")

    @property
    def mean_gain(self) -> float:
        nodes, weights = _quadrature()
        offsets = (nodes + 1) * self.side_m / 4
        of_shadowing = np.exp((self.shadowing_db * np.log(10) / 10) ** 2 / 2)
        return float(weights @ self._gain(np.hypot.outer(offsets, offsets)) @ weights / 4 * of_shadowing)

    def draw(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        count = len(realizations)
        users, points = (rng.uniform(0, self.side_m, (count, each, 2)) for each in (self.users, self.access_points))
        apart = np.abs(users[:, :, None] - points[:, None])
        gains = self._gain(np.linalg.norm(np.minimum(apart, self.side_m - apart), axis=-1))
        gains *= 10 ** (rng.normal(0, self.shadowing_db, gains.shape) / 10)
        gains = gains.repeat(self.user_antennas, axis=1).repeat(self.antennas // self.access_points, axis=2)
        return np.sqrt(gains) * backend.flat_fading(count, self.rows, self.antennas), {LINK_GAINS: gains}

    def _gain(self, along_ground_m: np.ndarray) -> np.ndarray:
        loss_db = LOSS_FOR_EACH_DECADE_DB * np.log10(np.hypot(along_ground_m, self.height_m))
        return 10 ** ((GAIN_AT_ONE_METRE_DB - loss_db - self.noise_dbm) / 10)


@functools.cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(QUADRATURE_POINTS)
