"""MaxMargin beside the baselines, CVXPY and the exact optimum: python benchmarks/front_ends.py"""

import statistics
import time

import cvxpy as cp
import numpy as np
import threadpoolctl

import slplink

ROUNDS, SLOTS, PEER_SLOTS, EXACT_SLOTS, REALIZATIONS = 7, 200, 4, 200, 4000
BASELINES = ["SQUID", "C2PO", "MSM"]
SETTINGS = [  # front end, users, antennas, modulation, SNR in dB
    ("1bit", 8, 64, "8psk", 10),
    ("1bit", 16, 128, "16qam", 10),
    ("1bit", 16, 128, "qpsk", 5),
    ("envelope", 16, 128, "qpsk", 5),
    ("8-phase", 16, 128, "16qam", 10),
    ("1bit", 4, 16, "qpsk", 10),
    ("1bit", 16, 48, "qpsk", 15),
    ("1bit", 64, 256, "qpsk", 10),
    ("1bit", 8, 128, "64qam", 15),
    ("envelope", 16, 32, "qpsk", 15),
    ("envelope", 64, 256, "16qam", 15),
    ("1bit", 16, 128, "qpsk", -5),
    ("1bit", 16, 16, "qpsk", 15),
    ("envelope", 16, 16, "qpsk", 15),
]
rng = np.random.default_rng(0)


def draw(front_end, users, antennas, modulation, snr_db=0, slots=SLOTS):
    constellation = slplink.make_constellation(modulation)
    channel = rng.normal(size=(slots, users, antennas, 2)) @ [1, 1j] / np.sqrt(2)
    symbols = rng.choice(constellation.points, (slots, users))
    return slplink.Problem(channel, symbols, constellation, 0, power_budget=10 ** (snr_db / 10), front_end=front_end)


def per_slot(solve, problem):
    start = time.perf_counter()
    solve(problem)
    return (time.perf_counter() - start) / problem.slots


def with_cvxpy(problem):
    """The worst margins under a peak limit, for PSK."""
    margins = []
    for slot in problem.pieces():
        x, margin, N = cp.Variable(2 * slot.antennas), cp.Variable(), slot.antennas
        peak = cp.norm(cp.vstack([x[:N], x[N:]]), axis=0) <= np.sqrt(slot.power_budget / N)
        margins.append(cp.Problem(cp.Maximize(margin), [slot.A @ x >= margin * slot.b, peak]).solve(cp.CLARABEL))
    return np.array(margins)


def against_cvxpy():
    problem, scheme = draw("peak", 16, 128, "qpsk"), slplink.MaxMargin()
    few = problem.take(list(range(PEER_SLOTS)))
    share = few.worst_margin(scheme.precode(few).x) / with_cvxpy(few)
    rounds = [(per_slot(with_cvxpy, few), per_slot(scheme.precode, problem)) for _ in range(ROUNDS)]
    ratio, ours = statistics.median(a / b for a, b in rounds), statistics.median(b for _, b in rounds)
    print(f"peak, 16 x 128: CVXPY / MaxMargin {ratio:.0f} ({ours * 1e3:.3f} ms), at {share.min():.4f} of its margin")


def against_baselines():
    print(f"setting | expected BER of {', '.join(BASELINES)}, MaxMargin | no margin | margin / bound | time / SQUID's")
    for setting in SETTINGS:
        keys = dict(zip(("front_end", "users", "antennas", "modulation", "snr_db"), setting, strict=True))
        keys["block_length"] = 1  # as the baselines were published, with a gain for each slot
        count = REALIZATIONS // (8 if keys["users"] > 16 else 1)
        rows = slplink.run(precoders=[*BASELINES, "MaxMargin"], realizations=count, workers=1, quiet=True, **keys).rows
        problem, ours = draw(*setting), rows[-1]
        times = [
            per_slot(slplink.MaxMargin().precode, problem) / per_slot(slplink.SQUID().precode, problem)
            for _ in range(ROUNDS)
        ]
        cells = [
            f"{row['ber_expected']:.2e}" if row["ber_expected"] else f"< {row['ber_expected_high']:.2e}" for row in rows
        ]
        cells += [f"{1 - ours['ok_fraction']:.3f}", f"{ours['margin'] / ours['margin_bound']:.2f}"]
        print(*setting, "|", " | ".join(cells), f"| {statistics.median(times):.2f}", flush=True)


def against_the_optimum():
    print("1 bit, QPSK: how far the mean margin lies below the exact one, and the share of slots that reach it")
    for users, antennas in ((2, 8), (4, 16)):
        problem = draw("1bit", users, antennas, "qpsk", slots=EXACT_SLOTS)
        exact = problem.worst_margin(slplink.MixedInteger().precode(problem).x)
        for scheme in (slplink.MaxMargin(), slplink.MaxMargin(effort=10), slplink.MSM()):
            margin = problem.worst_margin(scheme.precode(problem).x)
            gap, hits = 1 - margin.mean() / exact.mean(), np.mean(margin >= exact - 1e-6)
            print(f"{users} x {antennas}, {scheme!r}: {gap:.2%}, {hits:.0%}", flush=True)


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        against_cvxpy()
        against_baselines()
        against_the_optimum()
