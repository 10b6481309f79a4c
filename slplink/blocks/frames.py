"""Precoding a resource grid with a scheme for whole frames, on the path of a wideband link."""

from collections import Counter

import numpy as np

from slplink.blocks.resource_grid import (
    SILENT_GAIN,
    SMALLEST_GAIN,
    Grid,
    Sent,
    is_constant_in_time,
    noise_for_schemes,
    on_untold_errors,
    require_plain_receiver,
)
from slplink.blocks.waveform import in_sionnas_order
from slplink.core.frames import FrameBatch
from slplink.core.gain import typical_gain
from slplink.core.power_rules import SpendBudget
from slplink.core.problem import Problem, power
from slplink.core.residual import measure_residual
from slplink.core.solution import Solution
from slplink.core.subcarriers import Subcarriers
from slplink.errors import UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.on_frames import OnFrames
from slplink.support.arrays import finite


class FrameGridPrecoder:
    """Each resource grid is one frame, with one gain and a budget of 1 for each stream and subcarrier."""

    def __init__(self, grid: Grid, constellation: Constellation, scheme: Precoder, front_end: FrontEnd) -> None:
        require_plain_receiver(scheme)
        if grid.pilots.any():
            raise UnsupportedError(
                f"{type(scheme).__name__} precodes whole frames of constellation points, which Sionna's pilots are "
                "not. Use a resource grid without pilots, and return_effective_channel."
            )
        self.grid, self.constellation, self.scheme, self.front_end = grid, constellation, scheme, front_end
        self._subcarriers = Subcarriers(grid.subcarriers - grid.fft_size // 2, grid.fft_size)

    def __call__(self, symbols: np.ndarray, channel: np.ndarray, alpha: float, effective: bool) -> Sent:
        """Precode symbols ``[B, K, T, fft_size]`` for a channel ``[B, K, Nt, T or 1, fft_size]``."""
        if not is_constant_in_time(channel):
            raise UnsupportedError(f"{type(self.scheme).__name__} needs the same channel in all OFDM symbols.")
        frames = self._frames(symbols, channel, alpha)
        sent = OnFrames(self.scheme).precode(frames)
        assert sent.samples is not None
        effective_channel, warnings = self._describe(frames, sent) if effective else (None, [])
        if self.scheme.fits_front_end and not alpha:
            warnings.append(f"{type(self.scheme).__name__} needs the noise variance: pass it as alpha.")
        failures = Counter(map(str, sent.status[~sent.ok]))
        x = in_sionnas_order(sent.samples).astype(symbols.dtype)
        return Sent(x, effective_channel, frames.slots, failures, warnings, pathless=False)

    def _frames(self, symbols: np.ndarray, channel: np.ndarray, alpha: float) -> FrameBatch:
        """Return the grids as a batch of frames, with a target amplitude of 1."""
        batch, users = symbols.shape[:2]
        matrices = channel[:, :, :, 0].take(self.grid.subcarriers, axis=-1).transpose(0, 3, 1, 2).astype(complex)
        points = symbols.take(self.grid.subcarriers, axis=-1).reshape(batch, users, -1).mT
        noise = noise_for_schemes(alpha, power(matrices))
        setting = -10 * np.log10(noise), noise
        problem = Problem(matrices[:, :1], points, self.constellation, *setting, power_budget=users)
        frames = FrameBatch.of(problem, finite("channel", matrices, complex), self._subcarriers)
        return frames.with_front_end(self.front_end).with_power_rule(SpendBudget("block"))

    def _describe(self, frames: FrameBatch, sent: Solution) -> tuple[np.ndarray, list[str]]:
        """Return the effective channel, ``[B, K, K, T, F]``, and any warning on it."""
        gain = typical_gain(frames, sent)
        residual = measure_residual(frames, frames.received(sent.x), gain, sent.user_gain)
        gain, error = gain * residual.relative_gain, np.sqrt(residual.power)
        silent = max(SILENT_GAIN * np.sqrt(power(frames.channel).mean()), SMALLEST_GAIN)
        users = np.arange(frames.users)
        by_slot = np.zeros((*frames.batch_shape, frames.users, frames.users), complex)
        if self.grid.streams_per_receiver < frames.users:  # the equaliser counts another receiver's stream as noise
            by_slot[..., users, (users + self.grid.streams_per_receiver) % frames.users] = error
        by_slot[..., users, users] = np.where(gain > 0, gain, silent)
        return frames.on_grid(by_slot).transpose(0, 3, 4, 1, 2), on_untold_errors(self.grid, gain, error)
