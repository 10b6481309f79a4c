"""The base class of schemes that are written in CVXPY."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from slplink.core.problem import Problem, power
from slplink.core.solution import Solution, Status
from slplink.errors import PrecoderError, UnsupportedError
from slplink.precoders.batched import BatchPrecoder
from slplink.solvers.cone_program import ProgramSolver

Expression = Any
"""An expression of CVXPY, which takes a second to import."""
SMALLEST, LARGEST = 0.03, 200.0
"""The sizes between which a solver's absolute tolerances do no harm."""
NEAR_ONE = 0.1, 10.0
"""Outside these sizes of x, the targets of a homogeneous scheme are rescaled."""
AGREEMENT = 0.01
NOISE = 1e-4
"""A signal below this share of the size that the targets need is the solver's error around the answer 0."""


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
        self._example = example
        self.reads_regions = self.reads_budget = self.reads_data = False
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
        self.reads_regions = True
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
        return x, symbolic, program

    def solve_batch(self, problem: Problem) -> Solution:
        if not problem.slots:
            return Solution(np.zeros((*problem.batch_shape, problem.antennas)))
        x, symbolic, program = self._stated(problem)
        solver = ProgramSolver(program, self.solver, self.solver_options)

        def solve(slot: Problem, unit: float = 1.0) -> Solution:
            """Solve for targets that are smaller by a factor, and multiply x by it."""
            symbolic.assign(
                slot if unit == 1 else slot.with_target(slot.sinr_db - 20 * np.log10(unit), slot.power_budget)
            )
            status, iterations = solver.solve()
            if status is None or x.value is None:
                return Solution(np.zeros(slot.antennas), iterations, status or Status.UNCERTIFIED)
            return Solution(unit * x.value, iterations, status)

        may_rescale = self.homogeneous and not (symbolic.reads_budget or symbolic.reads_data)
        may_rescale = may_rescale and bool(_is_far_from_one(_size(problem)).any()) and _scales(solve, problem)
        for name, sizes in () if may_rescale else _sizes(problem, symbolic).items():
            if _is_extreme(np.median(sizes)):
                raise PrecoderError(
                    f"{type(self).__name__} would give CVXPY a {name} of size {np.median(sizes):.2g}, but its solvers "
                    f"are reliable only from {SMALLEST:g} to {LARGEST:g}. Change the levels, the noise_variance or the "
                    "path loss. A homogeneous scheme that reads only slot.regions works in any units."
                )

        def solve_safely(slot: Problem) -> Solution:
            if not np.isfinite(size := float(_size(slot))):
                return Solution(np.zeros(slot.antennas), status=Status.SINGULAR)
            solution = solve(slot, size if may_rescale and _is_far_from_one(size) else 1.0)
            if not may_rescale and any(map(_is_extreme, _sizes(slot, symbolic).values())):
                solution.status[()] = Status.UNCERTIFIED
            elif symbolic.reads_regions and solution.ok:
                solution.silence(
                    solution.power < NOISE**2 * min(slot.power_budget or np.inf, size**2), Status.NO_MARGIN
                )
            return solution

        return Solution.collect(problem, solve_safely)


def _scales(solve: Callable[[Problem, float], Solution], problem: Problem) -> bool:
    """Try a claim of homogeneity on one slot, since rescaling would hide a false one from the run's own check."""
    for slot in problem.pieces():
        if np.isfinite(size := float(_size(slot))):
            small, large = (solve(slot, size / wanted) for wanted in NEAR_ONE)
            if small.ok or large.ok:
                return bool(power(small.x - large.x) <= AGREEMENT**2 * large.power)
    return True


def _sizes(problem: Problem, symbolic: SymbolicSlot) -> dict[str, Any]:
    """Return the sizes of the numbers that a program holds, by name. Each is one value, or one for each channel."""
    sizes = {}
    if symbolic.reads_data:
        sizes["channel"] = np.linalg.norm(problem.channel, axis=-1).max(axis=-1)
        sizes["target"] = problem.amplitude.max()
    if symbolic.reads_budget:
        sizes["budget's amplitude"] = amplitude = np.sqrt(problem.power_budget or 0)
    if symbolic.reads_regions:
        name = "gain" if symbolic.reads_budget else "signal"
        sizes[name] = amplitude / _size(problem) if symbolic.reads_budget else _size(problem)
    return sizes


def _is_extreme(size: float) -> bool:
    return 0 < size < SMALLEST or LARGEST < size < np.inf


def _is_far_from_one(size: Any) -> np.ndarray:
    return np.asarray((size < NEAR_ONE[0]) | (size > NEAR_ONE[1]))


def _size(problem: Problem) -> np.ndarray:
    """Return the |x| that the weakest user needs, for each channel. It is infinite if a user has no channel."""
    with np.errstate(divide="ignore"):
        return (problem.amplitude / np.linalg.norm(problem.channel, axis=-1)).max(axis=-1)
