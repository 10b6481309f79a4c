"""Gradient projection on the dual:  min f = |A'lam|^2/4 - b'lam  over lam >= 0,  with x = A'lam/2."""

import numpy as np

from slplink.core.problem import TILE
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, forward
from slplink.solvers.kernels.slots import (
    RUNNING,
    Answers,
    Batch,
    Stopping,
    combine,
    copy,
    dot,
    dual_bound,
    energy,
    fill,
    is_due,
    load_constraints,
    project,
    record,
    relative,
    scale_rows,
    unscale,
    verdict,
    violation,
)

ARMIJO = 1e-4
REGROWTH = 1.5
"""The classic search starts from this multiple of the last step."""


@rule
def projected_direction(
    lam: np.ndarray, Ax: np.ndarray, b: np.ndarray, pinned: np.ndarray, step: float, d: np.ndarray
) -> float:
    """d = P(lam - step grad f) - lam, where grad f = Ax - b. Returns f's slope along d."""
    slope = 0.0
    for i in range(len(d)):
        free = -step * (Ax[i] - b[i])
        d[i] = free if pinned[i] else max(free, -lam[i])
        slope += d[i] * (Ax[i] - b[i])
    return slope


@rule
def line_search(slope: float, curvature: float) -> float:
    """Apply Armijo's rule. f changes by t slope + t^2 curvature, so a trial costs no matrix product."""
    t = 1.0
    while t * curvature > (ARMIJO - 1) * slope and t > 1e-30:
        t /= 2
    return t


@rule
def add(target: np.ndarray, factor: float, step: np.ndarray) -> None:
    """target += factor step."""
    for i in range(len(target)):
        target[i] += factor * step[i]


@kernel
def solve(batch: Batch, out: Answers, stopping: Stopping, classic: bool) -> None:
    """Solve all slots.

    With ``classic``, Armijo's rule searches along the projection arc, and each trial costs a matrix product.
    """
    C, L, K = batch.indices.shape
    T, N = min(L, TILE), batch.channels.shape[2]
    rows, pinned = np.empty((T, 2 * K), np.complex128), np.empty((T, 2 * K), np.bool_)
    b, lam, Ax, d = np.empty((T, 2 * K)), np.empty((T, 2 * K)), np.empty((T, 2 * K)), np.empty((T, 2 * K))
    U, X = np.empty((T, K), np.complex128), np.empty((T, N), np.complex128)
    step, slope, gaps, scale = np.empty(T), np.empty(T), np.empty((T, 2)), np.empty(K)
    running = np.empty(T, np.int64)
    for c in range(C):
        H = batch.channels[c]
        if not scale_rows(H, 1.0, scale):
            continue
        for first in range(0, L, T):
            x, n, iteration = out.x[c, first:], min(T, L - first), 0
            for s in range(n):
                load_constraints(batch, batch.indices[c, first + s], scale, rows[s], b[s], pinned[s])
                fill(lam[s], 0.0)
                fill(Ax[s], 0.0)
                running[s], step[s] = s, 2.0
            while n:
                iteration += 1
                allow_interrupt(iteration)
                for a in range(n):
                    s = running[a]
                    slope[s] = projected_direction(lam[s], Ax[s], b[s], pinned[s], step[s], d[s])
                    combine(rows[s], d[s], U[a])
                adjoint(H, U[:n], X[:n])
                for a in range(n):
                    s = running[a]
                    while classic and line_search(slope[s], energy(X[a]) / 4) < 1 and step[s] > 1e-30:
                        step[s] /= 2
                        slope[s] = projected_direction(lam[s], Ax[s], b[s], pinned[s], step[s], d[s])
                        combine(rows[s], d[s], U[a])
                        adjoint(H, U[a : a + 1], X[a : a + 1])
                    length, curvature = dot(d[s], d[s]), energy(X[a]) / 4
                    t = line_search(slope[s], curvature)
                    add(lam[s], t, d[s])
                    add(x[s], t / 2, X[a])
                    gaps[s, 0] = relative(t * t * curvature, energy(x[s]))
                    gaps[s, 1] = relative(t * t * length, dot(lam[s], lam[s]))
                    if classic:
                        step[s] = min(REGROWTH * step[s], 1e12)
                    else:  # Barzilai and Borwein's trial step: the inverse of the last step's curvature
                        step[s] = length / (2 * curvature) if length < 1e12 * curvature else 2.0
                    copy(x[s], X[a])
                forward(H, X[:n], U[:n])
                kept = 0
                for a in range(n):
                    s = running[a]
                    project(rows[s], U[a], Ax[s])
                    trace, gap, status = out.trace[c, first + s], gaps[s, 0], RUNNING
                    if len(trace) or is_due(stopping, iteration, gap):
                        power, miss = energy(x[s]), violation(Ax[s], b[s], pinned[s])
                        record(trace, iteration, (gap, gaps[s, 1], power, miss))
                        bound = dual_bound(dot(b[s], lam[s]), 4 * power)
                        status = verdict(stopping, iteration, gap, power, bound, miss)
                    out.iterations[c, first + s], out.status[c, first + s] = iteration, status
                    if status != RUNNING:
                        unscale(lam[s], scale, out.multipliers[c, first + s])
                    running[kept] = s
                    kept += status == RUNNING
                n = kept
