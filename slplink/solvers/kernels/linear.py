"""Channel inversion."""

import numpy as np

from slplink.core.problem import TILE
from slplink.solvers.kernels.jit import kernel
from slplink.solvers.kernels.lapack import adjoint, factor_gram, solve_factored
from slplink.solvers.kernels.slots import SOLVED, Answers, Batch


@kernel
def invert_channel(batch: Batch, out: Answers, ridge: np.ndarray) -> None:
    """x = H^H (H H^H + diag(ridge))^-1 (amplitude s), with a ridge ``[C, K]``."""
    C, L, K = batch.indices.shape
    W, U, work = np.empty((K, K), np.complex128), np.empty((min(L, TILE), K), np.complex128), np.empty(K)
    for c in range(C):
        if not factor_gram(batch.channels[c], ridge[c], W, work):
            continue
        for first in range(0, L, TILE):
            n = min(TILE, L - first)
            for s in range(n):
                out.status[c, first + s] = SOLVED
                for k in range(K):
                    U[s, k] = batch.amplitude[k] * batch.points[batch.indices[c, first + s, k]]
            solve_factored(W, U[:n])
            adjoint(batch.channels[c], U[:n], out.x[c, first : first + n])
