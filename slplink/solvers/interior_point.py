"""Our compiled interior-point method."""

import numpy as np

from slplink.core.problem import Problem
from slplink.core.solution import Solution
from slplink.solvers import kernels
from slplink.solvers.batch_layout import BatchLayout
from slplink.support.arrays import aligned


def interior_point(problem: Problem) -> Solution:
    """Return the feasible x of least power. A slot is solved only if it passes the same check as in ActiveSet."""
    n, lanes = 2 * problem.users, kernels.vectors.LANES
    size = n + -n % lanes
    (Q, U), vectors = aligned((2, size, size)), aligned((8, size))
    Q[n:, n:] = np.eye(size - n)
    room = kernels.interior_point.Room(Q, U, *vectors)
    return BatchLayout(problem).run(kernels.interior_point.solve, room, duals=True)
