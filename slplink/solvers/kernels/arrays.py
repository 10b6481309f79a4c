"""Coordinate descent on the power of zero forcing, which is the trace of (H H^H)^-1, summed over the subcarriers.

With A = H H^H for all columns but one, a further column g lowers that trace by |A^-1 g|^2 / (1 + g^H A^-1 g). The
channels must have a mean gain near 1.
"""

import numpy as np

from slplink.solvers.kernels.combiners import extend, inner
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import factor_gram, invert_factored
from slplink.solvers.kernels.slots import energy

RIDGE = 1e-6
"""It keeps A invertible while a column is left out."""
BETTER = 1 + 1e-13
"""A choice is changed only if the new one saves this multiple of what the old one does."""


@rule
def _invert(H: np.ndarray, inverse: np.ndarray, ridge: np.ndarray, work: np.ndarray) -> None:
    """Compute (H H^H + ridge)^-1."""
    largest = 1.0
    for k in range(len(H)):
        largest = max(largest, energy(H[k]) / H.shape[1])
    for k in range(len(H)):
        ridge[k] = RIDGE * largest
    factor_gram(H, ridge, inverse, work)
    invert_factored(inverse)


@rule
def _multiply(hermitian: np.ndarray, vector: np.ndarray, product: np.ndarray) -> None:
    for k in range(len(vector)):
        total = 0j
        for j in range(len(vector)):
            total += hermitian[k, j] * vector[j]
        product[k] = total


@kernel
def choose_columns(
    pool: np.ndarray, options: np.ndarray, places: np.ndarray, least_distance: float, sweeps: int, chosen: np.ndarray
) -> None:
    """Choose each of n columns of H from its options.

    Args:
        pool: ``[R, F, columns, K]``, all possible columns.
        options: ``[n, points]``, indices into the pool.
        places: ``[R, columns]``. Two chosen columns must lie ``least_distance`` apart.
        sweeps: the most passes over the columns.
        chosen: ``[R, n]``, indices into the pool. It holds the start, and then the result.
    """
    R, F, _, K = pool.shape
    count, points = options.shape
    H, inverse, u = np.empty((K, count), np.complex128), np.empty((K, K), np.complex128), np.empty(K, np.complex128)
    ridge, work, savings = np.empty(K), np.empty(K), np.empty(points)
    for r in range(R):
        unchanged = 0
        for turn in range(sweeps * count):
            allow_interrupt(r * count + turn, 1024)
            n = turn % count
            savings[:] = 0
            for f in range(F):
                for k in range(K):
                    for m in range(count):
                        H[k, m] = pool[r, f, chosen[r, m], k] if m != n else 0
                _invert(H, inverse, ridge, work)
                for point in range(points):
                    g = pool[r, f, options[n, point]]
                    _multiply(inverse, g, u)
                    savings[point] += energy(u) / (1 + inner(g, u).real)
            before, most = chosen[r, n], 0.0
            for point in range(points):
                most = BETTER * savings[point] if options[n, point] == before else most
            for point in range(points):
                is_better = savings[point] > most
                for m in range(count if is_better else 0):
                    is_better &= m == n or abs(places[r, options[n, point]] - places[r, chosen[r, m]]) >= least_distance
                if is_better:
                    chosen[r, n], most = options[n, point], savings[point]
            unchanged = unchanged + 1 if chosen[r, n] == before else 0
            if unchanged == count:
                break


@kernel
def turn_phases(channels: np.ndarray, turns: np.ndarray, sweeps: int, columns: np.ndarray) -> None:
    """Improve analogue matrices, ``[R, chains, Nt]``, entry by entry, for channels ``[R, F, K, Nt]``.

    Each entry is multiplied by the best of the ``turns``, or stays as it is. With Q for an orthonormal basis of the
    other columns, a column f adds g = H (I - Q Q^H) f, divided by the length of (I - Q Q^H) f.
    """
    R, F, K, Nt = channels.shape
    chains = columns.shape[1]
    basis, HQ = np.empty((chains, Nt), np.complex128), np.empty((K, chains), np.complex128)
    inverse, ridge, work = np.empty((K, K), np.complex128), np.empty(K), np.empty(K)
    outside, solved = np.empty((F, Nt, K), np.complex128), np.empty((F, Nt, K), np.complex128)  # g and A^-1 g by entry
    u, along = np.empty((F, K), np.complex128), np.empty(chains, np.complex128)  # A^-1 g and Q^H f
    numerators, denominators = np.empty((F, len(turns))), np.empty((F, len(turns)))
    numerator, denominator = np.empty(F), np.empty(F)
    for r in range(R):
        for turn in range(sweeps * chains):
            allow_interrupt(r * chains + turn, 256)
            column, count = columns[r, turn % chains], 0
            for other in range(chains):
                count = count if other == turn % chains else extend(basis, count, columns[r, other])
            for i in range(count):
                along[i] = inner(basis[i], column)
            for f in range(F):
                _leave_out(channels[r, f], basis, count, HQ, outside[f])
                _invert(HQ, inverse, ridge, work)
                u[f], denominator[f] = 0, energy(column) - energy(along[:count])
                for n in range(Nt):
                    _multiply(inverse, outside[f, n], solved[f, n])
                    for k in range(K):
                        u[f, k] += solved[f, n, k] * column[n]
                for n in range(Nt):
                    denominator[f] += (column[n] * inner(u[f], outside[f, n])).real
                numerator[f] = energy(u[f])
            for n in range(Nt):
                if column[n] == 0:
                    continue
                slope, curvature = column[n].conjugate(), 1.0  # of the squared length of (I - Q Q^H) f
                for i in range(count):
                    slope -= (along[i] * basis[i, n]).conjugate()
                    curvature -= basis[i, n].real ** 2 + basis[i, n].imag ** 2
                best, most = -1, 0.0
                for f in range(F):
                    most += BETTER * numerator[f] / max(denominator[f], RIDGE)
                    above, below = inner(u[f], solved[f, n]), slope + inner(u[f], outside[f, n])
                    above_square, below_square = (
                        energy(solved[f, n]),
                        curvature + inner(solved[f, n], outside[f, n]).real,
                    )
                    for t in range(len(turns)):
                        change = column[n] * (turns[t] - 1)
                        square = change.real**2 + change.imag**2
                        numerators[f, t] = numerator[f] + 2 * (change * above).real + square * above_square
                        denominators[f, t] = denominator[f] + 2 * (change * below).real + square * below_square
                for t in range(len(turns)):
                    saving = 0.0
                    for f in range(F):
                        saving += numerators[f, t] / max(denominators[f, t], RIDGE)
                    if saving > most:
                        best, most = t, saving
                if best >= 0:
                    change = column[n] * (turns[best] - 1)
                    column[n] *= turns[best]
                    for i in range(count):
                        along[i] += change * basis[i, n].conjugate()
                    for f in range(F):
                        numerator[f], denominator[f] = numerators[f, best], denominators[f, best]
                        for k in range(K):
                            u[f, k] += change * solved[f, n, k]


@rule
def _leave_out(H: np.ndarray, basis: np.ndarray, count: int, HQ: np.ndarray, outside: np.ndarray) -> None:
    """Compute H Q, filled up with zeros, and the transpose of H (I - Q Q^H)."""
    for k in range(len(H)):
        for n in range(H.shape[1]):
            outside[n, k] = H[k, n]
        for i in range(HQ.shape[1]):
            total = 0j
            for n in range(H.shape[1] if i < count else 0):
                total += H[k, n] * basis[i, n]
            HQ[k, i] = total
            for n in range(H.shape[1] if i < count else 0):
                outside[n, k] -= total * basis[i, n].conjugate()
