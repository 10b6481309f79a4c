"""The derivative of an optimum with respect to the channel, which follows from the tight constraints.

With A and b restricted to the tight rows, the optimum is x = A'v, where v = (AA')^-1 b.
"""

from collections.abc import Iterator

import numpy as np

from slplink.core.problem import Problem

TIGHT = 1 + 1e-7
"""The largest margin that counts as tight. ActiveSet checks its answers to 1e-8."""
RIDGE = 1e-13
"""A regularisation that lets dependent rows, such as BPSK's two rows for each user, share their weight."""
ENTRIES_AT_ONCE = 2**21
"""The most entries of A, or of its Gram matrix, that are held at once."""


def channel_gradient(problem: Problem, x: np.ndarray, x_gradient: np.ndarray) -> np.ndarray:
    """Return the gradient of a real loss with respect to the channel, given the gradient with respect to x.

    The result has the channel's shape. A gradient is d/dRe + j d/dIm. Split ``x_gradient`` into A'm and the rest, r,
    which is orthogonal to the tight rows. Then the loss changes by v' dA r - m' dA x.
    """
    x, x_gradient = x.reshape(-1, problem.antennas), x_gradient.reshape(-1, problem.antennas)
    channels = np.arange(problem.channel[..., 0, 0].size).reshape(problem.channel.shape[:-2])
    channel_of_slot = np.broadcast_to(channels, problem.batch_shape).ravel()
    gradient = np.zeros((channels.size, problem.users, problem.antennas), complex)
    for where, slots in _pieces(problem):
        rows = _TightRows(slots, x[where])
        v, m = rows.weights(x[where]), rows.weights(x_gradient[where])
        r = x_gradient[where] - rows.combination(m)
        np.add.at(gradient, channel_of_slot[where], _outer(slots, v, r) - _outer(slots, m, x[where]))
    return gradient.reshape(problem.channel.shape)


class _TightRows:
    """The tight rows of a flat batch of slots. The rows that are not tight are zero."""

    def __init__(self, slots: Problem, x: np.ndarray) -> None:
        tight = (slots.pinned | (slots.margins(x) <= TIGHT)) & x.any(axis=-1, keepdims=True)
        A = slots.A
        self._scale = np.divide(1, np.linalg.norm(A, axis=-1), out=np.zeros(tight.shape), where=tight)
        self._rows = A * self._scale[..., None]
        self._A = A
        self._gram = self._rows @ self._rows.swapaxes(-1, -2)
        diagonal = np.arange(tight.shape[-1])
        self._gram[:, diagonal, diagonal] = 1 + RIDGE

    def weights(self, vector: np.ndarray) -> np.ndarray:
        """Return the w for which A'w is nearest to a complex vector."""
        weights = np.zeros(self._scale.shape)
        for _ in range(2):  # the second pass removes the bias that the ridge causes
            rest = vector - self.combination(weights)
            pull = self._rows @ np.concatenate([rest.real, rest.imag], axis=-1)[..., None]
            weights += self._scale * np.linalg.solve(self._gram, pull)[..., 0]
        return weights

    def combination(self, weights: np.ndarray) -> np.ndarray:
        """Return A'w as a complex vector."""
        real, imaginary = np.split((weights[:, None] @ self._A)[:, 0], 2, axis=-1)
        return real + 1j * imaginary


def _outer(slots: Problem, weights: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return the gradient of w' A vector with respect to H."""
    per_user = (weights.reshape(-1, slots.users, 2) * slots.normals).sum(axis=-1)
    return per_user[:, :, None] * vector.conj()[:, None, :]


def _pieces(problem: Problem) -> Iterator[tuple[np.ndarray, Problem]]:
    """Yield the slots in flat batches that fit the memory, each with its positions."""
    count = int(np.prod(problem.batch_shape))
    size = max(1, ENTRIES_AT_ONCE // (4 * problem.users * max(problem.users, problem.antennas)))
    for start in range(0, count, size):
        where = np.arange(start, min(start + size, count))
        yield where, problem.slots_at(where)
