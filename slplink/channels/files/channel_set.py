"""A user's channels: the file or array that holds them, and the usable entries in it."""

import functools
import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from slplink.channels.files.bins import Bins
from slplink.channels.files.bins_axis import bins_question, find_bins_axis
from slplink.channels.files.circular_taps import refuse_empty_carrier
from slplink.channels.files.drops import Drops
from slplink.channels.files.entries import Entries
from slplink.channels.files.formats import variables
from slplink.channels.files.layout import Axes, choose_axes, size_of
from slplink.channels.files.link_gains import GainPattern
from slplink.channels.files.paths_axis import Suspect, find_suspect, paths_question
from slplink.channels.files.positions import Positions
from slplink.channels.files.survey import Survey
from slplink.channels.files.user_antennas import antennas_of_a_user, axes_by_sizes
from slplink.channels.files.variable import Variable
from slplink.channels.files.variable_choice import choose_variables
from slplink.channels.normalization import with_unit_gains
from slplink.errors import InputError
from slplink.support.text_files import reading

SAMPLED_FOR_GAINS, MOST_SAMPLED_FOR_GAINS = 2**20, 2048
"""The most numbers, and the most entries, from which the gains of the links are judged."""


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """A file of channels, or an array, and how to read it.

    This object is sent to the workers, and each worker opens the file once. ``users`` and ``antennas`` only help to
    identify the axes.
    """

    source: Path | Variable
    variable: str | None = None
    axes: Axes | None = None
    normalize: str = "none"
    users: int | None = None
    antennas: int | None = None
    user_antennas: int | None = None

    @property
    def name(self) -> str:
        return self.source.name if isinstance(self.source, Path) else "the channel array"

    @property
    def label(self) -> str:
        """The name of this channel in the results' column."""
        return "file" if isinstance(self.source, Path) else "array"

    def variables(self) -> list[Variable]:
        return variables(self.source) if isinstance(self.source, Path) else [self.source]

    @functools.cached_property
    def stored(self) -> "ChannelSet":
        found = self.variables()
        with self.reading():
            return ChannelSet(self, choose_variables(found, self.variable), found)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn any error during the reading into one line that names the file."""
        subject = self.source if isinstance(self.source, Path) else "channel"
        with reading(subject) if isinstance(subject, Path) else nullcontext():
            try:
                yield
            except InputError as error:
                raise InputError(f"{subject}: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the opened file, which ``cached_property`` keeps among the attributes."""
        return {key: value for key, value in vars(self).items() if key != "stored"}


class ChannelSet:
    """The usable entries of an array: channel matrices, or the single rows of a pool of positions.

    Attributes:
        users, user_antennas: the rows of an entry, and how many of them belong to one user.
        bins, bins_axis: the bins of a frequency response and their axis, if some are empty or their order is stated.
    """

    def __init__(self, file: ChannelFile, parts: list[Variable], others: Sequence[Variable] = ()) -> None:
        from_python = not isinstance(file.source, Path)
        self.file = file
        self.variable = ",".join(part.name for part in parts)
        self._version = self._file_version()
        hint = file.user_antennas or 1
        axes = file.axes or axes_by_sizes(parts[0], file.users, file.antennas, hint, from_python)
        self.layout = choose_axes(parts, axes, file.users and file.users * hint, file.antennas, from_python)
        self.user_antennas = antennas_of_a_user(parts[0], self.layout, file.user_antennas)
        self.shown = replace(parts[0], read=Variable.read)  # without its numbers, which may be many
        self.pool = "positions" in self.layout.axes
        self.users, self.antennas = (size_of(name, parts[0].shape, self.layout.axes) for name in ("users", "antennas"))
        self.bins: Bins | None = None
        self.bins_axis: int | None = None
        self.paths_suspect: Suspect | None = None
        self._read(parts, [*others])
        self._refuse_if_unusable()

    def _read(self, parts: list[Variable], others: list[Variable]) -> None:
        """Survey the entries. Leave out the empty bins, and ask about an axis that may not hold channels."""
        variable, layout = parts[0], self.layout
        self.entries = Entries(parts, layout.axes)
        self.survey = Survey(self.entries)
        levels_db = self.survey.levels_db
        self.bins_axis, self.bins = axis, bins = find_bins_axis(layout, levels_db, self.entries) or (None, None)
        if axis is not None and bins:
            empty = np.resize(bins.empty, variable.shape[axis])
            if not np.isnan(levels_db[axis][empty]).all():  # zeros and NaN are skipped anyway
                self.survey = Survey(
                    self.entries, empty.reshape([-1 if each == axis else 1 for each in self.entries.grid])
                )
        elif axis is not None:
            raise bins_question(variable, layout, axis)
        suspect = self.paths_suspect = find_suspect(variable, others, layout, self.entries, self.survey.row_gains)
        if suspect and not suspect.weak:
            raise paths_question(variable, layout, suspect)
        if "paths" in layout.axes:
            refuse_empty_carrier(Entries(parts, layout.axes, "paths"))

    @functools.cached_property
    def drops(self) -> Drops:
        """The drops into which the matrices are sorted."""
        return Drops(self.survey, self.entries.names)

    @functools.cached_property
    def positions(self) -> Positions:
        """The usable positions of a pool."""
        sizes = (size_of(name, self.entries.shape, self.entries.names) for name in ("positions", "drops"))
        return Positions(self.survey.usable.reshape(*sizes, -1))

    @functools.cached_property
    def gain_pattern(self) -> GainPattern:
        """How the gains of the links vary, as a sample of the normalised entries shows it."""
        usable = np.flatnonzero(self.survey.usable)
        count = np.clip(SAMPLED_FOR_GAINS // (self.users * self.antennas * self.entries.band), 1, len(usable))
        sample = self._matrices(np.random.default_rng(0).choice(usable, min(count, MOST_SAMPLED_FOR_GAINS), False))
        sample = (
            with_unit_gains(sample, self.user_antennas) if self.file.normalize == "user" else sample / self.gain**0.5
        )
        return GainPattern.of(sample, has_fixed_users=not self.pool)

    def _matrices(self, places: np.ndarray) -> np.ndarray:
        return self.read(places)

    @property
    def digest(self) -> str:
        """A digest of the numbers, and of how they were sorted into drops."""
        drops = None if self.pool else (self.drops.count, self.drops.size)
        return hashlib.sha256(f"{self.survey.digest} {self.entries.shape} {drops}".encode()).hexdigest()

    def read(self, places: np.ndarray) -> np.ndarray:
        """Return the entries at these flat indices: ``[..., users, antennas]``."""
        with self.file.reading():
            if not self.entries.in_memory and self._file_version() != self._version:
                raise InputError("the file has changed during the run.")
            return self.entries.at(places)

    def take(self, places: np.ndarray) -> np.ndarray:
        """Return the normalised entries at these flat indices."""
        channels = self.read(places)
        if self.file.normalize == "user":
            return with_unit_gains(channels, self.user_antennas)
        if self.file.normalize == "overall":
            return channels / np.sqrt(self.survey.gain)
        return channels

    @property
    def gain(self) -> float:
        """The mean of |h|^2 in the file."""
        return self.survey.gain

    def __str__(self) -> str:
        survey = self.survey
        skipped = f"{survey.not_finite} skipped for NaN or infinite values, {survey.blocked} for a row of zeros"
        bins = f"Channels on {self.bins}. " if self.bins else ""
        return (
            f"{self.file.name}, {self.variable} as {','.join(self.layout.stated)}: {self.size}, {skipped}. {bins}"
            f"Mean gain {self.gain:.3g} ({10 * math.log10(self.gain):.1f} dB), "
            f"normalisation: {self.file.normalize}. {self.gain_pattern}{self.independence}"
        )

    @property
    def size(self) -> str:
        count, each = self.survey.count, f" with {self.user_antennas} antennas" if self.user_antennas > 1 else ""
        if not self.pool:
            users = f"{self.users // self.user_antennas} users{each}"
            return f"{_counted(count, 'realization')} of {users} x {self.antennas} antennas"
        pool = self.positions
        subcarriers = f" on {pool.subcarriers} subcarriers" if pool.subcarriers > 1 else ""
        drops = f" in {pool.drops} drops" if pool.drops > 1 else ""
        return f"{pool.count} positions{each} x {self.antennas} antennas{subcarriers}{drops}"

    @property
    def independence(self) -> str:
        """A sentence that says which samples the confidence intervals treat as independent."""
        if self.pool and self.positions.drops > 1:
            return "Intervals are taken over the drops."
        if self.pool:
            return "Intervals hold for this site, and count at most positions / users realizations."
        if self.survey.count == 1:
            return "Intervals hold for this one channel."
        if self.drops.size == 1:
            return f"Intervals treat all channels as independent ({self.drops.reason})."
        drops = _counted(self.drops.count, "independent drop")
        return f"Intervals are taken over {drops} of {self.drops.size} ({self.drops.reason})."

    def _file_version(self) -> tuple[int, int] | None:
        if not isinstance(self.file.source, Path):
            return None
        status = self.file.source.stat()
        return status.st_mtime_ns, status.st_size

    def _refuse_if_unusable(self) -> None:
        survey = self.survey
        if survey.count:
            return
        if not survey.blocked:
            raise InputError(f"every channel in {self.variable} holds a NaN or an infinite value.")
        if (survey.blocked_users == survey.blocked).all() or "users" not in self.layout.axes:
            raise InputError(f"every channel in {self.variable} is zero.")
        user = int(survey.blocked_users.argmax())
        first = self.layout.axes.index("users")
        pool = ["realizations" if name == "users" else name for name in self.layout.axes]
        pool[first] = "positions"
        raise InputError(
            f"every channel in {self.variable} has a row of zeros, that of user {user + 1} in "
            f"{survey.blocked_users[user]} of them. To draw among the other users, pass --channel-axes "
            f"{','.join(pool)} with --users."
        )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"
