"""The update rules of proximal Jacobian ADMM, for one slot. The batched loop and the MPI units share them.

With the slack c and the weights w = lam + rho (b + c - Ax), every form's block update is

    x_i+ = x_i + M_i^-1 (A_i'w - 2 x_i),        M_i = 2I + rho A_i'A_i + P_i,

and the forms differ in M_i = (2 + tau_i) I + coupling A_i'A_i alone. The entries of x are ordered as
in a complex array: Re x_0, Im x_0, Re x_1, ...
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.lapack import eigen, real_gram, solve_positive
from slplink.solvers.kernels.slots import (
    DIVERGED,
    RUNNING,
    Stopping,
    copy,
    dot,
    dual_bound,
    fill,
    is_due,
    record,
    relative,
    verdict,
    violation,
)
from slplink.support.arrays import aligned

DIVIDE, SVD, INVERSION = range(3)  # how M_i^-1 is applied
CONSTANT, ADAPTIVE, SAFEGUARDED = range(3)  # what a failed Q-norm test leads to
STRIKES = 100
"""The number of failed Q-norm tests after which a constant tau counts as too small."""
RUNAWAY = 1e30
"""A power this many times the dual bound counts as divergence."""
ASTRAY = 100.0
"""A power this many times the dual bound shows that a learned schedule does not suit the channel."""


class Settings(NamedTuple):
    rho: float
    beta: float
    centralized: bool
    update: int
    coupling: float
    tau_fixed: float  # tau_i starts at tau_fixed + tau_per_norm |A_i|^2
    tau_per_norm: float
    tuning: int
    eta: float
    delta: float
    relaxation: float
    row_norm: float  # of the rows of A after scaling
    row_factor: float  # if not zero, the rows are multiplied by this instead
    shared: bool  # whether A_i'A_i is the same for all symbols, as for QPSK and QAM
    stopping: Stopping
    schedule: np.ndarray  # [n, 2]: rho and tau for the first n iterations, before those above take over


class Blocks(NamedTuple):
    """Block i holds the entries ``entries[starts[i]:starts[i + 1]]`` of x."""

    entries: np.ndarray
    starts: np.ndarray
    squares: np.ndarray  # where block i's n_i x n_i matrix starts in a flat array


class State(NamedTuple):
    """The variables of T slots, one row each."""

    rows: np.ndarray  # [T, 2K]
    b: np.ndarray
    pinned: np.ndarray
    c: np.ndarray
    w: np.ndarray
    best_w: np.ndarray  # the w that gave ``bound``
    lam: np.ndarray
    lam_new: np.ndarray
    Ax: np.ndarray
    Ax_new: np.ndarray
    x: np.ndarray  # [T, 2Nt]
    tau: np.ndarray  # for each entry, the tau of its block
    sums: np.ndarray  # [T, 4]: |dx|^2, |dx|^2_G, |x+|^2, |A'w|^2, each a sum over the blocks
    rho: np.ndarray  # [T]
    scheduled: np.ndarray  # [T]: whether rho and tau come from the schedule
    strikes: np.ndarray  # [T]
    steps: np.ndarray  # [T]: how many steps were taken since x was zero
    power: np.ndarray  # [T]: |x|^2
    bound: np.ndarray  # [T]: the best lower bound so far on the optimum's power
    matrices: np.ndarray  # [T or 1, sum of n_i^2]: each A_i'A_i, or its eigenvectors
    eigenvalues: np.ndarray  # [T or 1, 2Nt]
    columns: np.ndarray  # scratch: [n, 2K]
    work: np.ndarray  # scratch


def new_state(slots: int, users: int, blocks: Blocks, shared: bool) -> State:
    """Allocate room for some slots. ``shared`` says that they all have the same A_i'A_i."""
    entries, largest = len(blocks.entries), int(np.diff(blocks.starts).max(initial=0))
    dual, primal, own = (slots, 2 * users), (slots, entries), 1 if shared else slots
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("b", "c", "w", "best_w", "lam", "lam_new"), dual)
    shapes |= dict.fromkeys(("Ax", "Ax_new"), dual)
    shapes |= dict.fromkeys(("rho", "strikes", "steps", "power", "bound"), (slots,))
    shapes |= {"x": primal, "tau": primal, "sums": (slots, 4), "columns": (largest, 2 * users)}
    shapes |= {
        "matrices": (own, blocks.squares[-1]),
        "eigenvalues": (own, entries),
        "work": (largest * (largest + 64),),
    }
    real = {name: aligned(shape) for name, shape in shapes.items()}
    flags = {"pinned": np.zeros(dual, bool), "scheduled": np.zeros(slots, bool)}
    return State(rows=aligned((slots, 4 * users)).view(complex), **flags, **real)


@rule
def slack(state: State, s: int, Ax: np.ndarray, rho: float) -> None:
    """c = max(Ax - b - lam / rho, 0), and 0 for an equality."""
    c, b, lam, pinned, inverse = state.c[s], state.b[s], state.lam[s], state.pinned[s], 1 / rho
    for i in range(len(c)):
        excess = max(Ax[i] - b[i] - lam[i] * inverse, 0.0)
        c[i] = 0.0 if pinned[i] else excess


@rule
def ascend(state: State, s: int, Ax: np.ndarray, step: float, out: np.ndarray) -> None:
    """out = lam + step (b + c - Ax)."""
    c, b, lam = state.c[s], state.b[s], state.lam[s]
    for i in range(len(out)):
        out[i] = lam[i] + step * (b[i] + c[i] - Ax[i])


@rule
def update_multiplier(state: State, s: int, settings: Settings) -> None:
    """lam+ = lam + beta rho (b + c - Ax+). Without a consensus node, c is first updated from x+."""
    if not settings.centralized:
        slack(state, s, state.Ax_new[s], state.rho[s])
    ascend(state, s, state.Ax_new[s], settings.beta * state.rho[s], state.lam_new[s])


@rule
def analyse_blocks(state: State, s: int, H: np.ndarray, blocks: Blocks, settings: Settings) -> None:
    """Set each tau_i, and keep A_i'A_i or its eigenvectors if the update needs them."""
    fill(state.tau[s], settings.tau_fixed)
    if settings.update == DIVIDE and settings.tau_per_norm == 0:
        return
    rows = state.rows[s]
    for i in range(len(blocks.starts) - 1):
        entries = blocks.entries[blocks.starts[i] : blocks.starts[i + 1]]
        n, Q = len(entries), state.matrices[s, blocks.squares[i] : blocks.squares[i + 1]]
        for a in range(n):
            antenna, unit = entries[a] // 2, 1j if entries[a] % 2 else 1 + 0j
            for r in range(len(rows)):
                state.columns[a, r] = (rows[r].conjugate() * H[r // 2, antenna] * unit).real
        values = state.eigenvalues[s, blocks.starts[i] : blocks.starts[i + 1]]
        if settings.update == SVD or settings.tau_per_norm != 0:
            real_gram(state.columns[:n], Q)
            eigen(Q, values, state.work)
            for a in range(n):
                state.tau[s, entries[a]] += settings.tau_per_norm * values[n - 1]
        if settings.update == INVERSION:
            real_gram(state.columns[:n], Q)


@rule
def solve_blocks(state: State, s: int, blocks: Blocks, settings: Settings, step: np.ndarray) -> None:
    """step = M^-1 step for the standard proximal term, block by block."""
    own = 0 if settings.shared else s
    for i in range(len(blocks.starts) - 1):
        entries = blocks.entries[blocks.starts[i] : blocks.starts[i + 1]]
        n, Q = len(entries), state.matrices[own, blocks.squares[i] : blocks.squares[i + 1]]
        diagonal, r, scratch = 2 + state.tau[s, entries[0]], state.work[:n], state.work[n:]
        for a in range(n):
            r[a] = step[entries[a]]
        if settings.update == SVD:  # r = U (U'r / q)
            for a in range(n):
                q = diagonal + settings.coupling * state.eigenvalues[own, blocks.starts[i] + a]
                scratch[a] = dot(Q[a * n : a * n + n], r) / q
            fill(r, 0.0)
            for a in range(n):
                vector, weight = Q[a * n : a * n + n], scratch[a]
                for e in range(n):
                    r[e] += weight * vector[e]
        else:
            for e in range(n * n):
                scratch[e] = settings.coupling * Q[e]
            for a in range(n):
                scratch[a * n + a] += diagonal
            solve_positive(n, scratch, r)
        for a in range(n):
            step[entries[a]] = r[a]


@rule
def update_signal(
    state: State, s: int, blocks: Blocks, settings: Settings, pull: np.ndarray, x_new: np.ndarray
) -> None:
    """x+ = x + M^-1 (A'w - 2x), given pull = A'w, and the sums that tuning and stopping need."""
    x, tau, step = state.x[s], state.tau[s], x_new
    for e in range(len(x)):
        step[e] = pull[e] - 2 * x[e]
    if settings.update == DIVIDE:
        for e in range(len(x)):
            step[e] /= 2 + tau[e]
    else:
        solve_blocks(state, s, blocks, settings, step)
    add_step(x, pull, x_new, state.sums[s])


@rule
def add_step(x: np.ndarray, pull: np.ndarray, x_new: np.ndarray, sums: np.ndarray) -> None:
    """Replace the step in ``x_new`` by x+, and set these entries' share of ``State.sums``."""
    change, weighted, power, strength = 0.0, 0.0, 0.0, 0.0
    for e in range(len(x)):
        dx = x_new[e]
        x_new[e] = x[e] + dx
        change += dx * dx
        weighted += dx * (pull[e] - 2 * x_new[e])  # dx'(M - 2I) dx
        power += x_new[e] * x_new[e]
        strength += pull[e] * pull[e]
    sums[0], sums[1], sums[2], sums[3] = change, weighted, power, strength


@rule
def restart(state: State, s: int) -> None:
    """x = 0 and lam = 0."""
    fill(state.x[s], 0.0)
    fill(state.lam[s], 0.0)
    fill(state.best_w[s], 0.0)
    fill(state.Ax[s], 0.0)
    state.strikes[s], state.steps[s], state.power[s], state.bound[s] = 0, 0, 0.0, 0.0


@rule
def follow_schedule(state: State, s: int, settings: Settings, done: int) -> None:
    """Set rho and tau for the next step, after ``done`` steps. Where the schedule ends, the tuning rule restarts."""
    state.scheduled[s] = done < len(settings.schedule)
    state.rho[s] = settings.schedule[done, 0] if state.scheduled[s] else settings.rho
    if len(settings.schedule):
        fill(state.tau[s], settings.schedule[done, 1] if state.scheduled[s] else settings.tau_fixed)


@rule
def move(old: np.ndarray, new: np.ndarray, relaxation: float) -> None:
    """old += relaxation (new - old)."""
    if relaxation == 1:
        copy(new, old)
    else:
        for i in range(len(old)):
            old[i] += relaxation * (new[i] - old[i])


@rule
def weigh(w: np.ndarray, factor: float, out: np.ndarray) -> None:
    """out = factor w."""
    for i in range(len(w)):
        out[i] = factor * w[i]


@rule
def measure_step(state: State, s: int, settings: Settings) -> tuple[float, float, bool]:
    """Return the primal and dual iterate gaps, and whether the step passes the test |du|^2_Q >= eta |du|^2."""
    lam, lam_new, Ax, Ax_new = state.lam[s], state.lam_new[s], state.Ax[s], state.Ax_new[s]
    dlam2, lam2, cross = 0.0, 0.0, 0.0
    for i in range(len(lam)):
        dlam = lam_new[i] - lam[i]
        dlam2 += dlam * dlam
        lam2 += lam_new[i] * lam_new[i]
        cross += dlam * (Ax_new[i] - Ax[i])
    dx2, dx2_G, x2, beta = state.sums[s, 0], state.sums[s, 1], state.sums[s, 2], settings.beta
    Q_norm = dx2_G + (2 - beta) / (settings.rho * beta**2) * dlam2 + 2 / beta * cross
    gap = relative(dx2, x2)
    only_rounding = gap < 1e-14
    return gap, relative(dlam2, lam2), Q_norm >= settings.eta * (dx2 + dlam2) or only_rounding


@rule
def conclude(state: State, s: int, settings: Settings, x_new: np.ndarray, iteration: int, trace: np.ndarray) -> int:
    """Take the step, or raise tau and go back. Returns the slot's status, or RUNNING."""
    gap, dual_gap, sound = measure_step(state, s, settings)
    state.strikes[s] += not sound
    power, b = state.sums[s, 2], state.b[s]
    exploded = not np.isfinite(power) or 0 < RUNAWAY * state.bound[s] < power
    backtrack = settings.tuning == ADAPTIVE and not sound and not state.scheduled[s]
    start_over = settings.tuning == SAFEGUARDED and (exploded or state.strikes[s] >= STRIKES)
    astray = state.scheduled[s] and (exploded or 0 < ASTRAY * state.bound[s] < power)
    if astray:
        restart(state, s)
        follow_schedule(state, s, settings, len(settings.schedule))
    elif backtrack or start_over:
        for e in range(len(x_new)):
            state.tau[s, e] = settings.delta * max(state.tau[s, e], 0.1 * settings.rho)
        if start_over:
            restart(state, s)
    elif exploded:
        return DIVERGED
    else:
        state.steps[s] += 1
        move(state.x[s], x_new, settings.relaxation)
        move(state.lam[s], state.lam_new[s], settings.relaxation)
        move(state.Ax[s], state.Ax_new[s], settings.relaxation)
        state.power[s] = power if settings.relaxation == 1 else dot(state.x[s], state.x[s])
        bound = dual_bound(dot(b, state.w[s]), state.sums[s, 3])
        if bound > state.bound[s]:
            state.bound[s] = bound
            # The bound is the same for any multiple of w. At this multiple, it is the dual function's value.
            weigh(state.w[s], 2 * bound / dot(b, state.w[s]), state.best_w[s])
        if state.scheduled[s]:
            follow_schedule(state, s, settings, iteration)
    progress = np.inf if astray or backtrack or start_over else gap
    if not len(trace) and not is_due(settings.stopping, iteration, progress):
        return RUNNING
    miss = violation(state.Ax[s], b, state.pinned[s])
    record(trace, iteration, (gap, dual_gap, state.power[s], miss))
    return verdict(settings.stopping, iteration, progress, state.power[s], state.bound[s], miss)
