"""Proximal Jacobian ADMM over a batch. The slots of a coherence block iterate together, and each stops on its own."""

import numpy as np

from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel
from slplink.solvers.kernels.lapack import adjoint, forward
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
    Answers,
    Batch,
    combine,
    copy,
    fill,
    load_constraints,
    project,
    scale_rows,
    unscale,
)


@kernel
def solve(batch: Batch, out: Answers, settings: Settings, blocks: Blocks, state: State) -> None:
    C, L, K = batch.indices.shape
    T, N = len(state.x), batch.channels.shape[2]
    U, pull, X = (np.empty((T, K), np.complex128), np.empty((T, N), np.complex128), np.empty((T, N), np.complex128))
    real_pull, real_X, real_out = pull.view(np.float64), X.view(np.float64), out.x.view(np.float64)
    scale, running, first_tau = np.empty(K), np.empty(T, np.int64), np.empty(2 * N)
    for c in range(C):
        H = batch.channels[c]
        if not scale_rows(H, settings.row_norm, scale):
            continue
        if settings.row_factor:
            fill(scale, settings.row_factor)
        for first in range(0, L, T):
            n, iteration = min(T, L - first), 0
            for s in range(n):
                load_constraints(batch, batch.indices[c, first + s], scale, state.rows[s], state.b[s], state.pinned[s])
                restart(state, s)
                running[s] = s
                if first + s == 0 or not settings.shared:
                    analyse_blocks(state, s, H, blocks, settings)
                    copy(state.tau[s], first_tau)
                copy(first_tau, state.tau[s])
                follow_schedule(state, s, settings, 0)
            while n:
                iteration += 1
                allow_interrupt(iteration)
                for a in range(n):
                    s = running[a]
                    slack(state, s, state.Ax[s], state.rho[s])
                    ascend(state, s, state.Ax[s], state.rho[s], state.w[s])
                    combine(state.rows[s], state.w[s], U[a])
                adjoint(H, U[:n], pull[:n])
                for a in range(n):
                    s = running[a]
                    update_signal(state, s, blocks, settings, real_pull[a], real_X[a])
                forward(H, X[:n], U[:n])
                kept = 0
                for a in range(n):
                    s = running[a]
                    project(state.rows[s], U[a], state.Ax_new[s])
                    update_multiplier(state, s, settings)
                    status = conclude(state, s, settings, real_X[a], iteration, out.trace[c, first + s])
                    if status == RUNNING:
                        running[kept] = s
                        kept += 1
                    else:
                        out.iterations[c, first + s], out.status[c, first + s] = iteration, status
                        copy(state.x[s], real_out[c, first + s])
                        unscale(state.best_w[s], scale, out.multipliers[c, first + s])
                n = kept
