"""SQUID: minimise |s - Hb|^2 + weight |b|_inf^2 by Douglas-Rachford splitting."""

import numpy as np

from slplink.core.problem import TILE
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, factor_gram, forward, invert_factored
from slplink.solvers.kernels.sets import squared, times
from slplink.solvers.kernels.slots import SOLVED, Answers, Batch, energy, fill

RIDGE = 0.5
"""1 / 2 gamma, for the published step gamma = 1 on channels of unit mean gain."""
LEAST_NOISE = 0.3
"""The least value of K sigma^2 / P that SQUID assumes, on channels of unit mean gain.

With less, the relaxed signal is far from a constant envelope, and rounding it makes the BER rise with the SNR.
"""


@rule
def normalise(channel: np.ndarray, amplitude: np.ndarray, H: np.ndarray) -> float:
    """Set H to the channel in units of each user's target amplitude, scaled to a mean gain of 1.

    Return the mean gain before this scaling.
    """
    gain = 0.0
    for k in range(len(H)):
        gain += energy(channel[k]) / (amplitude[k] ** 2 * H.size)
    for k in range(len(H)):
        factor = 1 / (amplitude[k] * np.sqrt(gain))
        for n in range(H.shape[1]):
            H[k, n] = times(factor, channel[k, n])
    return gain


@rule
def clipping_level(sizes: np.ndarray, weight: float) -> float:
    """Return the clipping level.

    The proximal map of weight |b|_inf^2 clips at the level a with 2 weight a = the sum of (sizes - a) above a.
    """
    level, counted = 0.0, -1.0
    while True:  # each pass raises the level, and drops entries until none is left to drop
        total, count = 0.0, 0.0
        for size in sizes:
            total += size if size > level else 0.0
            count += 1.0 if size > level else 0.0
        if count == counted or count == 0:
            return level
        level, counted = max(level, total / (2 * weight + count)), count


@rule
def clip(w: np.ndarray, b: np.ndarray, weight: float, by_parts: bool, sizes: np.ndarray) -> None:
    """b = the proximal map at w, with the norm over the real and imaginary parts, or over the amplitudes."""
    N = len(w)
    if by_parts:
        for n in range(N):
            sizes[2 * n], sizes[2 * n + 1] = abs(w[n].real), abs(w[n].imag)
        level = clipping_level(sizes, 2 * weight)  # a part has half an entry's power
        for n in range(N):
            b[n] = complex(min(max(w[n].real, -level), level), min(max(w[n].imag, -level), level))
    else:
        for n in range(N):
            sizes[n] = np.sqrt(squared(w[n]))
        level = clipping_level(sizes[:N], weight)
        for n in range(N):
            b[n] = times(min(1.0, level / (sizes[n] + 1e-300)), w[n])


@kernel
def solve(batch: Batch, out: Answers, steps: int, noise: np.ndarray, by_parts: bool) -> None:
    """Write b to ``out.x``.

    ``noise``, ``[C]``, is the sum of the users' noise variances, in units of their target amplitudes, divided by P.
    """
    C, L, K = batch.indices.shape
    T, N = min(L, TILE), batch.channels.shape[2]
    H, W = np.empty((K, N), np.complex128), np.empty((K, K), np.complex128)
    Z, V, X = np.empty((T, N), np.complex128), np.empty((T, N), np.complex128), np.empty((T, N), np.complex128)
    Y, U = np.empty((T, K), np.complex128), np.empty((T, K), np.complex128)
    ridge, diagonal, sizes = np.full(K, RIDGE), np.empty(K), np.empty(2 * N)
    for c in range(C):
        gain = normalise(batch.channels[c], batch.amplitude, H)
        if not (1e-200 < gain < 1e200 and factor_gram(H, ridge, W, diagonal)):
            continue
        invert_factored(W)
        for first in range(0, L, T):
            count = min(T, L - first)
            b = out.x[c, first : first + count]
            for s in range(count):
                fill(Z[s], 0.0)
                fill(V[s], 0.0)
                out.iterations[c, first + s], out.status[c, first + s] = steps, SOLVED
            for step in range(steps):
                allow_interrupt(step)
                # The least-squares step, by the inversion lemma: a = v + H^H (HH^H + I/2)^-1 (s - Hv).
                forward(H, V[:count], Y[:count])
                for s, k in np.ndindex(count, K):
                    Y[s, k] = batch.points[batch.indices[c, first + s, k]] - Y[s, k]
                forward(W, Y[:count], U[:count])
                adjoint(H, U[:count], X[:count])
                for s in range(count):
                    for n in range(N):
                        Z[s, n] = b[s, n] + X[s, n]  # z + a - b, with v = 2b - z
                    clip(Z[s], b[s], N * max(noise[c] / gain, LEAST_NOISE), by_parts, sizes)
                    for n in range(N):
                        V[s, n] = b[s, n] + b[s, n] - Z[s, n]
