import subprocess
import sys

import numpy as np
import pytest
import textbook
from helpers import random_problem

import slplink
from slplink import PSK, QAM, InputError, Problem
from slplink.backend import phy

ALL = [*map(PSK, PSK.ORDERS), *map(QAM, QAM.ORDERS)]


@pytest.mark.parametrize("constellation", ALL, ids=repr)
def test_points_have_unit_energy_and_gray_labels(constellation):
    points = constellation.points
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    gaps = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    for a, b in np.argwhere(gaps < gaps.min() * 1.001):
        assert int(a ^ b).bit_count() == 1
    values = np.random.default_rng(0).normal(size=(200, 2)) @ [1, 1j]
    assert (constellation.nearest(values) == np.abs(values[:, None] - points).argmin(axis=1)).all()


@pytest.mark.parametrize("bits", [4, 6, 8])
def test_qam_has_sionnas_labels(bits):
    np.testing.assert_allclose(QAM(2**bits).points, phy().mapping.qam(bits, precision="double"))


@pytest.mark.parametrize("order", PSK.ORDERS)
def test_constraints_are_the_papers(order):
    slot = random_problem(3, 4, f"{order}psk", unequal=True)
    A, b = textbook.constraints(slot)
    np.testing.assert_allclose(slot.A / np.sin(np.pi / order), A, atol=1e-12)
    np.testing.assert_allclose(slot.b / np.sin(np.pi / order), b)
    x = np.arange(8.0)
    assert slot.violation(textbook.as_complex(x)) == pytest.approx(((b - A @ x) / b).max())


def test_any_multiplier_bounds_the_optimum_from_below():
    slot = random_problem(4, 5)
    best = np.linalg.norm(textbook.optimum(slot)) ** 2
    bounds = slot.power_bound(np.random.default_rng(0).normal(1, 1, (2000, 8)))
    assert 0.5 * best < bounds.max() <= best


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"channel": [[1, np.nan], [0, 1]]}, r"channel holds a NaN.*\(0, 1\)"),
        ({"channel": [1, 2]}, "expected"),
        ({"channel": [[1, 2], [3]]}, "different lengths"),
        ({"channel": "H"}, "must hold numbers"),
        ({"channel": np.broadcast_to(1.0, (2, 10**9))}, "limit is 4096"),
        ({"channel": np.ones((3, 2, 2)), "symbols": np.ones((4, 2))}, "do not broadcast"),
        ({"symbols": [1, 1, 1]}, "2 users"),
        ({"symbols": [1, 0.5]}, "not a point of PSK"),
        ({"symbols": [1, np.inf]}, "symbols holds a NaN"),
        ({"constellation": 4}, "constellation"),
        ({"sinr_db": np.nan}, "sinr_db holds a NaN"),
        ({"sinr_db": [1, 2, 3]}, "one per user"),
        ({"sinr_db": 1e4}, "between"),
        ({"noise_variance": 0}, "noise_variance"),
        ({"power_budget": -1}, "power_budget"),
    ],
)
def test_bad_problems_name_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**{"channel": np.eye(2), "symbols": [1, -1], "constellation": PSK(2)} | change)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("PSLP-XA", {}, "unknown precoder.*ActiveSet"),
        ("PSLP-LA", {"roh": 1}, "Did you mean 'rho'"),
        ("PSLP-LA", {"rho": -1}, "rho = -1"),
        ("PSLP-LA", {"rho": float("nan")}, "finite"),
        ("PSLP-LA", {"topology": "ring"}, "centralized"),
        ("PSLP-LA", {"blocks": 2.5}, "blocks"),
        ("PSLP-LA", {"partition": "odd"}, "adjacent"),
        ("ZF", {"power": "full"}, "matched"),
        ("Robust", {"radius": 1, "outage": 0.1}, "not both"),
    ],
)
def test_bad_options_name_the_cause(name, options, cause):
    with pytest.raises(InputError, match=cause):
        slplink.make_precoder(name, **options)


def test_solving_and_refusing_load_no_framework():
    code = """
import sys, slplink
from slplink.scenario.cli import main
slplink.make_precoder("pslp_la").precode(slplink.Problem([[1]], [1], slplink.PSK(2)))
assert main(["ber_vs_sinr", "--blocks", "300"]) == 2 and main(["--list"]) == 0
assert not {"tensorflow", "torch"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
