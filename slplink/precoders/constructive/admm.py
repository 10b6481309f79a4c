"""The intermediate methods from which the paper derives PSLP (its Section III)."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import scipy  # its submodules load on first use
from pydantic import Field

from slplink.core.problem import Problem, misses
from slplink.core.solution import Solution, Status
from slplink.errors import InputError
from slplink.precoders.constructive.pslp import Jacobian
from slplink.precoders.constructive.splitting import Penalised, Split
from slplink.solvers import kernels
from slplink.solvers.batch_layout import STATUSES
from slplink.solvers.least_distance import to_complex, unit_rows
from slplink.support.options import NonNegative, options

MOST_PIVOTS = 1000
Iterates = Iterator[tuple[np.ndarray, np.ndarray]]


@options
class JacobianADMM(Jacobian):
    """Jacobian ADMM: all blocks at once, with no proximal term. It may diverge.

    Options:
        relaxation: the share alpha of each step of (x, lam) that is taken. 1 is the plain method.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.JacobianADMM(relaxation=0.3).precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = True
    relaxation: Annotated[float, Field(gt=0, le=1)] = 1.0

    def variant(self, blocks: int) -> dict[str, Any]:
        return {"relaxation": float(self.relaxation)}


@options
class PJALM(Jacobian):
    r"""The proximal Jacobian augmented Lagrangian method.

    The proximal matrix of block $i$ is $P_i = \tau \rho A_i^T A_i$.

    Options:
        tau: by default N - 1, which guarantees convergence.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.PJALM(blocks=2).precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = True
    tau: NonNegative | None = None

    def variant(self, blocks: int) -> dict[str, Any]:
        return {"coupling": float(self.rho * (blocks if self.tau is None else 1 + self.tau))}


class Sequential(Penalised):
    """A method that cannot update blocks in parallel. It runs slot by slot on the real matrix A."""

    def __post_init__(self) -> None:
        if self.threads > 1:
            raise InputError(
                f"threads = {self.threads}: {type(self).__name__} iterates in Python, which runs on one thread."
            )

    def iterates(self, slot: Problem, scale: np.ndarray, A: np.ndarray, b: np.ndarray) -> Iterates:
        """Yield x and lam after each iteration, for constraints whose rows were multiplied by ``scale``."""
        raise NotImplementedError

    def iterate(self, problem: Problem) -> Solution:
        return Solution.collect(problem, self._follow)

    def _follow(self, slot: Problem) -> Solution:
        if (scaled := unit_rows(slot)) is None:
            return Solution(np.zeros(slot.antennas), status=Status.SINGULAR)
        codes = kernels.slots
        scale = self.row_scale(slot, scaled[2])
        A, b = scale[:, None] * slot.A, scale * slot.b
        pinned, stopping = slot.pinned, self.stopping
        x, lam = np.zeros(A.shape[1]), np.zeros(len(b))
        bound, multipliers = 0.0, lam  # the best lower bound on the power so far, and its multipliers
        trace = []
        for iteration, (x_new, lam_new) in enumerate(self.iterates(slot, scale, A, b), 1):
            gap, dual_gap = _gap(x, x_new), _gap(lam, lam_new)
            x, lam = x_new, lam_new
            power = float(x @ x)
            if not np.isfinite(power) or 0 < kernels.pslp_rules.RUNAWAY * bound < power:
                status = codes.DIVERGED
                break
            status = codes.RUNNING
            if self.trace or iteration in (1, self.max_iterations) or gap < self.tolerance:
                miss = max(misses(A @ x / b, pinned).max(), 0.0)
                if (new_bound := float(slot.power_bound(scale * lam))) > bound:
                    weights = scale * np.where(pinned, lam, np.maximum(lam, 0))
                    bound = new_bound
                    multipliers = weights * 2 * new_bound / (weights @ slot.b)
                trace.append((gap, dual_gap, power, miss))
                status = codes.standalone_verdict(stopping, iteration, gap, power, bound, miss)
            if status != codes.RUNNING:
                break
        solution = Solution(to_complex(x), iteration, STATUSES[status], multipliers=multipliers)
        solution.trace = np.array(trace) if self.trace and trace else None
        if status == codes.DIVERGED:
            solution.silence((), Status.DIVERGED)
        return solution


def _gap(old: np.ndarray, new: np.ndarray) -> float:
    return float(np.linalg.norm(new - old) / (np.linalg.norm(new) or 1.0))


class ALM(Sequential):
    """The augmented Lagrangian method: x and the slack are minimised jointly and exactly.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.ALM().precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = True

    def iterates(self, slot: Problem, scale: np.ndarray, A: np.ndarray, b: np.ndarray) -> Iterates:
        # The joint step in its dual form: lam+ minimises |A'l|^2/4 - b'l + |l - lam|^2/(2 rho), l >= 0.
        program = kernels.pivoting.new_program(slot.users)
        program.W[:] = slot.channel @ slot.channel.conj().T / 2
        program.d[:] = scale * slot.normals.ravel()
        program.kind[slot.pinned] = kernels.pivoting.FREE
        program.ridge[:] = 1 / self.rho
        program.support[:] = True
        while True:
            program.q[:] = -b - program.z / self.rho
            kernels.pivoting.pivot(program, MOST_PIVOTS)
            yield program.z @ A / 2, program.z.copy()


@options
class GaussSeidelADMM(Sequential, Split):
    """Multi-block ADMM: the blocks update one after another, each seeing the newest values.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.GaussSeidelADMM().precode(slot).power.round())
    1.0
    """

    homogeneous = optimal = True

    def iterates(self, slot: Problem, scale: np.ndarray, A: np.ndarray, b: np.ndarray) -> Iterates:
        # A sweep over the blocks is one solve with the block lower triangle of 2I + rho A'A.
        entries, starts = self.split(slot.antennas)
        block = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[np.argsort(entries)]
        x, lam = np.zeros(len(block)), np.zeros(len(b))
        rho, loose = self.rho, ~slot.pinned
        sweep = scipy.linalg.lu_factor((2 * np.eye(len(x)) + rho * A.T @ A) * (block[:, None] >= block))
        Ax = A @ x
        while True:
            c = np.maximum(Ax - b - lam / rho, 0) * loose
            x = x + scipy.linalg.lu_solve(sweep, (lam + rho * (b + c - Ax)) @ A - 2 * x, check_finite=False)
            Ax = A @ x
            lam = lam + rho * (b + c - Ax)
            yield x, lam
