"""Common mistakes on the command line get a message that says what to type instead."""

from pathlib import Path

import pytest

STACKED = """
import numpy as np
import slplink

class Stacked(slplink.Precoder):
    def solve(self, slot):
        return np.ones(2 * slot.antennas)

class Deaf(slplink.Precoder):
    def solve(self, slot):
        return np.ones(slot.antennas)
"""


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["exprot", "first"], "Did you mean 'export'?"),
        (["export", "first/results.csv"], "Give the run's folder"),
        (["check", "mine:Stacked"], "Did you mean mine.py:Stacked?"),
        (["compare", "first", "second"], "use slplink export"),
    ],
)
def test_a_refusal_gives_advice(words, advice, refusal):
    Path("mine.py").write_text(STACKED)
    assert advice in refusal(*words)


@pytest.mark.parametrize(
    ("name", "status", "advice"), [("Stacked", 1, "x[:Nt] + 1j * x[Nt:]"), ("Deaf", 0, "The contract allows that")]
)
def test_a_check_gives_advice(name, status, advice, cli):
    Path("mine.py").write_text(STACKED)
    found, out, _ = cli("check", f"mine.py:{name}")
    assert found == status and advice in out
