"""Filling an empty cache of kernels."""

import os
import subprocess
import sys

import pytest

MISSING = """
import pickle, sys
import numpy as np
from slplink.solvers.kernels import jit, measures

def call():
    return measures.power_and_peak(np.ones((1, 2), complex))

if sys.argv[1] == "find":
    with open("missing", "wb") as file:
        pickle.dump(missing := jit.first_missing(call), file)
    print(missing and missing.name)
else:
    with open("missing", "rb") as file:
        pickle.load(file).compile()
"""
RUN = """
import slplink
from numba.core import event

with event.install_recorder("numba:compile") as recorder:
    slplink.run(precoders=["ZF", "EGPA"], users=2, antennas=3, modulation="16qam", realizations=8, snr_db=9, workers=2)
print(sorted({each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer}))
"""


def python(folder, code, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    words = [sys.executable, "-c", code, *arguments]
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=True)


def test_one_process_finds_a_missing_kernel_and_another_compiles_it(tmp_path):
    found = python(tmp_path, MISSING, "find")
    assert (found.stdout, found.stderr) == ("power_and_peak\n", "")
    assert python(tmp_path, MISSING, "compile").stderr == ""
    assert python(tmp_path, MISSING, "find").stdout == "None\n"


@pytest.mark.slow
@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_a_first_run_compiles_in_other_processes_and_says_so_once(tmp_path):
    first = python(tmp_path, RUN)
    assert first.stdout == "[]\n"
    assert first.stderr.count("Compiling") == 1
