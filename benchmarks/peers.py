"""Other solvers for the same problems, and the floors that no solver of its kind can beat.

Each function takes a batch of shape [C, L] and returns a call that does the timed work. Whatever happens
before that return, such as building real-valued matrices, is free.
"""

import cvxpy as cp
import daqp
import numpy as np
import piqp
from scipy.linalg import blas, lapack
from scipy.optimize import nnls


def real_forms(problem):
    return list(zip(problem.A.reshape(-1, 2 * problem.users, 2 * problem.antennas), flat(problem.b), strict=True))


def flat(array):
    return array.reshape(-1, array.shape[-1])


def signals(problem, real):
    x = np.reshape(real, (*problem.batch_shape, 2, problem.antennas))
    return x[..., 0, :] + 1j * x[..., 1, :]


def with_daqp(problem):
    """With no Hessian DAQP solves the least-distance problem directly, which is its fastest form."""
    slots, upper = real_forms(problem), np.full(2 * problem.users, 1e30)
    sense = np.zeros(2 * problem.users, np.int32)
    return lambda: signals(problem, [daqp.solve(None, None, A, upper, b, sense)[0] for A, b in slots])


def with_nnls_distance(problem):
    """Lawson and Hanson's least-distance form: min |[A'; b'] u - e|, whose residual gives x."""
    systems = [np.ascontiguousarray(np.vstack([A.T, b])) for A, b in real_forms(problem)]
    e = np.eye(2 * problem.antennas + 1)[-1]

    def solve(system):
        residual = system @ nnls(system, e)[0] - e
        return -residual[:-1] / residual[-1]

    return lambda: signals(problem, [solve(system) for system in systems])


def with_nnls_slack(problem):
    """The slack form, for K <= Nt: min |L^-1 (s + D c)| over c >= 0, with H H^H = L L^H once per channel."""
    edges = 1j * problem.normals[..., ::-1]
    edges = (edges / (problem.normals.conj() * edges).real).reshape(*problem.batch_shape, -1)
    targets = problem.amplitude * problem.symbols

    def run():
        x = []
        for H, block_edges, block_targets in zip(problem.channel[:, 0], edges, targets, strict=True):
            factor = lapack.zpotrf(blas.zherk(1, H.T, trans=2, lower=0))[0]
            inverse = lapack.ztrtri(factor)[0].T
            doubled, back = np.repeat(inverse, 2, axis=1), H.conj().T @ inverse.conj().T
            for d, s in zip(block_edges, block_targets, strict=True):
                columns, start = doubled * d, inverse @ s
                c = nnls(np.vstack([columns.real, columns.imag]), -np.concatenate([start.real, start.imag]))[0]
                x.append(back @ (start + columns @ c))
        return np.reshape(x, (*problem.batch_shape, -1))

    return run


def with_piqp(problem):
    slots = [(np.asfortranarray(A), b) for A, b in real_forms(problem)]
    P, c = np.asfortranarray(2 * np.eye(2 * problem.antennas)), np.zeros(2 * problem.antennas)

    def solve(A, b):
        solver = piqp.DenseSolver()
        solver.setup(P, c, G=A, h_l=b)
        solver.solve()
        return solver.result.x.copy()

    return lambda: signals(problem, [solve(A, b) for A, b in slots])


def with_moreau(problem):
    """One call for the whole batch, by its active-set method, which is ten times as fast here as its other method."""
    import moreau  # only the extra `benchmarks` has it

    A, b = map(np.array, zip(*real_forms(problem), strict=True))
    (count, m, n), diagonal = A.shape, np.arange(A.shape[2] + 1)
    structure = diagonal, diagonal[:-1], n * np.arange(m + 1), np.tile(diagonal[:-1], m)
    settings = moreau.Settings(solver="active_set", device="cpu", batch_size=count, max_iter=10_000)
    batch = moreau.CompiledSolver(n, m, *structure, moreau.Cones(num_nonneg_cones=m), settings)
    P, rows, q = np.full((count, n), 2.0), -A.reshape(count, -1), np.zeros((count, n))

    def solve():
        batch.setup(P, rows)
        return signals(problem, batch.solve(q, -b).x)

    return solve


def with_cvxpy(problem):
    """A new problem for each slot, as most research code has it."""
    slots = real_forms(problem)

    def solve(A, b):
        x = cp.Variable(A.shape[1])
        cp.Problem(cp.Minimize(cp.sum_squares(x)), [A @ x >= b]).solve(solver=cp.CLARABEL, max_threads=1)
        return x.value

    return lambda: signals(problem, [solve(A, b) for A, b in slots])


def zero_forcing(problem):
    """zherk, zposv and one product per channel, with no copies and no checks."""
    targets = (problem.amplitude * problem.symbols).conj()

    def solve(H, S):
        return blas.zgemm(1, H.T, lapack.zposv(blas.zherk(1, H.T, trans=2), S.T, overwrite_a=1)[1]).T

    return lambda: np.conj([solve(H, S) for H, S in zip(problem.channel[:, 0], targets, strict=True)])


def products(problem, iterations):
    """H x and H^H u for each channel's mean number of iterations; as matrix products in a block."""
    counts, slots = iterations.mean(axis=1).round().astype(int), problem.batch_shape[1]
    x, u = (np.ones((size, slots), complex, order="F") for size in (problem.antennas, problem.users))
    x_out, u_out = x.copy(order="F"), u.copy(order="F")

    def run():
        gemv, gemm = blas.zgemv, blas.zgemm
        vectors = x[:, 0], u[:, 0], x_out[:, 0], u_out[:, 0]
        for H, count in zip(problem.channel[:, 0], counts, strict=True):
            F = H.T
            for _ in range(count):  # positional arguments, since keywords would slow the wrapper
                if slots == 1:
                    gemv(1, F, vectors[0], 0, vectors[3], 0, 1, 0, 1, 1, 1)
                    gemv(1, F, vectors[1], 0, vectors[2], 0, 1, 0, 1, 0, 1)
                else:
                    gemm(1, F, x, 0, u_out, 1, 0, 1)
                    gemm(1, F, u, 0, x_out, 0, 0, 1)

    return run
