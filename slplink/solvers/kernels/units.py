"""The processor units of PSLP-LA in shared memory. Each unit holds the columns of the channel for some antennas.

In each iteration the leading thread publishes the weights w and offers every unit's work. A helping thread takes a unit
if it is free to, and the leader does the units that nobody has taken. So the leader never waits for a thread that has
not begun, and the answer does not depend on which thread did what.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels import atomics, narrow
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.pslp_rules import add_step, prox_linear_step
from slplink.solvers.kernels.slots import dot, fill
from slplink.support.arrays import aligned

IDLE, OFFERED, TAKEN, DISMISSED = range(4)
CACHE_LINE = 8
"""In 64-bit numbers. What two threads write lies in different lines."""
SPINS_TO_YIELD = 20_000
"""A thread that has read a flag so many times in vain lets other threads have its core."""
PATIENCE = 200_000
"""In readings of a flag, beside two for each entry of a unit. A helper that takes longer has lost its core."""
WORK_ALONE = 10**8
"""In entries of the channel. The leader then works alone for so long, which is about 20 ms."""
SUMS = 4


class Units(NamedTuple):
    """U units, each with room for E real entries of x. The first four arrays have the precision of the products."""

    columns: np.ndarray  # [U, padded K, E]: of the channel with rows of length 1
    per_user: np.ndarray  # [U, 2 padded K]
    per_antenna: np.ndarray  # [U, E]
    work: np.ndarray  # [U, 2, E]
    pull: np.ndarray  # [U, E]: A_i'w
    shares: np.ndarray  # [U, SUMS + 2K]: a unit's share of ``State.sums``, and then its share of H x+
    flags: np.ndarray  # [U, CACHE_LINE]: IDLE to DISMISSED, and then the channel whose columns the unit holds
    starts: np.ndarray  # [U + 1]: where each unit's entries of x start


class Task(NamedTuple):
    """What all units read in an iteration, and the x+ of which each writes its own entries. All are real arrays."""

    channels: np.ndarray  # [C, K, 2Nt]
    channel: np.ndarray  # [1]: the index of the present one
    inverse_norms: np.ndarray  # [K], of its rows
    weights: np.ndarray  # [2K]: u, for which A'w = H^H u on the rows of length 1
    x: np.ndarray  # [2Nt]
    tau: np.ndarray
    x_new: np.ndarray


def new_units(users: int, starts: np.ndarray, dtype: type) -> Units:
    count, rows = len(starts) - 1, narrow.padded_rows(users)
    entries = _whole_lines(int(np.diff(starts).max()))
    shapes = (rows, entries), (_whole_lines(2 * rows),), (entries,), (2, entries)
    columns, per_user, per_antenna, work = (aligned((count, *shape), dtype) for shape in shapes)
    pull, shares = aligned((count, entries)), aligned((count, _whole_lines(SUMS + 2 * users)))
    flags = aligned((count, CACHE_LINE), np.int64)
    flags[:, 1] = -1
    return Units(columns, per_user, per_antenna, work, pull, shares, flags, starts)


def _whole_lines(entries: int) -> int:
    return -(-entries // (2 * CACHE_LINE)) * 2 * CACHE_LINE


@rule
def to_unit_length(source: np.ndarray, target: np.ndarray) -> float:
    """Copy a vector with the length 1, which single precision can hold at any scale. Returns its true length."""
    length = np.sqrt(dot(source, source))
    inverse = 1 / length if length > 0 else 0.0
    for e in range(len(source)):
        target[e] = inverse * source[e]
    return length


@rule
def work_of_unit(units: Units, unit: int, task: Task) -> None:
    """A_i'w, then the update of x_i, and then the unit's share of H x+."""
    first, stop = units.starts[unit], units.starts[unit + 1]
    H, per_user, per_antenna = units.columns[unit], units.per_user[unit], units.per_antenna[unit]
    if units.flags[unit, 1] != task.channel[0]:
        units.flags[unit, 1] = task.channel[0]
        for k in range(len(task.inverse_norms)):
            row, own_row, factor = task.channels[task.channel[0], k, first:stop], H[k], task.inverse_norms[k]
            for e in range(len(row)):
                own_row[e] = factor * row[e]
    x, x_new, pull = task.x[first:stop], task.x_new[first:stop], units.pull[unit]
    length = to_unit_length(task.weights, per_user)
    narrow.adjoint(H, per_user, per_antenna, units.work[unit])
    for e in range(len(x)):
        pull[e] = length * per_antenna[e]
    prox_linear_step(x, task.tau[first:stop], pull, x_new)
    add_step(x, pull, x_new, units.shares[unit])
    length = to_unit_length(x_new, per_antenna)
    narrow.forward(H, per_antenna, per_user, units.work[unit])
    received = units.shares[unit, SUMS:]
    for i in range(len(task.weights)):
        received[i] = length * per_user[i]


@rule
def lead_iteration(units: Units, task: Task, alone: int, total: np.ndarray) -> int:
    """Have all units do their work, and add up their shares in ``total``.

    ``alone`` is the number of iterations for which the leader asks for no help. The next such number is returned.
    """
    count, entries = len(units.flags), units.columns[0].size
    for unit in range(1, 0 if alone else count):
        atomics.write(units.flags[unit], OFFERED)
    for unit in range(count):
        if unit == 0 or alone or atomics.replace(units.flags[unit], OFFERED, IDLE):
            work_of_unit(units, unit, task)
    spins = 0
    fill(total, 0.0)
    for unit in range(count):
        while atomics.read(units.flags[unit]) == TAKEN:
            spins += 1
            if spins > PATIENCE + 2 * entries:
                atomics.yield_core()
        share = units.shares[unit]
        for i in range(len(total)):
            total[i] += share[i]
    return 1 + WORK_ALONE // (count * entries) if spins > PATIENCE + 2 * entries else max(alone - 1, 0)


@kernel
def help_leader(units: Units, task: Task, helper: int, threads: int) -> None:
    """Take every offer of this helper's own units, until it is dismissed. The leader is thread 0."""
    spins = 0
    while atomics.read(units.flags[helper]) != DISMISSED:
        for unit in range(helper, len(units.flags), threads):
            flag = units.flags[unit]
            if atomics.read(flag) == OFFERED and atomics.replace(flag, OFFERED, TAKEN):
                work_of_unit(units, unit, task)
                atomics.write(flag, IDLE)
                spins = 0
        spins += 1
        if spins > SPINS_TO_YIELD:
            atomics.yield_core()
