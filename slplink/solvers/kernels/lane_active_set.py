"""What ``active_set`` does, for one small slot in each lane. The programs and the final check are the same."""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels import lanes
from slplink.solvers.kernels.active_set import APPROXIMATE_ACCURACY, DUAL_RIDGE, ROUNDING, Form, Origin
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lane_pivoting import Programs, approximate, guess_support, new_programs, pivot
from slplink.solvers.kernels.lanes import Group
from slplink.solvers.kernels.pivoting import FREE, NON_NEGATIVE
from slplink.solvers.kernels.slots import ACCURACY, SINGULAR, SOLVED, Answers, Batch
from slplink.solvers.kernels.vector_arrays import Vectors, fill_vectors, lanes_to_rows, new_vectors, rows_to_lanes
from slplink.solvers.kernels.vectors import LANES, Mask, Vector, as_complex, in_lane, inner, where

SWEEPS = 3
DIRECTIONS, NORMALS = 0, 2
POINT, OFFSETS, KINDS, PINNED = 0, 2, 4, 6
"""The columns of the two tables of ``Regions``. Each name stands for two columns."""


class Regions(NamedTuple):
    """What the programs need to know of each constellation point. A row of either table fills one vector."""

    axes: np.ndarray  # [M, 4], complex
    numbers: np.ndarray  # [M, 8]


class Slots(NamedTuple):
    """The values of the slots in the lanes."""

    axes: Vectors  # [K, 4], the rows of ``Regions`` for the users' symbols
    numbers: Vectors  # [K, 8]
    reference: Vectors  # [Nt]
    shift: Vectors  # [K], H times the reference
    u: Vectors  # [K]
    x: Vectors  # [Nt]
    multipliers: Vectors  # [2K]


@rule
def form_matrix(W: Vectors, s: Slots, form: Form, Q: Vectors) -> None:
    """Compute Q[i, j] = Re(conj(d_i) W[i // 2, j // 2] d_j)."""
    for j in range(W.shape[0]):
        for i in range(j, W.shape[0]):
            first, second = W[i, j] * s.axes[j, DIRECTIONS], W[i, j] * s.axes[j, DIRECTIONS + 1]
            for side in range(2):
                direction = s.axes[i, DIRECTIONS + side]
                Q[2 * i + side, 2 * j], Q[2 * i + side, 2 * j + 1] = inner(direction, first), inner(direction, second)
        for i in range(2 * j, 2 * j + 2 * form.dual):
            Q[i, i] += DUAL_RIDGE * W[j, j].real


@rule
def form_programs(batch: Batch, W: Vectors, s: Slots, form: Form, p: Programs) -> None:
    """q_i is Re(conj(d_i) (W y)_k) in the primal form, and (A r - b)_i in the dual, with y = amplitude s - shift."""
    K = W.shape[0]
    for k in range(K):
        s.u[k] = batch.amplitude[k] * as_complex(s.numbers[k, POINT], s.numbers[k, POINT + 1]) - s.shift[k]
    for k in range(K):
        pull = -s.u[k] if form.dual else lanes.hermitian_row_times(W, k, s.u)
        for side in range(2):
            p.q[2 * k + side] = inner(s.axes[k, DIRECTIONS + side], pull)
            p.kind[2 * k + side] = s.numbers[k, KINDS + side]
    form_matrix(W, s, form, p.Q)


@rule
def adopt_multipliers(multipliers: Vectors, form: Form, p: Programs) -> None:
    """Take the support from an earlier answer."""
    for i in range(multipliers.shape[0]):
        is_member = (multipliers[i] > 0) if form.dual else (multipliers[i] <= 0)
        p.support[i] = where((p.kind[i] == FREE) | ((p.kind[i] == NON_NEGATIVE) & is_member), 1.0, 0.0)


@rule
def read_multipliers(batch: Batch, form: Form, p: Programs, s: Slots) -> Vector:
    """Read lam from the programs, and compute the u of x - r = H^H u. Return (b - A r)'lam."""
    reward = 0.0
    for k in range(s.u.shape[0]):
        total = 0j
        for side in range(2):
            i, normal = 2 * k + side, s.axes[k, NORMALS + side]
            lam = p.z[i] if form.dual else where(p.kind[i] == FREE, 0.0, p.gradient[i])
            if not form.solves:
                lam = where((s.numbers[k, PINNED + side] == 0) & (lam < 0), 0.0, lam)
            s.multipliers[i] = 2 * lam if form.dual else where(p.support[i] > 0, 0.0, 2 * lam)
            total += lam * normal
            reward += lam * (batch.amplitude[k] * s.numbers[k, OFFSETS + side] - inner(normal, s.shift[k]))
        s.u[k] = total
    return reward


@rule
def is_solved(batch: Batch, H: Vectors, form: Form, s: Slots, distance: Vector, reward: Vector) -> Mask:
    """Check x on the channel itself, as ``active_set.is_solved`` does."""
    power = 0.0
    for n in range(s.x.shape[0]):
        power += inner(s.x[n], s.x[n])
    solved = power < np.inf
    if not form.solves:
        solved &= 2 * (distance - reward) <= ACCURACY * distance + ROUNDING * power
    for k in range(s.u.shape[0]):
        y = lanes.received(H, k, s.x)
        for side in range(2):
            b = batch.amplitude[k] * s.numbers[k, OFFSETS + side]
            miss = b - inner(s.axes[k, NORMALS + side], y)
            miss = where(s.numbers[k, PINNED + side] > 0, abs(miss), miss)
            solved &= miss <= (APPROXIMATE_ACCURACY if form.solves else ACCURACY) * b
    return solved


@rule
def solve_group(batch: Batch, form: Form, origin: Origin, group: Group, s: Slots, p: Programs) -> tuple[Vector, Mask]:
    """Solve the slots in the lanes. Return the number of steps, and whether each slot is solved."""
    shifted = len(origin.reference) > 0
    if shifted:
        rows_to_lanes(origin.reference, group.slots, s.reference)
        for k in range(s.u.shape[0]):
            s.shift[k] = lanes.received(group.H, k, s.reference)
    form_programs(batch, group.W, s, form, p)
    if form.solves:
        approximate(p, form.solves)
        steps, unfinished = form.solves, False
    else:
        if len(origin.multipliers):
            rows_to_lanes(origin.multipliers, group.slots, s.multipliers)
            adopt_multipliers(s.multipliers, form, p)
        else:
            guess_support(p, SWEEPS)
        steps, unfinished = pivot(p)
    reward = read_multipliers(batch, form, p, s)
    distance = lanes.adjoint(group.H, s.u, s.x)
    for n in range(s.x.shape[0] if shifted else 0):
        s.x[n] += s.reference[n]
    return steps, is_solved(batch, group.H, form, s, distance, reward) & ~unfinished


@kernel
def solve(batch: Batch, out: Answers, form: Form, origin: Origin, regions: Regions) -> None:
    """Solve each slot and check it. A slot that fails keeps the status SINGULAR."""
    K, N = batch.channels.shape[1:]
    group, p = lanes.new_group(K, N), new_programs(2 * K)
    s = Slots(
        new_vectors((K, 4), np.complex128),
        new_vectors((K, 8), np.float64),
        new_vectors((N,), np.complex128),
        new_vectors((K,), np.complex128),
        new_vectors((K,), np.complex128),
        new_vectors((N,), np.complex128),
        new_vectors((2 * K,), np.float64),
    )
    fill_vectors(s.shift, 0.0)
    _solve_groups(batch, out, form, origin, regions, group, s, p)


@rule
def _solve_groups(
    batch: Batch, out: Answers, form: Form, origin: Origin, regions: Regions, group: Group, s: Slots, p: Programs
) -> None:
    regular = True
    for number in range(lanes.count_groups(batch)):
        if lanes.load_group(batch, number, group):
            lanes.gram(group.H, group.W)
            if not form.dual:
                regular = lanes.factor(group.W)
                lanes.invert_factored(group.W)
        for k in range(len(group.symbols)):
            rows_to_lanes(regions.axes, group.symbols[k], s.axes[k])
            rows_to_lanes(regions.numbers, group.symbols[k], s.numbers[k])
        steps, solved = solve_group(batch, form, origin, group, s, p)
        lanes_to_rows(out.x, group.slots, s.x)
        if out.multipliers.shape[2]:
            lanes_to_rows(out.multipliers, group.slots, s.multipliers)
        for lane in range(LANES):
            out.iterations.flat[group.slots[lane]] = in_lane(steps, lane)
            out.status.flat[group.slots[lane]] = SOLVED if in_lane(solved & regular, lane) else SINGULAR
