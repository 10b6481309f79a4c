"""Schemes that pick a set of constraints and solve for it: ActiveSet, SCF, ISCF and CI-MMSE."""

import functools
from typing import ClassVar

import numpy as np

from slplink.constellations import Constellation
from slplink.options import options
from slplink.precoders import kernels
from slplink.precoders.base import require_budget, require_enough_antennas
from slplink.precoders.batched import Compiled, Layout, run_on_slot
from slplink.precoders.least_distance import solve_least_distance
from slplink.problem import Problem, propagate
from slplink.solution import Solution, Status

WARM_USERS, WARM_LOAD = 16, 0.6
"""From this size and load on, ``kernels.warm_start`` saves time."""


@options
class ActiveSet(Compiled):
    """The exact optimum, by block principal pivoting.

    Each answer is checked to 1e-8. A slot that fails (a singular channel, an infeasible load, a cycle)
    goes to a slower method that works for any rank.

    >>> import slplink
    >>> H = [[1, 0], [2, 1]]  # [K, Nt]
    >>> symbols = [[1, 1], [1, -1], [-1, -1]]  # [L, K], and x is [L, Nt]
    >>> problem = slplink.Problem(H, symbols, slplink.PSK(2))
    >>> solution = slplink.ActiveSet().precode(problem)
    >>> print(solution.x.shape, solution.power.round(1))
    (3, 2) [ 1. 10.  1.]
    """

    homogeneous = True
    optimal = True

    def solve_batch(self, problem: Problem) -> Solution:
        if not problem.batch_shape:
            form = _form(problem.constellation, problem.users > problem.antennas, False, 0)
            if solved := run_on_slot(kernels.active_set.solve, problem, form, kernels.active_set.AT_ZERO):
                return solved
        return nearest(problem)


def nearest(problem: Problem, reference: np.ndarray | None = None, multipliers: np.ndarray | None = None) -> Solution:
    """The feasible x nearest to a reference, ``[..., Nt]``, or to zero. Earlier multipliers give the first guess."""
    layout = Layout(problem)
    origin = kernels.active_set.AT_ZERO
    if reference is not None:
        origin = origin._replace(reference=layout.arrange(reference))
    if multipliers is not None:
        origin = origin._replace(multipliers=layout.arrange(multipliers))
    solution = layout.run(kernels.active_set.solve, _form_for(problem), origin, duals=True)
    for index in map(tuple, np.argwhere(~solution.ok)):
        general = solve_least_distance(problem.slot(index), None if reference is None else reference[index])
        solution.x[index], solution.status[index] = general.x, general.status
        solution.multipliers[index] = 0 if general.multipliers is None else general.multipliers
    return solution


@options
class SCF(Compiled):
    """The suboptimal closed form: one solve on the constraints that ZF would rather leave, then clip.

    >>> import slplink
    >>> H = [[1, 0], [2, 1]]  # [K, Nt]
    >>> symbols = [[1, 1], [1, -1], [-1, -1]]  # [L, K], and x is [L, Nt]
    >>> problem = slplink.Problem(H, symbols, slplink.PSK(2))
    >>> solution = slplink.SCF().precode(problem)
    >>> print(solution.x.shape, solution.power.round(1))
    (3, 2) [ 1. 10.  1.]
    """

    homogeneous = True
    solves: ClassVar[int] = 1

    def check(self, problem: Problem) -> None:
        require_enough_antennas(self, problem)

    def solve_batch(self, problem: Problem) -> Solution:
        form = _form_for(problem, self.solves)
        solution = Layout(problem).run(kernels.active_set.solve, form, kernels.active_set.AT_ZERO)
        solution.silence(~solution.ok, Status.SINGULAR)
        return solution


class ISCF(SCF):
    """The improved closed form: drop what came out negative in SCF, solve once more, then clip.

    >>> import slplink
    >>> H = [[1, 0], [2, 1]]  # [K, Nt]
    >>> symbols = [[1, 1], [1, -1], [-1, -1]]  # [L, K], and x is [L, Nt]
    >>> problem = slplink.Problem(H, symbols, slplink.PSK(2))
    >>> solution = slplink.ISCF().precode(problem)
    >>> print(solution.x.shape, solution.power.round(1))
    (3, 2) [ 1. 10.  1.]
    """

    homogeneous = True
    solves = 2


@options
class CIMMSE(Compiled):
    """CI-MMSE under a budget P: x = H^H W u, with W = (H H^H + K sigma^2/P I)^-1.

    u minimises u^H W u over the constructive regions. x is then scaled to fit Hx to u on average.

    >>> import slplink
    >>> H = [[1, 0], [2, 1]]  # [K, Nt]
    >>> symbols = [[1, 1], [1, -1], [-1, -1]]  # [L, K], and x is [L, Nt]
    >>> problem = slplink.Problem(H, symbols, slplink.PSK(2), power_budget=10)
    >>> solution = slplink.CIMMSE().precode(problem)
    >>> print(solution.x.shape, solution.power.round(1))
    (3, 2) [0.8 7.6 0.8]
    """

    def check(self, problem: Problem) -> None:
        require_budget(self, problem)

    def solve_batch(self, problem: Problem) -> Solution:
        # This is power minimisation on the channel [H, sqrt(loading) I], whose Gram matrix is W^-1.
        loading = problem.users * problem.noise_variance / require_budget(self, problem)
        extra = np.diag(np.full(problem.users, np.sqrt(loading)))
        extra = np.broadcast_to(extra, (*problem.channel.shape[:-1], problem.users))
        wide = problem.with_channel(np.concatenate([problem.channel, extra], axis=-1))
        solution = ActiveSet().solve_batch(wide)
        u = propagate(wide.channel, solution.x)
        x = solution.x[..., : problem.antennas]
        fit = np.vecdot(u, propagate(problem.channel, x)).real
        with np.errstate(all="ignore"):
            solution.x = x * np.where(fit > 0, np.vecdot(u, u).real / fit, 0.0)[..., None]
        solution.multipliers = None  # they belong to the wide channel
        solution.silence(solution.ok & ~(fit > 0), Status.SINGULAR)
        return solution


def _one_row_a_user(constellation: Constellation) -> bool:
    """Whether each point's two constraints are the same, as in BPSK."""
    return bool(np.abs(constellation.normals[:, 0] - constellation.normals[:, 1]).max() < 1e-12)


def _form_for(problem: Problem, solves: int = 0) -> "kernels.active_set.Form":
    large = problem.users >= max(WARM_USERS, WARM_LOAD * problem.antennas)
    return _form(problem.constellation, problem.users > problem.antennas, large, solves)


@functools.lru_cache(maxsize=256)
def _form(constellation: Constellation, overloaded: bool, large: bool, solves: int) -> "kernels.active_set.Form":
    bpsk = _one_row_a_user(constellation)
    exact = not solves
    dual = exact and (overloaded or bpsk)  # BPSK has one constraint per user, so its tight set is the smaller one
    warm = exact and large and not (bpsk or constellation.pinned.any())  # those take few and small steps anyway
    return kernels.active_set.Form(dual, *variables(constellation, dual), solves, warm)


def variables(constellation: Constellation, dual: bool) -> tuple[np.ndarray, np.ndarray]:
    """The direction and the kind of each point's two variables, ``[M, 2]`` each."""
    normals = constellation.normals
    kinds = np.where(
        constellation.pinned, kernels.pivoting.FREE if dual else kernels.pivoting.ZERO, kernels.pivoting.NON_NEGATIVE
    )
    if _one_row_a_user(constellation):  # one multiplier is spare, and the quadrature is free
        kinds[:, 1] = kernels.pivoting.ZERO if dual else kernels.pivoting.FREE
        return normals * np.array([1, 1 if dual else 1j]), kinds
    if dual:
        return normals.copy(), kinds
    edges = 1j * normals[:, ::-1]  # a unit step along edge j adds 1 to row j and nothing to the other
    return edges / (normals.conj() * edges).real, kinds
