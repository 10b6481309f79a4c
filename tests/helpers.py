import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import slplink

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "slplink.scenario"]
SMALL = {"users": 3, "antennas": 4, "sinr_db": [0, 6], "workers": 1, "quiet": True}
SMALL_FLAGS = ["--users", "3", "--antennas", "4", "--sinr-db", "0,6", "--out", "run"]
PSK_ONLY = {"Robust"}  # any other scheme that refuses QAM fails the tests
FRAMES_ONLY = {"CI-OFDM", "FITRA", "ClipFilter"}  # these need subcarriers
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with pgfplots")


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def random_problem(users, antennas, modulation="qpsk", batch=(), seed=0, unequal=False, scale=1.0, **more):
    rng, constellation = np.random.default_rng(seed), slplink.make_constellation(modulation)
    channel, symbols = gaussian(rng, *batch, users, antennas), rng.choice(constellation.points, (*batch, users))
    targets = (rng.uniform(0, 12, users), rng.uniform(0.5, 2, users)) if unequal else (10, 1)
    return slplink.Problem(scale * channel, symbols, constellation, *targets, **more)


def slots(problem):
    return [(index, problem.slot(index)) for index in np.ndindex(problem.batch_shape)]


def distance(x, reference):
    return np.linalg.norm(x - reference) / np.linalg.norm(reference)


def q_function(x):
    return erfc(x / np.sqrt(2)) / 2


def read_csv(folder="run"):
    with (Path(folder) / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def counts(results):
    """What must not depend on how a run was carried out."""
    rows = results.rows if isinstance(results, slplink.Results) else slplink.Results.load(results).rows
    names = ("realizations", "bit_errors", "symbol_errors", "failures", "stop_reason")
    return {
        (row["precoder"], row["users"], row["sinr_db"]): (*map(row.get, names), round(row["power_db"], 8))
        for row in rows
    }


def near(row, name, value, widths=2):
    """Within twice the 95% interval, so that dozens of comparisons can all hold."""
    return (
        row[name] - widths * (row[name] - row[f"{name}_low"])
        <= value
        <= row[name] + widths * (row[f"{name}_high"] - row[name])
    )


def simulate(precoders, **keys):
    """A small run in this process. ``snr_db`` displaces the default SINR targets."""
    defaults = SMALL | {"realizations": 64} | ({"sinr_db": None} if "snr_db" in keys else {})
    return slplink.run(precoders=precoders, **defaults | keys)


def simulate_ofdm(precoders, **keys):
    """A small wideband run in this process, under a budget."""
    frames = {"subcarriers": 12, "fft_size": 48, "channel": "Taps(count=3)", "antennas": 8, "realizations": 8}
    if "channel_file" in keys:
        del frames["channel"]
    return simulate(precoders, **frames | {"snr_db": 10} | keys)


def random_frame(users, antennas, modulation="qpsk", count=8, fft_size=32, length=1, seed=0, **more):
    """On three taps, whose response has a mean gain of exactly 1."""
    rng, constellation = np.random.default_rng(seed), slplink.make_constellation(modulation)
    bins = np.r_[-count // 2 : 0, 1 : count // 2 + 1]
    channel = np.fft.fft(gaussian(rng, 3, users, antennas), fft_size, axis=0)[bins]
    symbols = rng.choice(constellation.points, (length, count, users))
    return slplink.Frame(channel / np.sqrt(np.mean(np.abs(channel) ** 2)), symbols, constellation, fft_size, **more)


def column(results, name):
    return [row.get(name) for row in results.rows]


def warnings_of(results):
    return " ".join(results.record["notes"])


def limited_problem(users, antennas, modulation, front_end, batch=(6,), budget=10.0, **more):
    """At a target of 0 dB, unless ``unequal``."""
    problem = random_problem(users, antennas, modulation, batch, **more)
    return problem.with_target(problem.sinr_db if more.get("unequal") else 0, budget).with_front_end(front_end)


def compile_preview(folder):
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "preview.tex"]
    result = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout[-2000:]
