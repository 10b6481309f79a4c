"""Drawing users from a pool of positions."""

import numpy as np


class Positions:
    """A pool of positions, built from a mask of the usable rows, ``[positions, drops, subcarriers]``.

    Attributes:
        count: the number of positions that are usable somewhere.
        most_at_once: the most positions that are usable on one subcarrier of one drop.
    """

    def __init__(self, usable: np.ndarray) -> None:
        _, self.drops, self.subcarriers = usable.shape
        self.count = int(np.count_nonzero(usable.any(axis=(1, 2))))
        self._on_each = usable.sum(axis=0)
        self.most_at_once = int(self._on_each.max())
        self._usable = np.ascontiguousarray(usable.reshape(len(usable), -1).T)

    def drops_with(self, users: int) -> np.ndarray:
        """Return the drops that have at least ``users`` usable positions on one subcarrier."""
        return np.flatnonzero((self._on_each >= users).any(axis=1))

    def pick(self, drops: np.ndarray, users: int, rng: np.random.Generator) -> np.ndarray:
        """Draw distinct positions on one subcarrier of each given drop. Return their flat indices, ``[R, users]``."""
        columns = drops * self.subcarriers  # a column is one subcarrier of one drop
        if self.subcarriers > 1:
            for drop in np.unique(drops):
                here = drops == drop
                with_enough_users = np.flatnonzero(self._on_each[drop] >= users)
                columns[here] += rng.choice(with_enough_users, here.sum())
        # The picks first count only a column's usable positions, and then become positions in the pool.
        picks = np.array([rng.choice(self._on_each.flat[column], users, replace=False) for column in columns])
        for column in np.unique(columns):
            here = columns == column
            picks[here] = np.flatnonzero(self._usable[column])[picks[here]]
        return picks * len(self._usable) + columns[:, None]
