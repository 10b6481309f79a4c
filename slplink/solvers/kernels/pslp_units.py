"""PSLP-LA on the processor units of ``units``, one slot after another. The update rules are those of ``pslp``."""

import numpy as np

from slplink.solvers.kernels.interrupts import allow_interrupt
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
    weigh,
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
from slplink.solvers.kernels.units import KEPT, SUMS, TAKEN_OVER, TAU, WEIGHTS, Task, Units, gather, lead_iteration


@rule
def measure_exactly(H: np.ndarray, state: State, x: np.ndarray, per_user: np.ndarray, pull: np.ndarray) -> float:
    """Recompute Ax and the dual bound on the channel itself, in double precision. Returns the violation."""
    forward(H, x, per_user)
    project(state.rows[0], per_user[0], state.Ax[0])
    combine(state.rows[0], state.best_w[0], per_user[0])
    adjoint(H, per_user, pull)
    state.bound[0] = dual_bound(dot(state.b[0], state.best_w[0]), energy(pull[0]))
    return violation(state.Ax[0], state.b[0], state.pinned[0])


@rule
def write_decision(state: State, message: np.ndarray) -> None:
    message[KEPT], message[TAKEN_OVER], message[TAU] = state.x[0, 0], state.x[0, 1], state.tau[0, 0]


@kernel
def solve(batch: Batch, out: Answers, settings: Settings, state: State, units: Units, task: Task) -> None:
    """Do the leader's part. ``state`` holds one slot.

    The entries of x stay with their units. The leader's own x has just two entries, the factors on the units' x and x+.
    The update rules only ever keep x, replace it by x+ or set it to zero, and so they work on these factors too.
    """
    C, L, K = batch.indices.shape
    is_rounded = units.columns.itemsize < 8
    scale, total = np.empty(K), np.empty(SUMS + 2 * K)
    rows_out, rows_in = np.empty(2 * K, np.complex128), np.empty(2 * K, np.complex128)  # to and from the units
    weights, received = task.message[WEIGHTS:].view(np.complex128), total[SUMS:].view(np.complex128)
    real_out, old_factors, new_factors = out.x.view(np.float64), np.array([1.0, 0.0]), np.array([0.0, 1.0])
    per_user, pull = np.empty((1, K), np.complex128), np.empty((1, out.x.shape[2]), np.complex128)
    alone = 0
    for c in range(C):
        H, task.channel[0] = batch.channels[c], c
        if not scale_rows(H, 1.0, task.inverse_norms):
            continue
        for k in range(K):
            scale[k] = settings.row_factor or settings.row_norm * task.inverse_norms[k]
        for slot in range(L):
            load_constraints(batch, batch.indices[c, slot], scale, state.rows[0], state.b[0], state.pinned[0])
            # The units hold rows of length 1, and count x in multiples of a size that suits single precision.
            size = 0.0
            for k in range(K):
                size = max(size, batch.amplitude[k] * task.inverse_norms[k])
            for i in range(2 * K):
                row = state.rows[0, i] * (1 / task.inverse_norms[i // 2])
                rows_out[i], rows_in[i] = row * (1 / size), row * size
            restart(state, 0)
            fill(state.tau[0], settings.tau_fixed)
            follow_schedule(state, 0, settings, 0)
            write_decision(state, task.message)
            iteration, status = 0, RUNNING
            while status == RUNNING:
                iteration += 1
                allow_interrupt(iteration)
                slack(state, 0, state.Ax[0], state.rho[0])
                ascend(state, 0, state.Ax[0], state.rho[0], state.w[0])
                combine(rows_out, state.w[0], weights)
                alone = lead_iteration(units, task, alone, total)
                weigh(total[:SUMS], size**2, state.sums[0])
                project(rows_in, received, state.Ax_new[0])
                update_multiplier(state, 0, settings)
                copy(old_factors, state.x[0])
                status = conclude(state, 0, settings, new_factors, iteration, out.trace[c, slot])
                write_decision(state, task.message)
                if status != RUNNING:
                    gather(units, task, real_out[c, slot])
                    weigh(real_out[c, slot], size, real_out[c, slot])
                if is_rounded and status not in (RUNNING, DIVERGED):
                    miss = measure_exactly(H, state, out.x[c, slot : slot + 1], per_user, pull)
                    status = verdict(settings.stopping, iteration, -1.0, state.power[0], state.bound[0], miss)
                    if status == UNCERTIFIED and iteration >= settings.stopping.max_iterations:
                        status = ITERATION_LIMIT
            out.iterations[c, slot], out.status[c, slot] = iteration, status
            unscale(state.best_w[0], scale, out.multipliers[c, slot])
