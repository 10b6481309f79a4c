"""What ``lapack`` does, in plain loops, for matrices so small that a call into the library costs more than the work.

OpenBLAS also takes a lock in each such call, on which threads would queue. A factor is U in W = U^H U, and is stored
in the upper triangle.
"""

import numpy as np

from slplink.solvers.kernels.jit import rule

SMALL = 16
"""The most rows of such a matrix."""
LEAST_PIVOT = 1e-13
"""A Gram matrix counts as singular if a pivot is less than this share of its diagonal entry."""


@rule
def gram(H: np.ndarray, W: np.ndarray) -> None:
    """Compute the upper triangle of W = H H^H."""
    for i in range(len(H)):
        for j in range(i, len(H)):
            total = 0j
            for n in range(H.shape[1]):
                total += H[i, n] * H[j, n].conjugate()
            W[i, j] = total


@rule
def factor(W: np.ndarray) -> bool:
    """Factorise W by Cholesky's method. Return False if it is not positive definite."""
    for i in range(len(W)):
        pivot = W[i, i].real
        for k in range(i):
            pivot -= W[k, i].real ** 2 + W[k, i].imag ** 2
        if not pivot > 0:
            return False
        W[i, i] = np.sqrt(pivot)
        inverse = 1 / W[i, i].real
        for j in range(i + 1, len(W)):
            total = W[i, j]
            for k in range(i):
                total -= W[k, i].conjugate() * W[k, j]
            W[i, j] = total * inverse
    return True


@rule
def invert_factored(W: np.ndarray) -> None:
    """Compute the upper triangle of W^-1 = V V^H, with V = U^-1."""
    K = len(W)
    for j in range(K):
        inverse = 1 / W[j, j].real
        for i in range(j):
            total = 0j
            for k in range(i, j):
                total += W[i, k] * W[k, j]
            W[i, j] = -total * inverse
        W[j, j] = inverse
    for i in range(K):
        for j in range(i, K):
            total = 0j
            for k in range(j, K):
                total += W[i, k] * W[j, k].conjugate()
            W[i, j] = total


@rule
def solve_factored(W: np.ndarray, u: np.ndarray) -> None:
    """u = W^-1 u, by substitution with U^H and then with U."""
    K = len(W)
    for i in range(K):
        total = u[i]
        for k in range(i):
            total -= W[k, i].conjugate() * u[k]
        u[i] = total * (1 / W[i, i].real)
    for i in range(K - 1, -1, -1):
        total = u[i]
        for k in range(i + 1, K):
            total -= W[i, k] * u[k]
        u[i] = total * (1 / W[i, i].real)


@rule
def solve_positive(n: int, Q: np.ndarray, z: np.ndarray) -> bool:
    """Solve by Gaussian elimination on the upper triangle, which needs no pivoting for a positive definite matrix."""
    for i in range(n):
        if not Q[i * n + i] > 0:
            return False
        inverse = 1 / Q[i * n + i]
        for j in range(i + 1, n):
            multiple = Q[i * n + j] * inverse
            z[j] -= multiple * z[i]
            for k in range(j, n):
                Q[j * n + k] -= multiple * Q[i * n + k]
        Q[i * n + i] = inverse
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            z[i] -= Q[i * n + k] * z[k]
        z[i] *= Q[i * n + i]
    return True
