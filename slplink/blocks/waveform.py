"""The time samples of a resource grid: a front end that acts on them, and the schemes that choose them.

B is the batch, K the streams, T the OFDM symbols, F the effective subcarriers and N the bins of the transform.
"""

from typing import NamedTuple

import numpy as np

from slplink.core.problem import power
from slplink.core.subcarriers import inverse_transform, transform
from slplink.hardware.base import FrontEnd
from slplink.hardware.waveforms import send_waveform


class Distortion(NamedTuple):
    """What a front end does to the points that the users receive, by Bussgang's decomposition."""

    kept: np.ndarray  # [B]: the factor on the intended points
    error: np.ndarray  # [B, K]: the RMS of what arrives beside them


def through_front_end(front_end: FrontEnd, x: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Pass grids in Sionna's order, ``[B, Nt, T, N]``, through the front end.

    ``energies``, ``[B]``, are what they spend before any back-off.
    """
    samples = inverse_transform(np.fft.ifftshift(x.transpose(0, 2, 3, 1), axes=-2).astype(complex))
    for frame, energy in zip(samples, energies, strict=True):
        if energy:
            frame[:] = send_waveform(front_end, frame * np.sqrt(front_end.mean_power), energy / frame[..., 0].size)
    return in_sionnas_order(samples).astype(x.dtype)


def distortion_of(channel: np.ndarray, intended: np.ndarray, sent: np.ndarray) -> Distortion:
    """Measure the distortion at the users.

    The channel is ``[B, K, Nt, T or 1, F]``. The signals before and after the front end are ``[B, Nt, T, F]``.
    """
    before, after = (
        np.einsum("bkntf,bntf->bktf", channel, x).reshape(*channel.shape[:2], -1) for x in (intended, sent)
    )
    whole = power(before).sum(axis=1, dtype=float)
    kept = np.divide(np.vecdot(before, after).real.sum(axis=1), whole, out=np.ones(whole.shape), where=whole > 0)
    return Distortion(kept, np.sqrt(power(after - kept[:, None, None] * before) / before.shape[-1]))


def in_sionnas_order(samples: np.ndarray) -> np.ndarray:
    """Convert time samples, ``[B, T, N, Nt]``, to grids with the carrier at their middle, ``[B, Nt, T, N]``."""
    return np.fft.fftshift(transform(samples), axes=-2).transpose(0, 3, 1, 2)
