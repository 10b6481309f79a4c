"""A channel of a few plane waves, which depends on where the antennas are."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.support.options import options

PATH_GAINS, DIRECTIONS, POSITIONS = "path_gains", "directions", "positions"
MAX_ENTRIES = 2**22
"""The most paths over all links of one realization."""


@options
class GeometricChannel(Channel):
    r"""Plane waves from a linear array whose antennas may move: $h_{kn} = \sum_l g_{kl} \exp(j 2 \pi u_{kl} p_n)$.

    The gains $g$ are CN(0, 1 / paths), and each direction $u$, the sine of an angle, is uniform between -1 and 1. The
    context holds "path_gains" and "directions", ``[K, paths]``, and the antennas' places as "positions", ``[Nt]``. A
    design may give other "positions". A channel error is an error in the gains, and the directions are known.

    Options:
        paths: the number of paths of each user.
        spacing: between the places of two neighbouring antennas, in wavelengths.

    >>> import numpy as np, slplink
    >>> model = slplink.GeometricChannel(users=2, antennas=3, paths=4)
    >>> H, context = model.draw(range(5), np.random.default_rng(0))
    >>> print(H.shape, context["positions"][0])  # [R, K, Nt] and [Nt]
    (5, 2, 3) [0.  0.5 1. ]
    """

    user_rows = (PATH_GAINS,)
    follows_context = True
    paths: Annotated[int, Field(ge=1, le=256)] = 4
    spacing: Annotated[float, Field(gt=0, le=1000)] = 0.5

    def __post_init__(self) -> None:
        if (entries := self.rows * self.antennas * self.paths) > MAX_ENTRIES:
            raise InputError(f"users x antennas x paths is {entries:,}, and the limit is {MAX_ENTRIES:,}.")

    @property
    def context_gains(self) -> dict[str, float]:
        return {PATH_GAINS: 1 / self.paths}

    def draw(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        shape = (len(realizations), self.users, 1, self.paths)
        gains = rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2 * self.paths)
        departures, arrivals = rng.uniform(-1, 1, (2, *shape))
        gains = gains * np.exp(1j * np.pi * arrivals * np.arange(self.user_antennas)[:, None])
        context = {
            PATH_GAINS: gains.reshape(shape[0], self.rows, -1),
            DIRECTIONS: np.broadcast_to(departures, gains.shape).reshape(shape[0], self.rows, -1),
            POSITIONS: np.tile(self.spacing * np.arange(self.antennas), (shape[0], 1)),
        }
        return _sum_of_waves(*context.values()), context

    def apply_design(
        self, channel: np.ndarray, context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        positions = extras.get(POSITIONS, context[POSITIONS])
        if positions.shape != context[POSITIONS].shape or positions.dtype.kind == "c":
            raise InputError(f"{POSITIONS!r} must hold {self.antennas} real numbers for each block.")
        return _sum_of_waves(context[PATH_GAINS], context[DIRECTIONS], positions)


def _sum_of_waves(gains: np.ndarray, directions: np.ndarray, positions: np.ndarray) -> np.ndarray:
    channel = np.zeros((*gains.shape[:-1], positions.shape[-1]), complex)
    for path in range(gains.shape[-1]):
        channel += gains[..., path, None] * np.exp(2j * np.pi * directions[..., path, None] * positions[..., None, :])
    return channel
