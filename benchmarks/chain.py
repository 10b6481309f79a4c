"""Whole runs and single calls against their yardsticks: python benchmarks/chain.py [PART ...]

The parts are small, parts, fresh, interior, blocks, units, calls and threads. Without one, all of them run.
Each ratio is the median over rounds in which the contenders take turns, on one thread, after a warm-up.
"""

import functools
import itertools
import statistics
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import daqp
import numpy as np
import peers
import plain_sionna
import threadpoolctl
from solvers import draw_problem, head

import slplink

SNR_DB = list(range(0, 31, 5))
REALIZATIONS, LONG_RUN = 16_384, 131_072
ONE_CORE = {"workers": 1, "quiet": True}
QPSK = slplink.PSK(4)


def race(rounds=7, **contenders):
    """Each contender is a call and the slots that it serves. Returns its seconds a slot in each round."""
    times = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, (call, slots) in contenders.items():
            start = time.perf_counter()
            call()
            times[name].append((time.perf_counter() - start) / slots)
    return {name: np.array(seconds[1:]) for name, seconds in times.items()}


def report(title, slow, fast):
    times = (f"{1e6 * statistics.median(seconds):,.1f}" for seconds in (slow, fast))
    print(f"{title}: {statistics.median(slow / fast):.2f} ({' / '.join(times)} us a slot)", flush=True)


def small_run(modulation="qpsk", realizations=REALIZATIONS, **keys):
    keys = {
        "precoders": "ActiveSet",
        "users": 8,
        "antennas": 8,
        "block_length": 1,
        "snr_db": SNR_DB,
        **ONE_CORE,
        **keys,
    }
    return lambda: slplink.run(modulation=modulation, realizations=realizations, **keys), realizations


def script(bits, shared=False, realizations=REALIZATIONS):
    simulate = plain_sionna.zero_forcing(8, bits, SNR_DB, shared)
    return lambda: simulate(realizations), realizations


def small():
    for modulation, bits, rounds in (("qpsk", 2, 7), ("64qam", 6, 3)):
        times = race(rounds, ours=small_run(modulation), plain=script(bits), shared=script(bits, shared=True))
        report(f"8 x 8, {modulation}: Sionna's ZF / our run of ActiveSet", times["plain"], times["ours"])
        report("    the same, with one draw for all SNRs in the script", times["shared"], times["ours"])
    times = race(ours=small_run(realizations=LONG_RUN), shared=script(2, True, LONG_RUN))
    report(f"8 x 8, qpsk, {LONG_RUN:,} realizations: the script with one draw / ours", times["shared"], times["ours"])


class OwnChannel(slplink.Channel):
    def draw(self, realizations, rng):
        return rng.normal(size=(len(realizations), self.users, 2 * self.antennas)).view(complex) / np.sqrt(2)


class OwnPropagation(slplink.RayleighChannel):
    def apply(self, channel, x):
        return (channel @ x[..., None])[..., 0]


class OwnReceiver(slplink.Receiver):
    def detect(self, y):
        return np.stack([y.imag < 0, y.real < 0], axis=-1)


def parts():
    own = {"draw": {"channel": OwnChannel}, "apply": {"channel": OwnPropagation}, "detect": {"receiver": OwnReceiver}}
    times = race(built_in=small_run(), **{method: small_run(**keys) for method, keys in own.items()})
    for method in own:
        report(f"8 x 8: a run with a user's {method} / without", times[method], times["built_in"])


def fresh():
    problem = draw_problem(112, 128, 100, 1, QPSK)
    schemes = {
        "ActiveSet": slplink.ActiveSet(),
        "PSLP-LA(schedule=learned)": slplink.PSLPLA(schedule="learned"),
        "PSLP-LA(schedule=learned, precision=single)": slplink.PSLPLA(schedule="learned", precision="single"),
    }
    ours = {name: (functools.partial(scheme.precode, problem), 100) for name, scheme in schemes.items()}
    assert all(call().ok.all() for call, _ in ours.values())
    times = race(15, daqp=(peers.with_daqp(head(problem, 40)), 40), **ours)
    for name in schemes:
        report(f"112 x 128, fresh channels: DAQP / {name}", times["daqp"], times[name])


def interior():
    """The last case has infeasible slots."""
    cases = [(112, 128, "qpsk"), (112, 128, "16qam"), (109, 125, "qpsk"), (109, 125, "16qam"), (168, 128, "16qam")]
    for users, antennas, modulation in cases:
        problem = draw_problem(users, antennas, 24, 1, slplink.make_constellation(modulation))
        calls = {
            solver: functools.partial(slplink.IPM(solver=solver).precode, problem) for solver in ("piqp", "compiled")
        }
        times = race(7, **{solver: (call, 24) for solver, call in calls.items()})
        infeasible = np.sum(calls["compiled"]().status == "infeasible")
        report(f"{users} x {antennas}, {modulation}, {infeasible} of 24 infeasible: IPM / compiled", *times.values())


def blocks():
    problem, scheme = draw_problem(112, 128, 10, 100, QPSK), slplink.ActiveSet()
    times = race(
        daqp=(peers.with_daqp(head(problem, 100)), 100),
        solver=(lambda: scheme.precode(problem), 1000),
        run=(lambda: slplink.run(precoders="ActiveSet", block_length=100, realizations=256, **ONE_CORE), 25_600),
    )
    report("112 x 128, blocks of 100: DAQP / ActiveSet", times["daqp"], times["solver"])
    report("    DAQP / a whole run of seven SINR points", times["daqp"], times["run"])


def units():
    """The threads share each slot, and take the slots one after another. Their start is charged to the call."""
    for users, antennas, count in ((112, 128, 200), (448, 512, 16)):
        problem = draw_problem(users, antennas, count, 1, QPSK)
        one, two = (slplink.PSLPLA(units=n).precode for n in (1, 2))
        slots = list(head(problem, 16).pieces())
        times = race(
            15,
            one=(functools.partial(one, problem), count),
            two=(functools.partial(two, problem), count),
            alone=(functools.partial(on_one_core, two, problem), count),
            one_by_slot=(functools.partial(list_of, one, slots), len(slots)),
            two_by_slot=(functools.partial(list_of, two, slots), len(slots)),
            apart=(functools.partial(slplink.PSLPLA(threads=2).precode, problem), count),
        )
        report(f"{users} x {antennas}, PSLP-LA: one unit / two", times["one"], times["two"])
        report("    two units on one core / on two", times["alone"], times["two"])
        report("    one unit / two, with a call for each slot", times["one_by_slot"], times["two_by_slot"])
        report("    one unit / two threads on different slots", times["one"], times["apart"])
        print("    one unit / two in each round:", *np.sort(times["one"] / times["two"]).round(2))


def list_of(precode, slots):
    return [precode(slot) for slot in slots]


def on_one_core(precode, problem):
    with mock.patch("slplink.solvers.processor_units.usable_cores", return_value=1):
        return precode(problem)


class Idle(slplink.Precoder):
    def solve(self, slot):
        return slot.symbols


class IdleWithStatus(slplink.Precoder):
    def solve(self, slot):
        return slplink.Solution(slot.symbols, iterations=1)


def calls():
    problem, scheme = draw_problem(8, 8, 1000, 1, QPSK), slplink.ActiveSet()
    slots, upper, sense = list(problem.pieces()), np.full(16, 1e30), np.zeros(16, np.int32)
    real_forms = peers.real_forms(problem)
    work = {
        "daqp": lambda: [daqp.solve(None, None, A, upper, b, sense) for A, b in real_forms],
        "precode": lambda: [scheme.precode(slot) for slot in slots],
        "anew": lambda: [slplink.ActiveSet().precode(slplink.Problem(s.channel, s.symbols, QPSK, 10)) for s in slots],
        "pinv": lambda: [np.linalg.pinv(slot.channel) for slot in slots],
        "around": lambda: Idle().precode(problem),
        "with_status": lambda: IdleWithStatus().precode(problem),
        "status_alone": lambda: [IdleWithStatus().solve(slot) for slot in slots],
    }
    times = race(15, **{name: (call, 1000) for name, call in work.items()})
    report("one 8 x 8 slot: DAQP / ActiveSet's precode", times["daqp"], times["precode"])
    report("    the same, with a new scheme and a new Problem", times["daqp"], times["anew"])
    report("our cost around a user's solve / pinv", times["around"], times["pinv"])
    report("    the same, if it returns a Solution", times["with_status"] - times["status_alone"], times["pinv"])


def plain_products(count):
    """Work that threads share perfectly, which shows what the machine's second core is worth at the moment."""
    matrices = np.ones((4, 100, 128, 128))

    def call():
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(np.matmul, matrices, matrices))

    return call, 400


def threads():
    batches = {
        "8 x 8": draw_problem(8, 8, 20_000, 1, QPSK),
        "112 x 128": draw_problem(112, 128, 200, 1, QPSK),
        "112 x 128, blocks of 100": draw_problem(112, 128, 8, 100, QPSK),
    }
    for name, (size, problem) in itertools.product(("ActiveSet", "PSLP-LA", "EGPA", "ZF"), batches.items()):
        one, two = (functools.partial(slplink.make_precoder(name, threads=n).precode, problem) for n in (1, 2))
        assert np.array_equal(one().x, two().x)
        ours = {"one": (one, problem.slots), "two": (two, problem.slots)}
        times = race(9, **ours, plain_one=plain_products(1), plain_two=plain_products(2))
        report(f"{name}, {size}: one thread / two", times["one"], times["two"])
        report("    plain matrix products, in turn with that", times["plain_one"], times["plain_two"])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=slplink.ResultsWarning)  # the runs are too short for their highest SNR
    slplink.backend.claim_process()  # one thread for the framework too
    with threadpoolctl.threadpool_limits(1):
        for part in (small, parts, fresh, interior, blocks, units, calls, threads):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
