"""What is sent to whom. Each user has one stream and one antenna."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem
from slplink.errors import InputError
from slplink.modulation.constellations import Constellation
from slplink.support.arrays import finite


@dataclass(frozen=True)
class Streams:
    """The K streams and their receivers.

    Attributes:
        count: K.
        constellation, noise_variance: of every stream.
        sinr_offset_db, path_loss_db: None, or ``[K]``: how far each target lies above the level, and each path loss.
    """

    count: int
    constellation: Constellation
    noise_variance: float = 1.0
    sinr_offset_db: np.ndarray | None = None
    path_loss_db: np.ndarray | None = None

    @property
    def are_unequal(self) -> bool:
        """Whether the users have targets or path losses of their own."""
        return self.sinr_offset_db is not None or self.path_loss_db is not None

    @property
    def path_gain(self) -> np.ndarray | float:
        """The factor on each user's $|h|^2$."""
        return 1.0 if self.path_loss_db is None else 10 ** (-self.path_loss_db / 10)

    def problem(self, channel: np.ndarray, symbols: np.ndarray, error_variance: float) -> Problem:
        """Return the problem at a level of 0 dB. ``error_variance`` is that of the channel before its path loss."""
        sinr_db = 0.0 if self.sinr_offset_db is None else self.sinr_offset_db
        error = error_variance * self.path_gain
        return Problem(channel, symbols, self.constellation, sinr_db, self.noise_variance, error_variance=error)


def for_each_user(name: str, given: ArrayLike | None, users: int) -> np.ndarray | None:
    """Return one value, or one for each user, as ``[K]``."""
    if given is None:
        return None
    values = finite(name, given, float)
    if values.shape not in ((), (1,), (users,)):
        raise InputError(f"{name} has {values.size} values: give one for each of {users} users.")
    return np.full(users, values)
