"""Each power rule against its definition."""

import numpy as np
import pytest

import slplink
from slplink.core.power_rules import CapAtBudget, KeepTarget, PowerRule, SpendBudget

POWER = np.array([[1.0, 7.0], [0.0, 0.0], [16.0, 48.0]])  # three blocks of two slots


@pytest.mark.parametrize(
    ("rule", "sent"),
    [
        (KeepTarget(), POWER),
        (SpendBudget("slot"), [[6, 6], [0, 0], [6, 6]]),
        (SpendBudget("block"), [[1.5, 10.5], [0, 0], [3, 9]]),
        (SpendBudget("frame"), POWER / 2),
        (CapAtBudget("slot"), [[1, 6], [0, 0], [6, 6]]),
        (CapAtBudget("block"), [[1, 7], [0, 0], [3, 9]]),
    ],
)
def test_the_power_that_is_sent_under_a_budget_of_six(rule, sent):
    np.testing.assert_allclose(rule.factor(POWER, 6.0) ** 2 * POWER, sent)


def test_a_new_rule_reaches_the_antennas_and_the_receivers_from_the_problem_alone():
    class HalfOfTheBudget(PowerRule):
        keeps_target = False

        def factor(self, power, allowed):
            return np.sqrt(allowed / 2 / self.mean(power))

    problem = slplink.Problem(np.eye(2), [1, -1], slplink.PSK(2), power_budget=16).with_power_rule(HalfOfTheBudget())
    solution, _ = slplink.Transmitter(slplink.PSK(2), slplink.ZF()).precode(problem)
    assert (solution.power, solution.gain) == pytest.approx((8, 2))


@pytest.mark.parametrize("scheme", [slplink.ZF, slplink.MaxMargin])
def test_a_new_rule_may_look_at_each_antenna_and_acts_on_every_scheme(scheme):
    class StrongestAntenna(PowerRule):
        keeps_target = False

        def factor_for_signal(self, x, allowed):
            return np.sqrt(allowed / x.shape[-1]) / np.abs(x).max(axis=-1)

    problem = slplink.Problem(np.diag([1, 2]), [1, -1], slplink.PSK(2), power_budget=18)
    solution, _ = slplink.Transmitter(slplink.PSK(2), scheme()).precode(problem.with_power_rule(StrongestAntenna()))
    np.testing.assert_allclose(solution.x, [3, -1.5], rtol=0.02)


def test_the_rule_can_be_read_from_the_problem_that_a_scheme_is_given():
    seen = []

    class Looking(slplink.Precoder):
        def solve(self, slot):
            seen.append((slot.shared_budget, slot.capped, slot.before_front_end))
            return slot.symbols

    problem = slplink.Problem(np.eye(2), [1, -1], slplink.PSK(2), power_budget=16)
    for scheme in (Looking(), slplink.Balanced(Looking(), "block"), slplink.Capped(Looking())):
        scheme.precode(problem)
    assert list(dict.fromkeys(seen)) == [(False, False, False), (True, False, True), (False, True, True)]
