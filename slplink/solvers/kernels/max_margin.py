"""The largest worst margin: solve on the set's convex hull, pull the signal onto the set, then search nearby."""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels import margins, search
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.margins import Boundaries, best_gain, worst
from slplink.solvers.kernels.saddle import (
    Point,
    Saddle,
    accept,
    checked_norm,
    dual_bound,
    measure,
    propose,
    squared_norm,
    start,
)
from slplink.solvers.kernels.search import Moves
from slplink.solvers.kernels.sets import Limits, inner, onto_set, times
from slplink.solvers.kernels.slots import SOLVED, Answers, Batch, copy, dot, scale_rows

BOUND_EVERY = 4
"""The number of steps between two computations of the bound. A bound costs about half a step."""
FIRST_EPOCH = 8
"""The first step at which the step size is adapted to the norm of the weights.

It is adapted again whenever the step count has doubled, which is rare enough for convergence.
"""
NEGLIGIBLE = 1e-5
"""A bound below this share of the first bound shows that no positive margin can be reached."""
AIM = 1.2
"""The search measures how far the margins are below this multiple of the bound, so that all small margins matter."""


class Effort(NamedTuple):
    tolerance: float  # the first stage ends this near to the bound,
    hull_steps: int  # or after this many steps
    pull_steps: int = 0
    last_pull: float = 0.0  # as a multiple of the distance to the set
    search_steps: int = 0


class Progress(NamedTuple):
    steps: int
    tau: float
    norm: float
    gain: float
    bound: float


@rule
def on_hull(saddle: Saddle, effort: Effort, norm: float, best: np.ndarray) -> Progress:
    """Run the first stage, on the convex hull. ``best`` gets the signal with the largest margin."""
    now, new = saddle.now, saddle.proposal
    signal_size, weights_size = np.sqrt(saddle.limits.mean_power * len(best)), np.sqrt(dot(now.weights, now.weights))
    margin, gain, bound, first_bound = -np.inf, now.gain[0], np.inf, np.inf
    step, tau, epoch = 0, 0.0, FIRST_EPOCH
    while step < effort.hull_steps:
        step += 1
        allow_interrupt(step)
        if step == epoch:
            weights_size, epoch = np.sqrt(weights_size * np.sqrt(dot(now.weights, now.weights))), 2 * epoch
        tau = signal_size / (weights_size * np.sqrt(norm))
        for n in range(len(best)):
            saddle.v[n] = now.x[0, n] + times(tau, now.ascent[0, n])
        propose(saddle, tau, norm)
        if step % BOUND_EVERY == 0 or step == effort.hull_steps:
            bound, norm = min(bound, dual_bound(saddle)), checked_norm(saddle, norm)
            first_bound = bound if first_bound == np.inf else first_bound
        accept(saddle)
        reached = worst(saddle.boundaries, new.distance, 0.0)[0]
        if reached > margin:
            margin, gain = reached, new.gain[0]
            copy(new.x[0], best)
        near = bound - margin <= effort.tolerance * abs(bound)
        if bound < np.inf and (near or abs(bound) < NEGLIGIBLE * first_bound):
            break
    return Progress(step, tau, norm, gain, bound)


@rule
def pull(saddle: Saddle, effort: Effort, progress: Progress, x: np.ndarray) -> float:
    """Run the iteration with a growing pull towards the nearest signal of the set, and return the gain.

    x receives the best of those signals. If a search follows, x receives the last one, which is ``saddle.v`` rounded.
    """
    now, new, rounded, distance = saddle.now, saddle.proposal, saddle.spare[:1], saddle.spare_weights
    margin, gain, scale = -np.inf, progress.gain, 1.0
    for step in range(effort.pull_steps + 1):
        allow_interrupt(step)
        onto_set(saddle.limits, new.x[0], rounded[0], False)
        if effort.search_steps == 0 or step == effort.pull_steps:
            measure(saddle, rounded, new.gain[0], distance)
            reached = worst(saddle.boundaries, distance, 0.0)[0]
            if reached > margin:
                margin, gain = reached, new.gain[0]
                copy(rounded[0], x)
        if step < effort.pull_steps:
            strength = effort.last_pull * (step + 1) / effort.pull_steps
            for n in range(len(x)):
                towards_set = times(strength, rounded[0, n] - new.x[0, n])
                saddle.v[n] = now.x[0, n] + times(progress.tau, now.ascent[0, n]) + towards_set
            scale = propose(saddle, progress.tau, progress.norm)
            accept(saddle)
    for n in range(len(x)):
        saddle.v[n] = times(scale, saddle.v[n])
    return gain


@rule
def solve_slot(
    saddle: Saddle, effort: Effort, norm: float, fixed_gain: float, moves: Moves, x: np.ndarray
) -> tuple[int, float, float]:
    """Write the signal to x, ``[1, Nt]``. Return the number of iterations, the gain and the bound."""
    start(saddle, fixed_gain)
    progress = on_hull(saddle, effort, norm, x[0])
    if effort.pull_steps == 0:
        return progress.steps, progress.gain, progress.bound
    gain, distance = pull(saddle, effort, progress, x[0]), saddle.spare_weights
    if effort.search_steps and 0 < progress.bound < np.inf:
        aim, steps = AIM * progress.bound, effort.search_steps
        search.improve(saddle.H, saddle.limits, saddle.boundaries, distance, saddle.v, x[0], moves, aim, steps)
    if saddle.free_gain:
        measure(saddle, x, gain, distance)
        gain = best_gain(saddle.boundaries, distance, gain)
    return progress.steps + effort.pull_steps, gain, progress.bound


@rule
def overlap(batch: Batch) -> float:
    """Return the largest relative amount by which a user's boundaries raise the map's squared norm above that of H."""
    most = 0.0
    for m in range(len(batch.normals)):
        two_sided = batch.pinned[m, 0] or batch.pinned[m, 1]
        most = max(most, 1.0 if two_sided else abs(inner(batch.normals[m, 0], batch.normals[m, 1])))
    return most


@kernel
def solve(
    batch: Batch,
    out: Answers,
    limits: Limits,
    effort: Effort,
    clearances: np.ndarray,
    shares: np.ndarray,
    gains: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Solve all slots.

    ``shares``, ``gains`` and ``bounds`` are ``[C, L]``. A share multiplies the mean power. Where a gain is given as
    NaN, the kernel chooses it.
    """
    C, L, K = batch.indices.shape
    N = batch.channels.shape[2]
    H, y, signals = np.empty((K, N), np.complex128), np.empty((1, K), np.complex128), np.empty((8, N), np.complex128)
    scale, unit, rows, point_gains = np.empty(K), np.empty(K), np.empty((5, 4 * K)), np.empty(2)
    room = Boundaries(np.empty(4 * K, np.int64), np.empty(4 * K, np.complex128), np.empty(4 * K), np.empty(4 * K))
    moves = search.room_for_moves(K, N) if effort.search_steps else search.room_for_moves(0, 0)
    for c in range(C):
        if not scale_rows(batch.channels[c], 1.0, scale):
            continue
        weakest = 0.0
        for k in range(K):
            weakest = max(weakest, scale[k] * batch.amplitude[k])
        for k in range(K):  # unit rows, and margins in units of the weakest user's target
            unit[k] = scale[k] * batch.amplitude[k] / weakest
            for n in range(N):
                H[k, n] = times(scale[k], batch.channels[c, k, n])
        norm = (1 + overlap(batch)) * squared_norm(H, y, signals[:1])
        for s in range(L):
            chosen = np.isnan(gains[c, s])
            J = margins.load(batch, clearances, batch.indices[c, s], unit, chosen, room)
            boundaries = Boundaries(room.user[:J], room.normal[:J], room.toll[:J], room.clearance[:J])
            now = Point(signals[0:1], point_gains[:1], rows[0, :J], rows[1, :J], signals[1:2])
            proposal = Point(signals[2:3], point_gains[1:], rows[2, :J], rows[3, :J], signals[3:4])
            free = chosen and J > 2 * K
            own_limits = Limits(shares[c, s] * limits.mean_power, *limits[1:])
            saddle = Saddle(H, own_limits, boundaries, free, now, proposal, signals[4], y, signals[5:], rows[4, :J])
            given = 0.0 if chosen else gains[c, s] * weakest
            steps, gain, bound = solve_slot(saddle, effort, norm, given, moves, out.x[c, s : s + 1])
            out.status[c, s], out.iterations[c, s] = SOLVED, steps
            gains[c, s], bounds[c, s] = gain / weakest, bound / weakest
