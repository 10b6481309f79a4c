"""The base class of schemes that are written in CVXPY."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem
from slplink.core.solution import Solution, Status
from slplink.errors import PrecoderError, UnsupportedError
from slplink.precoders.batched import BatchPrecoder
from slplink.solvers.cone_program import ProgramSolver

Expression = Any
"""An expression of CVXPY, which takes a second to import."""
SMALLEST_SIGNAL, SMALLEST_DATA, LARGEST = 0.003, 0.03, 200.0
"""The sizes of x, and of the channel and the targets, between which a solver's absolute tolerances do no harm."""
NOISE = 1e-4
"""A signal below this share of the budget's amplitude is the solver's error around the answer 0."""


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
        self._example, self.reads_budget, self.reads_data = example, False, False
        self._sources: list[tuple[Any, Callable[[Problem], np.ndarray]]] = []

    def parameter(self, value_of: Callable[[Problem], ArrayLike], **attributes: Any) -> Expression:
        """Return an expression that stands for ``value_of(slot)``, where the slot is a ``Problem``.

        The value may be complex. For a real one, ``attributes`` are those of ``cp.Parameter``, such as ``nonneg=True``.
        """
        self.reads_data, kind = True, np.asarray(value_of(self._example)).dtype.kind
        if kind == "b":
            raise PrecoderError("a parameter is a number, and cannot decide an `if`. Choose inside its function.")
        if kind != "c":
            return self._real_parameter(value_of, **attributes)
        if attributes:
            raise PrecoderError(f"a complex parameter cannot have the attribute {next(iter(attributes))}.")
        # CVXPY would translate a program with complex parameters anew for each slot.
        real = self._real_parameter(lambda slot: np.asarray(value_of(slot)).real)
        return real + 1j * self._real_parameter(lambda slot: np.asarray(value_of(slot)).imag)

    def _real_parameter(self, value_of: Callable[[Problem], ArrayLike], **attributes: Any) -> Expression:
        import cvxpy as cp

        value = np.asarray(value_of(self._example))
        parameter = cp.Parameter(value.shape, value=value, **attributes)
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
        return self._real_parameter(lambda slot: slot.power_budget or 0.0, nonneg=True)

    def regions(self, x: Expression, gain: Expression = 1.0) -> list[Any]:
        """Return the constraints that put each entry of Hx into its constructive region, for any constellation.

        The regions start at ``gain`` times the target points. It may be a variable, and may have the shape ``[K]``.
        """
        import cvxpy as cp

        gain = np.eye(self.users).repeat(2, axis=0) @ gain if getattr(gain, "shape", ()) == (self.users,) else gain
        stacked = cp.hstack([cp.real(x), cp.imag(x)])
        if not self.constellation.pinned.any():
            return [self._real_parameter(_relative_rows) @ stacked >= gain]
        # Each slot has its own equalities. So every row appears in both kinds, and holds anyway in the wrong kind.
        open_rows = self._real_parameter(lambda slot: _relative_rows(slot) * ~slot.pinned[:, None])
        pinned_rows = self._real_parameter(lambda slot: _relative_rows(slot) * slot.pinned[:, None])
        pinned = self._real_parameter(lambda slot: slot.pinned * 1.0)
        return [
            open_rows @ stacked + pinned >= cp.multiply(gain, 1 - pinned),
            pinned_rows @ stacked == cp.multiply(gain, pinned),
        ]

    def assign(self, slot: Problem) -> None:
        """Give all parameters the values of a slot."""
        for parameter, value_of in self._sources:
            parameter.value = value_of(slot)

    def __getattr__(self, name: str) -> Any:
        is_of_slots = not name.startswith("_") and hasattr(self._example, name)
        hint = f" Write slot.parameter(lambda each: each.{name})." if is_of_slots else ""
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
        self._refuse_extreme_sizes(problem, symbolic)
        return x, symbolic, program

    def _refuse_extreme_sizes(self, problem: Problem, symbolic: SymbolicSlot) -> None:
        """Refuse units in which a solver would call a wrong answer optimal. The regions alone have no unit."""
        sizes, change_units = [], "Change the noise_variance, the levels or the path loss."
        if symbolic.reads_budget:
            sizes.append(("signal", np.sqrt(problem.power_budget or 0), SMALLEST_SIGNAL, change_units))
        elif symbolic.reads_data or not self.homogeneous:
            advice = change_units + " Or, if x scales with the target, declare homogeneous = True." * (
                not symbolic.reads_data
            )
            sizes.append(("signal", np.median(_size(problem)), SMALLEST_SIGNAL, advice))
        if symbolic.reads_data:
            rows = np.linalg.norm(problem.channel, axis=-1).max(axis=-1)
            sizes.append(("channel", np.median(rows), SMALLEST_DATA, change_units))
            sizes.append(("target", problem.amplitude.max(), SMALLEST_DATA, change_units))
        for name, size, smallest, advice in sizes:
            if 0 < size < smallest or LARGEST < size < np.inf:
                raise UnsupportedError(
                    f"{type(self).__name__} would give CVXPY a {name} of size {size:.2g}, but its solvers are reliable "
                    f"only from {smallest:g} to {LARGEST:g}. {advice}"
                )

    def solve_batch(self, problem: Problem) -> Solution:
        if not problem.slots:
            return Solution(np.zeros((*problem.batch_shape, problem.antennas)))
        x, symbolic, program = self._stated(problem)
        solver = ProgramSolver(program, self.solver, self.solver_options)
        may_rescale = self.homogeneous and not (symbolic.reads_budget or symbolic.reads_data)

        def solve(slot: Problem) -> Solution:
            silence, budget = np.zeros(slot.antennas), slot.power_budget
            if not np.isfinite(size := float(_size(slot))):
                return Solution(silence, status=Status.SINGULAR)
            is_in_range = symbolic.reads_budget or SMALLEST_SIGNAL <= size <= LARGEST
            unit = size if may_rescale and not is_in_range else 1.0
            symbolic.assign(slot if unit == 1 else slot.with_target(slot.sinr_db - 20 * np.log10(unit), budget))
            status, iterations = solver.solve()
            if status is None or x.value is None:
                return Solution(
                    silence, iterations, status if status and (is_in_range or may_rescale) else Status.UNCERTIFIED
                )
            if symbolic.reads_budget and np.linalg.norm(x.value) < NOISE * np.sqrt(budget or 0):
                return Solution(silence, iterations, Status.NO_MARGIN)
            return Solution(unit * x.value, iterations, status if is_in_range or may_rescale else Status.UNCERTIFIED)

        return Solution.collect(problem, solve)


def _size(problem: Problem) -> np.ndarray:
    """Return the |x| that the weakest user needs, for each channel. It is infinite if a user has no channel."""
    with np.errstate(divide="ignore"):
        return (problem.amplitude / np.linalg.norm(problem.channel, axis=-1)).max(axis=-1)
