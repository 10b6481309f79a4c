"""Solving one CVXPY program for many values of its parameters, without translating it for the solver each time.

CVXPY's rules for parameters make the solver's matrices an affine function of them. Usually each entry follows a single
number of a single parameter. Three trial values then show which one, and a fourth checks the result.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink.core.solution import Status
from slplink.errors import PartWarning, PrecoderError

NOT_DPP = (
    "A scheme's program multiplies two parameters, or divides by one. CVXPY must then translate it for each slot, "
    "which is slow. Compute such a value in one slot.parameter."
)
QUICK_SETTINGS = {"iterative_refinement_enable": False}
"""Clarabel's tests for a solution stay the same. A slot that fails them is solved again in the usual way."""
ROUNDING = 1e-9
STATUSES = {
    "optimal": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "unbounded": Status.DIVERGED,
    "unbounded_inaccurate": Status.DIVERGED,
    "user_limit": Status.ITERATION_LIMIT,
}
"""Any other outcome of CVXPY is uncertified."""


class ProgramSolver:
    """Solves a program for its parameters' present values, by the quick way of ``ConeProgram`` where that works."""

    def __init__(self, program: Any, solver: str, options: dict[str, Any]) -> None:
        self._program, self._solver, self._options = program, solver, options
        if unset := [each.name() for each in program.parameters() if each.value is None]:
            raise PrecoderError(f"the program's parameter {unset[0]} has no value.")
        if program.is_dcp() and not program.is_dpp():
            warnings.warn(NOT_DPP, PartWarning, stacklevel=1)
        with _without_usual_warnings():
            program.get_problem_data(solver)  # it raises if the solver cannot take such a program
        self._quick = ConeProgram(program) if solver == "CLARABEL" and not options else None

    def solve(self) -> tuple[Status | None, int]:
        """Return the status and the number of iterations. The status is None if the solver has given up."""
        import cvxpy as cp

        if not (self._quick and self._quick.solved_quickly()):
            try:
                with _without_usual_warnings():  # a warm start would make the answer depend on the slot before
                    self._program.solve(solver=self._solver, warm_start=False, **self._options)
            except cp.SolverError:
                return None, 0
        return STATUSES.get(self._program.status, Status.UNCERTIFIED), self._program.solver_stats.num_iters or 0


@contextlib.contextmanager
def _without_usual_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate|.*not DPP")
        yield


class ConeProgram:
    """A program in the form that Clarabel reads. It uses only what CVXPY documents as its low-level interface."""

    def __init__(self, program: Any) -> None:
        self._program, self._parameters = program, program.parameters()
        self._is_usable = False
        if self._parameters and program.is_dpp():
            kept = [parameter.value for parameter in self._parameters]
            with contextlib.suppress(ValueError):  # a parameter refuses the trial values, or the entries change places
                self._is_usable = self._learn()
            for parameter, value in zip(self._parameters, kept, strict=True):
                parameter.value = value

    def solved_quickly(self) -> bool:
        """Solve for the parameters' present values. Return False unless that has given the optimum."""
        import cvxpy as cp

        if not self._is_usable:
            return False
        values = np.concatenate([np.ravel(parameter.value) for parameter in self._parameters])
        numbers = np.split(self._constant + self._slope * values[self._source], self._ends)
        for array, new in zip(_arrays(self._data), numbers, strict=False):
            array[:] = new
        answer = self._chain.solve_via_data(self._program, self._data, solver_opts=QUICK_SETTINGS)
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            self._program.unpack_results(answer, self._chain, self._inverse)
            return bool(self._program.status == cp.OPTIMAL)
        return False

    def _learn(self) -> bool:
        """Find each entry's constant, slope and source. Return whether they predict the entries at random values."""
        count = sum(parameter.size for parameter in self._parameters)
        if any(parameter.is_complex() for parameter in self._parameters):
            return False
        at_one, at_two = self._entries_at(np.ones(count)), self._entries_at(np.full(count, 2.0))
        if not np.isfinite(at_one).all():
            return False
        self._slope, self._constant = at_two - at_one, 2 * at_one - at_two
        rise = self._entries_at(1.0 + np.arange(count)) - at_one
        source = np.divide(rise, self._slope, out=np.zeros(len(rise)), where=self._slope != 0)
        self._source = np.rint(source).clip(0, count - 1).astype(int)
        values = np.random.default_rng(0).uniform(1, 2, count)
        found = self._entries_at(values)
        return np.allclose(self._constant + self._slope * values[self._source], found, rtol=ROUNDING, atol=0)

    def _entries_at(self, values: np.ndarray) -> np.ndarray:
        ends = np.cumsum([parameter.size for parameter in self._parameters])
        for parameter, own in zip(self._parameters, np.split(values, ends), strict=False):
            parameter.value = own.reshape(parameter.shape)
        self._data, self._chain, self._inverse = self._program.get_problem_data("CLARABEL", solver_opts={})
        self._data = self._data | {name: self._data[name].copy() for name in "AbcP" if name in self._data}
        self._ends = np.cumsum([len(array) for array in _arrays(self._data)])
        return np.concatenate(_arrays(self._data))


def _arrays(data: dict[str, Any]) -> list[np.ndarray]:
    """Return the vectors b and c, and the stored entries of the sparse matrices A and P."""
    return [data["b"], data["c"], *(data[name].data for name in "AP" if name in data)]
