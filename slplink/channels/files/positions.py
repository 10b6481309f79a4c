"""Drawing users from a pool of positions."""

import numpy as np


class Positions:
    """Takes which rows are usable, ``[positions, subcarriers]``.

    Attributes:
        count: of the positions that are usable on some subcarrier.
        most_at_once: the most that are usable on one.
    """

    def __init__(self, usable: np.ndarray) -> None:
        self.subcarriers, self.count = usable.shape[1], int(np.count_nonzero(usable.any(axis=1)))
        self._on_each = usable.sum(axis=0)
        self.most_at_once = int(self._on_each.max())
        self._usable = np.ascontiguousarray(usable.T)

    def pick(self, realizations: int, users: int, rng: np.random.Generator) -> np.ndarray:
        """Flat indices, ``[realizations, users]``, of distinct positions that share a subcarrier."""
        full_enough = np.flatnonzero(self._on_each >= users)
        subcarriers = rng.choice(full_enough, realizations) if self.subcarriers > 1 else np.zeros(realizations, int)
        picks = np.array([rng.choice(self._on_each[each], users, replace=False) for each in subcarriers])
        for subcarrier in np.unique(subcarriers):
            here = subcarriers == subcarrier
            picks[here] = np.flatnonzero(self._usable[subcarrier])[picks[here]]
        return picks * self.subcarriers + subcarriers[:, None]
