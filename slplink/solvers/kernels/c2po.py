"""C2PO: gradient steps on the part of Hx that is not along s, each followed by an outward push and a projection."""

import numpy as np

from slplink.core.problem import TILE
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel
from slplink.solvers.kernels.lapack import adjoint, forward
from slplink.solvers.kernels.sets import Limits, onto_entries, times
from slplink.solvers.kernels.slots import SOLVED, Answers, Batch, energy
from slplink.solvers.kernels.squid import normalise


@kernel
def solve(batch: Batch, out: Answers, limits: Limits, steps: int, tau: float, push: float, start: float) -> None:
    """Write a point of the set's convex hull to ``out.x``. The iteration starts from ``start`` H^H s."""
    C, L, K = batch.indices.shape
    T, N = min(L, TILE), batch.channels.shape[2]
    H, V = np.empty((K, N), np.complex128), np.empty((T, N), np.complex128)
    S, Y = np.empty((T, K), np.complex128), np.empty((T, K), np.complex128)
    for c in range(C):
        if not 1e-200 < normalise(batch.channels[c], batch.amplitude, H) < 1e200:
            continue
        for first in range(0, L, T):
            count = min(T, L - first)
            x = out.x[c, first : first + count]
            for s in range(count):
                for k in range(K):
                    S[s, k] = batch.points[batch.indices[c, first + s, k]]
                    Y[s, k] = times(start, S[s, k])
                out.iterations[c, first + s], out.status[c, first + s] = steps, SOLVED
            adjoint(H, Y[:count], x)
            for step in range(steps):
                allow_interrupt(step)
                forward(H, x, Y[:count])
                for s in range(count):  # y = (I - s s^H / |s|^2) Hx
                    along = 0j
                    for k in range(K):
                        along += S[s, k].conjugate() * Y[s, k]
                    along = times(1 / energy(S[s]), along)
                    for k in range(K):
                        Y[s, k] -= along * S[s, k]
                adjoint(H, Y[:count], V[:count])
                for s in range(count):
                    for n in range(N):
                        V[s, n] = x[s, n] - times(tau, V[s, n])
                    onto_entries(limits, push, V[s], x[s], True)
