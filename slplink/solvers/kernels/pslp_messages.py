"""Proximal Jacobian ADMM on units that send quantised messages, one slot after another."""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint
from slplink.solvers.kernels.messages import checked_status, doubt, quantise, round_sums
from slplink.solvers.kernels.pslp_rules import (
    Blocks,
    Settings,
    State,
    analyse_blocks,
    ascend,
    conclude,
    follow_schedule,
    restart,
    slack,
    update_multiplier,
    update_signal,
)
from slplink.solvers.kernels.slots import (
    RUNNING,
    SOLVED,
    Answers,
    Batch,
    combine,
    copy,
    dot,
    fill,
    load_constraints,
    project,
    scale_rows,
    unscale,
)
from slplink.solvers.quantiser import Quantiser


class Senders(NamedTuple):
    """Unit i holds the entries ``entries[starts[i]:starts[i + 1]]`` of x."""

    entries: np.ndarray
    starts: np.ndarray
    usual: Quantiser
    checking: Quantiser


@rule
def _share(columns: np.ndarray, entries: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y = H x over these entries of x. ``columns`` has a row for each entry, and all arrays are real."""
    fill(y, 0.0)
    for e in entries:
        column, value = columns[e], x[e]
        for j in range(len(y)):
            y[j] += value * column[j]


@rule
def _sums(entries: np.ndarray, dx: np.ndarray, x_new: np.ndarray, pull: np.ndarray, sums: np.ndarray) -> None:
    """Write these entries' share of ``State.sums``."""
    fill(sums, 0.0)
    for e in entries:
        sums[0] += dx[e] * dx[e]
        sums[1] += dx[e] * (pull[e] - 2 * x_new[e])
        sums[2] += x_new[e] * x_new[e]
        sums[3] += pull[e] * pull[e]


@rule
def _send(lag: np.ndarray, quantiser: Quantiser, size: float, heard: np.ndarray, total: np.ndarray) -> None:
    """Quantise a lag. ``heard`` gets what the message carries, and that is added to the total."""
    factor = size * quantise(lag, quantiser, size, heard)
    for j in range(len(lag)):
        heard[j] *= factor
        total[j] += heard[j]


@kernel
def solve(
    batch: Batch, out: Answers, settings: Settings, blocks: Blocks, state: State, senders: Senders, checks: np.ndarray
) -> None:
    """``state`` holds one slot, and its Ax is the sum of the z_i. ``checks``, ``[C, L]``, counts the finer messages."""
    C, L, K = batch.indices.shape
    N, units = batch.channels.shape[2], len(senders.starts) - 1
    y, pull, columns = (
        np.empty((1, K), np.complex128),
        np.empty((1, N), np.complex128),
        np.empty((2 * N, K), np.complex128),
    )
    real_y, real_pull, real_columns = y[0].view(np.float64), pull[0].view(np.float64), columns.view(np.float64)
    x_new, dx, scale, sums, real_out = (
        np.empty(2 * N),
        np.empty(2 * N),
        np.empty(K),
        np.empty(4),
        out.x.view(np.float64),
    )
    room = np.empty((4, units, 2 * K))
    lag, new_lag, change, heard = room[0], room[1], room[2], room[3]
    for c in range(C):
        H = batch.channels[c]
        if not scale_rows(H, settings.row_norm, scale):
            continue
        if settings.row_factor:
            fill(scale, settings.row_factor)
        for n in range(N):
            for k in range(K):
                columns[2 * n, k], columns[2 * n + 1, k] = H[k, n], 1j * H[k, n]
        for slot in range(L):
            load_constraints(batch, batch.indices[c, slot], scale, state.rows[0], state.b[0], state.pinned[0])
            restart(state, 0)
            analyse_blocks(state, 0, H, blocks, settings)
            follow_schedule(state, 0, settings, 0)
            iteration, status, size = 0, RUNNING, np.sqrt(dot(state.b[0], state.b[0]))
            while status == RUNNING:
                iteration += 1
                allow_interrupt(iteration)
                steps = state.steps[0]
                slack(state, 0, state.Ax[0], state.rho[0])
                ascend(state, 0, state.Ax[0], state.rho[0], state.w[0])
                combine(state.rows[0], state.w[0], y[0])
                adjoint(H, y, pull)
                update_signal(state, 0, blocks, settings, real_pull, x_new)
                for e in range(2 * N):
                    dx[e] = x_new[e] - state.x[0, e]
                copy(state.Ax[0], state.Ax_new[0])
                for i in range(units):
                    _share(real_columns, senders.entries[senders.starts[i] : senders.starts[i + 1]], dx, real_y)
                    project(state.rows[0], y[0], change[i])
                    for j in range(2 * K):
                        new_lag[i, j] = change[i, j] + (lag[i, j] if steps else 0.0)
                    _send(new_lag[i], senders.usual, size, heard[i], state.Ax_new[0])
                update_multiplier(state, 0, settings)
                fill(state.sums[0], 0.0)
                for i in range(units):
                    _sums(senders.entries[senders.starts[i] : senders.starts[i + 1]], dx, x_new, real_pull, sums)
                    round_sums(state, settings, senders.usual, change[i], heard[i], size, sums)
                    for n in range(len(sums)):
                        state.sums[0, n] += size**2 * sums[n]
                status = conclude(state, 0, settings, x_new, iteration, out.trace[c, slot])
                if state.steps[0] > steps:
                    lag, new_lag = new_lag, lag
                if status == SOLVED:
                    all_doubt = 0.0
                    for i in range(units):
                        _send(lag[i], senders.checking, size, heard[i], state.Ax[0])
                        all_doubt += doubt(lag[i], state.b[0])
                    status = checked_status(state, settings, iteration, all_doubt)
                    checks[c, slot] += 1
            out.iterations[c, slot], out.status[c, slot] = iteration, status
            copy(state.x[0], real_out[c, slot])
            unscale(state.best_w[0], scale, out.multipliers[c, slot])
