"""The time to an accuracy: python benchmarks/accuracy.py

Each ratio is the median over rounds in which the contenders take turns, on one thread, after a warm-up.
"""

import statistics
import warnings

import numpy as np
import threadpoolctl
from chain import ONE_CORE, race

import slplink

ACCURACY, NORMAL_QUANTILE = 0.1, 1.96
SYSTEM = {"precoders": "ActiveSet", "users": 8, "antennas": 8, **ONE_CORE}


class Squares(slplink.Evaluator):
    """The weighted mean of the squared BER tells the spread of a plain run, which that run would take hours to show."""

    def metrics(self, outcome):
        return {"squared_ber": (outcome.detected != outcome.draw.bits).mean(axis=(1, 2, 3)) ** 2}


def rare():
    def run(sampling, realizations, **keys):
        return slplink.run(sampling=sampling, realizations=realizations, snr_db=41.5, **SYSTEM, **keys).rows[0]

    row = run("importance", 200_000, evaluator=Squares)
    plain_draws = (NORMAL_QUANTILE / ACCURACY) ** 2 * (row["squared_ber"] / row["ber"] ** 2 - 1)
    stopped = run("importance", 10**7, target_width=2 * ACCURACY)
    print(f"BER {row['ber']:.3g} to +-{ACCURACY:.0%}: {plain_draws:,.0f} plain draws, or {stopped['realizations']:,}")
    times = race(
        3,
        plain=(lambda: run("plain", 100_000), 100_000 / plain_draws),
        importance=(lambda: run("importance", 10**7, target_width=2 * ACCURACY), 1),
    )
    seconds = " / ".join(f"{statistics.median(each):,.1f}" for each in times.values())
    print(f"    plain time, scaled / importance: {np.median(times['plain'] / times['importance']):.0f} ({seconds} s)")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=slplink.ResultsWarning)  # the plain runs are too short on purpose
    slplink.backend.claim_process()  # one thread for the framework too
    with threadpoolctl.threadpool_limits(1):
        rare()
