"""The projection, and the multipliers of every scheme that has them."""

import numpy as np
import pytest
import textbook
from helpers import distance, gaussian, random_problem, slots

import slplink
from slplink import InputError, Problem, make_precoder, project
from slplink.solvers.least_distance import solve_least_distance

rng = np.random.default_rng(0)


def pull(problem, multipliers):
    """A'l as a complex vector."""
    real, imaginary = np.split(np.einsum("...ij,...i->...j", problem.A, multipliers), 2, axis=-1)
    return real + 1j * imaginary


def block_problem(users, antennas, modulation, length, channels=2):
    problem = random_problem(users, antennas, modulation, (channels, length), unequal=True)
    return problem.with_channel(problem.channel[:, :1])


def weights(kind, antennas):
    """As project takes it, and as matrices."""
    if kind in ("none", "number", "diagonal"):
        given = {"none": None, "number": 3, "diagonal": rng.uniform(0.1, 10, antennas)}[kind]
        return given, np.eye(antennas) * (1 if given is None else given)
    root = gaussian(rng, *{"matrix": (), "by block": (2, 1), "by slot": (2, 2)}[kind], antennas, 2 * antennas)
    return (root @ root.conj().mT,) * 2


@pytest.mark.parametrize(
    ("modulation", "users", "kind"),
    [
        *[("qpsk", 5, kind) for kind in ("none", "number", "diagonal", "matrix", "by block", "by slot")],
        *[("bpsk", 5, "matrix"), ("bpsk", 7, "none"), ("qpsk", 7, "none"), ("8psk", 6, "none")],
        *[("16qam", 5, "none"), ("64qam", 6, "by block")],
    ],
)
def test_the_projection_agrees_with_cvxpy(modulation, users, kind):
    problem, reference = block_problem(users, 6, modulation, 2), 2 * gaussian(rng, 2, 2, 6)
    weight, matrices = weights(kind, 6)
    matrices = np.broadcast_to(matrices, (2, 2, 6, 6))
    solution = project(problem, reference, weight)
    assert solution.ok.all()
    for index, slot in slots(problem):
        assert distance(solution.x[index], textbook.stated_projection(slot, reference[index], matrices[index])) < 1e-5
    gradient = 2 * (matrices @ (solution.x - reference)[..., None])[..., 0]
    assert distance(pull(problem, solution.multipliers), gradient) < 1e-7


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "bpsk"])
@pytest.mark.parametrize("size", [0, 1e-3, 1, 100])
def test_pivoting_agrees_with_the_general_method_and_needs_no_help(modulation, size, monkeypatch):
    problem, reference = block_problem(18, 20, modulation, 20), size * gaussian(rng, 2, 20, 20)
    general = [solve_least_distance(slot, reference[index]) for index, slot in slots(problem)]
    monkeypatch.delattr("slplink.solvers.pivoting.solve_least_distance")
    solution = project(problem, reference)
    assert all(each.ok for each in general)
    assert distance(solution.x.reshape(-1, 20), [each.x for each in general]) < 1e-7
    assert distance(project(problem, solution.x).x, solution.x) < 1e-9  # it lies on the edge
    if modulation != "16qam":
        inside = project(problem, 2 * solution.x)
        assert distance(inside.x, 2 * solution.x) < 1e-9 and not inside.multipliers.any()


@pytest.mark.parametrize(("modulation", "users"), [("8psk", 16), ("16qam", 28), ("qpsk", 17), ("8psk", 28)])
def test_a_start_saves_steps_and_changes_nothing(modulation, users):
    antennas = 16 if users < 20 else users
    problem, reference = block_problem(users, antennas, modulation, 10), gaussian(rng, 2, 10, antennas)
    first, moved = project(problem, reference), reference + 0.01 * gaussian(rng, 2, 10, antennas)
    assert (project(problem, reference, start=first).iterations[first.ok] == 1).all()
    cold, warm = project(problem, moved), project(problem, moved, start=first)
    assert warm.iterations.mean() < 0.7 * cold.iterations.mean()
    assert distance(warm.x, cold.x) < 1e-8
    assert distance(project(problem, -reference, start=first).x, project(problem, -reference).x) < 1e-8


def test_slots_keep_their_references_whichever_axis_shares_the_channel():
    problem = random_problem(3, 4, batch=(5, 2))
    problem, reference = problem.with_channel(problem.channel[:1]), gaussian(rng, 5, 2, 4)
    singly = [project(slot, reference[index]).x for index, slot in slots(problem)]
    assert distance(project(problem, reference).x.reshape(-1, 4), singly) < 1e-12
    assert distance(project(problem, 0).x, slplink.ActiveSet().precode(problem).x) < 1e-12


def test_a_singular_channel_is_projected_on_or_called_infeasible():
    qpsk, twins, reference = slplink.PSK(4), np.array([[1, 1j, 0], [1, 1j, 0]]), np.array([-1, 2j, 3])
    same, opposite = (Problem(twins, qpsk.points[0] * np.array([1, sign]), qpsk) for sign in (1, -1))
    solution = project(same, reference)
    assert solution.ok and distance(solution.x, textbook.stated_projection(same, reference, np.eye(3))) < 1e-5
    assert distance(pull(same, solution.multipliers), 2 * (solution.x - reference)) < 1e-8
    solution = project(opposite, reference)
    assert solution.status == "infeasible" and not solution.x.any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"reference": np.ones(3)}, "reference has shape"),
        ({"reference": np.ones((5, 1))}, "reference has shape"),
        ({"reference": np.ones((2, 5, 4))}, "reference has shape"),
        ({"reference": [np.nan] * 4}, "NaN"),
        ({"weight": 0}, "positive"),
        ({"weight": -2}, "positive"),
        ({"weight": [1, 1, 1, 1j]}, "positive"),
        ({"weight": [1, 2]}, "one entry per antenna"),
        ({"weight": np.ones((5, 4))}, "one diagonal"),
        ({"weight": np.ones((4, 4))}, "positive definite"),
        ({"weight": np.diag([1, 1, 1, 1e-15])}, "positive definite"),
        ({"weight": np.triu(np.ones((4, 4)))}, "Hermitian"),
        ({"start": np.ones(4)}, "start must be"),
        ({"start": slplink.ActiveSet().precode(random_problem(3, 4))}, "start has"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        project(random_problem(3, 4, batch=(5,)), **{"reference": np.ones(4)} | arguments)


HAVING = ["ActiveSet", "IPM", "EGPA", "PSLP-SA", "PSLP-SC", "PSLP-LA", "PSLP-LC", "ALM", "GS-ADMM", "PJ-ALM"]


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam"])
@pytest.mark.parametrize("name", HAVING)
def test_multipliers_certify_the_answer(name, modulation):
    problem = random_problem(5, 8, modulation, (3,), unequal=True, scale=1e-3)
    solution = make_precoder(name).precode(problem)
    assert solution.ok.all() and problem.certifies(solution.x, solution.multipliers).all()
    assert (solution.multipliers[~problem.pinned] >= -1e-9 * solution.multipliers.max()).all()
    assert distance(pull(problem, solution.multipliers), 2 * solution.x) < (1e-6 if name in HAVING[:2] else 0.2)
    assert np.vecdot(solution.multipliers, problem.b) / 2 == pytest.approx(solution.power, rel=0.05)


def test_multipliers_follow_x_or_are_dropped():
    problem = random_problem(3, 4, batch=(4,), unequal=True, power_budget=5, error_variance=[1e-3, 1e-2, 0])
    for scheme in (slplink.Balanced(slplink.ActiveSet()), slplink.Robust()):
        solution = scheme.precode(problem)
        assert distance(pull(problem, solution.multipliers), 2 * solution.x) < 1e-8
    single = slplink.ActiveSet().precode(problem.slot((0,)))
    assert distance(pull(problem.slot((0,)), single.multipliers), 2 * single.x) < 1e-8
    assert all(
        make_precoder(name).precode(problem).multipliers is None for name in ("ZF", "SCF", "CI-MMSE", "MaxMargin")
    )
    assert slplink.ActiveSet().precode(problem.with_front_end("1bit")).multipliers is None
