"""Each user's strongest receive directions, after the directions of other users are projected out."""

import numpy as np

from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.slots import energy

DEPENDENT = 1e-18
"""A row adds no direction if less than this share of its energy lies outside the earlier rows."""
UNPROJECTED_SHARE = 1e-10
"""This share of the unprojected channel decides where the other users leave no room at all."""
MOST_JACOBI_SWEEPS, DIAGONAL = 30, 1e-28


@rule
def inner(a: np.ndarray, b: np.ndarray) -> complex:
    """Return a^H b."""
    total = 0j
    for n in range(len(a)):
        total += a[n].conjugate() * b[n]
    return total


@rule
def project_out(basis: np.ndarray, count: int, row: np.ndarray) -> None:
    """Remove from a row its parts along the first rows of an orthonormal basis."""
    for i in range(count):
        part = inner(basis[i], row)
        for n in range(len(row)):
            row[n] -= part * basis[i, n]


@rule
def extend(basis: np.ndarray, count: int, row: np.ndarray) -> int:
    """Add a row's new direction, if it has one, to an orthonormal basis. Return the new number of directions."""
    new = basis[count]
    for n in range(len(row)):
        new[n] = row[n]
    project_out(basis, count, new)
    left = energy(new)
    if not left > DEPENDENT * energy(row):
        return count
    factor = 1 / np.sqrt(left)
    for n in range(len(row)):
        new[n] *= factor
    return count + 1


@rule
def _diagonalise(G: np.ndarray, V: np.ndarray) -> None:
    """Run Jacobi's method. The Hermitian G becomes diagonal, and the columns of V become its eigenvectors."""
    size = len(G)
    for i in range(size):
        for j in range(size):
            V[i, j] = 1.0 if i == j else 0.0
    for _ in range(MOST_JACOBI_SWEEPS):
        has_turned = False
        for p in range(size):
            for q in range(p + 1, size):
                square = G[p, q].real ** 2 + G[p, q].imag ** 2
                if square <= DIAGONAL * (G[p, p].real + G[q, q].real) ** 2:
                    continue
                has_turned, half = True, (G[p, p].real - G[q, q].real) / 2
                tangent = G[p, q].conjugate() * (1 / (half + np.copysign(np.sqrt(half**2 + square), half)))
                cosine = 1 / np.sqrt(1 + tangent.real**2 + tangent.imag**2)
                sine = cosine * tangent
                for i in range(size):
                    G[i, p], G[i, q] = cosine * G[i, p] + sine * G[i, q], cosine * G[i, q] - sine.conjugate() * G[i, p]
                    V[i, p], V[i, q] = cosine * V[i, p] + sine * V[i, q], cosine * V[i, q] - sine.conjugate() * V[i, p]
                for i in range(size):
                    G[p, i], G[q, i] = cosine * G[p, i] + sine.conjugate() * G[q, i], cosine * G[q, i] - sine * G[p, i]
        if not has_turned:
            break


@rule
def _strongest(H: np.ndarray, projected: np.ndarray, G: np.ndarray, V: np.ndarray, combiners: np.ndarray) -> None:
    """Write the leading left singular vectors of a user's projected channel into the columns of ``combiners``."""
    for a in range(len(H)):
        for b in range(a + 1):
            G[a, b] = inner(projected[b], projected[a]) + UNPROJECTED_SHARE * inner(H[b], H[a])
            G[b, a] = G[a, b].conjugate()
    _diagonalise(G, V)
    for stream in range(combiners.shape[1]):
        best = 0
        for a in range(len(H)):
            best = a if G[a, a].real > G[best, best].real else best
        G[best, best] = -np.inf
        for a in range(len(H)):
            combiners[a, stream] = V[a, best]


@kernel
def design(channels: np.ndarray, sweeps: int, avoids_antennas: bool, combiners: np.ndarray) -> None:
    """Find the combiners ``[C, K, Nr, S]`` for channels ``[C, K, Nr, Nt]``.

    The first pass projects nothing out. Each sweep then projects out the other users' streams, or all their antennas.
    """
    C, K, Nr, Nt = channels.shape
    S = combiners.shape[3]
    rows, basis = np.empty((K, S, Nt), np.complex128), np.empty((K * Nr + 1, Nt), np.complex128)
    projected, G, V = (
        np.empty((Nr, Nt), np.complex128),
        np.empty((Nr, Nr), np.complex128),
        np.empty((Nr, Nr), np.complex128),
    )
    for c in range(C):
        H = channels[c]
        for turn in range((1 + sweeps) * K):
            allow_interrupt(c * K + turn, 4096)
            k, count = turn % K, 0
            for other in range(K if turn >= K else 0):
                for j in range(0 if other == k else Nr if avoids_antennas else S):
                    count = (
                        extend(basis, count, H[other, j]) if avoids_antennas else extend(basis, count, rows[other, j])
                    )
            for a in range(Nr):
                for n in range(Nt):
                    projected[a, n] = H[k, a, n]
                project_out(basis, count, projected[a])
            _strongest(H[k], projected, G, V, combiners[c, k])
            for j in range(S):
                for n in range(Nt):
                    rows[k, j, n] = 0
                    for a in range(Nr):
                        rows[k, j, n] += combiners[c, k, a, j].conjugate() * H[k, a, n]
