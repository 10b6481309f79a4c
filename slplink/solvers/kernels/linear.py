"""Channel inversion."""

import numpy as np

from slplink.core.problem import LEAST_GAIN, TILE
from slplink.solvers.kernels.jit import kernel
from slplink.solvers.kernels.lapack import adjoint, factor_gram, forward, solve_factored
from slplink.solvers.kernels.sets import inner, squared, times
from slplink.solvers.kernels.slots import SOLVED, Answers, Batch


@kernel
def invert_channel(batch: Batch, out: Answers, ridge: np.ndarray, allowed_miss: float, fit: np.ndarray) -> None:
    """x = H^H (H H^H + diag(ridge))^-1 t, with the target points t = amplitude s and a ridge ``[C, K]``.

    ``fit``, ``[C, L]``, gets the gain at which t fits Hx best. A slot fails if that gain is about 0, or if a
    received point misses its target by more than the share ``allowed_miss``.
    """
    C, L, K = batch.indices.shape
    W, U, work = np.empty((K, K), np.complex128), np.empty((min(L, TILE), K), np.complex128), np.empty(K)
    for c in range(C):
        if not factor_gram(batch.channels[c], ridge[c], W, work):
            continue
        for first in range(0, L, TILE):
            symbols, x = batch.indices[c, first : first + TILE], out.x[c, first : first + TILE]
            for s in range(len(x)):
                for k in range(K):
                    U[s, k] = batch.amplitude[k] * batch.points[symbols[s, k]]
            solve_factored(W, U[: len(x)])
            adjoint(batch.channels[c], U[: len(x)], x)
            forward(batch.channels[c], x, U)
            for s in range(len(x)):
                is_near, match, size = True, 0.0, 0.0
                for k in range(K):
                    target = batch.amplitude[k] * batch.points[symbols[s, k]]
                    is_near &= squared(U[s, k] - target) <= allowed_miss**2 * squared(target)
                    match, size = match + inner(target, U[s, k]), size + squared(target)
                if is_near and LEAST_GAIN * size < match < np.inf:
                    out.status[c, first + s], fit[c, first + s] = SOLVED, match / size


@kernel
def scale_slots(x: np.ndarray, factors: np.ndarray) -> None:
    """Multiply each row of x by its factor. NumPy is slow at this, because the rows are short."""
    for slot in range(len(x)):
        for n in range(x.shape[1]):
            x[slot, n] = times(factors[slot], x[slot, n])
