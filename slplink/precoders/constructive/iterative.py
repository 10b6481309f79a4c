"""What the first-order schemes share, and the simplest of them, EGPA."""

import dataclasses
from typing import Annotated, Literal

from pydantic import Field

from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.errors import InputError
from slplink.precoders.batched import Compiled
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout
from slplink.solvers.least_distance import mark_infeasible
from slplink.support.options import NonNegative, options

MAX_TRACE_ROWS = 2**25
"""The most rows in the trace of one call. This many rows take 1 GiB."""
SUSPICIOUS_ITERATIONS = 1000


@options
class Iterative(Compiled):
    r"""A scheme that approaches the optimum step by step.

    Options:
        tolerance: the limit on the iterate gap $\|x - x_\mathrm{previous}\| / \|x\|$.
        max_iterations: the limit on the iterations. Steps that are undone count too.
        stop: "certified" also waits for a violation of at most 1% and a power within 0.1 dB of a
            dual bound. "iterate-gap" is the paper's rule. With both rules, a slot is ok only if it is certified.
        trace: keep the gaps, power and violation of every iteration in ``Solution.trace``.
    """

    tolerance: NonNegative = 1e-3
    max_iterations: Annotated[int, Field(ge=1, le=10**8)] = 10_000
    stop: Literal["certified", "iterate-gap"] = "certified"
    trace: bool = False

    def check(self, problem: Problem) -> None:
        slots = problem.slots
        if slots * self.trace_length > MAX_TRACE_ROWS:
            raise InputError(f"with a trace of {slots} slots, max_iterations is at most {MAX_TRACE_ROWS // slots:,}.")

    def iterate(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def solve_batch(self, problem: Problem) -> Solution:
        solution = self.iterate(problem)
        # Infeasibility looks like slow convergence. It occurs only on an overloaded or rank-deficient channel.
        doubtful = (solution.iterations >= SUSPICIOUS_ITERATIONS) | (problem.users > problem.antennas)
        mark_infeasible(problem, solution, doubtful & ~solution.ok)
        return solution

    @property
    def stopping(self) -> "kernels.slots.Stopping":
        return kernels.slots.Stopping(float(self.tolerance), int(self.max_iterations), self.stop == "certified")

    @property
    def trace_length(self) -> int:
        return self.max_iterations if self.trace else 0


@options
class EGPA(Iterative):
    """Gradient projection on the dual, with an Armijo line search.

    Options:
        step: "barzilai-borwein" tries the inverse of the last curvature. "armijo" is the classic form, which only
            halves the step until Armijo's rule holds.

    >>> import slplink
    >>> slot = slplink.Problem([[1, 0], [2, 1]], [1, 1], slplink.PSK(2))  # H is [K, Nt], and x is [Nt]
    >>> print(slplink.EGPA().precode(slot).power.round())
    1.0
    """

    homogeneous = True
    optimal = True
    step: Literal["barzilai-borwein", "armijo"] = dataclasses.field(default="barzilai-borwein", repr=False)

    def iterate(self, problem: Problem) -> Solution:
        arguments = self.stopping, self.step == "armijo"
        return BatchLayout(problem).run(kernels.egpa.solve, *arguments, trace_length=self.trace_length, duals=True)
