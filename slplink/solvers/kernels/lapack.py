"""SciPy's BLAS and LAPACK, callable from cached kernels without copies or allocations.

Fortran reads a C-ordered matrix as its transpose, so it sees the channel as H^T and a Hermitian
matrix as its conjugate. The flags below account for that.

A BLAS has integers of 32 or of 64 bits, depending on how it was built. Every integer is passed as a pointer to 64 bits.
Numba supports only little-endian machines, on which the first 32 of these bits hold the same small number.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from slplink.solvers.kernels import small
from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.small import LEAST_PIVOT, SMALL

_N, _T, _C, _L, _V = (np.uint8(ord(flag)) for flag in "NTCLV")


def _bind(library: str, name: str) -> Any:
    """Wrap a Fortran routine as a function of one tuple. The function returns the last argument, LAPACK's ``info``."""
    symbol = f"slplink_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                is_size = isinstance(kind, types.Integer) and kind != types.uint8
                wide = context.cast(builder, value, kind, types.int64) if is_size else value
                pointers.append(cgutils.alloca_once_value(builder, wide))
        pointers = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return builder.load(builder.bitcast(pointers[-1], cgutils.int32_t.as_pointer()))

    return intrinsic(lambda _context, arguments: (types.int32(arguments), generate))


_zgemv, _zgemm, _zherk, _dsyrk, _sgemm = (_bind("blas", name) for name in ("zgemv", "zgemm", "zherk", "dsyrk", "sgemm"))
_cherk, _cgemv, _strsv, _dtrsv = (_bind("blas", name) for name in ("cherk", "cgemv", "strsv", "dtrsv"))
_zpotrf, _zpotri, _zpotrs, _dpotrf, _dsyev, _spotrf = (
    _bind("lapack", name) for name in ("zpotrf", "zpotri", "zpotrs", "dpotrf", "dsyev", "spotrf")
)


@rule
def conjugate(X: np.ndarray) -> None:
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            X[i, j] = X[i, j].conjugate()


@rule
def forward(H: np.ndarray, X: np.ndarray, Y: np.ndarray) -> None:
    """Y[s] = H X[s] for each row s."""
    K, N = H.shape
    if len(X) < 4:  # a matrix product first repacks H, which is not worth the time for a few rows
        for s in range(len(X)):
            _zgemv((_T, N, K, 1 + 0j, H, N, X[s], 1, 0j, Y[s], 1))
    else:
        _zgemm((_T, _N, K, len(X), N, 1 + 0j, H, N, X, N, 0j, Y, K))


@rule
def adjoint(H: np.ndarray, U: np.ndarray, X: np.ndarray) -> None:
    """X[s] = H^H U[s] for each row s. U is overwritten."""
    K, N = H.shape
    conjugate(U)
    if len(U) < 4:
        for s in range(len(U)):
            _zgemv((_N, N, K, 1 + 0j, H, N, U[s], 1, 0j, X[s], 1))
    else:
        _zgemm((_N, _N, N, len(U), K, 1 + 0j, H, N, U, K, 0j, X, N))
    conjugate(X)


@rule
def multiply_single(X: np.ndarray, M: np.ndarray, Y: np.ndarray) -> None:
    """Y[s] = X[s] M for each row s, with a square M, in real single precision."""
    n = len(M)
    _sgemm((_N, _N, n, len(X), n, np.float32(1), M, n, X, n, np.float32(0), Y, n))


@rule
def gram_single(H: np.ndarray, W: np.ndarray) -> None:
    """W = H H^H, in single precision."""
    K, N = H.shape
    _cherk((_L, _C, K, N, np.float32(1), H, N, np.float32(0), W, K))
    mirror(W)


@rule
def forward_single(W: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y = W x for a square complex matrix, in single precision."""
    _cgemv((_T, len(W), len(W), np.complex64(1), W, len(W), x, 1, np.complex64(0), y, 1))


@rule
def factor_single(n: int, Q: np.ndarray) -> bool:
    """Replace the upper triangle of a flat n x n matrix by its Cholesky factor, in single precision.

    Return False if the matrix is singular.
    """
    return _spotrf((_L, n, Q, n, 0)) == 0


@rule
def solve_factored_single(n: int, Q: np.ndarray, z: np.ndarray) -> None:
    """z = Q^-1 z, with the factor from ``factor_single``."""
    _strsv((_L, _N, _N, n, Q, n, z, 1))
    _strsv((_L, _T, _N, n, Q, n, z, 1))


@rule
def gram(H: np.ndarray, W: np.ndarray) -> None:
    """Compute the upper triangle of W = H H^H."""
    K, N = H.shape
    if K * N <= SMALL**2:
        small.gram(H, W)
    else:
        _zherk((_L, _C, K, N, 1.0, H, N, 0.0, W, K))


@rule
def mirror(W: np.ndarray) -> None:
    """Complete a Hermitian matrix from its upper triangle."""
    for i in range(len(W)):
        for j in range(i):
            W[i, j] = W[j, i].conjugate()


@rule
def factor_gram(H: np.ndarray, ridge: np.ndarray, W: np.ndarray, diagonal: np.ndarray) -> bool:
    """Write the Cholesky factor of H H^H + diag(ridge) into W.

    Return False if that matrix is singular to working precision.
    """
    K = len(W)
    gram(H, W)
    for k in range(K):
        W[k, k] += ridge[k]
        diagonal[k] = W[k, k].real
    regular = small.factor(W) if K <= SMALL else _zpotrf((_L, K, W, K, 0)) == 0
    for k in range(K):
        regular &= W[k, k].real ** 2 > LEAST_PIVOT * diagonal[k]
    return regular


@rule
def invert_factored(W: np.ndarray) -> None:
    """Replace the factor from ``factor_gram`` by the whole inverse."""
    if len(W) <= SMALL:
        small.invert_factored(W)
    else:
        _zpotri((_L, len(W), W, len(W), 0))
    mirror(W)


@rule
def solve_factored(W: np.ndarray, U: np.ndarray) -> None:
    """Apply the inverse of the matrix factored in W to each row of U."""
    if len(W) <= SMALL and len(U) < 4:
        for s in range(len(U)):
            small.solve_factored(W, U[s])
        return
    conjugate(U)
    _zpotrs((_L, len(W), len(U), W, len(W), U, len(W), 0))
    conjugate(U)


@rule
def solve_positive(n: int, Q: np.ndarray, z: np.ndarray) -> bool:
    """z = Q^-1 z, from the upper triangle of the flat n x n matrix Q.

    Q is overwritten. Return False if it is singular.
    """
    if n <= SMALL:
        return small.solve_positive(n, Q, z)
    if _dpotrf((_L, n, Q, n, 0)) != 0:
        return False
    _dtrsv((_L, _N, _N, n, Q, n, z, 1))  # dposv would first copy the factor twice
    _dtrsv((_L, _T, _N, n, Q, n, z, 1))
    return True


@rule
def real_gram(B: np.ndarray, Q: np.ndarray) -> None:
    """Write the upper triangle of B B' into the flat array Q."""
    n, m = B.shape
    _dsyrk((_L, _T, n, m, 1.0, B, m, 0.0, Q, n))


@rule
def eigen(Q: np.ndarray, values: np.ndarray, work: np.ndarray) -> None:
    """Replace the upper triangle of a flat symmetric matrix by its eigenvectors, as rows. Eigenvalues ascend."""
    n = len(values)
    _dsyev((_V, _L, n, Q, n, values, work, len(work), 0))
