"""What is sent to whom: the streams of each user, and the antennas with which that user receives them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem
from slplink.errors import InputError
from slplink.modulation.constellations import Constellation
from slplink.support.arrays import finite


@dataclass(frozen=True)
class Streams:
    """The streams and their receivers. Streams, and the rows of the channel, are ordered user by user.

    Attributes:
        users: K.
        constellation: of all streams. It may be a ``MixedConstellation``.
        noise_variance: at every antenna.
        sinr_offset_db, path_loss_db: None, or ``[K]``: how far each target lies above the level, and each path loss.
        per_user, user_antennas: the streams and the antennas of each user.
    """

    users: int
    constellation: Constellation
    noise_variance: float = 1.0
    sinr_offset_db: np.ndarray | None = None
    path_loss_db: np.ndarray | None = None
    per_user: int = 1
    user_antennas: int = 1

    @property
    def count(self) -> int:
        """The number of all streams. It is the ``users`` of a ``Problem``."""
        return self.users * self.per_user

    @property
    def are_unequal(self) -> bool:
        """Whether the users have targets, path losses or modulations of their own."""
        return self.sinr_offset_db is not None or self.path_loss_db is not None or len(self.constellation.groups) > 1

    @property
    def path_gain(self) -> np.ndarray | float:
        """The factor on $|h|^2$ in each row of the channel."""
        return self._path_gain(self.user_antennas)

    @property
    def stream_path_gain(self) -> np.ndarray | float:
        return self._path_gain(self.per_user)

    def _path_gain(self, repeats: int) -> np.ndarray | float:
        return 1.0 if self.path_loss_db is None else 10 ** (-self.path_loss_db.repeat(repeats) / 10)

    @property
    def target_offsets_db(self) -> np.ndarray | float:
        """How far each stream's target lies above the level."""
        return 0.0 if self.sinr_offset_db is None else self.sinr_offset_db.repeat(self.per_user)

    @property
    def bits_per_symbol(self) -> np.ndarray:
        """One value for each stream."""
        return np.full(self.count, self.constellation.of_each_stream("bits_per_symbol"))

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Add up the values of each user's streams, along the last axis."""
        return values.reshape(*values.shape[:-1], self.users, self.per_user).sum(axis=-1)

    def of_streams(self, rows: np.ndarray) -> np.ndarray:
        """Give each stream the mean over its user's antennas, for an array ``[..., K Nr, Nt]``."""
        by_user = rows.reshape(*rows.shape[:-2], self.users, -1, rows.shape[-1]).mean(axis=-2)
        return rows if self.per_user == self.user_antennas else by_user.repeat(self.per_user, axis=-2)

    def problem(self, channel: np.ndarray, symbols: np.ndarray, error_variance: float) -> Problem:
        """Return the problem at a level of 0 dB. ``error_variance`` is that of the channel before its path loss."""
        error, sinr_db = error_variance * self.stream_path_gain, self.target_offsets_db
        return Problem(channel, symbols, self.constellation, sinr_db, self.noise_variance, error_variance=error)


def for_each_user(name: str, given: ArrayLike | None, users: int) -> np.ndarray | None:
    """Return one value, or one for each user, as ``[K]``."""
    if given is None:
        return None
    values = finite(name, given, float)
    if values.shape not in ((), (1,), (users,)):
        raise InputError(f"{name} has {values.size} values: give one for each of {users} users.")
    return np.full(users, values)
