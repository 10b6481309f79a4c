"""QAM, SINR balancing, CI-MMSE and robust SLP, against direct statements in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import textbook
from helpers import distance, gaussian, random_problem, slots
from scipy.stats import norm

from slplink import CIMMSE, ActiveSet, Balanced, Problem, Robust, Status, UnsupportedError, make_precoder

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("size", [(7, 8), (6, 12)])
@pytest.mark.parametrize("modulation", ["16qam", "64qam", "256qam"])
def test_qam(modulation, size):
    problem = random_problem(*size, modulation, batch=(4,), unequal=True)
    best = np.array([textbook.stated_optimum(slot) for _, slot in slots(problem)])
    tight = {"tolerance": 1e-12, "max_iterations": 10**7}
    for name in ("ActiveSet", "IPM", "EGPA", "PSLP-SA", "PSLP-SC", "PSLP-LA", "PSLP-LC"):
        solution = make_precoder(name, **({} if name in ("ActiveSet", "IPM") else tight)).precode(problem)
        assert solution.ok.all()
        assert distance(solution.x, best) < 1e-5
    for name in ("SCF", "ISCF"):
        solution = make_precoder(name).precode(problem)
        assert problem.violation(solution.x).max() < 1e-9
        assert (solution.power >= (1 - 1e-7) * np.linalg.norm(best, axis=1) ** 2).all()


def test_qam_with_more_users_than_antennas():
    problem = random_problem(5, 4, "16qam", batch=(30,))
    solution = ActiveSet().precode(problem)
    assert 0 < solution.ok.sum() < 30
    for index, slot in slots(problem):
        best = textbook.stated_optimum(slot)
        assert solution.status[index] == Status.INFEASIBLE if best is None else distance(solution.x[index], best) < 1e-5


@pytest.mark.parametrize(("modulation", "budget"), [("qpsk", "slot"), ("8psk", "block"), ("16qam", "block")])
def test_balancing_solves_the_max_min_problem(modulation, budget):
    drawn = random_problem(5, 6, modulation, batch=(3,))
    problem = Problem(drawn.channel[0], drawn.symbols, drawn.constellation, [0, 1, 2, 3, 4], power_budget=7)
    solution = Balanced(ActiveSet(), budget).precode(problem)
    for group in [[0, 1, 2]] if budget == "block" else [[0], [1], [2]]:
        X, margin = cp.Variable((len(group), 6), complex=True), cp.Variable()
        rules = [cp.norm(X, "fro") <= np.sqrt(7 * len(group))]
        for row, slot in enumerate(problem.slot((n,)) for n in group):
            rules += textbook.in_regions(slot.channel @ X[row], slot, margin * textbook.amplitudes(slot))
        textbook.solve(cp.Maximize(margin), rules)
        np.testing.assert_allclose(solution.gain[group], margin.value, rtol=1e-6)
        assert distance(solution.x[group], X.value) < 1e-5


@pytest.mark.parametrize("size", [(5, 6), (7, 4)])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_ci_mmse(modulation, size):
    slot = random_problem(*size, modulation, power_budget=20)
    H, u = slot.channel, cp.Variable(size[0], complex=True)
    W = np.linalg.inv(H @ H.conj().T + size[0] / (40 if modulation == "bpsk" else 20) * np.eye(size[0]))
    cost = cp.sum_squares(np.linalg.cholesky(W).conj().T @ u)
    textbook.solve(cp.Minimize(cost), textbook.in_regions(u, slot, textbook.amplitudes(slot)))
    x = H.conj().T @ W @ u.value
    assert distance(Balanced(CIMMSE()).precode(slot).x, x * np.sqrt(20) / np.linalg.norm(x)) < 1e-5


@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk"])
def test_robust_solves_the_cone_program(modulation, unequal):
    problem = random_problem(5, 6, modulation, batch=(6,), unequal=unequal, error_variance=0.02)
    for precoder, kappa in ((Robust(radius=0.3), 0.3), (Robust(outage=0.1), 0.1 * norm.isf(0.05))):
        solution = precoder.precode(problem)
        assert solution.ok.any()
        for index, slot in slots(problem):
            (A, b), x = textbook.constraints(slot), cp.Variable(12)
            reach = kappa / np.sin(np.pi / slot.constellation.order)
            cp.Problem(cp.Minimize(cp.norm(x)), [A @ x - reach * cp.norm(x) >= b]).solve(cp.SCS, eps=1e-10)
            if x.value is None:
                assert solution.status[index] == Status.INFEASIBLE
            else:
                assert distance(solution.x[index], textbook.as_complex(x.value)) < 1e-5


def test_robust_constraints_hold_under_the_worst_error():
    slot = random_problem(5, 8, "8psk", unequal=True)
    x = Robust(radius=0.2).precode(slot).x
    for edge in (0, 1):
        error = -0.2 * np.outer(slot.normals[:, edge], x.conj()) / np.linalg.norm(x)
        A, b = textbook.constraints(slot.with_channel(slot.channel + error))
        assert (A @ np.r_[x.real, x.imag] / b).min() == pytest.approx(1, abs=1e-8)
    assert Robust(radius=50).precode(slot).status == Status.INFEASIBLE


@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_robust_outage_is_at_most_the_one_asked_for(modulation):
    slot = random_problem(4, 8, modulation, error_variance=0.02)
    x = Robust(outage=0.1).precode(slot).x
    turned = (slot.channel + np.sqrt(0.02) * gaussian(np.random.default_rng(0), 100_000, 4, 8)) @ x / slot.symbols
    outage = (turned.real - np.abs(turned.imag) / np.tan(np.pi / slot.constellation.order) < np.sqrt(10)).mean(axis=0)
    assert 0.08 < outage.max() <= 0.1 + 3e-3  # three standard errors


def test_unsupported_settings_say_why():
    qam = random_problem(2, 3, "16qam", batch=(2,))
    with pytest.raises(UnsupportedError, match="PSK only"):
        Robust().precode(qam)
    with pytest.raises(UnsupportedError, match="power budget"):
        CIMMSE().precode(qam)
    with pytest.raises(UnsupportedError, match="one scale"):
        Balanced(ActiveSet()).precode(qam.with_target(0, 1))
