"""A file's channels on a wideband link: from its axis of subcarriers, or from its paths with their delays."""

import functools
import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slplink.channels.files.channel import FileChannel, PoolChannel, ShuffledChannel
from slplink.channels.files.channel_set import ChannelFile, ChannelSet
from slplink.channels.files.entries import Entries
from slplink.channels.files.path_delays import Delays, delay_entries, from_first_path
from slplink.channels.files.survey import Survey
from slplink.channels.files.variable import Variable
from slplink.channels.files.variable_choice import choose_variables
from slplink.channels.multipath import SelectiveChannel
from slplink.channels.responses import PathResponse, Response, TableResponse
from slplink.core.problem import power
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError
from slplink.support.parts import declare_built_in

MOST_SAMPLED, SAMPLED_NUMBERS = 4096, 2**25
"""The most entries from which the gain on the subcarriers is measured, and the most numbers in their responses."""


@dataclass(frozen=True, eq=False)
class WidebandFile(ChannelFile):
    """A file whose subcarriers or paths stay together in one realization. ``grid`` belongs to the first system."""

    delays: Delays = None
    grid: Subcarriers = field(kw_only=True)

    @functools.cached_property
    def stored(self) -> "WidebandSet":
        found = self.variables()
        with self.reading():
            return WidebandSet(self, choose_variables(found, self.variable), found)


class WidebandSet(ChannelSet):
    """A set of channels whose entries hold all subcarriers, or all paths, side by side in each user's row.

    Attributes:
        delays: the delays of the paths, or None if the file holds subcarriers.
        longest_delay: in seconds, from a user's first path to its last.
    """

    def __init__(self, file: WidebandFile, parts: list[Variable], others: list[Variable]) -> None:
        super().__init__(file, parts, others)  # reading it as flat channels finds taps mistaken for subcarriers
        axes = self.layout.axes
        if self.layout.convention and axes[-1] == "realizations":  # the sizes alone have settled the other axes
            axes = (*axes[:-1], "subcarriers")
            self.layout = self.layout._replace(axes=axes)
        if (axes.count("subcarriers"), axes.count("paths")) not in ((1, 0), (0, 1)):
            raise InputError(
                f"{parts[0]} is read as {','.join(axes)}. A run with subcarriers needs exactly one axis of "
                "subcarriers or of paths: name it with --channel-axes."
            )
        has_paths = "paths" in axes
        if file.delays is not None and not has_paths:
            raise InputError("channel_delays needs an axis of paths: name it with --channel-axes.")
        self.entries = Entries(parts, axes, "paths" if has_paths else "subcarriers")
        self.survey = Survey(self.entries)
        self._refuse_if_unusable()
        self.delays = delay_entries(parts[0], axes, others, file.delays) if has_paths else None
        self._first_grid = file.grid
        self._band_gains: dict[tuple[bytes, float], float] = {}
        self.longest_delay: float | None = None
        self._delay_digest = ""
        if self.delays:
            self.longest_delay, self._delay_digest = self._survey_delays(self.delays)

    @property
    def gain(self) -> float:
        return self.band_gain(self._first_grid)

    def band_gain(self, grid: Subcarriers) -> float:
        """Return the mean of |h|^2 on the used subcarriers. Paths that lie close together may add up or cancel there.

        In a large file, the ratio of this mean to the mean over the whole file is estimated from a sample of entries.
        """
        key = grid.frequencies.tobytes(), grid.spacing_hz
        if key not in self._band_gains:
            usable = np.flatnonzero(self.survey.usable)
            affordable = max(SAMPLED_NUMBERS // (grid.count * self.users * self.antennas), 1)
            sample = np.random.default_rng(0).permutation(usable)[: min(MOST_SAMPLED, affordable)]
            in_band = overall = 0.0
            for places in sample[:, None]:
                overall += np.mean(np.abs(self.entries.at(places)) ** 2)
                in_band += np.mean(np.abs(self.response(places, grid).at(grid.frequencies)) ** 2)
            if not in_band:
                raise InputError(f"the channels of {self.file.name} are zero on the used subcarriers.")
            self._band_gains[key] = self.survey.gain * in_band / overall
        return self._band_gains[key]

    @property
    def digest(self) -> str:
        return hashlib.sha256(f"{super().digest} {self.entries.band} {self._delay_digest}".encode()).hexdigest()

    @property
    def size(self) -> str:
        return f"{super().size}, each with {self.entries.band} {'paths' if self.delays else 'subcarriers'}"

    def response(self, places: np.ndarray, grid: Subcarriers) -> Response:
        """Return the response of the entries at these flat indices, which are ``[R]``, or ``[R, K]`` for a pool.

        It is not normalised.
        """
        count, band = len(places), self.entries.band
        values = self.read(places).reshape(count, -1, band, self.antennas)
        if not self.delays:
            return TableResponse(values.swapaxes(1, 2), self.frequencies(grid))
        delays = from_first_path(values, self.delays.at(places).real.reshape(*values.shape[:3], -1))
        return PathResponse(values.mT, delays.mT * grid.spacing_hz)

    def frequencies(self, grid: Subcarriers) -> np.ndarray:
        """Return the frequencies of the file's subcarriers.

        They are in increasing order, and the carrier lies at the middle subcarrier, as in Sionna.
        """
        band = self.entries.band
        if band < grid.count:
            raise InputError(f"subcarriers = {grid.count}, but {self.file.name} has only {band}.")
        return grid.frequencies if band == grid.count else np.arange(band) - band // 2

    def _survey_delays(self, delays: Entries) -> tuple[float, str]:
        longest, digest = 0.0, hashlib.sha256()
        for tile in self.entries.tiles():
            usable = self.survey.usable[tile]
            gains = self.entries.box(tile)[usable].reshape(-1, self.entries.band, self.antennas)
            relative = from_first_path(gains, delays.box(tile)[usable].real.reshape(*gains.shape[:2], delays.antennas))
            longest = max(longest, float(relative.max(initial=0)))
            digest.update(relative.data)
        return longest, digest.hexdigest()


class _OverFrequency(FileChannel, SelectiveChannel):
    _stored: WidebandSet

    def __init__(self, stored: WidebandSet, seed: int, grid: Subcarriers, **size: Any) -> None:
        super().__init__(stored, seed, **size)
        self._band_gain = stored.band_gain(grid)

    @property
    def mean_gain(self) -> float:
        return self._band_gain if self._stored.file.normalize == "none" else 1.0

    def draw_response(self, realizations: range, rng: np.random.Generator, grid: Subcarriers) -> Response:
        response = self._stored.response(self._taken(realizations, rng), grid)
        if self._stored.file.normalize == "user":
            gains = power(response.at(grid.frequencies)).mean(axis=1) / self.antennas
            return response.scaled(1 / np.sqrt(np.where(gains > 0, gains, 1)))
        return response.scaled(np.sqrt([self.mean_gain / self._stored.band_gain(grid)]))

    def delay_in_samples(self, grid: Subcarriers) -> float | None:
        delay = self._stored.longest_delay
        return None if delay is None else delay * grid.spacing_hz * grid.fft_size


class ShuffledWidebandChannel(_OverFrequency, ShuffledChannel):
    """Uses the channel of every frame once, and then repeats the same sequence."""


class PoolWidebandChannel(_OverFrequency, PoolChannel):
    """Each frame draws distinct positions from the pool."""


def wideband_file_channel(stored: WidebandSet, seed: int, grid: Subcarriers, **size: Any) -> FileChannel:
    """Return the model for a file on a wideband link."""
    return (PoolWidebandChannel if stored.pool else ShuffledWidebandChannel)(stored, seed, grid, **size)


declare_built_in(ShuffledWidebandChannel, PoolWidebandChannel)
