"""PSLP-LA on the processor units of ``units``, one slot after another. The update rules are those of ``pslp``."""

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.lapack import adjoint, forward
from slplink.solvers.kernels.pslp_rules import (
    Settings,
    State,
    ascend,
    conclude,
    follow_schedule,
    restart,
    slack,
    update_multiplier,
)
from slplink.solvers.kernels.slots import (
    DIVERGED,
    ITERATION_LIMIT,
    RUNNING,
    UNCERTIFIED,
    Answers,
    Batch,
    combine,
    copy,
    dot,
    dual_bound,
    energy,
    fill,
    load_constraints,
    project,
    scale_rows,
    unscale,
    verdict,
    violation,
)
from slplink.solvers.kernels.units import SUMS, Task, Units, lead_iteration


@rule
def measure_exactly(H: np.ndarray, state: State, x: np.ndarray, per_user: np.ndarray, pull: np.ndarray) -> float:
    """Renew Ax and the dual bound on the channel itself, in double precision. Returns the violation."""
    forward(H, x, per_user)
    project(state.rows[0], per_user[0], state.Ax[0])
    combine(state.rows[0], state.best_w[0], per_user[0])
    adjoint(H, per_user, pull)
    state.bound[0] = dual_bound(dot(state.b[0], state.best_w[0]), energy(pull[0]))
    return violation(state.Ax[0], state.b[0], state.pinned[0])


@kernel
def solve(batch: Batch, out: Answers, settings: Settings, state: State, units: Units, task: Task) -> None:
    """The leader's part. ``state`` holds one slot, and ``task`` shares its x and tau."""
    C, L, K = batch.indices.shape
    is_rounded = units.columns.itemsize < 8
    scale, rows, total = np.empty(K), np.empty(2 * K, np.complex128), np.empty(SUMS + 2 * K)
    weights, received = task.weights.view(np.complex128), total[SUMS:].view(np.complex128)
    x, real_out = state.x.view(np.complex128), out.x.view(np.float64)
    per_user, pull = np.empty((1, K), np.complex128), np.empty_like(x)
    alone = 0
    for c in range(C):
        H, task.channel[0] = batch.channels[c], c
        if not scale_rows(H, 1.0, task.inverse_norms):
            continue
        for k in range(K):
            scale[k] = settings.row_factor or settings.row_norm * task.inverse_norms[k]
        for slot in range(L):
            load_constraints(batch, batch.indices[c, slot], scale, state.rows[0], state.b[0], state.pinned[0])
            for i in range(2 * K):  # the units hold rows of length 1
                rows[i] = state.rows[0, i] * (1 / task.inverse_norms[i // 2])
            restart(state, 0)
            fill(state.tau[0], settings.tau_fixed)
            follow_schedule(state, 0, settings, 0)
            iteration, status = 0, RUNNING
            while status == RUNNING:
                iteration += 1
                slack(state, 0, state.Ax[0], state.rho[0])
                ascend(state, 0, state.Ax[0], state.rho[0], state.w[0])
                combine(rows, state.w[0], weights)
                alone = lead_iteration(units, task, alone, total)
                copy(total[:SUMS], state.sums[0])
                project(rows, received, state.Ax_new[0])
                update_multiplier(state, 0, settings)
                status = conclude(state, 0, settings, task.x_new, iteration, out.trace[c, slot])
                if is_rounded and status not in (RUNNING, DIVERGED):
                    miss = measure_exactly(H, state, x, per_user, pull)
                    status = verdict(settings.stopping, iteration, -1.0, state.power[0], state.bound[0], miss)
                    if status == UNCERTIFIED and iteration >= settings.stopping.max_iterations:
                        status = ITERATION_LIMIT
            out.iterations[c, slot], out.status[c, slot] = iteration, status
            copy(state.x[0], real_out[c, slot])
            unscale(state.best_w[0], scale, out.multipliers[c, slot])
