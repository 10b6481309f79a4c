"""The received signal back to bits."""

import copy
from typing import ClassVar, NoReturn

import numpy as np

from slplink.coding.ldpc import LDPC, interleaved
from slplink.modulation.constellations import Constellation
from slplink.receivers.demapping import exact_llr, nearest_labels
from slplink.support.arrays import as_array
from slplink.support.parts import declare_built_in, is_users


class Receiver:
    """The demapper, and the decoder of a coded link.

    ``y`` arrives divided by the target amplitude and the gain, so in the constellation's
    units, and ``noise_variance`` broadcasts against it in the same units. That variance
    includes the interference and the distortion that the scheme has left.

    Args:
        constellation: the transmitter's.
        code: the transmitter's, or None.

    Attributes:
        folds: whether points that differ by the constellation's ``modulo_period`` are the same to this receiver.

    >>> import slplink
    >>> slplink.Receiver(slplink.PSK(4)).detect([0.5 + 2j, -1 + 0.1j]).astype(int)  # from [K] to [K, bits per symbol]
    array([[0, 0],
           [0, 1]])
    """

    folds: ClassVar[bool] = False

    def __init__(self, constellation: Constellation, code: LDPC | None = None) -> None:
        code = interleaved(code, constellation)
        self.constellation, self.code = constellation, code

    def detect(self, y: np.ndarray) -> np.ndarray:
        """Return the label of the nearest point, ``[..., bits per symbol]``, for received points ``[...]``."""
        return nearest_labels(self.constellation, np.asarray(as_array(y), complex, order="C"))

    def decode(self, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray | None:
        """Decode the received points, ``[..., L, K]``, into each user's message, ``[..., K, k]``.

        Without a code, return None.
        """
        if self.code is None:
            return None
        llr = as_array(self.llr(y, noise_variance)).swapaxes(-2, -3)
        return self.code.decode(llr.reshape(*llr.shape[:-2], -1))

    def llr(self, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
        """Return log P(1)/P(0) of each bit, ``[..., bits per symbol]``, for points ``[...]``.

        The decoder and the rate metric both use these LLRs.
        """
        return self._demap(as_array(y), as_array(noise_variance))

    def joint_llr(self, y: np.ndarray, channel: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Override this to detect a user's streams jointly, from all its antennas. It then replaces the other methods.

        Args:
            y: ``[R, L, K, Nr]``, at the antennas, before any combiner.
            channel: ``[R, L, K, Nr, S]``, from the user's own symbols to its antennas, with the precoder in it.
            covariance: ``[R, L, K, Nr, Nr]``, of the noise and the interference.

        Returns:
            log P(1)/P(0) of each bit, ``[R, L, K, S, bits per symbol]``. Its sign is the hard decision.
        """
        raise NotImplementedError

    def _demap(self, y: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
        return exact_llr(self.constellation, y, noise_variance)


def detects_jointly(receiver: Receiver) -> bool:
    return is_users(receiver, "joint_llr")


def changes_decisions(receiver: Receiver) -> bool:
    """Return whether a user's code takes part in the hard decisions."""
    members = ("detect", "fold", "period") if receiver.folds else ("detect",)
    return any(is_users(receiver, name) for name in members if hasattr(receiver, name))


class _DemapperReachedError(BaseException):
    """Ends a ``decode`` once its demapper's arguments are known. A user's ``except Exception`` does not catch it."""


def demapper_arguments(receiver: Receiver, y: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the arguments that a subclass's ``decode`` or ``llr`` passes to the demapper.

    Return None if the subclass has a demapper of its own.
    """

    def stop(*arguments: np.ndarray) -> NoReturn:
        raise _DemapperReachedError(*arguments)

    watched = copy.copy(receiver)
    vars(watched)["_demap"] = stop
    entry = watched.llr if receiver.code is None and not is_users(receiver, "decode") else watched.decode
    try:
        entry(y.copy(), variance.copy())
    except _DemapperReachedError as reached:
        points, noise_variance = map(np.asarray, reached.args)
        return (points, noise_variance) if points.shape == y.shape else None
    return None


declare_built_in(Receiver)
