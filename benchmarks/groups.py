"""The optimisers for groups of antennas, against CVXPY with parameters: python benchmarks/groups.py

Each ratio is the median over rounds in which both take turns, on one thread, after a warm-up. Every slot has a channel
of its own. CVXPY gets rows of the length 1, and the real form of each program.
"""

import functools

import cvxpy as cp
import numpy as np
import threadpoolctl
from chain import race, report

import slplink

USERS, ANTENNAS, GROUPS, SINR = 12, 16, 4, 10
SLOTS, CVXPY_SLOTS = 1024, 16
ENTRIES = [np.r_[group, group + ANTENNAS] for group in np.split(np.arange(ANTENNAS), GROUPS)]


def drawn(spread_db):
    rng, qpsk = np.random.default_rng(0), slplink.PSK(4)
    sizes = 10 ** (-rng.uniform(0, spread_db, (SLOTS, USERS, GROUPS)) / 20).repeat(ANTENNAS // GROUPS, axis=-1)
    H = sizes * (rng.normal(size=(*sizes.shape, 2)) @ [1, 1j])
    H /= np.linalg.norm(H, axis=-1).min(axis=-1)[:, None, None]
    return slplink.Problem(H, rng.choice(qpsk.points, (SLOTS, USERS)), qpsk, 10 * np.log10(SINR), power_groups=GROUPS)


def margin_program():
    A, b = cp.Parameter((2 * USERS, 2 * ANTENNAS)), cp.Parameter(2 * USERS)
    x, margin = cp.Variable(2 * ANTENNAS), cp.Variable()
    limits = [A @ x >= margin * b, *(cp.norm(x[entries]) <= GROUPS**-0.5 for entries in ENTRIES)]
    program = cp.Problem(cp.Maximize(margin), limits)

    def solve(slot, settings):
        norms = np.linalg.norm(slot.A, axis=1)
        A.value, b.value = slot.A / norms[:, None], slot.b / norms
        return program.solve(**settings)

    return solve


def linear_program():
    H, noise = cp.Parameter((2 * USERS, 2 * ANTENNAS)), cp.Parameter((1, USERS))
    W, root = cp.Variable((2 * ANTENNAS, USERS)), cp.Variable()
    received = H @ W
    of_users = cp.vstack([received[:USERS].T, received[USERS:].T, noise])
    limits = [cp.SOC(np.sqrt(1 + 1 / SINR) * cp.diag(received[:USERS]), of_users)]
    program = cp.Problem(cp.Minimize(root), limits + [cp.norm(W[entries], "fro") <= root for entries in ENTRIES])

    def solve(slot, settings):
        norms = np.linalg.norm(slot.channel, axis=1)
        rows = slot.channel / norms[:, None]
        H.value, noise.value = np.block([[rows.real, -rows.imag], [rows.imag, rows.real]]), 1 / norms[None]
        return GROUPS * program.solve(**settings) ** 2

    return solve


def compare(title, problem, ours, program, accuracy):
    """``ours`` returns the optimal value of each slot, and SCS is asked for about the same accuracy."""
    slots = list(problem.take(np.arange(CVXPY_SLOTS)).pieces())
    solvers = {
        "Clarabel": {"solver": cp.CLARABEL, "direct_solve_method": "qdldl"},
        "SCS": {"solver": cp.SCS, "eps": accuracy},
    }
    calls = {name: functools.partial(solve_all, program(), slots, settings) for name, settings in solvers.items()}
    times = race(5, ours=(lambda: ours(problem), SLOTS), **{name: (call, CVXPY_SLOTS) for name, call in calls.items()})
    exact = calls["Clarabel"]()
    for name in calls:
        report(f"{name} / {title}", times[name], times["ours"])
    for name, values in (("slplink", ours(problem)[:CVXPY_SLOTS]), ("SCS", calls["SCS"]())):
        misses = np.abs(values / exact - 1)
        print(
            f"  {name} differs from Clarabel by {misses.mean():.1e} on average, and by {misses.max():.1e} at the most"
        )


def solve_all(solve, slots, settings):
    return np.array([solve(slot, settings) for slot in slots])


def hottest_power(problem):
    powers = np.abs(slplink.OptimalLinear().beamformers(problem).matrix) ** 2
    return GROUPS * powers.reshape(SLOTS, GROUPS, -1).sum(axis=-1).max(axis=-1)


def margin(problem):
    return slplink.MaxMargin().precode(problem).gain


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        for spread_db in (0, 60):
            problem = drawn(spread_db)
            compare(f"MaxMargin, gains within {spread_db} dB", problem.with_target(0, 1), margin, margin_program, 1e-3)
            compare(f"OptimalLinear, gains within {spread_db} dB", problem, hottest_power, linear_program, 1e-6)
