"""Channels from a user's file."""

import functools
import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slplink.channels.files.formats import variables
from slplink.channels.files.layout import choose_axes, choose_variables
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.options import options
from slplink.problem import MAX_SIZE
from slplink.reading import reading


@dataclass(frozen=True)
class ChannelFile:
    """Where channels are stored, and how. This travels to the workers, which each read the file once.

    ``users`` and ``antennas`` only help to tell the axes apart.
    """

    path: Path
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    normalize: str = "none"
    users: int | None = None
    antennas: int | None = None

    def open(self) -> "ChannelSet":
        with reading(self.path):
            status = self.path.stat()
        return _open(self, status.st_mtime_ns, status.st_size)


class ChannelSet:
    """A file's usable entries: channel matrices, or the single rows of a pool of positions."""

    def __init__(self, file: ChannelFile) -> None:
        found = variables(file.path)
        try:
            chosen = choose_variables(found, file.variable)
            self.axes = choose_axes(chosen, file.axes, file.users, file.antennas)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        self.file, self.pool = file, "positions" in self.axes
        self.variable = ",".join(variable.name for variable in chosen)
        with reading(file.path):
            self._parts = self._arrange([variable.load() for variable in chosen])
        *self._leading, self.users, self.antennas = self._parts[0].shape
        if max(self.users, self.antennas) > MAX_SIZE:
            raise InputError(
                f"{file.path}: {self.users} users x {self.antennas} antennas; the limit is {MAX_SIZE} each."
            )
        self._scan()

    def take(self, positions: np.ndarray) -> np.ndarray:
        """The usable entries at these positions, normalised: ``[..., users, antennas]``."""
        entries = self._read(self.usable[positions])
        if self.file.normalize == "user":
            gain = np.mean(np.abs(entries) ** 2, axis=-1, keepdims=True)
            return entries / np.sqrt(np.where(gain > 0, gain, 1))
        return entries / np.sqrt(self.gain) if self.file.normalize == "overall" else entries

    def __str__(self) -> str:
        noun = "positions" if self.pool else f"realizations of {self.users} users"
        real = "real-valued, " if len(self._parts) == 1 and self._parts[0].dtype.kind != "c" else ""
        return (
            f"{self.file.path.name}, {self.variable} as {','.join(self.axes)}: {len(self.usable)} {noun} x "
            f"{self.antennas} antennas, {real}{self.skipped} skipped for NaN or infinite values. Mean gain "
            f"{self.gain:.3g} ({10 * math.log10(self.gain):.1f} dB), normalisation: {self.file.normalize}."
        )

    def _arrange(self, parts: list[np.ndarray]) -> list[np.ndarray]:
        """Views of shape ``[..., users, antennas]``: one complex, or the real and the imaginary part."""
        rank = {"parts": 0, "realizations": 1, "positions": 1, "users": 2, "antennas": 3}
        parts = [part.transpose(np.argsort([rank[axis] for axis in self.axes], kind="stable")) for part in parts]
        if fields := parts[0].dtype.names:
            parts = [parts[0][field] for field in fields]
        elif "parts" in self.axes:
            parts = list(parts[0])
        return [part[None, ..., None, :] if self.pool else part[None] for part in parts]

    def _read(self, flat: np.ndarray) -> np.ndarray:
        index = np.unravel_index(flat, self._leading)
        entries = np.array(self._parts[0][index], complex, order="C")
        if len(self._parts) == 2:
            entries.imag = self._parts[1][index]
        return entries

    def _scan(self) -> None:
        total, piece = math.prod(self._leading), max(1, 2**20 // (self.users * self.antennas))
        gains, digest = np.empty(total), hashlib.sha256()
        for start in range(0, total, piece):
            entries = self._read(np.arange(start, min(start + piece, total)))
            with np.errstate(all="ignore"):
                gains[start : start + piece] = np.mean(entries.real**2 + entries.imag**2, axis=(1, 2))
            digest.update(entries.data)
        self.usable = np.flatnonzero(np.isfinite(gains))
        self.skipped, self.digest = total - len(self.usable), digest.hexdigest()
        if not gains[self.usable].any():
            cause = "is zero" if len(self.usable) else "holds a NaN or an infinite value"
            raise InputError(f"{self.file.path}: every channel in {self.variable} {cause}.")
        self.gain = float(gains[self.usable].mean())


@functools.lru_cache(maxsize=1)
def _open(file: ChannelFile, *_version: int) -> ChannelSet:
    return ChannelSet(file)


@options
class FileChannel(Channel):
    """A file's realizations in turn, over and over; or, from a pool, distinct users drawn at random."""

    file: ChannelFile

    def __post_init__(self) -> None:
        stored = self._stored = self.file.open()
        most = len(stored.usable) if stored.pool else stored.users
        if self.antennas != stored.antennas or self.users > most or (not stored.pool and self.users < most):
            raise InputError(
                f"{self.users} users x {self.antennas} antennas asked for, but {self.file.path.name} has "
                f"{most} {'positions' if stored.pool else 'users'} x {stored.antennas} antennas."
            )

    @property
    def mean_gain(self) -> float:
        return self._stored.gain if self.file.normalize == "none" else 1.0

    @property
    def distinct(self) -> int:
        return len(self._stored.usable) // (self.users if self._stored.pool else 1)

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        available = len(self._stored.usable)
        if not self._stored.pool:
            return self._stored.take(np.array(realizations) % available)
        picks = [rng.choice(available, self.users, replace=False) for _ in realizations]
        return self._stored.take(np.array(picks))[:, :, 0]
