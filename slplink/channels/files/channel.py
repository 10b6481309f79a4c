"""The channel model that draws from a user's file or array."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from slplink.channels.files.channel_set import ChannelSet
from slplink.channels.files.drops import group_of
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.support.parts import declare_built_in


def file_channel(stored: ChannelSet, seed: int, **size: Any) -> "FileChannel":
    """Return the model for a file."""
    return (PoolChannel if stored.pool else ShuffledChannel)(stored, seed, **size)


class FileChannel(Channel):
    """The base class of the channel models that draw from a file."""

    def __init__(self, stored: ChannelSet, seed: int, user_antennas: int = 1, **size: Any) -> None:
        super().__init__(**size)
        if user_antennas != stored.user_antennas:
            raise InputError(
                f"receive_antennas cannot be swept on a file: {stored.file.name} has {stored.user_antennas}."
            )
        self._user_antennas = user_antennas
        self._stored = stored
        self._seed = seed
        if self.antennas != self._stored.antennas or not self._has_users():
            raise InputError(
                f"{self.users} users x {self.antennas} antennas were asked for, but {stored.file.name} has "
                f"{self._supply()} x {self._stored.antennas} antennas."
            )

    @property
    def mean_gain(self) -> float:
        return self._stored.gain if self._stored.file.normalize == "none" else 1.0

    def link_gains(self, channel: np.ndarray, context: Mapping[str, np.ndarray]) -> np.ndarray | None:
        if self.csi_error and self._stored.gain_pattern.neighbours == channel.shape[1] == 1 < self.antennas:
            raise InputError(
                f"csi_error is a share of each link's mean gain. In {self._stored.file.name}, each link has a new "
                "gain in each realization, which one sample cannot show. Load the file in a Channel of your own whose "
                "draw returns the link_gains too. If only the users' levels change, set channel_normalize = user."
            )
        return self._stored.gain_pattern.gains(channel, self.mean_gain)

    def _taken(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        """Return the flat indices of the entries that these realizations take: ``[R]``, or ``[R, K]`` from a pool."""
        raise NotImplementedError

    def _has_users(self) -> bool:
        return self.rows == self._stored.users

    def _supply(self) -> str:
        return f"{self._stored.users // self.user_antennas} users"


class ShuffledChannel(FileChannel):
    """Uses every matrix once, and then repeats the same sequence.

    The seed fixes the order, which takes one matrix from each drop in turn.
    """

    @property
    def distinct(self) -> int | None:
        return self._stored.drops.count if self._stored.survey.count > 1 else None

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        return self._stored.take(self._taken(realizations, rng))

    def _taken(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        return self._stored.drops.places(self._numbers(realizations))

    def drop_groups(self, realizations: range) -> np.ndarray:
        return self._stored.drops.groups(self._numbers(realizations))

    def _numbers(self, realizations: range) -> np.ndarray:
        order = self._stored.drops.shuffled(self._seed)
        return order[np.array(realizations) % len(order)]


class PoolChannel(FileChannel):
    """Each realization draws a random subcarrier, and then distinct positions on it.

    If there are drops, they are used in turn.
    """

    @property
    def distinct(self) -> int:
        return len(self._drops) if len(self._drops) > 1 else self._stored.positions.count // self.users

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        return self._stored.take(self._taken(realizations, rng)).reshape(len(realizations), self.rows, -1)

    def _taken(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        return self._stored.positions.pick(self._drops[self._turns(realizations)], self.users, rng)

    def drop_groups(self, realizations: range) -> np.ndarray | None:
        return group_of(self._turns(realizations), len(self._drops)) if len(self._drops) > 1 else None

    def _turns(self, realizations: range) -> np.ndarray:
        return self._order[np.array(realizations) % len(self._order)]

    @functools.cached_property
    def _drops(self) -> np.ndarray:
        return self._stored.positions.drops_with(self.users)

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return np.random.default_rng(self._seed).permutation(len(self._drops))

    def _has_users(self) -> bool:
        return self.users <= self._stored.positions.most_at_once

    def _supply(self) -> str:
        return f"{self._stored.positions.most_at_once} positions"


declare_built_in(ShuffledChannel, PoolChannel)
