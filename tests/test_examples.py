"""The examples, at a small size."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from frameworks import ON_TORCH, only_sionna_2
from helpers import ROOT


@pytest.fixture
def example(cli, monkeypatch):
    """Runs a script, and returns its variables."""
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    monkeypatch.syspath_prepend(".")

    def run(*words):
        monkeypatch.setattr("sys.argv", list(words))
        return runpy.run_path(words[0], run_name="__main__")

    return run


def test_the_comparison_ends_in_a_figure(example):
    results = example("compare.py", "10")["results"]
    assert {"Matched filter", "Peak-limited SLP"} <= {series.name for series in results.plots()[0].series}
    assert Path("comparison.pdf").exists() and not results.faults


@pytest.mark.slow
def test_slp_lowers_the_snr_that_the_ofdm_link_needs(example):
    needed = example("ofdm_link.py", "5")["needed"]
    assert needed["SLP, ActiveSet"] < needed["Sionna's ZF"] - 3 and Path("ofdm_link.png").exists()


def test_the_trained_network_comes_near_the_optimum(example):
    rows = example("train_torch.py" if ON_TORCH else "train_keras.py", "300")["results"].rows
    ber = {row["label"]: row["ber_expected"] for row in rows if row["snr_db"] == 15}
    assert ber["Optimal SLP"] < ber["Network"] < 0.6 * ber["ZF"]


@only_sionna_2
def test_training_a_schedule_is_seeded_and_moves_it(example):
    for name in ("first.json", "second.json"):
        example("learn_schedules.py", name, "--steps", "3", "--first", "1")
    (first,), (second,) = (json.loads(Path(name).read_text()) for name in ("first.json", "second.json"))
    assert first == second and len(first["rho"]) == len(first["tau"]) == 44 and np.ptp(first["tau"]) > 1
