"""The precoding problem as a quadratic program for ``pivoting``, in two forms.

Primal: the received point is amplitude s + z_0 d_0 + z_1 d_1, with d along the region's edges,
and its power is y^H W y with W = (H H^H)^-1. The support is the set of slack constraints, which is
the smaller set when K <= Nt, and the gradient is the multiplier.

Dual: W = H H^H, d are the normals, z is the multiplier and the support is the set of tight
constraints. It needs no inverse, so it also serves K > Nt.
"""

from typing import NamedTuple

import numpy as np

from slplink.precoders.kernels.jit import kernel, rule
from slplink.precoders.kernels.lapack import adjoint, factor_gram, forward, gram, invert_factored, mirror
from slplink.precoders.kernels.pivoting import FREE, Program, approximate, guess_support, pivot
from slplink.precoders.kernels.slots import (
    SOLVED,
    UNCERTIFIED,
    Answers,
    Batch,
    combine,
    dot,
    dual_bound,
    energy,
    load_constraints,
    project,
    violation,
)

MAX_STEPS = 60
ACCURACY = 1e-8
"""Of the constraints and of the power, relative, for an answer to count as exact."""


class Form(NamedTuple):
    """Which program to solve, and how."""

    dual: bool
    directions: np.ndarray  # [M, 2]
    kinds: np.ndarray  # [M, 2]
    solves: int  # 0 pivots to the optimum; 1 and 2 are SCF and ISCF


@rule
def prepare_channel(H: np.ndarray, form: Form, p: Program) -> bool:
    if not form.dual:
        if not factor_gram(H, p.ridge, p.W, p.q):
            return False
        invert_factored(p.W)
        return True
    gram(H, p.W)
    mirror(p.W)
    for i in range(len(p.ridge)):  # keeps a support of over 2Nt rows solvable
        p.ridge[i] = 1e-12 * p.W[i // 2, i // 2].real
    return True


@rule
def prepare_slot(batch: Batch, symbols: np.ndarray, form: Form, p: Program) -> None:
    for i in range(len(p.d)):
        k, m, j = i // 2, symbols[i // 2], i % 2
        p.d[i], p.kind[i] = form.directions[m, j], form.kinds[m, j]
        p.q[i] = -batch.amplitude[k] * batch.offsets[m, j]
        p.vectors[0, k] = batch.amplitude[k] * batch.points[m]
    if not form.dual:
        forward(p.W, p.vectors[:1], p.vectors[1:])
        project(p.d, p.vectors[1], p.q)


@kernel
def solve(batch: Batch, out: Answers, form: Form, p: Program) -> None:
    """Solve each slot, then check it on the channel itself, which catches rounding and cycling alike."""
    C, L, K = batch.indices.shape
    U, Y = np.empty((L, K), np.complex128), np.empty((L, K), np.complex128)
    rows, pinned = np.empty(2 * K, np.complex128), np.empty(2 * K, np.bool_)
    b, Ax, lam, reward, ones = np.empty(2 * K), np.empty(2 * K), np.empty(2 * K), np.empty(L), np.ones(K)
    exact = form.solves == 0
    for c in range(C):
        H = batch.channels[c]
        if not prepare_channel(H, form, p):
            continue
        for slot in range(L):
            prepare_slot(batch, batch.indices[c, slot], form, p)
            if exact:
                guess_support(p)
                out.iterations[c, slot] = pivot(p, MAX_STEPS)
            else:
                approximate(p, form.solves)
                out.iterations[c, slot] = form.solves
            load_constraints(batch, batch.indices[c, slot], ones, rows, b, pinned)
            for i in range(2 * K):
                lam[i] = p.z[i] if form.dual else p.gradient[i]
                if (p.kind[i] == FREE and not form.dual) or (exact and not pinned[i] and lam[i] < 0):
                    lam[i] = 0.0
            combine(rows, lam, U[slot])
            reward[slot] = dot(b, lam)
        adjoint(H, U, out.x[c])  # x = A' lam
        forward(H, out.x[c], Y)
        for slot in range(L):
            load_constraints(batch, batch.indices[c, slot], ones, rows, b, pinned)
            project(rows, Y[slot], Ax)
            power = energy(out.x[c, slot])
            if exact:
                good = violation(Ax, b, pinned) <= ACCURACY
                good &= power <= (1 + ACCURACY) * dual_bound(reward[slot], power)
            else:
                good = violation(Ax, b, pinned) <= 1e-4
            out.status[c, slot] = SOLVED if good else UNCERTIFIED
