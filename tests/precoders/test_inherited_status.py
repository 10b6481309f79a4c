"""A subclass that builds on ``super().solve`` keeps the status of the slots that the built-in scheme cannot solve."""

import numpy as np
import pytest
from helpers import column, random_problem, simulate

import slplink
from slplink import PSK, ActiveSet, Problem, Solution

TWINS = Problem([[1, 0], [1, 0]], [[1, 1], [1, -1]], PSK(2))  # the second slot is infeasible


class Same(ActiveSet):
    def solve(self, slot):
        return super().solve(slot)


class Doubled(ActiveSet):
    def solve(self, slot):
        return Solution(2 * super().solve(slot), gain=2)


class ByBlock(ActiveSet):
    def solve_block(self, block):
        return super().solve_block(block)


class Holding(slplink.Precoder):
    def solve(self, slot):
        return Same().solve(slot)


@pytest.mark.parametrize("scheme", [Same, Doubled, ByBlock, Holding])
def test_an_infeasible_slot_stays_infeasible(scheme):
    assert scheme().precode(TWINS).status.tolist() == ["solved", "infeasible"]
    results = simulate(["ActiveSet", scheme], users=6, antennas=3, sinr_db=5, block_length=3)
    built_in, subclass = column(results, "statuses")
    assert subclass == built_in and "infeasible" in built_in


def test_an_iterate_that_is_sent_unchanged_keeps_its_status_and_one_that_is_improved_does_not():
    class Stopped(slplink.PSLPLA):
        max_iterations = 2

        def solve(self, slot):
            return 3 * super().solve(slot)

    class Finished(Stopped):
        def solve(self, slot):
            return slplink.project(slot, super().solve(slot)).x + 0.1

    problem = random_problem(4, 5, batch=(6,))
    assert set(Stopped().precode(problem).status) == {"iteration limit"} and Finished().precode(problem).ok.all()


def test_a_fallback_of_the_subclass_counts_as_solved():
    class FallingBack(ActiveSet):
        def solve(self, slot):
            x = super().solve(slot)
            return x if x.any() else np.ones(slot.antennas)

    assert FallingBack().precode(TWINS).ok.all()
