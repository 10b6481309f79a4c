"""How each user combines its antennas into its streams."""

from typing import ClassVar

import numpy as np

from slplink.errors import InputError
from slplink.solvers import kernels
from slplink.support.arrays import frozen


class Combiner:
    """A design of the users' combiners, from the channel that the transmitter knows. A new one overrides ``design``.

    >>> import numpy as np, slplink
    >>> class BestAntenna(slplink.Combiner):
    ...     def design(self, channel, streams):  # from [..., K, Nr, Nt] to [..., K, Nr, S]
    ...         best = np.argsort(-np.linalg.norm(channel, axis=-1))[..., :streams]
    ...         return np.eye(channel.shape[-2])[best].mT
    >>> keys = {"precoders": "ZF", "users": 2, "antennas": 4, "sinr_db": 0, "realizations": 8}
    >>> slplink.run(receive_antennas=2, combiner=BestAntenna, **keys).rows[0]["combiner"]
    'BestAntenna'
    """

    def design(self, channel: np.ndarray, streams: int) -> np.ndarray:
        """Return the combiners, ``[..., K, Nr, S]``, for channels ``[..., K, Nr, Nt]``.

        Stream j of user k is w^H (H_k x + n_k), where w is column j. The length of w does not matter.
        """
        raise NotImplementedError(f"{type(self).__name__} must define design(self, channel, streams).")


class Dominant(Combiner):
    """The strongest left singular vectors of each user's own channel."""

    sweeps: ClassVar[int] = 0
    avoids_antennas: ClassVar[bool] = False

    def design(self, channel: np.ndarray, streams: int) -> np.ndarray:
        channels = channel.astype(complex, copy=False).reshape(-1, *channel.shape[-3:])
        combiners = np.empty((*channels.shape[:-1], streams), complex)
        kernels.combiners.design(frozen(channels), self.sweeps, self.avoids_antennas, combiners)
        return combiners.reshape(*channel.shape[:-1], streams)


class Coordinated(Dominant):
    """Each user in turn takes its strongest directions that the other users' streams leave free, in five sweeps."""

    sweeps = 5


class BlockDiagonal(Dominant):
    """Each user's strongest directions that all antennas of the other users leave free."""

    sweeps, avoids_antennas = 1, True

    def design(self, channel: np.ndarray, streams: int) -> np.ndarray:
        users, user_antennas, antennas = channel.shape[-3:]
        if antennas < (needed := (users - 1) * user_antennas + streams):
            raise InputError(f"combiner = bd needs {needed} antennas or RF chains, not {antennas}. Use coordinated.")
        return super().design(channel, streams)


class Separate(Combiner):
    """No combining: each antenna receives a stream of its own, and no scheme may choose combiners."""


def usual_combiner(streams: int, user_antennas: int) -> Combiner:
    """With a stream for each antenna, coordination saves zero forcing nothing, and it costs SLP and THP power."""
    return Coordinated() if streams < user_antennas else Dominant()
