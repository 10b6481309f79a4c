"""Products of a complex matrix with one vector, in the precision of the matrix.

Threads can call these at the same time, whereas the calls of OpenBLAS share a lock. A complex matrix or vector is
given as real numbers: Re, Im, Re, Im, ... along its rows. A matrix is padded with rows of zeros to ``padded_rows``.
"""

import numpy as np

from slplink.solvers.kernels.jit import rule

ROWS_AT_ONCE = 4


def padded_rows(rows: int) -> int:
    return -(-rows // ROWS_AT_ONCE) * ROWS_AT_ONCE


@rule
def forward(H: np.ndarray, x: np.ndarray, y: np.ndarray, work: np.ndarray) -> None:
    """y = H x. ``work`` has two rows of x's length."""
    for_real, for_imag = work[0], work[1]
    for n in range(np.uint64(H.shape[1] // 2)):  # an unsigned index needs no check for wraparound
        re, im = np.uint64(2) * n, np.uint64(2) * n + np.uint64(1)
        for_real[re], for_real[im] = x[re], -x[im]
        for_imag[re], for_imag[im] = x[im], x[re]
    for k in range(0, len(H), ROWS_AT_ONCE):
        h0, h1, h2, h3 = H[k], H[k + 1], H[k + 2], H[k + 3]
        re0 = im0 = re1 = im1 = re2 = im2 = re3 = im3 = H.dtype.type(0)
        for e in range(len(h0)):
            a, b = for_real[e], for_imag[e]
            re0, re1, re2, re3 = re0 + h0[e] * a, re1 + h1[e] * a, re2 + h2[e] * a, re3 + h3[e] * a
            im0, im1, im2, im3 = im0 + h0[e] * b, im1 + h1[e] * b, im2 + h2[e] * b, im3 + h3[e] * b
        out = y[2 * k :]
        out[0], out[2], out[4], out[6] = re0, re1, re2, re3
        out[1], out[3], out[5], out[7] = im0, im1, im2, im3


@rule
def adjoint(H: np.ndarray, u: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
    """x = H^H u. ``work`` has two rows of x's length."""
    by_real, by_imag = work[0], work[1]  # the sums of H's rows, weighted by Re u and by Im u
    for e in range(H.shape[1]):
        by_real[e] = by_imag[e] = 0
    for k in range(0, len(H), ROWS_AT_ONCE):
        h0, h1, h2, h3, weights = H[k], H[k + 1], H[k + 2], H[k + 3], u[2 * k :]
        re0, re1, re2, re3 = weights[0], weights[2], weights[4], weights[6]
        im0, im1, im2, im3 = weights[1], weights[3], weights[5], weights[7]
        for e in range(len(h0)):
            a, b, c, d = h0[e], h1[e], h2[e], h3[e]
            by_real[e] += re0 * a + re1 * b + re2 * c + re3 * d
            by_imag[e] += im0 * a + im1 * b + im2 * c + im3 * d
    for n in range(np.uint64(H.shape[1] // 2)):
        re, im = np.uint64(2) * n, np.uint64(2) * n + np.uint64(1)
        x[re], x[im] = by_real[re] + by_imag[im], by_imag[re] - by_real[im]
