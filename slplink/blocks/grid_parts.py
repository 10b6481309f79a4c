"""The parts of a precoded resource grid, and the effective channel that describes them to Sionna's equaliser.

B is the batch, K the streams, T the OFDM symbols and F the subcarriers. Arrays are ``[B, F, T, ...]``, so that the
symbols of a subcarrier form a coherence block.
"""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

NOISELESS, SMALLEST_NOISE = 1e-9, 1e-29
"""The noise variance that stands for none, relative to the weakest user's gain."""
SILENT_GAIN, SMALLEST_GAIN = 1e-6, 1e-15
"""Sionna's equaliser divides by the gain. Where nothing is sent, it gets this share of the channel's magnitude."""
UNTOLD_ERROR = 0.05
"""A mean error of this share of the gain causes a warning, if the receiver cannot be told of the error."""


@dataclass(frozen=True)
class Layout:
    """What a block needs of Sionna's resource grid and stream management."""

    fft_size: int
    subcarriers: np.ndarray  # [F]: those that are neither guards nor the null carrier
    pilots: np.ndarray  # [T, F]: True where all streams send pilots
    streams: int
    streams_per_receiver: int

    @functools.cached_property
    def pilot_patterns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each pattern of pilots, the positions of the subcarriers that have it, and the pattern, ``[T]``."""
        patterns, pattern_of = np.unique(self.pilots.T, axis=0, return_inverse=True)
        return [(np.flatnonzero(pattern_of.ravel() == number), pattern) for number, pattern in enumerate(patterns)]


@dataclass(frozen=True)
class Part:
    """How the points of some subcarriers arrive. These subcarriers have their pilots in the same symbols."""

    carriers: np.ndarray  # positions among the effective subcarriers
    is_pilot: np.ndarray  # [T]
    gain: np.ndarray  # [B, F, data symbols, K or 1], and 0 where nothing is sent
    error: np.ndarray  # [B, F, 1, K]: the RMS error of the noiseless points. An axis of size 1 is broadcast.
    pilot_channel: np.ndarray | None  # [B, F, pilot symbols or 1, K, K]
    channel_size: np.ndarray  # [B, F]
    failed: np.ndarray  # the statuses that are not ok
    pathless: bool = False  # whether some user's channel is zero on some subcarrier

    def amplified(self, factor: np.ndarray, added_error: np.ndarray | float = 0.0) -> Self:
        """Return the part behind an amplifier with the factor ``[B, F or 1, 1, 1]``, which may distort too."""
        pilot_channel = None if self.pilot_channel is None else self.pilot_channel * factor[..., None]
        error = np.hypot(self.error * factor, added_error)
        return replace(self, gain=self.gain * factor, error=error, pilot_channel=pilot_channel)


def effective_channel(layout: Layout, parts: list[Part], dtype: np.dtype) -> np.ndarray:
    """Return ``h_effective``, as ``[B, K, K, T, F]``."""
    users = np.arange(layout.streams)
    whole = np.zeros((len(parts[0].gain), len(users), len(users), *layout.pilots.shape), dtype)
    by_element = whole.transpose(0, 4, 3, 1, 2)  # [B, F, T, K, K]
    for part in parts:
        data = part.carriers[:, None, None], np.flatnonzero(~part.is_pilot)[:, None]
        silent = np.maximum(SILENT_GAIN * part.channel_size, SMALLEST_GAIN)[..., None, None]
        by_element[:, *data, users, users] = np.where(part.gain > 0, part.gain, silent)
        if part.error.any() and layout.streams_per_receiver < layout.streams:
            # The equaliser counts another receiver's stream as noise.
            by_element[:, *data, users, (users + layout.streams_per_receiver) % layout.streams] = part.error
        if part.pilot_channel is not None:
            response = part.pilot_channel.copy()
            response[..., users, users] = np.maximum(response[..., users, users].real, silent)
            by_element[:, part.carriers[:, None], np.flatnonzero(part.is_pilot)] = response
    return whole


def on_untold_errors(layout: Layout, parts: list[Part]) -> list[str]:
    several_receivers = layout.streams_per_receiver < layout.streams
    if several_receivers or all(part.error.mean() <= UNTOLD_ERROR * part.gain.mean() for part in parts):
        return []
    return [
        "the scheme's points miss their regions, which the effective channel of a single receiver cannot show. The "
        "receiver's LLRs are therefore too confident."
    ]


def noise_for_schemes(alpha: float, user_gains: np.ndarray) -> float:
    """Return ``alpha``.

    If it is 0, return a noise variance that is negligible even for the weakest user whose gain is not zero.
    """
    strongest = user_gains.max(initial=0)
    weakest = user_gains.min(initial=strongest, where=user_gains > 0)
    return max(alpha or NOISELESS * weakest, SMALLEST_NOISE)
