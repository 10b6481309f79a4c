"""The interior-point baseline, through CVXPY or compiled."""

import contextlib
import warnings
from typing import Literal

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.precoders.batched import BatchPrecoder
from slplink.solvers.interior_point import interior_point
from slplink.solvers.least_distance import mark_infeasible, to_complex, unit_rows
from slplink.solvers.threads import solve_on_threads
from slplink.support.options import options

_SETTINGS = {"PIQP": {"backend": "dense", "eps_abs": 1e-9, "eps_rel": 1e-10}, "CLARABEL": {}}


@options
class IPM(BatchPrecoder):
    """The optimum by an interior-point method.

    Options:
        solver: "piqp" (its dense back end) or "clarabel", for which each slot is stated in CVXPY. "compiled" is our own
            method of Mehrotra's kind, which is much faster.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.IPM().precode(slot).power.round(1))
    1.0
    """

    homogeneous = True
    optimal = True
    solver: Literal["piqp", "PIQP", "clarabel", "Clarabel", "CLARABEL", "compiled"] = "piqp"

    def solve_batch(self, problem: Problem) -> Solution:
        if self.solver != "compiled":
            return Solution.collect(problem, self._solve_slot)
        solution = solve_on_threads(interior_point, problem, threads=1)  # it keeps BLAS to one thread
        mark_infeasible(problem, solution, solution.status == Status.UNCERTIFIED)
        return solution

    def _solve_slot(self, slot: Problem) -> Solution:
        import cvxpy as cp  # takes a second to import

        if (scaled := unit_rows(slot)) is None:
            return Solution(np.zeros(slot.antennas), status=Status.SINGULAR)
        A, b, norms, size = scaled  # the solvers' tolerances are absolute
        x = cp.Variable(2 * slot.antennas)
        pinned = slot.pinned
        groups = [(~pinned, A[~pinned] @ x >= b[~pinned])] if not pinned.all() else []
        groups += [(pinned, b[pinned] - A[pinned] @ x == 0)] if pinned.any() else []
        program = cp.Problem(cp.Minimize(cp.sum_squares(x)), [constraint for _, constraint in groups])
        solver = self.solver.upper()
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(cp.SolverError):
            program.solve(solver=solver, **_SETTINGS[solver])
        iterations = getattr(program.solver_stats, "num_iters", None) or 0
        signal = np.zeros(slot.antennas, complex)
        multipliers = np.zeros(len(b))
        if x.value is not None and np.isfinite(x.value).all():
            signal = size * to_complex(x.value)
            for rows, constraint in groups:
                multipliers[rows] = constraint.dual_value
        solution = Solution(signal, iterations, multipliers=size * multipliers / norms)
        if not slot.certifies(signal, solution.multipliers):
            solution.status[()] = Status.UNCERTIFIED
            mark_infeasible(slot, solution, ~solution.ok)
        return solution
