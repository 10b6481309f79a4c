"""This tree against an earlier release: python benchmarks/release.py FOLDER [PART ...]

FOLDER holds the release, for example from `git worktree add FOLDER e9c8eb1`. The parts are start, solvers, runs,
coded, wideband and cvxpy. Without one, all of them run. Each tree has a process of its own. The two take turns on one
thread, after a warm-up, and each ratio is the median over the rounds.
"""

import functools
import importlib.util
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

HERE = Path(__file__).parents[1]
ONE_CORE = {"workers": 1, "quiet": True}
SIZES = [(4, 4), (5, 7), (8, 8), (9, 11), (12, 16), (13, 13), (16, 16)]
SLOTS = 4099  # no multiple of the vector width


def precode(name, users, antennas):
    import slplink

    rng, qpsk = np.random.default_rng([users, antennas]), slplink.PSK(4)
    channel = rng.normal(size=(SLOTS, users, 2 * antennas)).view(complex) / np.sqrt(2)
    budget = 100 if "MMSE" in name else None
    problem = slplink.Problem(channel, rng.choice(qpsk.points, (SLOTS, users)), qpsk, 10, power_budget=budget)
    return functools.partial(slplink.make_precoder(name).precode, problem)


def run(**keys):
    import slplink

    return functools.partial(slplink.run, **keys, **ONE_CORE)


def tutorial_scheme(users, antennas):
    """Each tree's own version of the example."""
    import slplink

    source = importlib.util.spec_from_file_location("peak", Path(sys.path[0]) / "examples" / "peak_limited.py")
    source.loader.exec_module(module := importlib.util.module_from_spec(source))
    rng, qpsk = np.random.default_rng(0), slplink.PSK(4)
    channel = rng.normal(size=(256, users, 2 * antennas)).view(complex) / np.sqrt(2)
    problem = slplink.Problem(channel, rng.choice(qpsk.points, (256, users)), qpsk, 10)
    return functools.partial(module.PeakLimited().precode, problem)


def cases():
    """Yield each case's part, title, rounds, slots, and the function that prepares its call."""
    for name in ("ActiveSet", "ZF", "MMSE", "CI-MMSE"):
        for size in SIZES:
            yield "solvers", "{}, {} x {}".format(name, *size), 21, SLOTS, functools.partial(precode, name, *size)
    for users, antennas in ((8, 8), (7, 9)):
        size, system = f"{users} x {antennas}", {"precoders": "ActiveSet", "users": users, "antennas": antennas}
        for modulation in ("qpsk", "8psk", "16qam"):
            keys = system | {"modulation": modulation, "block_length": 1, "snr_db": "0:5:30", "realizations": 131_072}
            yield "runs", f"A run at {size}, {modulation}", 5, 131_072, functools.partial(run, **keys)
        keys = system | {"modulation": "16qam", "block_length": 200, "code_rate": 0.5, "snr_db": [14, 17, 20, 23]}
        yield "coded", f"A coded run at {size}", 3, 128 * 200, functools.partial(run, **keys, realizations=128)
    for users, antennas, used, fft_size in ((8, 16, 72, 288), (7, 13, 70, 280)):
        keys = {"users": users, "antennas": antennas, "subcarriers": used, "fft_size": fft_size, "realizations": 128}
        keys |= {"channel": "Taps(count=6)", "modulation": "16qam", "front_end": "peak(backoff_db=3)", "snr_db": 15}
        for scheme in ("CI-OFDM", "CI-OFDM(aclr_db=45)"):
            title = f"A run of {scheme} at {users} x {antennas}, {used} of {fft_size} subcarriers"
            yield "wideband", title, 3, 128 * used, functools.partial(run, precoders=scheme, **keys)
    yield "cvxpy", "The tutorial's CVXPY scheme, 12 x 16", 5, 256, functools.partial(tutorial_scheme, 12, 16)


def serve(tree, connection):
    """Time the case whose number arrives, in the tree's own slplink."""
    sys.path.insert(0, str(tree))
    import threadpoolctl

    import slplink

    assert Path(slplink.__file__).is_relative_to(tree)
    warnings.filterwarnings("ignore", category=slplink.ResultsWarning)  # the runs are too short for their highest SNR
    slplink.backend.claim_process()  # one thread for the framework too
    prepared = functools.lru_cache(1)(lambda number: list(cases())[number][-1]())
    while (number := connection.recv()) is not None:
        call = prepared(number)
        with threadpoolctl.threadpool_limits(1):
            start = time.perf_counter()
            call()
            connection.send(time.perf_counter() - start)


def started(tree):
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.get_context("spawn").Process(target=serve, args=(tree.resolve(), theirs), daemon=True).start()
    theirs.close()
    return ours


def seconds(connection, number):
    connection.send(number)
    return connection.recv()


def first_figure(tree):
    """The seconds of the main scenario's first run, with an empty cache of kernels, on all cores."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(tree.resolve())}
        command = [sys.executable, "-m", "slplink.scenario", "ber_vs_sinr", "--realizations", "64", "--out", "run"]
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - start


def vector_width():
    from numba.core import codegen, config

    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return 512 if "+avx512f" in features else 256 if "+avx2" in features else 128


def main(release, *parts):
    os.environ.pop("OPENBLAS_CORETYPE", None)
    print(f"Vectors of {vector_width()} bits. Each line is the release's time / this tree's time.")
    if "start" in parts or not parts:
        old, new = np.median([[first_figure(tree) for tree in (Path(release), HERE)] for _ in range(3)], axis=0)
        print(f"The first figure, with an empty cache: {old / new:.2f} ({old:.1f} / {new:.1f} s)", flush=True)
    trees = [started(Path(release)), started(HERE)]
    for number, (part, title, rounds, slots, _) in enumerate(cases()):
        if part in parts or not parts:
            times = np.array([[seconds(tree, number) for tree in trees] for _ in range(rounds + 1)])[1:]
            old, new = 1e6 * np.median(times, axis=0) / slots
            print(f"{title}: {np.median(times[:, 0] / times[:, 1]):.2f} ({old:.2f} / {new:.2f} us a slot)", flush=True)
    for tree in trees:
        tree.send(None)


if __name__ == "__main__":
    main(*sys.argv[1:])
