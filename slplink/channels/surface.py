"""A channel with a reconfigurable reflecting surface."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from slplink.channels.models import Channel, Size
from slplink.designs.surface import PHASES, TO_SURFACE, TO_USERS
from slplink.errors import InputError, fold
from slplink.support.options import options

MAX_ENTRIES = 2**14
"""The most entries in the two hops of one realization. A chunk then takes at most 1 GiB."""
UNIT_MODULUS = 1e-6
OTHER_NAMES = ("phases", "phase", "phaseshifts", "phi", "theta", "angles")
"""Names of extras that were clearly meant for the surface, but are not the name that it reads."""


@options
class RISChannel(Channel):
    """A reflecting surface: H + H_users diag(phases) G, with Rayleigh fading on each path.

    A scheme's ``channel`` is the direct path H, and its context holds "to_users", ``[K, N]``, and "to_surface",
    ``[N, Nt]``. It returns ``extras["phases"]``, N complex factors. Without them the surface is absent.

    Options:
        elements: the number N of reflecting elements.
        element_gain_db: the mean gain of the path over one element. The direct path has 0 dB.
        direct: False blocks the direct path.

    >>> import numpy as np, slplink
    >>> model = slplink.RISChannel(users=2, antennas=4, elements=8)
    >>> direct, context = model.draw(range(3), np.random.default_rng(0))
    >>> direct.shape, context["to_users"].shape, context["to_surface"].shape
    ((3, 2, 4), (3, 2, 8), (3, 8, 4))
    """

    user_rows = (TO_USERS,)
    elements: Size = 32
    element_gain_db: Annotated[float, Field(ge=-200, le=200)] = -15.0
    direct: bool = True

    def __post_init__(self) -> None:
        if self.elements > (most := MAX_ENTRIES // (self.rows + self.antennas)):
            raise InputError(f"elements = {self.elements}: at most {most} fit this many users and antennas.")

    @property
    def mean_gain(self) -> float:
        """The mean gain of the direct path."""
        return float(self.direct)

    @property
    def context_gains(self) -> dict[str, float]:
        return {TO_USERS: 10 ** (self.element_gain_db / 10), TO_SURFACE: 1.0}

    def draw(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        def gaussian(*shape: int) -> np.ndarray:
            return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

        direct = gaussian(len(realizations), self.rows, self.antennas) * self.direct
        # The gains are drawn element by element, so that a larger surface contains the smaller one.
        hops = gaussian(self.elements, len(realizations), self.rows + self.antennas).swapaxes(0, 1)
        to_users = hops[..., : self.rows].mT * 10 ** (self.element_gain_db / 20)
        return direct, {TO_USERS: to_users, TO_SURFACE: hops[..., self.rows :]}

    def apply_design(
        self, channel: np.ndarray, context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        if PHASES not in extras:
            if misnamed := [name for name in extras if fold(name) in OTHER_NAMES]:
                raise InputError(f"a scheme returns extras[{misnamed[0]!r}], but the surface reads {PHASES!r}.")
            return channel
        phases = self._checked(extras[PHASES], channel.ndim - 2)
        # einsum needs no array of the size of the hops for each slot.
        return channel + np.einsum("...kn,...n,...na->...ka", context[TO_USERS], phases, context[TO_SURFACE])

    def _checked(self, phases: np.ndarray, leading_axes: int) -> np.ndarray:
        if phases.shape[leading_axes:] != (self.elements,):
            raise InputError(
                f"extras[{PHASES!r}] must hold {self.elements} values for a slot or block, one for each element."
            )
        if phases.dtype.kind != "c" and not np.isin(phases, (-1, 0, 1)).all():
            raise InputError(f"extras[{PHASES!r}] must hold the complex factors exp(j angle), not the angles.")
        if (np.abs(phases) > 1 + UNIT_MODULUS).any():
            raise InputError(f"extras[{PHASES!r}] has a modulus above 1, but a passive surface cannot amplify.")
        return phases
