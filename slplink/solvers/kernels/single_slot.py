"""The exact optimum for a large channel that is used for only one slot, so that an inverse is not worth its cost.

With rows of length 1, G = H H^H and the target points t, the dual problem is

    minimise u^H G u / 2 - Re(t^H u),  each u_k a non-negative sum of user k's two normals.

1. Projected gradient steps with momentum (the heavy-ball method) guess which constraints are tight.
2. The multipliers of those constraints solve a linear system, which is factorised in single precision.
3. Iterative refinement against the channel, in double precision, makes them exact. If a multiplier is negative or
   another constraint is violated, the guess is corrected and step 2 is repeated.

A slot on which this does not succeed quickly is left to ``active_set``.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import (
    adjoint,
    factor_single,
    forward,
    forward_single,
    gram_single,
    solve_factored_single,
)
from slplink.solvers.kernels.slots import (
    ACCURACY,
    SOLVED,
    Answers,
    Batch,
    combine,
    dot,
    energy,
    fill,
    load_constraints,
    project,
    scale_rows,
    violation,
)
from slplink.solvers.kernels.warm_start import project_on_cones
from slplink.support.arrays import aligned

MOST_COHERENCE = 1.5
"""The largest allowed mean of Nt |G_k,k+1|^2.

That mean is 1 for independent entries. Above this limit, the gradient steps converge too slowly.
"""
STEP_SHARE = 0.95
"""The step, as a share of the longest gradient step that is stable."""
MOST_FACTORISATIONS, MOST_REFINEMENTS = 4, 5
RESIDUAL = 5e-14
"""The allowed residual of the tight constraints, relative to the largest entry of b."""


class Room(NamedTuple):
    """Arrays in single precision. A real vector over the users holds all real parts, and then all imaginary parts."""

    H: np.ndarray  # [K, Nt]
    G: np.ndarray  # [K, K]
    complex_vectors: np.ndarray  # [2, K]
    real_vectors: np.ndarray  # [8, 2K]
    Q: np.ndarray  # [4 K^2]: the factor of the system of the tight constraints
    member_rows: np.ndarray  # [2K]: their normals
    member_z: np.ndarray  # [2K]


def new_room(users: int, antennas: int) -> Room:
    H, G, pair = (aligned(shape, np.complex64) for shape in ((users, antennas), (users, users), (2, users)))
    vectors, Q = aligned((8, 2 * users), np.float32), aligned((4 * users**2,), np.float32)
    return Room(H, G, pair, vectors, Q, np.empty(2 * users, np.complex64), np.empty(2 * users, np.float32))


@rule
def coherence(H: np.ndarray) -> float:
    """See ``MOST_COHERENCE``. The rows have the length 1."""
    total = 0.0
    for k in range(len(H) - 1):
        product = np.complex64(0)
        for n in range(H.shape[1]):
            product += H[k, n] * H[k + 1, n].conjugate()
        total += float(product.real**2 + product.imag**2)
    return total * H.shape[1] / (len(H) - 1)


@rule
def guess_tight(batch: Batch, symbols: np.ndarray, scale: np.ndarray, room: Room, tight: np.ndarray) -> None:
    K, N = room.H.shape
    vectors, (u, Gu) = room.real_vectors, (room.complex_vectors[0], room.complex_vectors[1])
    first, second, target, z = vectors[0], vectors[1], vectors[2], vectors[3]
    v, previous, previous_Gv, weights = vectors[4], vectors[5], vectors[6], vectors[7]
    largest = 0.0
    for k in range(K):
        largest = max(largest, scale[k] * batch.amplitude[k])
    for k in range(K):
        m = symbols[k]
        point = batch.points[m] * (scale[k] * batch.amplitude[k] / largest)  # any scale has the same tight set
        target[k], first[k], second[k] = point.real, batch.normals[m, 0].real, batch.normals[m, 1].real
        target[K + k], first[K + k], second[K + k] = point.imag, batch.normals[m, 0].imag, batch.normals[m, 1].imag
    for vector in (v, previous, previous_Gv):
        fill(vector, 0.0)
    load = K / N
    curvature = (1 + np.sqrt(load)) ** 2  # the largest eigenvalue of G for independent entries
    # These follow the conditioning of the tight rows. They change the time, and never the answer.
    steps, most_momentum = int(10 + 36 * load**3 + 8 * (len(batch.points) > 4)), 0.15 + 0.6 * load
    for step in range(steps):
        for k in range(K):
            u[k] = complex(v[k], v[K + k])
        forward_single(room.G, u, Gu)
        for k in range(K):
            z[k], z[K + k] = Gu[k].real, Gu[k].imag
        bent = moved = np.float32(0)
        for i in range(2 * K):
            bent += (v[i] - previous[i]) * (z[i] - previous_Gv[i])
            moved += (v[i] - previous[i]) ** 2
        if bent > curvature * moved > 0:
            curvature = 1.1 * bent / moved
        momentum = np.float32(min(most_momentum, (step + 1) / (step + 4)))
        length = np.float32(STEP_SHARE * 2 * (1 + momentum) / curvature)
        for i in range(2 * K):
            Gv = z[i]
            z[i] = v[i] + momentum * (v[i] - previous[i]) + length * (target[i] - Gv)
            previous[i], previous_Gv[i] = v[i], Gv
        project_on_cones(z, first, second, v, weights)
    for k in range(K):
        tight[2 * k], tight[2 * k + 1] = weights[k] > 0, weights[K + k] > 0


@rule
def factor_tight(batch: Batch, symbols: np.ndarray, tight: np.ndarray, members: np.ndarray, room: Room) -> int:
    """Factorise A_S A_S' for the tight set S, and list S in ``members``. Returns its size, or 0 if it is singular."""
    n = 0
    for i in range(len(tight)):
        members[n], room.member_rows[n] = i, batch.normals[symbols[i // 2], i % 2]
        n += tight[i]
    for a in range(n):
        normal, G_row = room.member_rows[a].conjugate(), room.G[members[a] >> 1]
        row, others, normals = room.Q[a * n + a :], members[a:], room.member_rows[a:]
        for e in range(n - a):
            row[e] = (normal * G_row[others[e] >> np.uint32(1)] * normals[e]).real
    return n if n and factor_single(n, room.Q) else 0


@rule
def move_misplaced(lam: np.ndarray, Ax: np.ndarray, b: np.ndarray, tight: np.ndarray) -> bool:
    """Release the constraints with negative multipliers, and add the violated ones. Returns whether there are any."""
    moved = False
    for i in range(len(b)):
        misplaced = lam[i] < 0 if tight[i] else Ax[i] < b[i]
        tight[i] ^= misplaced
        moved |= misplaced
    return moved


@kernel
def solve(batch: Batch, out: Answers, room: Room) -> None:
    """Try each channel, which must have only one slot."""
    C, _, K = batch.indices.shape
    scale, b, Ax, lam = np.empty(K), np.empty(2 * K), np.empty(2 * K), np.empty(2 * K)
    rows, per_user = np.empty(2 * K, np.complex128), np.empty((1, K), np.complex128)
    pinned, tight, members = np.empty(2 * K, np.bool_), np.empty(2 * K, np.bool_), np.empty(2 * K, np.uint32)
    real_channels, real_H = batch.channels.view(np.float64), room.H.view(np.float32)
    for c in range(C):
        H, symbols, x = batch.channels[c], batch.indices[c, 0], out.x[c]
        if not scale_rows(H, 1.0, scale):
            continue
        for k in range(K):
            row, single_row, factor = real_channels[c, k], real_H[k], scale[k]
            for e in range(len(row)):
                single_row[e] = factor * row[e]
        if coherence(room.H) > MOST_COHERENCE:
            continue
        gram_single(room.H, room.G)
        guess_tight(batch, symbols, scale, room, tight)
        load_constraints(batch, symbols, scale, rows, b, pinned)
        size = 0.0
        for i in range(2 * K):
            size = max(size, b[i])
        moved, factorisations, residual = True, 0, np.inf
        while moved and factorisations < MOST_FACTORISATIONS:
            factorisations += 1
            n = factor_tight(batch, symbols, tight, members, room)
            fill(lam, 0.0)
            fill(Ax, 0.0)
            residual = size
            for _ in range(MOST_REFINEMENTS if n else 0):
                for a in range(n):
                    room.member_z[a] = (b[members[a]] - Ax[members[a]]) / residual
                solve_factored_single(n, room.Q, room.member_z)
                for a in range(n):
                    lam[members[a]] += residual * room.member_z[a]
                combine(rows, lam, per_user[0])
                adjoint(H, per_user, x)
                forward(H, x, per_user)
                project(rows, per_user[0], Ax)
                residual = 0.0
                for a in range(n):
                    residual = max(residual, abs(b[members[a]] - Ax[members[a]]))
                moved = move_misplaced(lam, Ax, b, tight)
                if moved or residual <= RESIDUAL * size:
                    break
        power = energy(x[0])
        is_optimal = violation(Ax, b, pinned) <= ACCURACY and 2 * (power - dot(b, lam)) <= ACCURACY * power
        if not moved and residual <= RESIDUAL * size and is_optimal:
            out.status[c, 0], out.iterations[c, 0] = SOLVED, factorisations
            for i in range(2 * K):
                out.multipliers[c, 0, i] = 2 * scale[i // 2] * lam[i]
