"""PSLP-LA's iteration as a trainable layer."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.blocks.arguments import Tensor, ops
from slplink.blocks.constraints import Constraints, energy
from slplink.errors import InputError
from slplink.precoders.constructive.splitting import ROW_NORM
from slplink.support.arrays import as_array

MAX_ITERATIONS = 10_000
PAPER_RHO = 0.06
SETTLED_TAU = 24.0
"""The value at which tau settles under the paper's tuning rule, for a system of 112 x 128."""
Layer: Any = ops.layer_class()


@ops.storable("iterations")
class UnfoldedPSLP(Layer):
    r"""Some iterations of PSLP-LA, each with a trainable rho and tau: a Keras layer, or a PyTorch module.

    With the rows of A scaled to the norm $\sqrt{128}$, and from $x = 0$ and $\lambda = 0$, an iteration is::

        w    = max(lam + rho (b - A x), 0)
        x+   = x + (A'w - 2x) / (2 + tau)
        lam+ = max(lam + rho (b - A x+), 0)

    For an equality, the max is left out. Calling the layer with ``(channel, symbols, constellation)``, as for
    ``optimum``, gives the last x. That x is not checked for feasibility or optimality.

    Args:
        iterations: how many to take.
        options: of a Keras layer, such as ``name``.
        rho, tau: where training starts: one number, or one for each iteration.

    Attributes:
        log_rho, log_tau: the parameters, ``[iterations]``.

    >>> import numpy as np
    >>> from slplink import blocks
    >>> layer = blocks.UnfoldedPSLP(iterations=200)
    >>> x = layer(np.eye(2), [1, -1], "bpsk")  # from [K, Nt] and [K] to [Nt]
    >>> tuple(x.shape), tuple(layer.log_rho.shape)
    ((2,), (200,))
    """

    def __init__(self, iterations: int = 20, rho: Any = PAPER_RHO, tau: Any = SETTLED_TAU, **options: Any) -> None:
        if not isinstance(iterations, numbers.Integral) or not 1 <= iterations <= MAX_ITERATIONS:
            raise InputError(f"iterations = {iterations!r}: must be a whole number from 1 to {MAX_ITERATIONS:,}.")
        super().__init__(**options)
        self.iterations: int = int(iterations)
        self.log_rho: Tensor = self.parameter("log_rho", np.log(_schedule("rho", rho, self.iterations)))
        self.log_tau: Tensor = self.parameter("log_tau", np.log(_schedule("tau", tau, self.iterations)))

    def forward(self, channel: Any, symbols: Any, constellation: Any) -> Tensor:
        """Return the last x, ``[..., Nt]``. Calling the layer does this."""
        *_, (x, _) = self.iterates(channel, symbols, constellation)
        return x

    def iterates(self, channel: Any, symbols: Any, constellation: Any) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield x, ``[..., Nt]``, and the multipliers w for the unscaled rows, ``[..., 2K]``, after each iteration."""
        rows = Constraints(channel, symbols, constellation)
        gains = ops.total(energy(rows.channel))
        user_scale = ROW_NORM / ops.where(gains > 0, gains, np.inf) ** 0.5  # a user without a channel is left out
        scale = ops.interleave(user_scale, user_scale)
        rhos, taus = (ops.exp(ops.as_real(values, rows.channel)) for values in (self.log_rho, self.log_tau))

        def ascend(lam: Tensor, step: Tensor) -> Tensor:
            return ops.where(rows.pinned, lam + step, ops.relu(lam + step))

        x = 0
        lam = 0
        residual = scale * rows.b
        for iteration in range(self.iterations):
            rho, tau = rhos[iteration], taus[iteration]
            w = scale * ascend(lam, rho * residual)
            x = x + (rows.A_transposed(w) - 2 * x) * ops.as_complex(1 / (2 + tau), rows.channel)
            residual = scale * (rows.b - rows.A(x))
            lam = ascend(lam, rho * residual)
            yield x, w


def _schedule(name: str, given: Any, iterations: int) -> np.ndarray:
    values = as_array(given)
    fits = values.dtype.kind in "iuf" and values.shape in ((), (iterations,))
    if not (fits and ((values > 0) & (values < np.inf)).all()):
        raise InputError(f"{name} must be one positive number, or {iterations}, one for each iteration.")
    return np.full(iterations, values, float)
