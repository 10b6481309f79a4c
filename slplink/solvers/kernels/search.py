"""A tabu search on a discrete set. Each move switches one entry, or one part of it, to its second-best value."""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.margins import Boundaries
from slplink.solvers.kernels.sets import GRID, Limits, inner, nearest_point, squared
from slplink.solvers.kernels.slots import copy, energy

MOVES_PER_USER, MIN_MOVES, MAX_MOVES = 4, 64, 512
"""Only the moves of least regret are tried. An optimum on the hull leaves about 2K parts between two values."""
TENURES = 5
"""A move is tabu for 2 steps plus a varying number below this one, so that the search does not cycle."""


class Moves(NamedTuple):
    """Room for all moves, ``[2 Nt]``, and for the M that are tried."""

    antenna: np.ndarray
    change: np.ndarray  # of x
    regret: np.ndarray  # how much farther the new value lies from the relaxed signal
    effect: np.ndarray  # [4K, M]: on each margin. Single precision is enough: the result is measured again.
    cost: np.ndarray  # [M]
    barred_until: np.ndarray  # [M]
    shortfall: np.ndarray  # [4K]
    current: np.ndarray  # [Nt]


@kernel
def room_for_moves(K: int, N: int) -> Moves:
    M = min(2 * N, max(MOVES_PER_USER * K, MIN_MOVES), MAX_MOVES)
    return Moves(
        np.empty(2 * N, np.int64),
        np.empty(2 * N, np.complex128),
        np.empty(2 * N),
        np.empty((4 * K, M), np.float32),
        np.empty(M, np.float32),
        np.empty(M, np.int64),
        np.empty(4 * K, np.float32),
        np.empty(N, np.complex128),
    )


@rule
def list_moves(limits: Limits, v: np.ndarray, x: np.ndarray, moves: Moves) -> int:
    """List the moves from x, which is v rounded. Return their number."""
    count = 0
    for n in range(len(x)):
        for part in range(2 if limits.kind == GRID else 1):
            if limits.kind == GRID:
                level, wanted = (x[n].imag, v[n].imag) if part else (x[n].real, v[n].real)
                step = limits.step if wanted > level else -limits.step
                step = step if abs(level + step) < limits.reach + limits.step / 2 else -step
                change = complex(0.0, step) if part else complex(step, 0.0)
            else:
                change = nearest_point(limits.points, v[n], x[n]) - x[n]
            moves.antenna[count], moves.change[count] = n, change
            moves.regret[count] = squared(change) + 2 * inner(change, x[n] - v[n])
            count += 1
    return count


@rule
def bring_least_forward(moves: Moves, count: int, wanted: int) -> None:
    """Apply Hoare's selection, so that the ``wanted`` moves of least regret come first, in any order."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = moves.regret[wanted - 1], low, high
        while i <= j:
            while moves.regret[i] < pivot:
                i += 1
            while moves.regret[j] > pivot:
                j -= 1
            if i <= j:
                moves.regret[i], moves.regret[j] = moves.regret[j], moves.regret[i]
                moves.antenna[i], moves.antenna[j] = moves.antenna[j], moves.antenna[i]
                moves.change[i], moves.change[j] = moves.change[j], moves.change[i]
                i, j = i + 1, j - 1
        low, high = (i if j < wanted - 1 else low), (j if i > wanted - 1 else high)


@rule
def price(shortfall: np.ndarray, effect: np.ndarray, cost: np.ndarray) -> None:
    """Compute the cost after each move: the sum of the fourth powers of the margins' shortfalls."""
    for m in range(len(cost)):
        cost[m] = 0
    for j in range(len(shortfall)):
        gap = shortfall[j]
        for m in range(len(cost)):
            short = max(gap - effect[j, m], np.float32(0))
            cost[m] += (short * short) * (short * short)


@rule
def cheapest(moves: Moves, cost: np.ndarray, step: int, spare_power: float) -> int:
    """Return the cheapest move that is neither barred nor beyond the budget, or -1 if there is none."""
    chosen, least = -1, np.inf
    for m in range(len(cost)):
        if cost[m] < least and moves.barred_until[m] <= step and added_power(moves, m) <= spare_power:
            chosen, least = m, cost[m]
    return chosen


@rule
def added_power(moves: Moves, m: int) -> float:
    """Return |x_n + change|^2 - |x_n|^2, for the antenna n of move m."""
    entry = moves.current[moves.antenna[m]]
    return squared(entry + moves.change[m]) - squared(entry)


@rule
def make(moves: Moves, m: int, shortfall: np.ndarray) -> float:
    """Make a move, which turns it into its reverse. Returns the largest shortfall after it."""
    moves.current[moves.antenna[m]] += moves.change[m]
    moves.change[m] = -moves.change[m]
    largest = -np.inf
    for j in range(len(shortfall)):
        shortfall[j] -= moves.effect[j, m]
        moves.effect[j, m] = -moves.effect[j, m]
        largest = max(largest, shortfall[j])
    return largest


@rule
def improve(
    H: np.ndarray,
    limits: Limits,
    boundaries: Boundaries,
    distance: np.ndarray,
    v: np.ndarray,
    x: np.ndarray,
    moves: Moves,
    aim: float,
    steps: int,
) -> None:
    """Replace x, which is v rounded and has these distances, by the best signal found in ``steps`` steps."""
    J, count = len(distance), list_moves(limits, v, x, moves)
    M = min(count, len(moves.cost))
    bring_least_forward(moves, count, M)
    shortfall, cost, best = moves.shortfall[:J], moves.cost[:M], -np.inf
    for j in range(J):
        unit, row = 1 / (boundaries.clearance[j] * aim), H[boundaries.user[j]]
        shortfall[j] = 1 - distance[j] * unit
        best = max(best, shortfall[j])
        for m in range(M):
            moves.effect[j, m] = unit * inner(boundaries.normal[j], row[moves.antenna[m]] * moves.change[m])
    for m in range(M):
        moves.barred_until[m] = 0
    copy(x, moves.current)
    spare_power = limits.mean_power * len(x) * (1 + 1e-9) - energy(x)
    tenures = max(min(TENURES, M // 3), 1)
    for step in range(steps):
        allow_interrupt(step)
        price(shortfall, moves.effect, cost)
        chosen = cheapest(moves, cost, step, spare_power)
        if chosen < 0:
            continue
        spare_power -= added_power(moves, chosen)
        moves.barred_until[chosen] = step + 2 + (7 * step) % tenures
        largest = make(moves, chosen, shortfall)
        if largest < best:
            best = largest
            copy(moves.current, x)
