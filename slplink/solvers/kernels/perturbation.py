"""Modulo precoding as a search for the nearest lattice point.

With W = (H H^H + ridge)^-1, the signal x = H^H W d has the cost d^H W d = |R d|^2, where d = s + tau l. Rounding one
entry of l after another is Tomlinson-Harashima precoding. Searching further for the least cost is vector perturbation.
"""

from typing import NamedTuple

import numpy as np

from slplink.core.problem import TILE
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, factor_gram, invert_factored
from slplink.solvers.kernels.slots import ITERATION_LIMIT, SOLVED, Answers, Batch

LOVASZ = 0.99
"""LLL swaps two columns if that shrinks a squared diagonal entry of R below this share of itself."""
MOST_SWAPS = 200
"""The most swaps for each entry of R.

LLL needs far fewer. The limit only guards against a cycle that rounding might cause.
"""
NODES_BETWEEN_CHECKS = 2**14
"""The search checks for Ctrl-C after this many nodes. A node costs much less than an iteration of a solver."""


class Method(NamedTuple):
    ordered: bool  # whether the users are sorted
    reduced: bool  # whether the lattice's basis is reduced by LLL
    max_nodes: int  # of the search; 0 takes the first point that it finds
    exact: bool  # whether a search that reaches max_nodes gets the status ITERATION_LIMIT


class Basis(NamedTuple):
    """The cost of l = T m is |R (T^-1 s / tau + m)|^2. R is upper triangular, with a real diagonal."""

    R: np.ndarray
    T: np.ndarray  # transposed, so that row j is the column that goes with column j of R
    T_inverse: np.ndarray


class Search(NamedTuple):
    """The state of the search. Level 2k + 1 decides the real part of entry k, and level 2k its imaginary part."""

    offset: np.ndarray  # [K]: T^-1 s / tau
    centre: np.ndarray  # [K]: the m that would cost nothing, given the later entries
    chosen: np.ndarray  # [2K]
    step: np.ndarray  # [2K]: to the next nearest integer
    cost: np.ndarray  # [2K + 1]: of the levels from this one on
    best: np.ndarray  # [K]: m


@rule
def _swap_rows(M: np.ndarray, a: int, b: int) -> None:
    for j in range(M.shape[1]):
        M[a, j], M[b, j] = M[b, j], M[a, j]


@rule
def _swap_columns(basis: Basis, a: int, b: int) -> None:
    R = basis.R
    for i in range(len(R)):
        R[i, a], R[i, b] = R[i, b], R[i, a]
    _swap_rows(basis.T, a, b)
    _swap_rows(basis.T_inverse, a, b)


@rule
def factor_sorted(W: np.ndarray, amplitude: np.ndarray, ordered: bool, basis: Basis) -> bool:
    """Factorise by Cholesky's method.

    The user who is precoded last comes first. If ``ordered``, each step takes the remaining user of least cost.
    """
    R, K = basis.R, len(W)
    for i in range(K):
        for j in range(K):
            first, second = K - 1 - i, K - 1 - j  # so that without sorting, user 0 is precoded first
            R[i, j] = W[first, second] * (amplitude[first] * amplitude[second])
            basis.T[i, j] = basis.T_inverse[i, j] = 1.0 if j == first else 0.0
    for i in range(K):
        cheapest = i
        for j in range(i + 1, K if ordered else 0):
            if R[j, j].real < R[cheapest, cheapest].real:
                cheapest = j
        _swap_rows(R, i, cheapest)
        _swap_columns(basis, i, cheapest)
        if not R[i, i].real > 0:
            return False
        root = np.sqrt(R[i, i].real)
        for j in range(K):
            R[i, j] = R[i, j] * (1 / root) if j > i else (root if j == i else 0.0)
        for a in range(i + 1, K):
            for b in range(i + 1, K):
                R[a, b] -= R[i, a].conjugate() * R[i, b]
    return True


@rule
def _shorten(basis: Basis, column: int, by: int) -> None:
    """Subtract from a column the integer multiple of an earlier column that makes it shortest."""
    R = basis.R
    ratio = R[by, column] * (1 / R[by, by].real)
    multiple = complex(np.rint(ratio.real), np.rint(ratio.imag))
    if multiple == 0:
        return
    for i in range(by + 1):
        R[i, column] -= multiple * R[i, by]
    for j in range(len(R)):
        basis.T[column, j] -= multiple * basis.T[by, j]
        basis.T_inverse[by, j] += multiple * basis.T_inverse[column, j]


@rule
def reduce_basis(basis: Basis) -> None:
    """Run the algorithm of Lenstra, Lenstra and Lovasz over the Gaussian integers."""
    R, K = basis.R, len(basis.R)
    k, swaps = 1, 0
    while k < K and swaps < MOST_SWAPS * K * K:
        for earlier in range(k - 1, -1, -1):
            _shorten(basis, k, earlier)
        upper, lower = R[k - 1, k], R[k, k].real
        length = np.sqrt(upper.real**2 + upper.imag**2 + lower**2)
        if length**2 >= LOVASZ * R[k - 1, k - 1].real ** 2:
            k += 1
            continue
        _swap_columns(basis, k - 1, k)
        cosine, sine = upper * (1 / length), lower / length
        for j in range(k - 1, K):  # a rotation that makes R triangular again, with a positive diagonal
            a, b = R[k - 1, j], R[k, j]
            R[k - 1, j], R[k, j] = cosine.conjugate() * a + sine * b, sine * a - cosine * b
        k, swaps = max(k - 1, 1), swaps + 1


@rule
def _enter(R: np.ndarray, search: Search, level: int) -> None:
    """Choose the nearest integer at a level, given the choices above it."""
    k = level // 2
    if level % 2:
        total = 0j
        for j in range(k + 1, len(R)):
            total += R[k, j] * (search.offset[j] + complex(search.chosen[2 * j + 1], search.chosen[2 * j]))
        search.centre[k] = -search.offset[k] - total * (1 / R[k, k].real)
    centre = search.centre[k].real if level % 2 else search.centre[k].imag
    search.chosen[level] = np.rint(centre)
    search.step[level] = 1.0 if centre > search.chosen[level] else -1.0


@rule
def nearest_point(R: np.ndarray, search: Search, max_nodes: int) -> tuple[int, bool]:
    """Run Schnorr and Euchner's search, and write the best point to ``search.best``.

    Return the number of nodes visited, and whether the search stopped at ``max_nodes``.
    """
    top = 2 * len(R) - 1
    level, nodes, least = top, 0, np.inf
    search.cost[top + 1] = 0.0
    _enter(R, search, level)
    while level <= top:
        k = level // 2
        centre = search.centre[k].real if level % 2 else search.centre[k].imag
        cost = search.cost[level + 1] + (R[k, k].real * (search.chosen[level] - centre)) ** 2
        nodes += 1
        allow_interrupt(nodes, NODES_BETWEEN_CHECKS)
        if cost < least and level > 0:
            search.cost[level] = cost
            level -= 1
            _enter(R, search, level)
            continue
        if cost < least:
            least = cost
            for j in range(len(R)):
                search.best[j] = complex(search.chosen[2 * j + 1], search.chosen[2 * j])
        if nodes >= max_nodes:
            return nodes, True
        level += 1  # every other integer at this level costs more
        if level <= top:
            step = search.step[level]
            search.chosen[level] += step
            search.step[level] = -step - np.sign(step)
    return nodes, False


@rule
def _perturb(basis: Basis, search: Search, periods: np.ndarray, max_nodes: int, d: np.ndarray) -> tuple[int, bool]:
    """Add tau l to the symbols d."""
    K = len(d)
    for i in range(K):
        total = 0j
        for j in range(K):
            total += basis.T_inverse[i, j] * (d[j] * (periods[0] / periods[j]))
        search.offset[i], search.best[i] = total * (1 / periods[0]), 0j
    nodes, cut_short = nearest_point(basis.R, search, max_nodes)
    for i in range(K):
        for j in range(K):
            d[j] += periods[j] * search.best[i] * basis.T[i, j]
    return nodes, cut_short


@kernel
def solve(batch: Batch, out: Answers, ridge: np.ndarray, periods: np.ndarray, method: Method) -> None:
    """x = H^H W (amplitude (s + tau l)). A slot's iterations are the nodes of its search."""
    C, L, K = batch.indices.shape
    W, U, work = np.empty((K, K), np.complex128), np.empty((min(L, TILE), K), np.complex128), np.empty(K)
    basis, d = Basis(np.empty_like(W), np.empty_like(W), np.empty_like(W)), np.empty(K, np.complex128)
    search = Search(np.empty_like(d), np.empty_like(d), np.empty(2 * K), np.empty(2 * K), np.empty(2 * K + 1), d.copy())
    steps = np.empty(K)  # what one period adds to each user's point, but for a common factor
    for k in range(K):
        steps[k] = batch.amplitude[k] * (periods[k] / periods[0])
    for c in range(C):
        if not factor_gram(batch.channels[c], ridge[c], W, work):
            continue
        invert_factored(W)
        if not factor_sorted(W, steps, method.ordered, basis):
            continue
        if method.reduced:
            reduce_basis(basis)
        for first in range(0, L, TILE):
            n = min(TILE, L - first)
            for s in range(n):
                for k in range(K):
                    d[k] = batch.points[batch.indices[c, first + s, k]]
                nodes, cut_short = _perturb(basis, search, periods, method.max_nodes, d)
                out.iterations[c, first + s] = nodes if method.max_nodes else 0
                out.status[c, first + s] = ITERATION_LIMIT if cut_short and method.exact else SOLVED
                for k in range(K):
                    total = 0j
                    for j in range(K):
                        total += W[k, j] * (batch.amplitude[j] * d[j])
                    U[s, k] = total
            adjoint(batch.channels[c], U[:n], out.x[c, first : first + n])
