"""The compiled interior-point method, against ActiveSet and against IPM through CVXPY."""

import numpy as np
import pytest
from helpers import distance, gaussian, random_problem

import slplink
from slplink.solvers.interior_point import interior_point

COMPILED = slplink.IPM(solver="compiled")


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam", "16apsk"])
@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (3, 5), (8, 8), (13, 11), (37, 41)])
def test_it_finds_the_optimum_and_proves_it(modulation, users, antennas):
    problem = random_problem(users, antennas, modulation, batch=(12,), unequal=True)
    ours, exact = COMPILED.precode(problem), slplink.ActiveSet().precode(problem)
    assert np.array_equal(ours.status, exact.status)
    np.testing.assert_allclose(ours.power, exact.power, rtol=1e-7)
    assert problem.certifies(ours.x, ours.multipliers)[ours.ok].all() and np.median(ours.iterations) <= 14
    stacked = np.concatenate([ours.x.real, ours.x.imag], axis=-1)
    assert (
        np.abs(2 * stacked - np.einsum("si,sij->sj", ours.multipliers, problem.A)).max() <= 1e-7 * np.abs(stacked).max()
    )


def test_it_agrees_with_cvxpy():
    problem = random_problem(9, 10, "16qam", batch=(4,))
    assert distance(COMPILED.precode(problem).x, slplink.IPM().precode(problem).x) < 1e-3


@pytest.mark.parametrize(("users", "antennas", "modulation"), [(14, 8, "qpsk"), (10, 8, "16qam"), (8, 8, "64qam")])
def test_the_kernel_alone_ends_every_slot_of_a_hard_batch(users, antennas, modulation):
    """Such a batch has infeasible slots, or slots on which Mehrotra's steps cycle."""
    rng, constellation = np.random.default_rng(0), slplink.make_constellation(modulation)
    channel = rng.normal(size=(4000 if users == 8 else 1000, 1, users, 2 * antennas)).view(complex) / np.sqrt(2)
    symbols = constellation.points[rng.integers(constellation.order, size=channel.shape[:-1])]
    problem = slplink.Problem(channel, symbols, constellation, 10)
    ours, exact = interior_point(problem), slplink.ActiveSet().precode(problem)
    assert np.array_equal(ours.status, exact.status) and ours.iterations.max() < 40
    assert not ours.x[~ours.ok].any()


@pytest.mark.parametrize("condition", [1e3, 1e5])
def test_it_solves_an_ill_conditioned_channel_in_any_units(condition):
    rng = np.random.default_rng(1)
    left, _, right = np.linalg.svd(gaussian(rng, 20, 8, 8))
    channel = left * np.geomspace(1, 1 / condition, 8) @ right * np.geomspace(1e-9, 1e-5, 8)[:, None]
    problem = random_problem(8, 8, "8psk", batch=(20,)).with_channel(channel)
    ours = COMPILED.precode(problem)
    assert ours.ok.all()
    np.testing.assert_allclose(ours.power, slplink.ActiveSet().precode(problem).power, rtol=1e-5)


def test_a_slot_has_the_same_answer_alone():
    problem = random_problem(7, 5, batch=(9,))
    whole = COMPILED.precode(problem)
    assert all(np.array_equal(COMPILED.precode(slot).x, x) for slot, x in zip(problem.pieces(), whole.x, strict=True))
