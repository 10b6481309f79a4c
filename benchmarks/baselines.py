"""The strong baselines against their yardsticks: python benchmarks/baselines.py [linear modulo egpa]

Each ratio is the median over rounds in which the contenders take turns, on one thread, after a warm-up.
"""

import sys

import cvxpy as cp
import numpy as np
import threadpoolctl
from chain import QPSK, race, report
from solvers import draw_problem, head

import slplink


def timed(scheme, problem):
    return lambda: scheme.precode(problem), problem.slots


def cone_programme(H, target):
    """The least power of linear precoding, as a new problem for each channel."""
    W = cp.Variable(H.T.shape, complex=True)
    cones = [
        cp.norm(cp.hstack([row @ W, np.ones(1)])) <= np.sqrt(1 + 1 / target) * cp.real(row @ W[:, user])
        for user, row in enumerate(H)
    ]
    return cp.Problem(cp.Minimize(cp.norm(W, "fro")), cones).solve(cp.CLARABEL, max_threads=1) ** 2


def linear():
    problem = draw_problem(12, 16, 2000, 1, QPSK)
    few = head(problem, 4)

    def with_cvxpy():
        return [cone_programme(H, 10 ** (few.sinr_db / 10)) for H in few.channel[:, 0]]

    times = race(cvxpy=(with_cvxpy, few.slots), ours=timed(slplink.OptimalLinear(), problem))
    report("12 x 16, 10 dB: CVXPY / OptimalLinear", times["cvxpy"], times["ours"])
    powers = (np.abs(slplink.OptimalLinear().beamformers(few).matrix) ** 2).sum(axis=(1, 2, 3))
    print(f"    their powers differ by at most {np.abs(powers / with_cvxpy() - 1).max():.0e}")


def modulo():
    for size, channels in ((8, 4000), (12, 1000), (32, 100)):
        problem = draw_problem(size, size, channels, 1, slplink.QAM(16))
        names = "VP", "THP", "ActiveSet"
        times = race(**{name: timed(slplink.make_precoder(name), problem) for name in names})
        for name in names[:2]:
            report(f"{size} x {size}, 16-QAM: {name} / ActiveSet", times[name], times["ActiveSet"])


def egpa():
    problem = draw_problem(112, 128, 200, 1, QPSK)
    schemes = {"armijo": slplink.EGPA(step="armijo"), "default": slplink.EGPA(), "pslp": slplink.PSLPLA()}
    times = race(**{name: timed(scheme, problem) for name, scheme in schemes.items()})
    for name in ("armijo", "default"):
        report(f"112 x 128: EGPA, {name} / PSLP-LA", times[name], times["pslp"])
    print(
        "    iterations:", {name: float(scheme.precode(problem).iterations.mean()) for name, scheme in schemes.items()}
    )


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        for part in (linear, modulo, egpa):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
