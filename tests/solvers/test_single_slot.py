"""ActiveSet on a large channel that serves one slot, against DAQP."""

import numpy as np
import pytest
import textbook
from helpers import distance, gaussian, random_problem, slots

import slplink
from slplink.solvers import pivoting


def assert_exact(problem, tolerance=1e-11):
    solution = slplink.ActiveSet().precode(problem)
    assert solution.ok.all()
    for index, slot in slots(problem):
        assert distance(solution.x[index], textbook.optimum(slot)) < tolerance
    assert problem.violation(solution.x).max() < tolerance
    return solution


@pytest.mark.parametrize(("users", "antennas"), [(48, 200), (49, 61), (112, 128), (64, 64)])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_it_finds_the_optimum_and_its_multipliers_with_few_factorisations(users, antennas, modulation):
    problem = random_problem(users, antennas, modulation, (6,), unequal=True)
    solution = assert_exact(problem)
    assert solution.iterations.mean() < 2.5  # pivoting alone takes four or more near full load
    assert solution.multipliers.min() >= 0
    pulled = (solution.multipliers[:, None] @ problem.A)[:, 0]
    assert distance(pulled, 2 * np.hstack([solution.x.real, solution.x.imag])) < 1e-12


@pytest.mark.parametrize("scale", [1e-60, 1e-6, 1e60])
def test_single_precision_does_not_limit_the_scale(scale):
    plain, scaled = (slplink.ActiveSet().precode(random_problem(56, 64, scale=s)) for s in (1, scale))
    assert distance(scale * scaled.x, plain.x) < 1e-12
    assert scaled.iterations == plain.iterations


def hard_channel(kind, rng):
    channel = gaussian(rng, 4, 56, 64)
    if kind == "correlated":
        return channel @ np.linalg.cholesky(0.95 ** abs(np.subtract.outer(range(64), range(64)))).T
    if kind == "few paths":
        steering = np.exp(1j * np.pi * rng.uniform(-1, 1, (4, 56, 3, 1)) * np.arange(64))
        return (gaussian(rng, 4, 56, 3, 1) * steering).sum(axis=2) + 1e-2 * channel
    if kind == "near and far":
        return channel * 10 ** rng.uniform(-4, 0, (4, 56, 1))
    channel[:, 40] = channel[:, 3] + 1e-3 * channel[:, 40]  # twins, which the test of neighbours does not see
    return channel


@pytest.mark.parametrize("kind", ["correlated", "few paths", "near and far", "twins"])
def test_hard_channels_are_solved_as_exactly_as_by_pivoting_alone(kind, monkeypatch):
    problem = random_problem(56, 64, batch=(4,)).with_channel(hard_channel(kind, np.random.default_rng(1)))
    with_guess = assert_exact(problem, 1e-6)
    monkeypatch.setattr(pivoting, "SINGLE_SLOT_USERS", 10**6)
    alone = slplink.ActiveSet().precode(problem)
    assert distance(with_guess.x, alone.x) < 1e-9
    assert problem.violation(with_guess.x).max() <= max(problem.violation(alone.x).max(), 1e-11)


def test_a_slot_without_an_answer_is_still_reported():
    problem = random_problem(56, 64, batch=(3,))
    channel, symbols = problem.channel.copy(), problem.symbols.copy()
    channel[0, 5] = 0
    channel[1, 40], symbols[1, 40] = channel[1, 3], -symbols[1, 3]
    solution = slplink.ActiveSet().precode(slplink.Problem(channel, symbols, problem.constellation))
    assert solution.status.tolist() == ["singular channel", "infeasible", "solved"]


def test_the_last_slot_of_a_block_is_the_same_on_two_threads():
    problem = random_problem(48, 56, batch=(129,))
    block = problem.with_channel(problem.channel[0])
    one, two = (slplink.ActiveSet(threads=count).precode(block) for count in (1, 2))
    assert np.array_equal(one.x, two.x)
    for index in (127, 128):
        assert distance(one.x[index], textbook.optimum(block.slot((index,)))) < 1e-10
