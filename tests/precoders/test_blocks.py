"""Schemes that work on a coherence block, and options that a subclass presets."""

import copies
import cvxpy as cp
import numpy as np
import pytest
import textbook
from helpers import column, distance, gaussian, random_problem, simulate, slots

import slplink
from slplink import PSK, Problem, Solution


class Whitening(slplink.Precoder):
    """It needs at least K slots, and gives each another answer than it would get alone."""

    def solve_block(self, block):
        assert block.channel.shape == (block.users, block.antennas) and len(block.symbols) >= block.users
        x = (block.amplitude * block.symbols) @ np.linalg.pinv(block.channel).T
        return Solution(x * len(x) ** 0.5, iterations=len(x), trace=np.ones((len(x), 2, 4)))


def test_a_block_scheme_only_ever_sees_whole_blocks():
    assert slplink.testing.check_precoder(Whitening)
    results = simulate([Whitening, "ZF"], block_length=10, sinr_db=0, realizations=300)
    assert not results.faults and column(results, "iterations") == [10, 0]
    assert results.rows[0]["power_db"] == pytest.approx(results.rows[1]["power_db"] + 10)


@pytest.mark.parametrize(
    ("channels", "symbols", "length"),
    [
        ((), (), 1),
        ((), (5,), 5),
        ((3,), (3,), 1),
        ((3,), (), 1),
        ((2, 1), (2, 5), 5),
        ((), (2, 4), 4),
        ((2, 1), (4,), 4),
    ],
)
def test_blocks_are_the_slots_that_share_a_channel(channels, symbols, length):
    class Mine(slplink.ZF):
        def solve_block(self, block):
            assert block.symbols.shape == (length, 3)
            return 2 * super().solve_block(block)

    rng = np.random.default_rng(1)
    problem = Problem(gaussian(rng, *channels, 3, 5), rng.choice(PSK(8).points, (*symbols, 3)), PSK(8))
    assert distance(Mine().precode(problem).x, 2 * slplink.ZF().precode(problem).x) < 1e-12


def test_a_scheme_may_reuse_its_buffer():
    class Frugal(copies.ZF):
        buffer = np.zeros(4, complex)

        def solve(self, slot):
            self.buffer[:] = super().solve(slot)
            return Solution(self.buffer)

    problem = random_problem(3, 4, batch=(3,))
    assert distance(Frugal().precode(problem).x, slplink.ZF().precode(problem).x) < 1e-12


def test_a_subclass_may_preset_an_option():
    class Short(slplink.PSLPLA):
        max_iterations = 3

    assert (Short().max_iterations, Short(max_iterations=5).max_iterations) == (3, 5)
    assert column(simulate([Short]), "iterations") == [3, 3]


@pytest.mark.parametrize("name", ["ActiveSet", "IPM", "EGPA", "PSLP-SA", "PSLP-LA", "ALM"])
@pytest.mark.parametrize(
    ("points", "openings"), [([1, 1j, -1, -1j], [np.pi / 4, 0.4, 0.6, 1]), ([1, -1], [0.5, 0.9]), ([1j, -1j], [0, 0])]
)
def test_a_users_constellation_is_solved_in_its_own_regions(name, points, openings):
    points = np.array(points, complex)
    normals = points[:, None] * np.exp(1j * np.outer(openings, [-1, 1]))
    mine, rng = slplink.Constellation("mine", points, normals, np.zeros(normals.shape)), np.random.default_rng(0)
    problem = Problem(gaussian(rng, 3, 5), rng.choice(points, (6, 3)), mine)
    solution = slplink.make_precoder(name).precode(problem)
    assert solution.ok.all()
    for index, slot in slots(problem):
        x = cp.Variable(10)
        textbook.solve(cp.Minimize(cp.sum_squares(x)), [slot.A @ x >= slot.b])
        assert solution.power[index] == pytest.approx(x.value @ x.value, rel=0.025)
