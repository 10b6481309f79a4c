"""Projected descent with momentum on the time samples of a frame, which is the method of CI-OFDM.

It minimises, over the samples x in a front end's set and over the receivers' gain g,

    the sum over all slots and users of  dist(y / g, region)^2 + sigma^2 / g^2,  where y = H DFT(x).

A step takes two transforms, and two products with H on each subcarrier. No matrix is inverted.
"""

import functools
import math

import numpy as np

from slplink.core.frames import Frame
from slplink.modulation import geometry
from slplink.modulation.constellations import Constellation
from slplink.solvers import kernels
from slplink.solvers.frame_channel import FrameChannel
from slplink.solvers.leakage import bins_by_group
from slplink.support.arrays import aligned, frozen

MOST_NOISE = 1e6
"""The largest ratio of the noise to the power that can be received.

Stronger noise changes nothing, but would overflow single precision.
"""
_NO_BINS = frozen(np.zeros(0, np.int64))


class WaveformDescent:
    """The state of the descent on one frame. ``kernels.frame_descent`` takes its steps.

    Args:
        frame, channel, limits: the frame, with its channel and its front end as the kernels read them.
        leakage: None, or the power that an adjacent band may have, as a share of the power in the band.
    """

    def __init__(
        self, frame: Frame, channel: FrameChannel, limits: "kernels.sets.Limits", leakage: float | None
    ) -> None:
        (L, N, antennas), lanes = channel.shape, kernels.vectors.SINGLE_LANES
        self._targets, self._limits, self._shape = _targets(frame, channel), limits, channel.shape
        samples = aligned((4 + bool(leakage), L, -(-antennas // lanes), 2 * lanes * N), np.float32)
        points = aligned((3, L, 2, self._targets.regions.shape[-1]), np.float32)
        transforms = kernels.vector_fft.planned(N, False), kernels.vector_fft.planned(N, True)
        rooms = aligned((2 * lanes * N,), np.float32), np.empty((2, N * antennas), complex)
        progress = _first_progress(frame, channel, leakage)
        self._state = kernels.frame_descent.State(
            progress, samples[:2], samples[2], samples[3], points[0], transforms, *rooms
        )
        groups = bins_by_group(frame.grid) if leakage else (_NO_BINS, _NO_BINS)
        self._leakage = kernels.frame_leakage.Leakage(*groups, samples[4] if leakage else samples[0, :0])
        self._guard = kernels.frame_guard.Guard(np.ones(L), np.full(L, np.inf), np.zeros(L, bool), *points[1:])

    def advance(self, strengths: np.ndarray) -> None:
        """Take one step for each strength. From 0 to 1, it drives the samples from a set's convex hull to the set."""
        kernels.frame_descent.descend(self._state, self._targets, self._limits, self._leakage, self._guard, strengths)

    def tighten(self, factor: float) -> None:
        """Divide the allowed leakage by a factor."""
        self._state.progress["allowed"] /= factor

    @property
    def steps(self) -> int:
        return self._state.progress["steps"].item()

    @property
    def objective(self) -> float:
        """The value of the objective before the last step."""
        return self._state.progress["objective"].item()

    @property
    def x(self) -> np.ndarray:
        """The time samples, ``[L, N, Nt]``, in units of an antenna's equal share of the budget."""
        (L, N, antennas), samples = self._shape, self._state.samples[self.steps % 2]
        real, imaginary = samples.reshape(L, samples.shape[1], N, 2, -1).transpose(3, 0, 2, 1, 4).reshape(2, L, N, -1)
        return real[..., :antennas] + 1j * imaginary[..., :antennas]


def _first_progress(frame: Frame, channel: FrameChannel, leakage: float | None) -> np.ndarray:
    assert frame.sample_budget is not None
    (L, F), K, N, antennas = frame.batch_shape, frame.users, frame.fft_size, frame.antennas
    power = frame.front_end.mean_power * antennas * N / F  # of a subcarrier
    eigenvalue = max(channel.largest_eigenvalue(), antennas)
    progress = np.zeros(1, kernels.frame_descent.PROGRESS)
    progress["gain"] = math.sqrt(power * max(antennas - K + 1, 1) / K)  # about that of ZF without any limit
    progress["noise"] = L * F * min(channel.noise * antennas / frame.sample_budget, MOST_NOISE * power * antennas)
    progress["eigenvalue"], progress["mean_eigenvalue"] = eigenvalue, K * F / N
    progress["free"] = progress["scale"] = 1
    if leakage:
        assert frame.grid.adjacent_bins is not None
        progress["mean_eigenvalue"] += kernels.frame_leakage.PENALTY * eigenvalue * (1 - F / N)
        progress["allowed"] = leakage * F / frame.grid.adjacent_bins.shape[1]
    return progress


def _targets(frame: Frame, channel: FrameChannel) -> "kernels.frame_points.Targets":
    """Return the channel and the regions in vectors. The channel also normalises the transforms."""
    (L, F), K, lanes = frame.batch_shape, frame.users, kernels.vectors.SINGLE_LANES
    H = aligned((F, K, -(-frame.antennas // lanes), 2, lanes), np.float32)
    for group, first in enumerate(range(0, frame.antennas, lanes)):
        own = channel.H[..., first : first + lanes] * np.float32(1 / math.sqrt(frame.fft_size))
        H[:, :, group, 0, : own.shape[-1]], H[:, :, group, 1, : own.shape[-1]] = own.real, own.imag
    table = _region_table(frame.constellation)
    regions = aligned((L, len(table), -(-F * K // lanes) * lanes), np.float32)
    regions[..., : F * K] = table.take(frame.indices.reshape(L, -1), axis=1).swapaxes(0, 1)
    regions[list(frame.pilot_symbols), kernels.frame_points.EDGES :] = 0  # a pilot may not be pushed
    return kernels.frame_points.Targets(H.reshape(F, K, -1), frozen(frame.bins), regions)


@functools.lru_cache(maxsize=64)
def _region_table(constellation: Constellation) -> np.ndarray:
    """Return the rows that ``kernels.frame_points`` names, with a column for each point."""
    normals, pinned = constellation.normals, constellation.pinned
    parts = np.column_stack([constellation.points, normals, geometry.edges(normals, pinned)]).view(float)
    return np.column_stack([parts, ~pinned.any(axis=1)]).T.astype(np.float32, order="C")
