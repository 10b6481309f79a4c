"""CI-BLP: one precoding matrix for a whole coherence block, with every slot in its constructive regions."""

from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import UnsupportedError
from slplink.precoders.base import Precoder
from slplink.precoders.requirements import require_enough_antennas
from slplink.solvers.projection import project

MAX_UNKNOWNS = 4096
"""The limit on the real unknowns, whose number is 2K times the rank of the symbols.

Each step factorises a square matrix with one row for each unknown.
"""
MAX_STEPS = 60
ACCURACY, LEAST_ACCURACY = 1e-10, 1e-6
"""Two relative accuracies of the constraints and of the duality gap.

The iteration stops at ``ACCURACY``. A block is ``ok`` only if it reaches ``LEAST_ACCURACY``.
"""
RANK_TOLERANCE = 1e-7
REGULARISATION = 1e-9
"""This bounds the weight of a constraint in a step.

Many constraints are linearly dependent, and QAM's equalities would have an infinite weight.
"""
TO_THE_BOUNDARY = 0.995


class CIBLP(Precoder):
    r"""Block-level precoding, which uses one precoding matrix for all slots of a block.

    It sends $x_l = W s_l$ in slot $l$. $W$ has the least total power that puts the points of every slot in their
    regions.

    If the block's symbol vectors are linearly independent, the result is the symbol-level optimum. It approaches ZF as
    the block grows. The scheme needs $K \le N_t$.

    >>> import slplink
    >>> H = [[1, 0], [2, 1]]  # [K, Nt]
    >>> symbols = [[1, 1], [1, -1], [-1, -1]]  # [L, K], and x is [L, Nt]
    >>> problem = slplink.Problem(H, symbols, slplink.PSK(2))
    >>> solution = slplink.CIBLP().precode(problem)
    >>> print(solution.x.shape, solution.power.round(1))
    (3, 2) [ 1. 10.  1.]
    """

    homogeneous = True

    def check(self, problem: Problem) -> None:
        require_enough_antennas(self, problem)
        length = problem.slots // max(int(np.prod(problem.blocks_shape)), 1)
        if length > problem.users:
            _require_room(problem.users, problem.users)

    def solve(self, slot: Problem) -> Solution:
        return project(slot, 0)

    def solve_block(self, block: Problem) -> Solution:
        basis, _, _ = _independent_part(block.symbols)
        if basis.shape[1] == block.slots:  # a suitable W can then produce any signals
            return project(block, 0)
        _require_room(block.users, basis.shape[1])
        return _interior_point(block, basis)


def _require_room(users: int, rank: int) -> None:
    if 2 * users * rank > MAX_UNKNOWNS:
        raise UnsupportedError(
            f"CI-BLP serves at most {int((MAX_UNKNOWNS / 2) ** 0.5)} users if a block's symbol vectors are dependent, "
            f"as with more slots than users (here {users} users)."
        )


def _independent_part(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the singular value decomposition, without the values that are zero."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > RANK_TOLERANCE * values[0])
    return left[:, :rank], values[:rank], right[:rank]


class _Program(NamedTuple):
    """Minimise v'Qv / 2 subject to Bv >= b, with equality in the pinned rows.

    User k receives ``basis @ V[k]`` over the block, and v holds the real and imaginary parts of V. So B has one block
    for each user, and the users are coupled only by Q, which is (H H^H)^-1 for each vector of the basis.
    """

    Q: np.ndarray  # [2Kr, 2Kr]
    B: np.ndarray  # [K, 2L, 2r]
    b: np.ndarray  # [K, 2L]
    pinned: np.ndarray

    def forward(self, v: np.ndarray) -> np.ndarray:
        return (self.B @ v.reshape(len(self.B), -1, 1))[..., 0]

    def adjoint(self, lam: np.ndarray) -> np.ndarray:
        return (lam[:, None] @ self.B).ravel()

    def newton_factor(self, weights: np.ndarray) -> np.ndarray:
        """Return the Cholesky factor of Q + B' diag(weights) B."""
        K, _, size = self.B.shape
        matrix, users = self.Q.copy(), np.arange(K)
        matrix.reshape(K, size, K, size)[users, :, users] += self.B.mT @ (weights[..., None] * self.B)
        return scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _interior_point(block: Problem, basis: np.ndarray) -> Solution:
    """Return the block's signals. The columns of ``basis``, ``[L, r]``, span the columns of the block's symbols."""
    L, K = block.symbols.shape
    silence = np.zeros((block.slots, block.antennas))
    # In units of each user's target amplitude, the regions have their apexes at the symbols.
    channel = block.channel / block.amplitude[:, None]
    norms = np.linalg.norm(channel, axis=1)
    if not (np.isfinite(norms) & (norms > 0)).all():
        return Solution(silence, status=Status.SINGULAR)
    left, values, right = _independent_part(channel / norms[:, None])
    if len(values) < K:
        return Solution(silence, status=Status.SINGULAR)
    inverse = (right.conj().T / values) @ left.conj().T / norms
    unit = np.linalg.norm(inverse) / np.sqrt(K)
    gram = (inverse / unit).conj().T @ (inverse / unit)

    def by_user(rows: np.ndarray) -> np.ndarray:
        return rows.reshape(L, K, 2).swapaxes(0, 1).reshape(K, 2 * L)

    rows = by_user(block.normals)[..., None] * basis.conj().repeat(2, axis=0)
    rank = basis.shape[1]
    times_j = np.kron(np.eye(rank), [[0, -1], [1, 0]])  # on interleaved real and imaginary parts
    Q = np.kron(gram.real, np.eye(2 * rank)) + np.kron(gram.imag, times_j)
    program = _Program(Q, rows.view(float), by_user(block.b) / block.amplitude[:, None], by_user(block.pinned))
    zero_forcing = np.ascontiguousarray(block.symbols.T @ basis.conj())
    v, lam, steps, error = _minimise(program, zero_forcing.view(float).ravel())

    x = basis @ (inverse @ v.view(complex).reshape(K, -1)).T
    unscaled = 2 * unit**2 * lam / block.amplitude[:, None]
    multipliers = unscaled.reshape(K, L, 2).swapaxes(0, 1).reshape(L, 2 * K)  # by slot again
    solved = error <= LEAST_ACCURACY and block.violation(x).max() <= LEAST_ACCURACY
    return Solution(x, steps, Status.SOLVED if solved else Status.UNCERTIFIED, multipliers=multipliers)


def _minimise(program: _Program, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, float]:
    """Run Mehrotra's predictor-corrector method from v.

    Return the best v, its multipliers, the number of steps, and the error of that v.
    """
    free = ~program.pinned
    slack, lam = 1.0 * free, 1.0 * free
    best, steps = (v, lam, np.inf), 0
    while steps < MAX_STEPS:
        Qv = program.Q @ v
        stationarity = Qv - program.adjoint(lam)
        feasibility = program.forward(v) - slack - program.b
        gap = np.vdot(slack, lam)
        error = max(
            gap / (v @ Qv), np.abs(feasibility / program.b).max(), np.abs(stationarity).max() / np.abs(Qv).max()
        )
        best = min(best, (v, lam, error), key=lambda each: each[2])
        if error <= ACCURACY:
            break
        inverse_lam = np.divide(1, lam, out=np.zeros_like(lam), where=free)
        weights = 1 / (slack * inverse_lam + REGULARISATION)
        try:
            factor = program.newton_factor(weights)
        except np.linalg.LinAlgError:
            break
        aim = np.zeros_like(slack)  # of the products slack * lam
        for is_corrector in (False, True):
            pull = aim * inverse_lam - slack - feasibility
            dv = scipy.linalg.cho_solve(
                (factor, True), program.adjoint(weights * pull) - stationarity, check_finite=False
            )
            dlam = weights * (pull - program.forward(dv))
            dslack = (aim - slack * dlam) * inverse_lam - slack
            length = _longest_step(slack, dslack, lam * free, dlam * free)
            if not is_corrector and gap:
                centring = (np.vdot(slack + length * dslack, lam + length * dlam) / gap) ** 3
                aim = (centring * gap / free.sum() - dslack * dlam) * free
        length *= TO_THE_BOUNDARY
        v, slack, lam = v + length * dv, slack + length * dslack, lam + length * dlam
        steps += 1
    return best[0], best[1], steps, best[2]


def _longest_step(slack: np.ndarray, dslack: np.ndarray, lam: np.ndarray, dlam: np.ndarray) -> float:
    """Return the longest step, up to 1, with which neither the slacks nor the multipliers fall below zero."""
    tiny = np.finfo(float).tiny
    return 1 / max(1.0, (-dslack / (slack + tiny)).max(), (-dlam / (lam + tiny)).max())
