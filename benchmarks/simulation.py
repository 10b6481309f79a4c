"""What a simulation costs beside its precoders: python benchmarks/simulation.py [own scaling memory start dask]"""

import dataclasses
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
from slplink.simulation.run_state import RunState
from slplink.simulation.runner import simulate
from slplink.simulation.worker import Task, Worker
from slplink.storage.checkpoint import Checkpoint

PAPER_SIZE = {"precoders": ["PSLP-LA"]}
SMALL = {"precoders": ["ActiveSet"], "users": 8, "antennas": 8, "snr_db": "0:5:30"}
STAND_INS, STAND_IN_SECONDS = 1000, 300


def new_run_state(realizations, scenario=None, **keys):
    plan = Plan(load(scenario, {"realizations": realizations, **keys}))
    return RunState(Checkpoint(None, plan, None))


def finish(run_state, executor):
    for _ in simulate(run_state, executor):
        pass


def own():
    """Everything but the precoder, at 112 x 128 and 7 SINR points, in turn with Sionna's bare channel draw."""
    run_state = new_run_state(64 * 61, **PAPER_SIZE)
    block = phy().channel.GenerateFlatFadingChannel(128, 112, precision="double")
    chunks, costs, draws, charged = simulate(run_state, Executor(run_state.plan)), [], [], 0.0
    while not all(run_state.reasons):
        start = time.perf_counter()
        next(chunks)
        middle = time.perf_counter()
        block(64).numpy()
        draws.append((time.perf_counter() - middle) / 64)
        before, charged = charged, run_state.evaluators[0].sums["seconds"].total
        costs.append((middle - start - charged + before) / 64)
    cost, draw = statistics.median(costs[1:]), statistics.median(draws[1:])
    print(f"own cost {1e3 * cost:.3f} ms a realization, Sionna's draw {1e3 * draw:.3f} ms: {cost / draw:.2f} times")


def scaling():
    """Throughput of one worker and of two, in turn, once they have started."""
    plan = new_run_state(1, **PAPER_SIZE).plan
    executors, rates = {count: ProcessExecutor(plan, count) for count in (1, 2)}, {1: [], 2: []}
    for round_ in range(6):
        for count, executor in executors.items():
            run_state, start = new_run_state(4096 * count, **PAPER_SIZE), time.perf_counter()
            finish(run_state, executor)
            rates[count] += [4096 * count / (time.perf_counter() - start)] * (round_ > 0)
    for executor in executors.values():
        executor.close(keep=False)
    one, two = (statistics.median(rates[count]) for count in (1, 2))
    print(f"realizations a second: {one:.0f} with one worker, {two:.0f} with two: {two / one:.2f} times")


def in_a_fresh_process(function, *arguments):
    words = [sys.executable, __file__, "--call", function.__name__, *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(words, text=True).split()]


def memory():
    """Time and peak memory for some realizations, and for ten times as many."""
    for size, count in (("112x128", 10_240), ("8x8", 204_800)):
        (short, small), (long, large) = (in_a_fresh_process(one_run, size, count * times) for times in (1, 10))
        print(f"{size}, ten times the realizations: {short:.1f} s to {long:.1f} s ({long / short:.2f} times), ", end="")
        print(f"peak memory {small:.0f} MB to {large:.0f} MB ({large / small:.3f} times)")


def one_run(size, realizations):
    keys = (SMALL if size == "8x8" else PAPER_SIZE) | {"workers": 1, "quiet": True}
    slplink.run(realizations=128, **keys)  # start-up is not part of the scaling
    began = time.perf_counter()
    slplink.run(realizations=realizations, **keys)
    print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def start():
    """A tiny run, twice in one process."""
    for workers in ("default", "2"):
        first, second = in_a_fresh_process(two_tiny_runs, workers)
        print(f"workers {workers}: {first:.2f} s, then {second:.2f} s ({second / first:.3f} times)")


def two_tiny_runs(workers):
    for seed in (1, 2):
        began = time.perf_counter()
        slplink.run(seed=seed, workers=None if workers == "default" else workers, quiet=True, **SMALL)
        print(time.perf_counter() - began)


class StandIns(DaskExecutor):
    """Threads that sleep for as long as a job would take, and answer with the sums of a real chunk, multiplied."""

    def __init__(self, plan, client):
        super().__init__(plan, client)
        worker, self.jobs = Worker(plan), 0
        size, rows = plan.chunks[0].largest, tuple(range(len(plan.rows)))
        *_, real = worker.run_all([Task(range(8 * size, 9 * size), rows)] * 2)
        self.real, self.pace = client.scatter([(real, size)], broadcast=True)[0], real.seconds / size

    def submit(self, job):
        self.jobs += 1
        return self.client.submit(stand_in, self.real, job, pure=False)

    def _count_workers(self):
        self.workers = STAND_INS


def stand_in(real, job):
    (sums, size), answers = real, []
    for task in job:
        times = len(task.realizations) / size
        states = {row: state | {"sums": multiplied(state["sums"], times)} for row, state in sums.states.items()}
        answers.append(dataclasses.replace(sums, states=states, seconds=sums.seconds * times))
    time.sleep(sum(answer.seconds for answer in answers))
    return answers


def multiplied(sums, times):
    return {
        name: (round(n * times), total * times, scatter * times, top) for name, (n, total, scatter, top) in sums.items()
    }


def dask():
    """Processor time of the client and the scheduler, which share this process, over the work that they hand out."""
    from dask import config
    from distributed import Client

    config.set({"distributed.worker.profile.enabled": False})  # it would sample each of the thousand threads
    cluster = {"n_workers": 2, "threads_per_worker": STAND_INS // 2, "host": "127.0.0.1", "dashboard_address": None}
    for name, keys in (("the main job", {"scenario": "ber_vs_sinr"}), ("8 x 8", SMALL)):
        with Client(**cluster) as client:
            executor = StandIns(new_run_state(1, **keys).plan, client)
            run_state = new_run_state(round(STAND_INS * STAND_IN_SECONDS / executor.pace), **keys)
            began, processor = time.perf_counter(), time.process_time()
            finish(run_state, executor)
            seconds, cost = time.perf_counter() - began, time.process_time() - processor
        work = STAND_INS * STAND_IN_SECONDS
        print(f"{name}: {cost:.0f} s for {work:,} s of work ({cost / work:.3%}), {executor.jobs:,} jobs ", end="")
        busy = work / seconds / STAND_INS
        print(f"at {1e3 * cost / executor.jobs:.1f} ms; {STAND_INS:,} stand-ins were {busy:.0%} busy")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--call"]:
        globals()[sys.argv[2]](*sys.argv[3:])
    else:
        for part in (own, scaling, memory, start, dask):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
