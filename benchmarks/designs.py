"""project and the joint designs beside general solvers: python benchmarks/designs.py"""

import functools
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import threadpoolctl

import slplink

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import textbook_designs as stated

ROUNDS, STARTS, CASES, BATCH = 7, 50, 40, 512
rng = np.random.default_rng(7)


def gaussian(*shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def draw(users, antennas, modulation, channels, length, sinr_db=10, **more):
    constellation = slplink.make_constellation(modulation)
    symbols = rng.choice(constellation.points, (channels, length, users))
    return slplink.Problem(gaussian(channels, 1, users, antennas), symbols, constellation, sinr_db, **more)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    answer = function(*arguments, **options)
    return answer, time.perf_counter() - start


def ratio(first, second):
    first(), second()
    return statistics.median(timed(first)[1] / timed(second)[1] for _ in range(ROUNDS))


def projection():
    print("project / ActiveSet: a reference of the optimum's size, one ten times as large, and from the last answer")
    for users, antennas, channels, length in [
        (8, 8, 4000, 1),
        (12, 16, 40, 100),
        (112, 128, 40, 1),
        (112, 128, 4, 100),
    ]:
        for modulation in ("qpsk", "16qam"):
            problem = draw(users, antennas, modulation, channels, length)
            optimum = functools.partial(slplink.ActiveSet().precode, problem)
            reference = gaussian(channels, length, antennas) * np.sqrt(optimum().power / antennas)[..., None]
            last = slplink.project(problem, reference + 0.01 * gaussian(*reference.shape))
            calls = [(reference, None), (10 * reference, None), (reference, last)]
            ratios = [ratio(functools.partial(slplink.project, problem, r, start=start), optimum) for r, start in calls]
            print(f"{users} x {antennas}, blocks of {length}, {modulation}:", *(f"{each:.2f}" for each in ratios))


def block_level():
    problem = draw(12, 16, "qpsk", 8, 48)
    speedup = ratio(
        lambda: [stated.block_level(block, precise=False) for block in problem.pieces(blocks=True)],
        lambda: slplink.CIBLP().precode(problem),
    )
    print(f"CVXPY / CI-BLP at 12 x 16 in blocks of 48: {speedup:.0f}")
    for antennas in (12, 16):
        gaps = []
        for length in (16, 24, 48):
            problem = draw(12, antennas, "qpsk", 1000, length)
            ours, optimum = (
                each.precode(problem).power.mean(axis=1) for each in (slplink.CIBLP(), slplink.ActiveSet())
            )
            gap = 10 * np.log10(ours / optimum)
            gaps.append(f"{gap.mean():.2f} +- {1.96 * gap.std() / np.sqrt(len(gap)):.2f}")
        print(f"dB above SLP at 12 x {antennas} in blocks of 16, 24 and 48:", ", ".join(gaps), flush=True)


def against_slsqp(scheme, problem, one_start, objective):
    """Our objective over the best of SLSQP's, and the time of one of its starts that succeed over ours for a case."""
    solution, values, speedups = scheme.precode(problem), [], {True: [], False: []}
    ours = np.where(solution.ok.all(axis=1), objective(solution), np.inf)[:CASES]
    for case in range(CASES):
        block = problem.block((case,))
        runs = [timed(one_start, block, rng=rng) for _ in range(STARTS)]
        values.append(min(value for value, _ in runs))
        if case % (CASES // 8) == 0:
            seconds = timed(scheme.precode, problem)[1] / BATCH
        speedups[True] += [spent / seconds for value, spent in runs if value < np.inf]
        value, spent = timed(one_start, block, rng=rng, gradients=False)
        speedups[False] += [spent / seconds] * int(value < np.inf)
    best = np.array(values)
    both = np.isfinite(best) & np.isfinite(ours)
    alone = statistics.median(timed(scheme.precode, problem.block((case,)))[1] for case in range(8)) / seconds
    print(
        f"  solved by both {both.sum()}, by SLSQP alone {(np.isfinite(best) & ~both).sum()}, by us alone "
        f"{(np.isfinite(ours) & ~both).sum()}; a start takes {np.mean(speedups[False]):.0f} times our time, and "
        f"{np.mean(speedups[True]):.0f} with gradients; we take {seconds * 1e3:.2f} ms, {alone:.0f} times that alone"
    )
    return ours[both] / best[both]


def isac():
    def error(solution):
        return np.array([stated.pattern_error(x, stated.desired()) for x in solution.x[:, 0]])

    for users, antennas, modulation, sinr_db in [(3, 10, "qpsk", 12), (3, 10, "qpsk", 18), (4, 12, "16qam", 14)]:
        for front_end in ("ideal", "envelope"):
            print(f"ISAC, {users} x {antennas}, {modulation} at {sinr_db} dB, {front_end}")

            def one_start(block, front_end=front_end, **options):
                return stated.isac_start(block.slot((0,)), stated.desired(), front_end == "envelope", **options)

            problem = draw(users, antennas, modulation, BATCH, 1, sinr_db, power_budget=100, front_end=front_end)
            excess = against_slsqp(slplink.ISAC(), problem, one_start, error) - 1
            print(
                f"  above the best: mean {excess.mean():.1%}, most {excess.max():.1%}, {np.sum(excess > 0.05)} over 5%"
            )


def ris():
    for users, antennas, elements, length, modulation in [
        (3, 4, 16, 8, "qpsk"),
        (4, 4, 8, 4, "8psk"),
        (3, 4, 12, 8, "16qam"),
    ]:
        print(f"RIS-SLP, {users} x {antennas}, {elements} elements, blocks of {length}, {modulation}")
        _, hops = slplink.RISChannel(users=users, antennas=antennas, elements=elements).draw(range(BATCH), rng)
        problem = draw(
            users, antennas, modulation, BATCH, length, context={name: hop[:, None] for name, hop in hops.items()}
        )
        gap = 10 * np.log10(
            against_slsqp(slplink.RISSLP(), problem, stated.ris_start, lambda each: each.power.mean(axis=1))
        )
        print(f"  above the best: mean {gap.mean():.3f} dB, most {gap.max():.3f} dB, {np.sum(gap > 0.2)} over 0.2 dB")


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        for part in (projection, block_level, ris, isac):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
