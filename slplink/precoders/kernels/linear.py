"""Channel inversion."""

import numpy as np

from slplink.precoders.kernels.jit import kernel
from slplink.precoders.kernels.lapack import adjoint, factor_gram, solve_factored
from slplink.precoders.kernels.slots import SOLVED, Answers, Batch


@kernel
def invert_channel(batch: Batch, out: Answers, ridge: np.ndarray) -> None:
    """x = H^H (H H^H + diag(ridge))^-1 (amplitude s)."""
    C, L, K = batch.indices.shape
    W, U, work = np.empty((K, K), np.complex128), np.empty((L, K), np.complex128), np.empty(K)
    for c in range(C):
        if not factor_gram(batch.channels[c], ridge, W, work):
            continue
        for slot in range(L):
            out.status[c, slot] = SOLVED
            for k in range(K):
                U[slot, k] = batch.amplitude[k] * batch.points[batch.indices[c, slot, k]]
        solve_factored(W, U)
        adjoint(batch.channels[c], U, out.x[c])
