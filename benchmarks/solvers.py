"""Time slplink's schemes beside their peers: python benchmarks/solvers.py [--out docs/performance]

All run on the same problems and one thread, in turn, round after round. A scheme's time is the median of its
rounds, so a change in the machine's speed touches all alike.
"""

import argparse
import itertools
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from threadpoolctl import threadpool_limits

import slplink
from slplink.report.figures import draw
from slplink.report.overlap import tell_apart
from slplink.report.plots import Plot, Point, Series
from slplink.simulation.run_record import hardware
from slplink.storage.fingerprints import libraries

SIZES = ["8x8", "12x16", "64x128", "112x128", "128x128", "160x128", "448x512"]
OURS = ["ActiveSet", "PSLP-LA", "EGPA", "SCF", "ISCF", "ZF"]
PEERS = {
    "DAQP": peers.with_daqp,
    "nnls, slack form": peers.with_nnls_slack,
    "nnls, distance form": peers.with_nnls_distance,
    "Moreau": peers.with_moreau,
    "PIQP": peers.with_piqp,
    "CVXPY with Clarabel": peers.with_cvxpy,
}
BLOCK = 100


def draw_problem(users, antennas, channels, slots, constellation):
    rng = np.random.default_rng([users, antennas])
    channel = rng.normal(size=(channels, 1, users, antennas, 2)) @ [1, 1j] / np.sqrt(2)
    return slplink.Problem(channel, rng.choice(constellation.points, (channels, slots, users)), constellation, 10)


def head(problem, count):
    """The first slots of a batch, for the solvers that would take minutes over all of it."""
    channels = max(count // problem.batch_shape[1], 1)
    symbols = problem.symbols[:channels, :count]
    return slplink.Problem(problem.channel[:channels], symbols, problem.constellation, problem.sinr_db)


def ours(name, problem, **options):
    precoder = slplink.make_precoder(name, **options)
    return problem, lambda: precoder.precode(problem).x


def contenders(users, antennas, slots):
    """Each one's problem and timed call."""
    cost = users * users * antennas
    count = 1000 if cost < 1e4 else BLOCK if cost < 1e7 or slots > 1 else 4
    problem = draw_problem(users, antennas, count // slots, slots, slplink.PSK(4))
    square = users <= antennas
    found = {name: ours(name, problem) for name in (OURS if square else OURS[:3])}
    found["IPM, compiled"] = ours("IPM", problem if cost < 1e7 else head(problem, 4), solver="compiled")
    found["ActiveSet, 16-QAM"] = ours(
        "ActiveSet", draw_problem(users, antennas, count // slots, slots, slplink.QAM(16))
    )
    if not square:  # 16-QAM is seldom feasible there
        del found["ActiveSet, 16-QAM"]
    for name, prepare in PEERS.items():
        limit = 2 if cost > 1e7 else count if cost < 1e4 else BLOCK if slots > 1 and "slack" in name else 20
        part = head(problem, min(limit, max(1, limit // 10)) if "CVXPY" in name else limit)
        if "slack" in name and slots > 1 and cost > 1e7:
            part = head(problem, 20)  # enough slots to share the factorisation among
        if square or "slack" not in name:
            found[name] = part, prepare(part)
    if square:
        found["floor: ZF by LAPACK"] = problem, peers.zero_forcing(problem)
    for name in ("PSLP-LA", "EGPA"):
        iterations = slplink.make_precoder(name).precode(problem).iterations
        found[f"floor: products of {name}"] = problem, peers.products(problem, iterations)
    return found


def race(entries, rounds):
    """The median time per slot of each entry, with its accuracy."""
    answers = {name: call() for name, (_, call) in entries.items()}  # also the warm-up
    times = {name: [] for name in entries}
    for _, (name, (problem, call)) in itertools.product(range(rounds), entries.items()):
        start = time.perf_counter()
        call()
        times[name].append((time.perf_counter() - start) / np.prod(problem.batch_shape))
    return [
        {"solver": name, "time_ms": 1e3 * np.median(times[name]), **accuracy(problem, answers[name])}
        for name, (problem, _) in entries.items()
    ]


def accuracy(problem, x):
    """The worst relative gap to the optimum's power, and the worst violation. The peers check ActiveSet in turn."""
    if x is None:
        return {}
    optimum = slplink.ActiveSet().precode(problem)
    gap = np.abs(slplink.Solution(x).power / optimum.power - 1)
    return {"power_gap": gap[optimum.ok].max(), "violation": max(problem.violation(x)[optimum.ok].max(), 0)}


def accuracy_race(rounds):
    """Time against accuracy at the paper's size, as the iterative schemes' tolerance falls."""
    problem = draw_problem(112, 128, 20, 1, slplink.PSK(4))
    entries = {"ActiveSet": ours("ActiveSet", problem), "ISCF": ours("ISCF", problem)}
    entries |= {name: (head(problem, 5), PEERS[name](head(problem, 5))) for name in ("DAQP", "PIQP")}
    for name, digits in itertools.product(("PSLP-LA", "EGPA"), (2, 3, 4, 6, 8, 10)):
        entries[f"{name}@{digits}"] = ours(name, problem, tolerance=10.0**-digits, stop="iterate-gap")
    return pd.DataFrame(race(entries, rounds))


def figure(table, trade_off):
    def series(name, x, y):
        spots = sorted(zip(x, y, strict=True))
        return Series(name, name, [Point(a, b, b, b) for a, b in spots], spots)

    shown = ["ActiveSet", "PSLP-LA", "EGPA", "IPM, compiled", "DAQP", "Moreau", "PIQP", "CVXPY with Clarabel", "ZF"]
    sizes, plots = list(table["size"].unique()), []
    for slots, title in ((1, "A fresh channel per slot"), (BLOCK, f"Blocks of {BLOCK} slots")):
        groups = [(name, table[(table.slots == slots) & (table.solver == name)]) for name in shown]
        curves = [series(name, map(sizes.index, rows["size"]), rows.time_ms) for name, rows in groups]
        plots.append(
            Plot("curves", title, "Users x antennas", "Time per slot (ms)", curves, y_log=True, categories=sizes)
        )
    error = trade_off[["power_gap", "violation"]].max(axis=1).clip(1e-16)
    groups = trade_off.assign(error=error).groupby(trade_off.solver.str.partition("@")[0])
    curves = [series(name, rows.error, rows.time_ms) for name, rows in groups]
    axis = "Worst power gap or violation (relative)"
    plots.append(
        Plot("curves", "112 x 128, fresh channels", axis, "Time per slot (ms)", curves, x_log=True, y_log=True)
    )
    tell_apart(plots)
    return draw(plots)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=SIZES, choices=SIZES)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--out", type=Path, help="a folder for solvers.csv and solvers.png")
    flags, tables = parser.parse_args(), []
    os.environ["RAYON_NUM_THREADS"] = "1"  # for Moreau
    print(hardware(), libraries(), sep="\n")
    with threadpool_limits(1):
        for size, slots in itertools.product(flags.sizes, (1, BLOCK)):
            rounds = min(flags.rounds, 3) if size == SIZES[-1] else flags.rounds
            table = pd.DataFrame(race(contenders(*map(int, size.split("x")), slots), rounds))
            table["faster_than_daqp"] = table.time_ms[table.solver == "DAQP"].item() / table.time_ms
            print(f"\n{size}, {slots} per channel\n{table.to_string(index=False, na_rep='', float_format='%.3g')}")
            tables.append(table.assign(size=size, slots=slots))
        if flags.out:
            flags.out.mkdir(parents=True, exist_ok=True)
            pd.concat(tables).to_csv(flags.out / "solvers.csv", index=False, float_format="%.3g")
            figure(pd.concat(tables), accuracy_race(flags.rounds)).savefig(flags.out / "solvers.png")


if __name__ == "__main__":
    main()
