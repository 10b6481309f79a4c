"""The class that every design of a transmitter's array derives from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from slplink.arrays.known import KnownChannels


class Array:
    """A transmit array that is designed once for each block. A new one overrides ``design``.

    Every scheme then runs on the channel after the design, so an array needs no scheme of its own.

    >>> import numpy as np, slplink
    >>> class CoPhased(slplink.Array):
    ...     def design(self, known):
    ...         return {"matrix": np.exp(-1j * np.angle(known.channel[:, 0])).mT}  # [R, Nt, chains]
    >>> results = slplink.run(array=CoPhased, precoders="ZF", users=2, antennas=8, sinr_db=0, realizations=8)
    >>> results.rows[0]["design_time_ms"] > 0
    True
    """

    def design(self, known: KnownChannels) -> Mapping[str, Any]:
        """Return the designs of R blocks as named arrays, each ``[R, ...]``.

        "matrix" is an analogue matrix F, ``[R, Nt, chains]``, in x = F v. Its scale does not matter. The channel's
        ``apply_design`` gets all other arrays in its ``extras``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define design(self, known).")

    def chain_count(self, streams: int, antennas: int) -> int:
        """Return the number of RF chains, if that is known in advance. A run then skips the schemes that need more."""
        return antennas

    def check_design(self, design: Mapping[str, np.ndarray], context: Mapping[str, np.ndarray]) -> None:
        """Raise ``InputError`` if the hardware cannot realise a design that a scheme has chosen in its ``extras``.

        The arrays of the design and of the channel's context start with the axes ``[R, slots or 1]``.
        """


class Fixed(Array):
    """An RF chain for each antenna, and nothing to design."""

    def design(self, known: KnownChannels) -> Mapping[str, Any]:
        return {}
