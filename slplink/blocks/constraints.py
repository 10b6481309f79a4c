"""The constraints A x >= b in tensor operations, with gradients, on any device."""

from typing import Any

import numpy as np

from slplink.blocks.arguments import POINT_TOLERANCE, Tensor, as_constellation, as_slots, batch_shape, ops
from slplink.errors import InputError


class Constraints:
    """The constraints of slots whose target amplitude is 1. As in ``Problem``, user k has the rows 2k and 2k + 1.

    Attributes:
        channel: H, ``[..., K, Nt]``.
        b, pinned: ``[..., 2K]``. A pinned row is an equality.
    """

    @ops.untraced
    def __init__(self, channel: Any, symbols: Any, constellation: Any) -> None:
        constellation = as_constellation(constellation)
        self.channel, symbols = as_slots(channel, symbols)
        distances = energy(symbols[..., None] - ops.as_complex(constellation.points, symbols))
        nearest = ops.argmin(distances)
        known = energy(symbols - ops.take(ops.as_complex(constellation.points, symbols), nearest)) < POINT_TOLERANCE**2
        if ops.is_concrete(known) and not ops.array(known).all():
            stray = ops.array(symbols)[~ops.array(known)][0]
            raise InputError(f"symbols: {stray:.6g} is not a point of {constellation!r}.")
        rows = ops.interleave(2 * nearest, 2 * nearest + 1)
        self._normals = ops.take(ops.as_complex(constellation.normals.ravel(), symbols), rows)
        self.pinned = ops.take(ops.as_real(constellation.pinned.ravel(), symbols), rows) > 0
        b = ops.take(ops.as_real(constellation.offsets.ravel(), symbols), rows)
        self.b = ops.where(ops.interleave(known, known), b, np.nan)  # a graph cannot raise an error

    def A(self, x: Tensor) -> Tensor:
        """Return Ax, ``[..., 2K]``, for x, ``[..., Nt]``."""
        received = ops.product(self.channel, x)
        return ops.real(ops.conj(self._normals) * ops.interleave(received, received))

    def A_transposed(self, w: Tensor) -> Tensor:
        """Return A'w as a complex vector, ``[..., Nt]``, for w, ``[..., 2K]``."""
        terms = ops.as_complex(w, self.channel) * self._normals
        return ops.product(self.channel, terms[..., 0::2] + terms[..., 1::2], adjoint=True)

    def margins(self, x: Any) -> Tensor:
        x = ops.as_complex(x, self.channel)
        shapes = f"channel has shape {tuple(self.channel.shape)} and x {tuple(x.shape)}"
        if len(x.shape) < 1 or x.shape[-1] != self.channel.shape[-1]:
            raise InputError(f"{shapes}: x must be [..., antennas].")
        for leading in (self.channel.shape[:-2], self.b.shape[:-1]):
            batch_shape(leading, x.shape[:-1], shapes)
        return self.A(x) / self.b

    def violations(self, margins: Tensor) -> Tensor:
        return ops.where(self.pinned, abs(1 - margins), ops.relu(1 - margins))


def margins(channel: Any, symbols: Any, x: Any, constellation: Any) -> Tensor:
    """Return Ax / b at 0 dB, ``[..., 2K]``, with gradients in the channel and in x. A constraint is met exactly at 1.

    Args:
        channel, symbols, x: ``[..., K, Nt]``, ``[..., K]`` and ``[..., Nt]``. Leading axes broadcast.
        constellation: Sionna's, slplink's, or a name.

    >>> import numpy as np
    >>> from slplink import blocks
    >>> np.asarray(blocks.margins(np.eye(2), [1, -1], [2, -0.5], "bpsk"))
    array([2. , 2. , 0.5, 0.5])
    """
    return Constraints(channel, symbols, constellation).margins(x)


def violations(channel: Any, symbols: Any, x: Any, constellation: Any) -> Tensor:
    r"""Return how far each margin is below 1, or 0 if it is not.

    For an inner coordinate of QAM, return $|1 - \mathrm{margin}|$.

    Args:
        channel, symbols, x, constellation: as for ``margins``. The answer is ``[..., 2K]``.

    >>> import numpy as np
    >>> from slplink import blocks
    >>> np.asarray(blocks.violations(np.eye(2), [1, -1], [2, -0.5], "bpsk"))
    array([0. , 0. , 0.5, 0.5])
    """
    constraints = Constraints(channel, symbols, constellation)
    return constraints.violations(constraints.margins(x))


def energy(values: Tensor) -> Tensor:
    """Return |z|^2 of each entry. Its gradient exists at zero, where the gradient of ``abs`` does not."""
    return ops.real(values) ** 2 + ops.imag(values) ** 2
