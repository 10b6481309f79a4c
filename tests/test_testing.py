from pathlib import Path

import copies
import numpy as np
import pytest

import slplink
from slplink.testing import check_precoder


def matched(_, slot):
    return slot.channel.conj().T @ slot.symbols


def in_place(_, slot):
    slot.channel[0] *= 2


def rebinding(self, problem):
    problem.sinr_db = problem.sinr_db + 1
    return slplink.ZF().precode(problem)


def batch_power(self, problem):
    x = slplink.ZF().precode(problem).x
    return slplink.Solution(x / np.linalg.norm(x))


@pytest.mark.parametrize(
    ("members", "topic"),
    [
        ({"solve": lambda _, slot: slot.symbols}, "shapes and finiteness"),
        ({"solve": lambda _, slot: np.full(slot.antennas, np.inf)}, "shapes and finiteness"),
        ({"solve": lambda _, slot: None}, "shapes and finiteness"),
        ({"solve": lambda _, slot: np.random.default_rng().normal(size=slot.antennas)}, "determinism"),
        ({"solve": in_place}, "inputs left untouched"),
        ({"precode": rebinding}, "inputs left untouched"),
        ({"precode": batch_power}, "batched against per-slot"),
        ({"solve": matched, "homogeneous": True}, "homogeneity"),
        ({"solve": matched, "optimal": True}, "constraint violation"),
        ({"solve": lambda _, slot: slplink.ZF().solve(slot), "optimal": True}, "gap to the optimum"),
    ],
)
def test_each_kind_of_fault_is_found(members, topic):
    report = check_precoder(type("Faulty", (slplink.Precoder,), members))
    assert not report
    assert next(finding.topic for finding in report.findings if finding.passed is False) == topic


def test_the_command(cli):
    Path("mine.py").write_text("import slplink\nclass Mine(slplink.Precoder):\n  def solve(self, slot): return 1 / 0")
    status, out, _ = cli("check", "ActiveSet", "mine.py:Mine")
    assert status == 1
    assert "ActiveSet keeps the contract" in out and "Mine BREAKS" in out and "ZeroDivisionError" in out
    assert cli("check", "ZF")[0] == 0


def test_homogeneity_is_advised_only_if_the_budget_does_not_matter():
    class Either(slplink.Precoder):
        def solve(self, slot):
            ridge = slot.users / (slot.power_budget or 1)
            return copies.regularised(slot, ridge) @ (slot.amplitude * slot.symbols)

    assert "may speed up" in repr(check_precoder(copies.ZF))
    for scheme in (Either, "MMSE", "CI-MMSE"):
        assert "correct: x depends on the power budget" in repr(check_precoder(scheme))
    assert not check_precoder(type("Declared", (Either,), {"homogeneous": True}))


@pytest.mark.filterwarnings("error")
def test_single_precision_passes_without_a_warning():
    class Single(slplink.Precoder):
        homogeneous = True

        def solve(self, slot):
            return np.linalg.pinv(slot.channel.astype(np.complex64)) @ (slot.amplitude * slot.symbols).astype(
                np.complex64
            )

    assert check_precoder(Single, users=8)
