"""PSLP-LA on one and two MPI units, and a prediction for more: python benchmarks/units.py

It needs the ``mpi`` extra. Times are those of one decentralized iteration, in the quickest round: on a shared
machine either core may slow down for seconds, and two units wait for the slower.
"""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import nnls
from solvers import draw_problem

import slplink
import slplink.mpi

SIZES = [(28, 32), (112, 128), (224, 256), (448, 512), (896, 1024), (1792, 2048)]
MESSAGE_ENTRIES = [8, 224, 896, 3584]
NETWORKS = {"100 Gb/s, 2 us": (100e9, 2e-6), "10 Gb/s, 30 us": (10e9, 30e-6), "1 Gb/s, 100 us": (1e9, 100e-6)}
PREDICTED_SIZES, PREDICTED_UNITS = [(112, 128), (1792, 2048)], [4, 8, 16, 32, 64]
CACHED_ENTRIES = 2**20  # 16 MB of channel
ITERATIONS, ROUNDS = 30, 40
SCHEME = slplink.PSLPLA(partition="antenna", tolerance=0, max_iterations=ITERATIONS)


def median_gap(steps):
    return float(np.median(np.diff([time.perf_counter() for _ in steps])))


def slot_of(users, antennas):
    return draw_problem(users, antennas, 1, 1, slplink.PSK(4)).slot((0, 0))


def on_a_rank():
    """One unit, two, and the compiled solver take turns. The first rank prints the times."""
    from mpi4py import MPI

    both, alone = slplink.mpi.Network(), slplink.mpi.Network(MPI.COMM_SELF)

    def iteration(slot, network):
        unit = slplink.mpi.ParallelPSLP(SCHEME, slot.antennas, network)
        return median_gap(unit.iterates(slot.channel[:, unit.own], slot))

    def compiled(slot):
        began = time.perf_counter()
        SCHEME.precode(slot)
        return (time.perf_counter() - began) / ITERATIONS

    def in_turn(slot):
        single = (iteration(slot, alone), compiled(slot)) if both.rank == 0 else (0, 0)
        barrier = both.communicator.Ibarrier()
        while not barrier.Test():  # a blocking one would keep the other core busy
            time.sleep(1e-3)
        return *single, iteration(slot, both)

    slots = [slot_of(*size) for size in SIZES]
    messages = [np.zeros(entries) for entries in MESSAGE_ENTRIES]
    times, exchanges = [], []
    for _ in range(ROUNDS):
        times.append([in_turn(slot) for slot in slots])
        exchanges.append([median_gap(both.exchange("", m, (0, 1), (0, 1)) for _ in range(200)) for m in messages])
    if both.rank == 0:
        print(json.dumps([np.min(each, axis=0).tolist() for each in (times, exchanges)]))


def fit(terms, seconds):
    """The costs of the terms, none negative, with the least relative error."""
    return nnls(np.array(terms, float) / np.array(seconds)[:, None], np.ones(len(seconds)))[0]


def compute_terms(users, columns):
    return 1, users, users * columns, max(users * columns - CACHED_ENTRIES, 0)


def main():
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    SCHEME.precode(slot_of(2, 2))  # compiles once for both ranks
    words = [launcher, "-launcher", "fork", "-hosts", "127.0.0.1", "-n", "2", sys.executable, __file__, "--rank"]
    one_thread = {"OPENBLAS_NUM_THREADS": "1"}
    times, exchanges = json.loads(subprocess.check_output(words, env=os.environ | one_thread))
    costs = fit([compute_terms(*size) for size in SIZES], [one for one, _, _ in times])
    per_message, per_byte = fit([(1, 8 * entries) for entries in MESSAGE_ENTRIES], exchanges)
    print("compute, in ns: {:.0f} + {:.0f} K + {:.2f} an entry + {:.2f} an entry past the cache".format(*1e9 * costs))
    print(f"exchange: {1e6 * per_message:.1f} us + {1e9 * per_byte:.2f} ns a byte, with each other unit\n")

    def predicted(users, antennas, units, bits_a_second=np.inf, latency=0.0):
        """Each unit sends each other its share of Ax, and then a few sums, over its one link."""
        size = 8 * 2 * users
        compute = costs @ compute_terms(users, antennas / units)
        return compute + (units - 1) * (2 * per_message + size * (per_byte + 8 / bits_a_second)) + 2 * latency

    print("| Size | Compiled, no MPI | One unit | Two units | One over two | Two units, by the fit |")
    for (K, Nt), (one, compiled, two) in zip(SIZES, times, strict=True):
        cells = " | ".join(f"{1e6 * seconds:,.0f}" for seconds in (compiled, one, two))
        print(f"| {K} x {Nt} | {cells} | {one / two:.2f} | {1e6 * predicted(K, Nt, 2):,.0f} |")
    print("\nPredicted, not measured:\n| Size | Network |", *(f"{units} units |" for units in PREDICTED_UNITS))
    for (K, Nt), (name, network) in itertools.product(PREDICTED_SIZES, NETWORKS.items()):
        print(f"| {K} x {Nt} | {name} |", *(f"{1e6 * predicted(K, Nt, N, *network):,.0f} |" for N in PREDICTED_UNITS))


if __name__ == "__main__":
    on_a_rank() if "--rank" in sys.argv else main()
