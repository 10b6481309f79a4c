"""The base class of schemes that are written in CVXPY."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import PrecoderError, UnsupportedError
from slplink.precoders.batched import BatchPrecoder
from slplink.solvers.cone_program import ConeProgram

Expression = Any
"""An expression of CVXPY, which takes a second to import."""
STATUSES = {
    "optimal": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "unbounded": Status.DIVERGED,
    "unbounded_inaccurate": Status.DIVERGED,
    "user_limit": Status.ITERATION_LIMIT,
}
"""Any other outcome of CVXPY is uncertified."""
SMALLEST_SIGNAL, LARGEST_SIGNAL = 3e-3, 200.0
"""The range of |x| in which a solver's absolute tolerances do no harm."""


class SymbolicSlot:
    """Stands for every slot while a ``ConvexPrecoder`` states its program.

    Whatever changes from slot to slot is a parameter of CVXPY, which gets its value just before each solve.

    Args:
        example: one of the slots, which gives the shapes.

    Attributes:
        users, antennas, constellation, noise_variance: as in ``Problem``.

    >>> import cvxpy as cp, slplink
    >>> slot = slplink.SymbolicSlot(slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2)))
    >>> x = cp.Variable(slot.antennas, complex=True)  # x is [Nt], and the channel is [K, Nt]
    >>> (slot.channel @ x - slot.target).shape, slot.parameter(lambda each: abs(each.channel[0])).shape
    ((2,), (2,))
    """

    def __init__(self, example: Problem) -> None:
        self.users, self.antennas = example.users, example.antennas
        self.constellation, self.noise_variance = example.constellation, example.noise_variance
        self._example, self.reads_budget = example, False
        self._sources: list[tuple[Any, Callable[[Problem], np.ndarray]]] = []

    def parameter(self, value_of: Callable[[Problem], ArrayLike], **attributes: Any) -> Expression:
        """Return an expression that stands for ``value_of(slot)``, where the slot is a ``Problem``.

        The value may be complex. For a real one, ``attributes`` are those of ``cp.Parameter``, such as ``nonneg=True``.
        """
        import cvxpy as cp

        example = np.asarray(value_of(self._example))
        if np.iscomplexobj(example):  # CVXPY would translate a program with complex parameters anew for each slot
            real = self.parameter(lambda slot: np.asarray(value_of(slot)).real)
            return real + 1j * self.parameter(lambda slot: np.asarray(value_of(slot)).imag)
        parameter = cp.Parameter(example.shape, **attributes)
        self._sources.append((parameter, lambda slot: np.asarray(value_of(slot))))
        return parameter

    @property
    def channel(self) -> Expression:
        """H, ``[K, Nt]``."""
        return self.parameter(lambda slot: slot.channel)

    @property
    def target(self) -> Expression:
        """The target points, ``[K]``: each symbol times its user's amplitude."""
        return self.parameter(lambda slot: slot.amplitude * slot.symbols)

    @property
    def power_budget(self) -> Expression:
        """P. A scheme that reads it is refused if the run has no budget."""
        if self._example.power_budget is None:
            raise UnsupportedError("the scheme reads slot.power_budget, but there is no budget: sweep snr_db.")
        self.reads_budget = True
        return self.parameter(lambda slot: slot.power_budget or 0.0, nonneg=True)

    def regions(self, x: Expression, gain: Expression = 1.0) -> list[Any]:
        """Return the constraints that put each entry of Hx into its constructive region, for any constellation.

        The regions start at ``gain`` times the target points. The gain may be a variable.
        """
        import cvxpy as cp

        stacked = cp.hstack([cp.real(x), cp.imag(x)])
        if not self.constellation.pinned.any():
            return [self.parameter(_relative_rows) @ stacked >= gain]
        # Each slot has its own equalities. So every row appears in both kinds, and holds anyway in the wrong kind.
        open_rows = self.parameter(lambda slot: _relative_rows(slot) * ~slot.pinned[:, None])
        pinned_rows = self.parameter(lambda slot: _relative_rows(slot) * slot.pinned[:, None])
        pinned = self.parameter(lambda slot: slot.pinned * 1.0)
        return [open_rows @ stacked + pinned >= gain * (1 - pinned), pinned_rows @ stacked == gain * pinned]

    def assign(self, slot: Problem) -> None:
        """Give all parameters the values of a slot."""
        for parameter, value_of in self._sources:
            parameter.value = value_of(slot)

    def __getattr__(self, name: str) -> Any:
        hint = (
            f" Write slot.parameter(lambda each: each.{name})."
            if hasattr(Problem, name) or name in vars(vars(self).get("_example", self))
            else ""
        )
        raise AttributeError(f"the slot of a program stands for all slots, and has no {name!r}.{hint}")


def _relative_rows(slot: Problem) -> np.ndarray:
    """Return A / b, which has no unit of the channel in it."""
    return slot.A / slot.b[:, None]


class ConvexPrecoder(BatchPrecoder):
    """A scheme that states a convex program in CVXPY. It overrides ``program``, and the rest is done for it.

    The program is stated once for all slots of a call, and is then solved for each. Its outcome becomes the slot's
    status.

    Attributes:
        solver, solver_options: what ``cp.Problem.solve`` gets.

    >>> import cvxpy as cp, slplink
    >>> class LeastPower(slplink.ConvexPrecoder):
    ...     def program(self, x, slot):
    ...         return cp.Problem(cp.Minimize(cp.sum_squares(x)), slot.regions(x))
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(LeastPower().precode(slot).power.round(1))
    1.0
    """

    solver: str = "CLARABEL"
    solver_options: ClassVar[dict[str, Any]] = {}

    def program(self, x: Expression, slot: SymbolicSlot) -> Any:
        """Return a ``cp.Problem`` in the complex variable x, ``[Nt]``. It may have further variables."""
        raise NotImplementedError(f"{type(self).__name__} must define program(self, x, slot).")

    def check(self, problem: Problem) -> None:
        """State the program once, so that a setting which it cannot serve is refused before a run."""
        if problem.slots:
            self._stated(problem)

    def _stated(self, problem: Problem) -> tuple[Expression, SymbolicSlot, Any]:
        import cvxpy as cp

        x = cp.Variable(problem.antennas, complex=True)
        symbolic = SymbolicSlot(problem.slot((0,) * len(problem.batch_shape)))
        program = self.program(x, symbolic)
        if not isinstance(program, cp.Problem) or not any(x is each for each in program.variables()):
            raise PrecoderError(f"{type(self).__name__}.program must return a cp.Problem in the x that it is given.")
        return x, symbolic, program

    def solve_batch(self, problem: Problem) -> Solution:
        if not problem.slots:
            return Solution(np.zeros((*problem.batch_shape, problem.antennas)))
        x, symbolic, program = self._stated(problem)
        sizes = np.sqrt(problem.power_budget or 0) if symbolic.reads_budget else _size(problem)
        may_rescale = self.homogeneous and not symbolic.reads_budget
        if (
            not may_rescale
            and not SMALLEST_SIGNAL <= np.median(sizes) <= LARGEST_SIGNAL
            and np.isfinite(np.median(sizes))
        ):
            raise UnsupportedError(
                f"{type(self).__name__} would solve for a signal of size {np.median(sizes):.2g}, and CVXPY's solvers "
                f"are reliable only from {SMALLEST_SIGNAL:g} to {LARGEST_SIGNAL:g}. Change the levels or the "
                "noise_variance, or declare homogeneous = True if x scales with the target."
            )
        quick = ConeProgram(program) if self.solver == "CLARABEL" and not self.solver_options else None

        def solve(slot: Problem) -> Solution:
            if not np.isfinite(size := float(_size(slot))):
                return Solution(np.zeros(slot.antennas), status=Status.SINGULAR)
            is_in_range = symbolic.reads_budget or SMALLEST_SIGNAL <= size <= LARGEST_SIGNAL
            unit = size if may_rescale and not is_in_range else 1.0
            budget = slot.power_budget and slot.power_budget / unit**2
            symbolic.assign(slot if unit == 1 else slot.with_target(slot.sinr_db - 20 * np.log10(unit), budget))
            status, iterations = self._outcome(program, quick)
            signal = np.zeros(slot.antennas) if status == Status.ERROR or x.value is None else unit * x.value
            return Solution(signal, iterations, status if is_in_range or may_rescale else Status.UNCERTIFIED)

        return Solution.collect(problem, solve)

    def _outcome(self, program: Any, quick: ConeProgram | None) -> tuple[Status, int]:
        """Solve the program. A warm start would make the answer depend on the slot before."""
        import cvxpy as cp

        if quick and quick.solved_quickly():
            return Status.SOLVED, program.solver_stats.num_iters
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
                program.solve(solver=self.solver, warm_start=False, **self.solver_options)
        except cp.SolverError:
            if self.solver.upper() not in cp.installed_solvers():
                raise
            return Status.ERROR, 0
        return STATUSES.get(program.status, Status.UNCERTIFIED), program.solver_stats.num_iters or 0


def _size(problem: Problem) -> np.ndarray:
    """Return the |x| that the weakest user needs, for each channel. It is infinite if a user has no channel."""
    with np.errstate(divide="ignore"):
        return (problem.amplitude / np.linalg.norm(problem.channel, axis=-1)).max(axis=-1)
