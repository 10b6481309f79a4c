"""A file's channels on a wideband link: from its axis of subcarriers, or from its paths with their delays."""

import functools
import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slplink.channels.files import circular_taps
from slplink.channels.files.bins import bins_in_order, bins_of_response
from slplink.channels.files.bins_axis import bins_question
from slplink.channels.files.channel import FileChannel, PoolChannel, ShuffledChannel
from slplink.channels.files.channel_set import ChannelFile, ChannelSet
from slplink.channels.files.entries import Entries
from slplink.channels.files.layout import renamed
from slplink.channels.files.path_delays import Delays, delay_entries, from_first_path
from slplink.channels.files.survey import Survey
from slplink.channels.files.variable import Variable
from slplink.channels.files.variable_choice import choose_variables
from slplink.channels.multipath import SelectiveChannel
from slplink.channels.normalization import mean_of_each_user
from slplink.channels.responses import PathResponse, Response, TableResponse
from slplink.core.problem import power
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError
from slplink.support.number_syntax import as_ranges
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

    Subcarriers stand in the order of rising frequency, and the empty ones are zero.

    Attributes:
        delays: the delays of the paths, or None if the entries hold subcarriers.
        longest_delay: in seconds, from a user's first path to its last, if that is known.
    """

    file: WidebandFile

    def _read(self, parts: list[Variable], others: list[Variable]) -> None:
        if "paths" not in self.layout.axes:
            super()._read(parts, others)  # this finds the empty bins, and taps that are mistaken for subcarriers
            self._name_subcarriers(parts[0])
        axes = self.layout.axes
        if (axes.count("subcarriers"), axes.count("paths")) not in ((1, 0), (0, 1)):
            raise InputError(
                f"{parts[0]} is read as {','.join(axes)}. A run with subcarriers needs exactly one axis of "
                "subcarriers or of paths: name it with --channel-axes."
            )
        self.delays: Entries | None = None
        self.longest_delay: float | None = None
        self._delay_digest = ""
        self._band_gains: dict[tuple[bytes, float], float] = {}
        if "paths" in axes:
            self._read_paths(parts, others)
        elif self.file.delays is not None:
            raise InputError("channel_delays needs an axis of paths: name it with --channel-axes.")
        else:
            self.bins = self.bins if self.bins_axis == axes.index("subcarriers") else None
            if self.bins and not (self.bins.shows_order or self.layout.order or self.layout.convention):
                raise bins_question(parts[0], self.layout, axes.index("subcarriers"))
            self.entries = Entries(parts, axes, "subcarriers", self._in_rising_order if self.bins else None)
        self.survey = Survey(self.entries)
        if self.delays:
            self.longest_delay, self._delay_digest = self._survey_delays(self.delays)

    def _name_subcarriers(self, variable: Variable) -> None:
        """An axis that the user has not named holds subcarriers if it has guard bands, or is the last of Sionna's."""
        axes = self.layout.axes
        has_own_axis = self.bins and len(self.bins.empty) == variable.shape[self.bins_axis or 0]
        axis = self.bins_axis if has_own_axis else len(axes) - 1 if self.layout.convention else None
        if axis is not None and "subcarriers" not in axes and axes[axis] == "realizations":
            self.layout = self.layout._replace(axes=renamed(axes, axis, "subcarriers"))

    def _read_paths(self, parts: list[Variable], others: list[Variable]) -> None:
        axes, spacing_hz = self.layout.axes, self.file.grid.spacing_hz
        self.entries = Entries(parts, axes, "paths")
        delays, taps = delay_entries(parts[0], axes, others, self.file.delays), circular_taps.sampled(self.entries)
        if not (len(taps) and circular_taps.are_circular(taps, circular_taps.sampled(delays).real * spacing_hz)):
            self.delays = delays
            return
        responses = circular_taps.response_of(taps)
        levels_db = circular_taps.levels_db(responses)
        self.bins = bins_of_response(levels_db) or bins_in_order(levels_db, in_fft_order=False)
        self.longest_delay = circular_taps.duration(responses, self.bins) / spacing_hz
        self.entries = Entries(
            parts, axes, "paths", lambda taps: self._in_rising_order(circular_taps.response_of(taps))
        )

    def _in_rising_order(self, responses: np.ndarray) -> np.ndarray:
        assert self.bins
        return np.where(self.bins.empty[:, None], 0, responses).take(self.bins.rising, axis=-2)

    @property
    def gain(self) -> float:
        return self.band_gain(self.file.grid)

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
            used = self.bins.used + band // 2 if self.bins else slice(None)
            return TableResponse(values.swapaxes(1, 2)[:, used], self.frequencies(grid))
        delays = from_first_path(values, self.delays.at(places).real.reshape(*values.shape[:3], -1))
        return PathResponse(values.mT, delays.mT * grid.spacing_hz)

    def _matrices(self, places: np.ndarray) -> np.ndarray:
        """Take a few subcarriers of each entry."""
        frequencies = self.file.grid.frequencies
        some = frequencies[:: -(-len(frequencies) // 4)]
        return self.response(places, self.file.grid).at(some).reshape(-1, self.users, self.antennas)

    def frequencies(self, grid: Subcarriers) -> np.ndarray:
        """Return the frequencies at which the file has a channel, or refuse a band that needs others.

        The carrier lies at the middle bin, as in Sionna, unless the file has exactly the band's subcarriers.
        """
        band, name = self.entries.band, self.file.name
        known = self.bins.used if self.bins else np.arange(band) - band // 2
        if band == len(known) == grid.count:
            return grid.frequencies
        if band == len(known) < grid.count:
            raise InputError(f"subcarriers = {grid.count}, but {name} has only {band}.")
        if len(lacking := np.setdiff1d(grid.frequencies, known)):
            raise InputError(
                f"{name} has no channel on the subcarriers {' '.join(as_ranges(lacking))}. To use all that it has, "
                f"pass --used-subcarriers {' '.join(as_ranges(known))}, without --subcarriers."
            )
        return known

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
            gains = mean_of_each_user(gains, self.user_antennas)
            return response.scaled(1 / np.sqrt(np.where(gains > 0, gains, 1)))
        return response.scaled(np.sqrt([self.mean_gain / self._stored.band_gain(grid)]))

    def delay_in_samples(self, grid: Subcarriers) -> float | None:
        delay = self._stored.longest_delay
        return (
            None
            if delay is None
            else delay * (grid if self.has_paths else self._stored.file.grid).spacing_hz * grid.fft_size
        )

    @property
    def has_paths(self) -> bool:
        return self._stored.delays is not None


class ShuffledWidebandChannel(_OverFrequency, ShuffledChannel):
    """Uses the channel of every frame once, and then repeats the same sequence."""


class PoolWidebandChannel(_OverFrequency, PoolChannel):
    """Each frame draws distinct positions from the pool."""


def wideband_file_channel(stored: WidebandSet, seed: int, grid: Subcarriers, **size: Any) -> FileChannel:
    """Return the model for a file on a wideband link."""
    return (PoolWidebandChannel if stored.pool else ShuffledWidebandChannel)(stored, seed, grid, **size)


declare_built_in(ShuffledWidebandChannel, PoolWidebandChannel)
