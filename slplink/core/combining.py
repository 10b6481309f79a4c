"""The users' combiners. Stream j of user k is w_kj^H (H_k x + n_k), so the noise is added before the combiner.

Combiners are ``[..., K, Nr, S]``, for K users with Nr antennas and S streams each. Each column has the length 1, so
every stream has the noise variance of one antenna.
"""

import numpy as np

from slplink.core.problem import in_each_slot

COMBINERS = "combiners"
"""Their name in a problem's context, and in the extras of a scheme that chooses its own."""
USER_CHANNELS = "user_channels"
"""In a problem's context, the channel from a scheme's x to every antenna of every user, ``[..., K, Nr, Nt]``."""


def unit_columns(matrices: np.ndarray) -> np.ndarray:
    """Scale each column to the length 1. A column of zeros stays as it is."""
    lengths = np.linalg.norm(matrices, axis=-2, keepdims=True)
    return matrices / np.where(lengths > 0, lengths, 1)


def combined_channel(combiners: np.ndarray | None, channel: np.ndarray) -> np.ndarray:
    """Return the streams' channel, ``[..., K S, Nt]``, from that of the users' antennas, ``[..., K Nr, Nt]``."""
    if combiners is None:
        return channel
    by_user = channel.reshape(*channel.shape[:-2], *combiners.shape[-3:-1], channel.shape[-1])
    combiners, by_user = on_same_slots(combiners, by_user, channel.ndim - 2)
    rows = combiners.conj().mT @ by_user
    return rows.reshape(*rows.shape[:-3], -1, channel.shape[-1])


def combined(combiners: np.ndarray | None, y: np.ndarray) -> np.ndarray:
    """Return the streams' points, ``[R, L F, K S]``, from those at the antennas. Combiners are ``[R, F or 1, ...]``."""
    if combiners is None:
        return y
    count, subcarriers, users, antennas, streams = combiners.shape
    by_user = y.reshape(count, -1, subcarriers, users, antennas, 1)
    points = sum(combiners[:, None, :, :, antenna].conj() * by_user[..., antenna, :] for antenna in range(antennas))
    return np.reshape(points, (count, -1, users * streams))


def on_same_slots(first: np.ndarray, second: np.ndarray, axes: int) -> tuple[np.ndarray, np.ndarray]:
    """If one array has a value for each subcarrier and the other one for each slot, repeat the first of those."""
    if axes != 2 or 1 in (first.shape[1], second.shape[1]) or first.shape[1] == second.shape[1]:
        return first, second
    slots = max(first.shape[1], second.shape[1])
    return in_each_slot(first, slots), in_each_slot(second, slots)
