"""A resource grid on the link's own path: the scheme, the power limit and the front end, with Sionna's axes around.

B is the batch, K the streams, T the OFDM symbols, F the effective subcarriers and N the bins of the transform.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from slplink.blocks.by_subcarrier import Precoded, SubcarrierPrecoder, matrices_of
from slplink.blocks.grid_parts import Layout, Part, effective_channel, noise_for_schemes, on_untold_errors
from slplink.core.frames import on_band
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import Problem, power
from slplink.core.subcarriers import Subcarriers, inverse_transform, transform
from slplink.core.transmission import limit_power, through_front_end
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import is_limited
from slplink.link.learning import gain_and_error
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.methods import receiver_of, solves_frames
from slplink.precoders.requirements import refuse_slots_behind_front_end
from slplink.precoders.transmitted import Transmitted
from slplink.receivers.base import Receiver
from slplink.support.arrays import finite

Budget = Literal["slot", "block", "grid"]
LEAST_DATA_SHARE = 0.1
"""The smallest share of the budget that the pilots should leave to the data. A smaller share causes a warning."""


@dataclass
class Sent:
    x: np.ndarray  # [B, Nt, T, N]
    effective_channel: np.ndarray | None  # [B, K, K, T, F]
    slots: int
    failures: Counter[str]  # by status
    warnings: list[str]  # on what makes the link worse than its scheme
    pathless: bool  # whether some user was left out, since its channel is zero


@dataclass(frozen=True)
class GridPrecoder:
    """Precodes whole resource grids, with a budget of 1 for each stream and subcarrier."""

    layout: Layout
    constellation: Constellation
    scheme: Precoder
    budget: Budget
    front_end: FrontEnd
    limit: PowerLimit
    describes: bool  # whether the effective channel is wanted

    def __post_init__(self) -> None:
        name, pilots = type(self.scheme).__name__, self.layout.pilots
        if self.budget not in get_args(Budget):
            raise InputError(f"budget = {self.budget!r}: must be 'slot', 'block' or 'grid'.")
        if (receiver := receiver_of(self.scheme)) is not Receiver:
            raise UnsupportedError(f"{name} needs a {receiver.__name__}, which Sionna's chain lacks.")
        if solves_frames(self.scheme):
            if pilots.any():
                raise UnsupportedError(
                    f"{name} precodes whole frames of constellation points, which Sionna's pilots are not. Use a "
                    "resource grid without pilots, and return_effective_channel."
                )
            return
        refuse_slots_behind_front_end(self.scheme, self.front_end)
        if self.budget == "slot" and self.constellation.carries_amplitude:
            raise UnsupportedError("QAM needs one gain for many slots: set budget to 'block' or 'grid'.")
        if pilots.all(axis=0).any():
            raise UnsupportedError(
                "a subcarrier holds only pilots. Pilots are sent with the gain of the data, so it needs data too."
            )

    def __call__(self, symbols: np.ndarray, channel: np.ndarray, alpha: float) -> Sent:
        """Precode symbols ``[B, K, T, N]`` for a channel ``[B, K, Nt, T or 1, N]``."""
        if _is_constant_in_time(channel):
            channel = channel[:, :, :, :1]
        precode = self._as_frames if solves_frames(self.scheme) else self._on_subcarriers
        x, parts, warnings = precode(symbols, channel, alpha)
        described = None
        if self.describes:
            described = effective_channel(self.layout, parts, symbols.dtype)
            warnings += on_untold_errors(self.layout, parts)
        failures = Counter(str(status) for part in parts for status in part.failed)
        slots, pathless = len(x) * int(np.sum(~self.layout.pilots)), any(part.pathless for part in parts)
        return Sent(x.astype(symbols.dtype, copy=False), described, slots, failures, warnings, pathless)

    def _as_frames(
        self, symbols: np.ndarray, channel: np.ndarray, alpha: float
    ) -> tuple[np.ndarray, list[Part], list[str]]:
        """Send each grid as one frame of a wideband link, with one gain and a target amplitude of 1."""
        name, bins, (batch, users, length, size) = type(self.scheme).__name__, self.layout.subcarriers, symbols.shape
        if channel.shape[3] > 1:
            raise UnsupportedError(f"{name} needs the same channel in all OFDM symbols.")
        matrices = finite("channel", matrices_of(channel, bins, np.array([True]))[:, :, 0], complex)
        points, noise = symbols[..., bins].reshape(batch, users, -1).mT, noise_for_schemes(alpha, power(matrices))
        problem = Problem(matrices[:, :1], points, self.constellation, -10 * np.log10(noise), noise, power_budget=users)
        frames = on_band(problem, matrices, Subcarriers(bins - size // 2, size))
        frames = frames.with_front_end(self.front_end).with_power_rule(self.limit.applied("spend", "block"))
        sent = Transmitted(self.scheme).precode(frames)
        assert sent.samples is not None
        gain, error = gain_and_error(frames, sent, Transmitted(self.scheme).precode)
        gain = gain.reshape(batch, length, len(bins), users).swapaxes(1, 2)
        measured = gain, error[:, None], None, np.sqrt(power(matrices).mean(axis=-1))
        part = Part(np.arange(len(bins)), np.zeros(length, bool), *measured, sent.status[~sent.ok])
        lacks_noise = self.scheme.fits_front_end and not alpha
        warnings = [f"{name} needs the noise variance: pass it as alpha."] if lacks_noise else []
        return _in_sionnas_order(sent.samples), [part], warnings

    def _on_subcarriers(
        self, symbols: np.ndarray, channel: np.ndarray, alpha: float
    ) -> tuple[np.ndarray, list[Part], list[str]]:
        """Precode each subcarrier on its own. Its data and its pilots then share the power limit."""
        limit = self.limit.applied("spend", "grid" if self.budget == "grid" else "block")
        groups = self._precoded(symbols, channel, alpha, limit)
        carriers = np.hstack([group.part.carriers for group in groups])
        signals = np.hstack([group.x for group in groups]) if len(groups) > 1 else groups[0].x
        spent = power(signals)
        allowed = np.hstack([group.allowed for group in groups]) * spent.any(axis=-1, keepdims=True)
        signals, factor = limit_power(limit, signals, allowed * self.front_end.mean_power)
        factors = np.empty((*spent.shape[:2], 1))
        factors[:, carriers] = factor
        parts = [part.amplified(factors[:, part.carriers, :, None]) for _, _, part in groups]
        x = np.zeros((len(symbols), channel.shape[2], *symbols.shape[2:]), symbols.dtype)
        x.transpose(0, 3, 2, 1)[:, self.layout.subcarriers[carriers]] = signals
        if is_limited(self.front_end):
            intended, x = x, self._behind_front_end(x, allowed.sum(axis=(1, 2)), limit.applied(shared_by="block"))
            if self.describes:
                kept, error = _distortion(*(each[..., self.layout.subcarriers] for each in (channel, intended, x)))
                parts = [part.amplified(kept[:, None, None, None], error[:, None, None]) for part in parts]
        return x, parts, _on_pilots(limit, spent, self.layout.pilots.T[carriers])

    def _precoded(self, symbols: np.ndarray, channel: np.ndarray, alpha: float, limit: PowerLimit) -> list[Precoded]:
        """Precode each group of subcarriers that share a pilot pattern."""
        precode = SubcarrierPrecoder(self.constellation, self.scheme, self.budget, limit, self.front_end.mean_power)
        return [
            precode(symbols, channel, alpha, self.layout.subcarriers[carriers], carriers, is_pilot)
            for carriers, is_pilot in self.layout.pilot_patterns
        ]

    def _behind_front_end(self, x: np.ndarray, energies: np.ndarray, limit: PowerLimit) -> np.ndarray:
        """Pass grids, ``[B, Nt, T, N]``, through the front end. Their budgets are the ``energies``, ``[B]``."""
        batch, antennas, length, size = x.shape
        samples = inverse_transform(np.fft.ifftshift(x.transpose(0, 2, 3, 1), axes=-2).astype(complex))
        unit = np.sqrt(np.where(energies > 0, energies, 1) / (length * size))[:, None, None]
        sent = unit * through_front_end(self.front_end, limit, samples.reshape(batch, -1, antennas) / unit, 1.0, size)
        return _in_sionnas_order(sent.reshape(samples.shape)).astype(x.dtype)


def _on_pilots(limit: PowerLimit, spent: np.ndarray, is_pilot: np.ndarray) -> list[str]:
    """Warn if the pilots take most of the power.

    Zero forcing at the gain of SLP needs much power where a channel is nearly singular.
    """
    if (limit.mean(spent * ~is_pilot) >= LEAST_DATA_SHARE * limit.mean(spent)).all():
        return []
    return [
        f"on some channels the pilots take over {1 - LEAST_DATA_SHARE:.0%} of the power, so that little is left "
        "for the data. Pass the noise variance as alpha, whatever the scheme."
    ]


def _distortion(channel: np.ndarray, intended: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor on the intended points, ``[B]``, and the RMS of what arrives beside them, ``[B, K]``.

    This is Bussgang's decomposition. The channel is ``[B, K, Nt, T or 1, F]``. The signals before and after the front
    end are ``[B, Nt, T, F]``.
    """
    before, after = (
        np.einsum("bkntf,bntf->bktf", channel, x).reshape(*channel.shape[:2], -1) for x in (intended, sent)
    )
    whole = power(before).sum(axis=1, dtype=float)
    kept = np.divide(np.vecdot(before, after).real.sum(axis=1), whole, out=np.ones(whole.shape), where=whole > 0)
    return kept, np.sqrt(power(after - kept[:, None, None] * before) / before.shape[-1])


def _in_sionnas_order(samples: np.ndarray) -> np.ndarray:
    """Convert time samples, ``[B, T, N, Nt]``, to grids with the carrier at their middle, ``[B, Nt, T, N]``."""
    return np.fft.fftshift(transform(samples), axes=-2).transpose(0, 3, 1, 2)


def _is_constant_in_time(channel: np.ndarray) -> bool:
    """Return whether a channel ``[B, K, Nt, T, N]`` is the same in all OFDM symbols.

    The users are checked one by one, so a channel that varies is noticed early.
    """
    return all((rows == rows[:, :, :1]).all() for rows in channel.swapaxes(0, 1))
