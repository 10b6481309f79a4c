"""What a simulation costs beside its precoders: python benchmarks/simulation.py [own scaling memory dask]"""

import resource
import statistics
import subprocess
import sys
import time

import slplink
from slplink.backend import phy
from slplink.planning.plan import Plan
from slplink.scenario.files import load
from slplink.simulation.cluster import DaskExecutor
from slplink.simulation.executors import Executor, ProcessExecutor
from slplink.simulation.ledger import Ledger
from slplink.simulation.runner import simulate
from slplink.storage.checkpoint import Checkpoint


def new_ledger(realizations, **keys):
    plan = Plan(load(None, {"precoders": ["PSLP-LA"], "realizations": realizations, **keys}))
    return Ledger(Checkpoint(None, plan, None))


def own():
    """Everything but the precoder, at 112 x 128 and 7 SINR points, in turn with Sionna's bare channel draw."""
    ledger = new_ledger(64 * 61)
    block = phy().channel.GenerateFlatFadingChannel(128, 112, precision="double")
    chunks, costs, draws, charged = simulate(ledger, Executor(ledger.plan)), [], [], 0.0
    while not all(ledger.reasons):
        start = time.perf_counter()
        next(chunks)
        middle = time.perf_counter()
        block(64).numpy()
        draws.append((time.perf_counter() - middle) / 64)
        before, charged = charged, ledger.evaluators[0].sums["seconds"].total
        costs.append((middle - start - charged + before) / 64)
    cost, draw = statistics.median(costs[1:]), statistics.median(draws[1:])
    print(f"own cost {1e3 * cost:.3f} ms a realization, Sionna's draw {1e3 * draw:.3f} ms: {cost / draw:.2f} times")


def scaling():
    """Throughput of one worker and of two, in turn, once they have started."""
    plan = new_ledger(1).plan
    executors, rates = {count: ProcessExecutor(plan, count) for count in (1, 2)}, {1: [], 2: []}
    for round_ in range(6):
        for count, executor in executors.items():
            ledger, start = new_ledger(4096 * count), time.perf_counter()
            for _ in simulate(ledger, executor):
                pass
            rates[count] += [4096 * count / (time.perf_counter() - start)] * (round_ > 0)
    for executor in executors.values():
        executor.close()
    one, two = (statistics.median(rates[count]) for count in (1, 2))
    print(f"realizations a second: {one:.0f} with one worker, {two:.0f} with two: {two / one:.2f} times")


def memory():
    """Time and peak memory of a fresh process for some realizations, and for ten times as many."""
    runs = [
        subprocess.check_output([sys.executable, __file__, "--child", str(count)], text=True).split()
        for count in (10_240, 102_400)
    ]
    (short, small), (long, large) = ([float(word) for word in run] for run in runs)
    print(f"ten times the realizations: {short:.1f} s to {long:.1f} s ({long / short:.2f} times), ", end="")
    print(f"peak memory {small:.0f} MB to {large:.0f} MB ({large / small:.3f} times)")


def child(realizations):
    keys = {"precoders": ["PSLP-LA"], "workers": 1, "quiet": True}
    slplink.run(realizations=128, **keys)  # start-up is not part of the scaling
    start = time.perf_counter()
    slplink.run(realizations=realizations, **keys)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def dask():
    """Processor time per chunk in the client and the scheduler, which share this process, for 77 rows a chunk."""
    from distributed import Client

    keys = {"users": 2, "antennas": 2, "precoders": [f"MRT(label={n})" for n in range(11)]}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for chunks in (6, 300):  # the first run is the warm-up
            ledger = new_ledger(256 * chunks, **keys)
            executor, start, own_start = DaskExecutor(ledger.plan, client), time.process_time(), time.thread_time()
            for _ in simulate(ledger, executor):
                pass
            total, merging = (time.process_time() - start) / chunks, (time.thread_time() - own_start) / chunks
    print(f"Dask: {1e3 * total:.1f} ms a chunk in client and scheduler, of which {1e3 * merging:.1f} ms in our loop")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(int(sys.argv[2]))
    else:
        for part in (own, scaling, memory, dask):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
