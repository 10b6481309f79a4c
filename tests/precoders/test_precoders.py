"""Properties of every scheme, and the optimum as other solvers find it."""

import os
import subprocess
import sys

import numpy as np
import pytest
import textbook
from helpers import PSK_ONLY, distance, gaussian, random_problem, slots

import slplink
from slplink import PSK, Problem, Status, make_precoder
from slplink.precoders.built_in import SCHEMES
from slplink.solvers.least_distance import solve_least_distance

PSLP = ["PSLP-SA", "PSLP-SC", "PSLP-LA", "PSLP-LC"]
OPTIMISING = ["ActiveSet", "IPM", "EGPA", *PSLP]
ITERATIVE = {name: {} for name in ("EGPA", *PSLP, "ALM", "GS-ADMM", "PJ-ALM")} | {"Jacobian-ADMM": {"relaxation": 0.05}}


@pytest.mark.parametrize("size", [(1, 1), (2, 5), (8, 8), (12, 16), (28, 32)])
@pytest.mark.parametrize("order", PSK.ORDERS)
def test_exact_solvers_agree_with_daqp(order, size):
    problem = random_problem(*size, f"{order}psk", batch=(3,), unequal=True)
    reference = np.array([textbook.optimum(slot) for _, slot in slots(problem)])
    for precoder, accuracy in (
        (slplink.ActiveSet(), 1e-8),
        (slplink.IPM(), 1e-5),
        (slplink.IPM(solver="clarabel"), 1e-3),
    ):
        solution = precoder.precode(problem)
        assert solution.ok.all()
        assert distance(solution.x, reference) < accuracy
    assert distance(solve_least_distance(problem.slot((0,))).x, reference[0]) < 1e-8


@pytest.mark.parametrize(("users", "modulation"), [(112, "qpsk"), (112, "bpsk"), (112, "8psk"), (160, "qpsk")])
def test_pivoting_needs_no_help_at_the_papers_size(users, modulation, monkeypatch):
    monkeypatch.delattr("slplink.solvers.pivoting.solve_least_distance")
    slot = random_problem(users, 128, modulation)
    assert distance(slplink.ActiveSet().precode(slot).x, textbook.optimum(slot)) < 1e-8


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("name", ITERATIVE)
def test_iterative_schemes_reach_the_optimum(name, modulation):
    problem = random_problem(6, 9, modulation, batch=(3,), unequal=True)
    solution = make_precoder(name, tolerance=1e-11, max_iterations=10**6, **ITERATIVE[name]).precode(problem)
    assert solution.ok.all()
    assert distance(solution.x, [textbook.stated_optimum(slot) for _, slot in slots(problem)]) < 1e-5


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16psk"])
@pytest.mark.parametrize("name", ["SCF", "ISCF"])
def test_closed_forms_follow_their_definitions(name, modulation):
    problem = random_problem(14, 16, modulation, batch=(20,), unequal=True)
    expected = [textbook.closed_form(slot, name == "ISCF") for _, slot in slots(problem)]
    assert distance(make_precoder(name).precode(problem).x, expected) < 1e-9


@pytest.mark.parametrize(("name", "ridge"), [("ZF", 0), ("RZF", 1), ("MMSE", 5 * 2 / 4), ("MRT", 1e12)])
def test_linear_schemes_and_their_two_scalings(name, ridge):
    slot = random_problem(5, 6)
    H, s = slot.channel, slot.symbols
    slot = Problem(H, s, PSK(4), 10, 2, power_budget=4)
    direction = H.conj().T @ np.linalg.solve(H @ H.conj().T + ridge * np.eye(5), s)
    assert (
        distance(make_precoder(name).precode(slot).x, direction * np.sqrt(20) / (H @ direction / s).real.mean()) < 1e-9
    )
    matched = direction * np.linalg.norm(textbook.optimum(slot)) / np.linalg.norm(direction)
    assert distance(make_precoder(name, power="matched").precode(slot).x, matched) < 1e-9


@pytest.mark.parametrize("scale", [1e-6, 1e3])
@pytest.mark.parametrize("name", ["ZF", "SCF", "ISCF", "ALM", *OPTIMISING])
def test_the_channels_scale_only_scales_x(name, scale):
    plain, scaled = (make_precoder(name).precode(random_problem(12, 16, batch=(4,), scale=s)) for s in (1, scale))
    assert scaled.ok.all()
    assert distance(scale * scaled.x, plain.x) < 1e-6
    assert (scaled.iterations == plain.iterations).all()


@pytest.mark.parametrize(
    ("channels", "symbols"),
    [((), (130,)), ((3,), ()), ((2, 1), (2, 5)), ((1, 3), (5, 1)), ((2, 1, 3), (4, 1)), ((), (0,))],
)
@pytest.mark.parametrize("name", ["RZF", "ActiveSet", "EGPA", "PSLP-SC", "PSLP-LA"])
def test_any_batch_gives_the_single_slots_answers(name, channels, symbols):
    rng = np.random.default_rng(1)
    problem = Problem(gaussian(rng, *channels, 3, 5), rng.choice(PSK(8).points, (*symbols, 3)), PSK(8))
    precoder = make_precoder(name, **({"tolerance": 1e-10} if name == "EGPA" else {}))
    solution = precoder.precode(problem)
    assert solution.x.shape == (*problem.batch_shape, 5)
    for index, slot in slots(problem):
        assert distance(solution.x[index], precoder.precode(slot).x) < 1e-7


@pytest.mark.parametrize("name", OPTIMISING)
def test_overload_is_solved_or_reported(name):
    problem = random_problem(14, 8, batch=(25,))
    solution, optima = make_precoder(name).precode(problem), [textbook.optimum(slot) for _, slot in slots(problem)]
    feasible = np.array([x is not None for x in optima])
    assert 0 < feasible.sum() < 25
    assert ((solution.status == Status.INFEASIBLE) == ~feasible).all()
    assert solution.ok.sum() >= (1 if name in ("ActiveSet", "IPM") else 0.7) * feasible.sum()
    for x, best, ok in zip(solution.x, optima, solution.ok, strict=True):
        assert not ok or abs(20 * np.log10(np.linalg.norm(x) / np.linalg.norm(best))) <= 0.1


@pytest.mark.parametrize("name", ["ZF", "SCF", "ISCF"])
def test_inverting_schemes_say_why_they_cannot_run(name):
    with pytest.raises(slplink.UnsupportedError, match="as many antennas as users"):
        make_precoder(name).precode(random_problem(5, 4))


@pytest.mark.parametrize("name", ["ZF", "SCF", "ISCF", "ALM", *OPTIMISING])
def test_bad_channels_get_a_status_and_spare_their_neighbours(name):
    channel = gaussian(np.random.default_rng(0), 6, 3, 4)
    channel[1], channel[2, 0], channel[3, 1], channel[4, 2] = 0, 0, channel[3, 0], channel[4, 0]
    channel[5] *= 1e200
    solution = make_precoder(name).precode(Problem(channel, PSK(4).points[[0, 3, 0]], PSK(4)))
    # Twins with opposite symbols cannot be served; twins with the same symbol can, though not by inversion.
    twins = [Status.SINGULAR] * 2 if name in ("ZF", "SCF", "ISCF") else [Status.INFEASIBLE, Status.SOLVED]
    assert list(solution.status) == [Status.SOLVED, Status.SINGULAR, Status.SINGULAR, *twins, Status.SINGULAR]
    assert not solution.x[~solution.ok].any()


@pytest.mark.parametrize("name", OPTIMISING)
@pytest.mark.parametrize("stop", ["certified", "iterate-gap"])
def test_ok_is_a_checked_fact_on_ill_conditioned_channels(name, stop):
    rng = np.random.default_rng(2)
    U, _, V = np.linalg.svd(gaussian(rng, 12, 8, 8))
    channel = 1e-5 * U * np.logspace(0, -np.linspace(0.2, 4, 12), 8).T[:, None] @ V
    problem = Problem(channel, rng.choice(PSK(4).points, (12, 8)), PSK(4))
    solution = make_precoder(name, **({} if name in ("ActiveSet", "IPM") else {"stop": stop})).precode(problem)
    uncertified = solution.status == Status.UNCERTIFIED  # the paper's rule may stop early, which must be found out
    assert (solution.ok | (uncertified & (stop == "iterate-gap"))).sum() >= 10
    for index, slot in slots(problem):
        A, b = textbook.constraints(slot)
        x, best = solution.x[index], 1e5 * textbook.optimum(slot.with_channel(1e5 * slot.channel))
        good = (A @ np.r_[x.real, x.imag] / b).min() >= 0.99 and np.linalg.norm(x) <= 10**0.005 * np.linalg.norm(best)
        assert good or not solution.ok[index]


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("name", SCHEMES)
def test_built_in_schemes_keep_the_contract(name, modulation):
    size = {"users": 2, "antennas": 4} if name == "MixedInteger" else {}
    report = slplink.testing.check_precoder(name, modulation="8psk" if name in PSK_ONLY else modulation, **size)
    assert report.passed, report


def test_a_single_slot_that_pivoting_cannot_solve_goes_the_general_way():
    qpsk, twins = slplink.PSK(4), np.array([[1, 1j, 0], [1, 1j, 0]])
    same, opposite = (slplink.Problem(twins, qpsk.points[0] * np.array([1, sign]), qpsk, 0) for sign in (1, -1))
    solution = slplink.ActiveSet().precode(same)
    assert solution.ok and solution.power == pytest.approx(0.5)
    assert slplink.ActiveSet().precode(opposite).status == slplink.Status.INFEASIBLE


def test_narrow_regions_on_an_ill_conditioned_channel_are_solved():
    """The general method takes more steps here than SciPy allows by default."""
    rng, psk = np.random.default_rng(0), slplink.PSK(64)
    channel = (rng.normal(size=(32, 32)) + 1j * rng.normal(size=(32, 32))) * np.logspace(0, -3, 32)
    problem = slplink.Problem(channel, rng.choice(psk.points, (100, 32)), psk)
    solution = slplink.ActiveSet().precode(problem)
    assert solution.ok.all() and problem.violation(solution.x).max() < 1e-6


def test_a_subclass_gets_its_own_solve_and_no_promises():
    class Louder(slplink.ZF):
        def solve(self, slot):
            return 2 * super().solve(slot)

    problem = random_problem(3, 4, batch=(2,))
    assert distance(Louder().precode(problem).x, 2 * slplink.ZF().precode(problem).x) < 1e-12
    assert not Louder.homogeneous


@pytest.mark.slow
def test_kernels_compile_once_and_outside_the_install(tmp_path):
    code = "import slplink as s; print(s.ZF().precode(s.Problem([[2]], [1], s.PSK(2))).x)"
    (tmp_path / "file").touch()

    def run(cache):
        env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        result = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True)
        assert result.stdout == "[0.5+0.j]\n"
        return result.stderr

    assert "Compiling" in run(tmp_path / "cache")
    assert run(tmp_path / "cache") == ""
    assert "set NUMBA_CACHE_DIR" in run(tmp_path / "file" / "unwritable")
