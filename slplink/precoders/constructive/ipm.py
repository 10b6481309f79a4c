"""The interior-point baseline, through CVXPY."""

import contextlib
import warnings
from typing import Literal

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.precoders.batched import BatchPrecoder
from slplink.solvers.least_distance import mark_infeasible, to_complex, unit_rows
from slplink.support.options import options

_SETTINGS = {"PIQP": {"backend": "dense", "eps_abs": 1e-9, "eps_rel": 1e-10}, "CLARABEL": {}}


@options
class IPM(BatchPrecoder):
    """The optimum by an interior-point method, stated in CVXPY for each slot.

    Options:
        solver: "piqp" (its dense back end) or "clarabel".

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.IPM().precode(slot).power.round(1))
    1.0
    """

    homogeneous = True
    optimal = True
    solver: Literal["piqp", "PIQP", "clarabel", "Clarabel", "CLARABEL"] = "piqp"

    def solve_batch(self, problem: Problem) -> Solution:
        return Solution.collect(problem, self._solve_slot)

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
