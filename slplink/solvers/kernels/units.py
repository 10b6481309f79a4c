"""The processor units of PSLP-LA in shared memory. Each unit holds the columns of the channel for some antennas.

In each iteration the leading thread publishes the weights w and offers every unit's work. A helping thread takes a unit
if the thread is idle, and the leader computes the units that no helper has taken. So the leader never waits for a
thread that has not begun, and the answer does not depend on which thread computed which unit.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels import atomics, narrow
from slplink.solvers.kernels.atomics import CACHE_LINE
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.pslp_rules import add_step
from slplink.solvers.kernels.slots import copy, fill
from slplink.support.arrays import aligned

IDLE, OFFERED, TAKEN, DISMISSED = range(4)
SPINS_TO_YIELD = 20_000
"""A helper that has read its flags this many times without finding work yields its core to other threads."""
PATIENCE, PATIENCE_PER_ENTRY = 1_000_000, 20
"""How long the leader waits for a helper before it yields its own core, in readings of a flag.

A helper that takes longer has lost its core, and is not just loading a new channel.
"""
WORK_ALONE = 10**8
"""The work that the leader does alone after a helper was late, in entries of the channel. It takes about 20 ms."""
SUMS = 4
KEPT, TAKEN_OVER, TAU, WEIGHTS = range(4)
"""The places in the leader's message. x_i becomes KEPT x_i + TAKEN_OVER x_i+, and the weights u follow tau."""


class Units(NamedTuple):
    """U units, each with room for E real entries of x. The first four arrays have the precision of the products."""

    columns: np.ndarray  # [U, padded K, E]: of the channel with rows of length 1
    per_user: np.ndarray  # [U, 2 padded K]
    per_antenna: np.ndarray  # [U, 3, E]: x_i, x_i+ and A_i'w
    work: np.ndarray  # [U, 2, E]
    shares: np.ndarray  # [U, SUMS + 2K]: a unit's share of ``State.sums``, and then its share of H x+
    flags: np.ndarray  # [U, CACHE_LINE]: IDLE to DISMISSED, and then the channel whose columns the unit holds
    starts: np.ndarray  # [U + 1]: where each unit's entries of x start


class Task(NamedTuple):
    """What all units read in an iteration. All are real arrays."""

    channels: np.ndarray  # [C, K, 2Nt]
    channel: np.ndarray  # [1]: the index of the present channel
    inverse_norms: np.ndarray  # [K], of its rows
    message: np.ndarray  # [WEIGHTS + 2K], with the u for which A'w = H^H u on the rows of length 1


def new_units(users: int, starts: np.ndarray, dtype: type) -> Units:
    count, rows = len(starts) - 1, narrow.padded_rows(users)
    entries = _whole_lines(int(np.diff(starts).max()))
    shapes = (rows, entries), (_whole_lines(2 * rows),), (3, entries), (2, entries)
    columns, per_user, per_antenna, work = (aligned((count, *shape), dtype) for shape in shapes)
    shares = aligned((count, _whole_lines(SUMS + 2 * users)))
    flags = aligned((count, CACHE_LINE), np.int64)
    flags[:, 1] = -1
    return Units(columns, per_user, per_antenna, work, shares, flags, starts)


def _whole_lines(entries: int) -> int:
    return -(-entries // (2 * CACHE_LINE)) * 2 * CACHE_LINE


@rule
def renew(message: np.ndarray, x: np.ndarray, x_new: np.ndarray, target: np.ndarray) -> None:
    """Follow the leader's decision on the last step: take it, go back, or start again from zero."""
    kept, taken_over = message[KEPT] != 0, message[TAKEN_OVER] != 0
    for e in range(len(target)):
        old, new = x[e], x_new[e]
        target[e] = new if taken_over else old if kept else 0.0


@rule
def gather(units: Units, task: Task, x: np.ndarray) -> None:
    """Gather the whole x after the leader's last decision. No unit may be at work."""
    for unit in range(len(units.flags)):
        own = x[units.starts[unit] : units.starts[unit + 1]]
        renew(task.message, units.per_antenna[unit, 0], units.per_antenna[unit, 1], own)


@rule
def load_columns(units: Units, unit: int, task: Task) -> None:
    """Copy the unit's columns of the present channel, unless it holds them already."""
    if units.flags[unit, 1] == task.channel[0]:
        return
    units.flags[unit, 1] = task.channel[0]
    channel, first, stop = task.channels[task.channel[0]], units.starts[unit], units.starts[unit + 1]
    for k in range(len(channel)):
        row, own_row, factor = channel[k, first:stop], units.columns[unit, k], task.inverse_norms[k]
        for e in range(len(row)):
            own_row[e] = factor * row[e]


@rule
def work_of_unit(units: Units, unit: int, task: Task) -> None:
    """Compute A_i'w, then the update of x_i, and then the unit's share of H x+."""
    H, per_user, work, share = units.columns[unit], units.per_user[unit], units.work[unit], units.shares[unit]
    x, x_new, pull = units.per_antenna[unit, 0], units.per_antenna[unit, 1], units.per_antenna[unit, 2]
    weights = task.message[WEIGHTS:]
    load_columns(units, unit, task)
    renew(task.message, x, x_new, x)
    copy(weights, per_user)
    atomics.fetch_for_writing(share)
    narrow.adjoint(H, per_user, pull, work)
    inverse = x.dtype.type(1 / (2 + task.message[TAU]))
    for e in range(len(x)):  # with the prox-linear term, the step needs no other entry of x
        x_new[e] = inverse * (pull[e] - x[e] - x[e])
    add_step(x, pull, x_new, share)
    narrow.forward(H, x_new, per_user, work)
    copy(per_user[: len(weights)], share[SUMS:])


@rule
def take(flag: np.ndarray, state: int, task: Task) -> bool:
    """Take a unit's work if it is on offer. Reading first leaves the flag in the other core's cache if it is not."""
    if atomics.read(flag) != OFFERED:
        return False
    atomics.fetch(task.message)
    return atomics.replace(flag, OFFERED, state)


@rule
def lead_iteration(units: Units, task: Task, alone: int, total: np.ndarray) -> int:
    """Have all units do their work, and add up their shares in ``total``.

    ``alone`` is the number of iterations for which the leader asks for no help. The next such number is returned.
    """
    count, entries = len(units.flags), units.columns[0].size
    for unit in range(1, 0 if alone else count):
        atomics.write(units.flags[unit], OFFERED)
    for unit in range(count):
        if unit == 0 or alone or take(units.flags[unit], IDLE, task):
            work_of_unit(units, unit, task)
    spins, patience = 0, PATIENCE + PATIENCE_PER_ENTRY * entries
    fill(total, 0.0)
    for unit in range(count):
        while atomics.read(units.flags[unit]) == TAKEN:
            spins += 1
            if spins > patience:
                atomics.yield_core()
        share = units.shares[unit]
        atomics.fetch(share)
        for i in range(len(total)):
            total[i] += share[i]
    atomics.fetch_for_writing(task.message)
    return 1 + WORK_ALONE // (count * entries) if spins > patience else max(alone - 1, 0)


@kernel
def help_leader(units: Units, task: Task, helper: int, threads: int) -> None:
    """Take every offer of this helper's own units, until it is dismissed. The leader is thread 0."""
    spins = 0
    while atomics.read(units.flags[helper]) != DISMISSED:
        for unit in range(helper, len(units.flags), threads):
            flag = units.flags[unit]
            if take(flag, TAKEN, task):
                work_of_unit(units, unit, task)
                atomics.write(flag, IDLE)
                spins = 0
        spins += 1
        if spins > SPINS_TO_YIELD:
            atomics.yield_core()
