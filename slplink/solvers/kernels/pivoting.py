"""Block principal pivoting for  min z'Qz/2 + q'z,  each z_i non-negative, free or zero.

Q[i, j] = Re(conj(d_i) W[i // 2, j // 2] d_j) + ridge: a Hermitian K x K matrix W, which belongs to
the channel, seen along two directions d per user, which belong to the slot. Only the part of Q on
the current support is ever formed.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import forward, solve_positive
from slplink.solvers.kernels.slots import combine, fill, project

NON_NEGATIVE, FREE, ZERO = range(3)


class Program(NamedTuple):
    """One quadratic program, its current answer, and room to work."""

    W: np.ndarray  # [K, K]
    d: np.ndarray  # [2K]
    q: np.ndarray
    ridge: np.ndarray  # added to Q's diagonal
    kind: np.ndarray
    z: np.ndarray
    gradient: np.ndarray
    support: np.ndarray  # where z may be non-zero
    members: np.ndarray  # the support's indices
    member_d: np.ndarray
    member_z: np.ndarray
    Q: np.ndarray
    vectors: np.ndarray  # [2, K]


@kernel
def new_program(users: int) -> Program:
    n = 2 * users
    return Program(
        W=np.empty((users, users), np.complex128),
        d=np.empty(n, np.complex128),
        q=np.empty(n),
        ridge=np.zeros(n),
        kind=np.zeros(n, np.int8),
        z=np.zeros(n),
        gradient=np.empty(n),
        support=np.zeros(n, np.bool_),
        members=np.empty(n, np.uint32),
        member_d=np.empty(n, np.complex128),
        member_z=np.empty(n),
        Q=np.empty(n * n),
        vectors=np.empty((2, users), np.complex128),
    )


@rule
def descend(p: Program, gradient: np.ndarray) -> bool:
    """Take Newton's step on the support S, z_S -= Q_SS^-1 gradient_S. Return False if Q_SS is singular."""
    n = 0
    for i in range(len(p.z)):
        p.members[n], p.member_d[n], p.member_z[n] = i, p.d[i], gradient[i]
        n += p.support[i]
    for a in range(n):
        d, W_row = p.member_d[a].conjugate(), p.W[p.members[a] >> 1]
        row, members, member_d = p.Q[a * n + a :], p.members[a:], p.member_d[a:]
        for e in range(n - a):
            row[e] = (d * W_row[members[e] >> np.uint32(1)] * member_d[e]).real
        row[0] += p.ridge[p.members[a]]
    if not solve_positive(n, p.Q, p.member_z):
        return False
    for a in range(n):
        p.z[p.members[a]] -= p.member_z[a]
    return True


@rule
def update_gradient(p: Program) -> None:
    """gradient = Qz + q."""
    combine(p.d, p.z, p.vectors[0])
    forward(p.W, p.vectors[:1], p.vectors[1:])
    project(p.d, p.vectors[1], p.gradient)
    for i in range(len(p.z)):
        p.gradient[i] += p.q[i] + p.ridge[i] * p.z[i]


@rule
def minimise_on_support(p: Program) -> bool:
    """z_S = -Q_SS^-1 q_S on the support S, and 0 elsewhere."""
    fill(p.z, 0.0)
    return descend(p, p.q)


@rule
def guess_support(p: Program) -> None:
    """Set the support to the free entries and the entries that would lower the objective from z = 0."""
    for i in range(len(p.z)):
        p.support[i] = p.kind[i] == FREE or (p.kind[i] == NON_NEGATIVE and p.q[i] < 0)


@rule
def is_misplaced(p: Program, i: int) -> bool:
    """Return whether z_i < 0 on the support, or its gradient < 0 off it."""
    return (p.kind[i] == NON_NEGATIVE) & ((p.z[i] if p.support[i] else p.gradient[i]) < 0)


@kernel
def pivot(p: Program, max_steps: int) -> int:
    """Move entries into and out of the support until none is misplaced. Return the number of steps.

    Moving all of them at once is fast, but can cycle. When several such steps in a row do not reach a new
    minimum of the number of misplaced entries, only the last one moves (Murty's rule, which always terminates).
    """
    fewest, patience = len(p.z) + 1, 0
    for step in range(1, max_steps + 1):
        if not minimise_on_support(p):
            return step
        update_gradient(p)
        misplaced, last = 0, 0
        for i in range(len(p.z)):
            wrong = is_misplaced(p, i)
            misplaced += wrong
            last = i if wrong else last
        if misplaced == 0:
            return step
        fewest, patience = (misplaced, 5) if misplaced < fewest else (fewest, patience - 1)
        for i in range(0 if patience > 0 else last, last + 1):
            p.support[i] ^= is_misplaced(p, i)
    return max_steps


@rule
def refit_free(p: Program) -> bool:
    """Minimise over the free entries with the other entries fixed, and update the gradient."""
    any_free = False
    for i in range(len(p.z)):
        p.support[i] = p.kind[i] == FREE
        any_free |= p.support[i]
    update_gradient(p)
    if any_free:
        if not descend(p, p.gradient):
            return False
        update_gradient(p)
    return True


@rule
def approximate(p: Program, solves: int) -> bool:
    """Guess the support once, solve, and clip. Each further solve first drops the negative entries."""
    fill(p.z, 0.0)
    regular = refit_free(p)
    for i in range(len(p.z)):
        p.support[i] |= p.kind[i] == NON_NEGATIVE and p.gradient[i] < 0
    for _ in range(solves):
        regular &= minimise_on_support(p)
        for i in range(len(p.z)):
            if p.kind[i] == NON_NEGATIVE and p.z[i] < 0:
                p.z[i], p.support[i] = 0.0, False
    return regular and refit_free(p)
