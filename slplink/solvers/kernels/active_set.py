"""The precoding problem as a quadratic program for ``pivoting``, in two forms.

Primal: the received point is amplitude s + z_0 d_0 + z_1 d_1, with d along the region's edges,
and its power is y^H W y with W = (H H^H)^-1. The support is the set of slack constraints, which is
the smaller set when K <= Nt, and the gradient is the multiplier.

Dual: W = H H^H, d are the normals, z is the multiplier and the support is the set of tight
constraints. It needs no inverse, so it also works for K > Nt.

The x nearest to a reference r is r plus the solution for target points that are shifted by -Hr.
"""

from typing import NamedTuple

import numpy as np

from slplink.core.problem import TILE
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, factor_gram, forward, gram, invert_factored, mirror
from slplink.solvers.kernels.pivoting import (
    FREE,
    NON_NEGATIVE,
    Program,
    approximate,
    guess_support,
    new_program,
    pivot,
)
from slplink.solvers.kernels.slots import (
    ACCURACY,
    SOLVED,
    UNCERTIFIED,
    Answers,
    Batch,
    combine,
    dot,
    energy,
    load_constraints,
    project,
    violation,
)
from slplink.solvers.kernels.warm_start import LEAST_SLOTS, Guess, find_weights, prepare_matrix

MAX_STEPS = 60
DUAL_RIDGE = 1e-12
"""This share of the diagonal is added in the dual form. It keeps a support of over 2Nt rows solvable."""
APPROXIMATE_ACCURACY = 1e-4
"""The accuracy of the constraints, for SCF and ISCF."""
ROUNDING = 1e-13
"""An additional duality gap that is allowed, as a share of |x|^2.

It matters for a reference that lies in the constructive regions or close to them.
"""


class Form(NamedTuple):
    """Which program to solve, and how."""

    dual: bool
    directions: np.ndarray  # [M, 2]
    kinds: np.ndarray  # [M, 2]
    solves: int  # 0 pivots to the optimum; 1 and 2 are SCF and ISCF
    warm: bool  # whether pivoting in long blocks begins with the guess of ``warm_start``


class Origin(NamedTuple):
    """The point from which each slot starts. An array with no channels means that there is no such point."""

    reference: np.ndarray  # [C, L, Nt]
    multipliers: np.ndarray  # [C, L, 2K], of an earlier answer, whose tight constraints are the first guess


AT_ZERO = Origin(np.zeros((0, 0, 0), complex), np.zeros((0, 0, 0)))


@rule
def prepare_channel(H: np.ndarray, form: Form, p: Program) -> bool:
    """W = (H H^H)^-1 in the primal form, and H H^H in the dual. Return False if H is singular."""
    if not form.dual:
        if not factor_gram(H, p.ridge, p.W, p.q):
            return False
        invert_factored(p.W)
        return True
    gram(H, p.W)
    mirror(p.W)
    for i in range(len(p.ridge)):
        p.ridge[i] = DUAL_RIDGE * p.W[i // 2, i // 2].real
    return True


@rule
def weigh_targets(
    batch: Batch, symbols: np.ndarray, shifts: np.ndarray, W: np.ndarray, Y: np.ndarray, WY: np.ndarray
) -> None:
    """Compute y = amplitude s - shift and W y, for all slots of a tile in one product."""
    for s in range(len(symbols)):
        for k in range(len(W)):
            Y[s, k] = batch.amplitude[k] * batch.points[symbols[s, k]] - shifts[s, k]
    forward(W, Y[: len(symbols)], WY)


@rule
def prepare_slot(batch: Batch, symbols: np.ndarray, shift: np.ndarray, Wy: np.ndarray, form: Form, p: Program) -> None:
    """q_i is Re(conj(d_i) (W y)_k) in the primal form, and (A r - b)_i in the dual."""
    for k in range(len(symbols)):
        m = symbols[k]
        for j in range(2):
            p.d[2 * k + j], p.kind[2 * k + j] = form.directions[m, j], form.kinds[m, j]
            if form.dual:
                reached = (batch.normals[m, j].conjugate() * shift[k]).real
                p.q[2 * k + j] = reached - batch.amplitude[k] * batch.offsets[m, j]
    if not form.dual:
        project(p.d, Wy, p.q)


@rule
def adopt_guess(weights: np.ndarray, form: Form, p: Program) -> None:
    """Take the support from the weights of ``warm_start``."""
    K = len(weights) // 2
    for i in range(2 * K):
        tight = weights[i // 2 + K * (i % 2)] > 0
        p.support[i] = tight == form.dual


@rule
def adopt_multipliers(multipliers: np.ndarray, form: Form, p: Program) -> None:
    """Take the support from an earlier answer."""
    for i in range(len(multipliers)):
        p.support[i] = p.kind[i] == FREE or (p.kind[i] == NON_NEGATIVE and (multipliers[i] > 0) == form.dual)


@rule
def read_multipliers(form: Form, p: Program, pinned: np.ndarray, lam: np.ndarray) -> None:
    """lam is z in the dual form, and the gradient in the primal."""
    exact = form.solves == 0
    for i in range(len(lam)):
        lam[i] = p.z[i] if form.dual else p.gradient[i]
        if (p.kind[i] == FREE and not form.dual) or (exact and not pinned[i] and lam[i] < 0):
            lam[i] = 0.0


@rule
def write_multipliers(form: Form, p: Program, lam: np.ndarray, multipliers: np.ndarray) -> None:
    """Write twice lam, without the rounding errors that it has on slack constraints."""
    for i in range(len(multipliers)):
        multipliers[i] = 2 * lam[i] * (form.dual or not p.support[i])


@rule
def is_solved(form: Form, miss: float, distance: float, reward: float, power: float) -> bool:
    """Return whether a slot is solved, given the violation, |x - r|^2, (b - Ar)'lam and |x|^2.

    The lower bound on ``distance`` is 2 reward - distance.
    """
    if form.solves:
        return miss <= APPROXIMATE_ACCURACY
    return miss <= ACCURACY and 2 * (distance - reward) <= ACCURACY * distance + ROUNDING * power


@kernel
def solve(batch: Batch, out: Answers, form: Form, origin: Origin, guess: Guess | None) -> None:
    """Solve each slot, then check it on the channel itself, which detects both rounding errors and cycling.

    ``guess`` is the room for ``warm_start``. If it is None, Numba does not compile that part.
    """
    C, L, K = batch.indices.shape
    shifted, restarted = len(origin.reference) > 0, len(origin.multipliers) > 0
    T, p, can_guess = min(L, TILE), new_program(K), False
    U, Y, shifts = np.empty((T, K), np.complex128), np.empty((T, K), np.complex128), np.zeros((T, K), np.complex128)
    rows, pinned = np.empty(2 * K, np.complex128), np.empty(2 * K, np.bool_)
    b, Ax, lam, ones = np.empty(2 * K), np.empty(2 * K), np.empty(2 * K), np.ones(K)
    reward, distance = np.empty(T), np.empty(T)
    for c in range(C):
        H = batch.channels[c]
        if out.status[c, 0] == SOLVED:  # by ``single_slot``
            continue
        if guess is not None:
            can_guess = prepare_matrix(H, guess, p.W, b, Ax)
        if not prepare_channel(H, form, p):
            continue
        for first in range(0, L, T):
            symbols, x = batch.indices[c, first : first + T], out.x[c, first : first + T]
            if shifted:
                forward(H, origin.reference[c, first : first + T], shifts)
            warm = can_guess and len(symbols) >= LEAST_SLOTS
            if guess is not None and warm:
                find_weights(batch, symbols, shifts, guess)
            if not form.dual:
                weigh_targets(batch, symbols, shifts, p.W, U, Y)
            for s in range(len(symbols)):
                prepare_slot(batch, symbols[s], shifts[s], Y[s], form, p)
                if restarted:
                    adopt_multipliers(origin.multipliers[c, first + s], form, p)
                elif guess is not None and warm:
                    adopt_guess(guess.weights[s], form, p)
                else:
                    guess_support(p)
                if form.solves:
                    approximate(p, form.solves)
                out.iterations[c, first + s] = form.solves or pivot(p, MAX_STEPS)
                load_constraints(batch, symbols[s], ones, rows, b, pinned)
                read_multipliers(form, p, pinned, lam)
                write_multipliers(form, p, lam, out.multipliers[c, first + s])
                combine(rows, lam, U[s])
                project(rows, shifts[s], Ax)
                reward[s] = dot(b, lam) - dot(Ax, lam)
            adjoint(H, U[: len(x)], x)  # x - r = A' lam
            for s in range(len(symbols)):
                distance[s] = energy(x[s])
                for n in range(x.shape[1] if shifted else 0):
                    x[s, n] += origin.reference[c, first + s, n]
            forward(H, x, Y)
            for s in range(len(symbols)):
                load_constraints(batch, symbols[s], ones, rows, b, pinned)
                project(rows, Y[s], Ax)
                solved = is_solved(form, violation(Ax, b, pinned), distance[s], reward[s], energy(x[s]))
                out.status[c, first + s] = SOLVED if solved else UNCERTIFIED
