"""The power limit against its definition, and a user's limit on every kind of link."""

import numpy as np
import pytest
from helpers import column, simulate

import slplink
from slplink.core.power_limit import PowerLimit

POWER = np.array([[1.0, 7.0], [0.0, 0.0], [16.0, 48.0]])  # three blocks of two slots


@pytest.mark.parametrize(
    ("limit", "sent"),
    [
        (PowerLimit("keep"), POWER),
        (PowerLimit("spend", "slot"), [[6, 6], [0, 0], [6, 6]]),
        (PowerLimit("spend", "block"), [[1.5, 10.5], [0, 0], [3, 9]]),
        (PowerLimit("spend", "grid"), POWER / 2),
        (PowerLimit("cap", "slot"), [[1, 6], [0, 0], [6, 6]]),
        (PowerLimit("cap", "block"), [[1, 7], [0, 0], [3, 9]]),
    ],
)
def test_the_power_that_is_sent_under_a_budget_of_six(limit, sent):
    x = np.sqrt(POWER)[..., None] * [0.6, 0.8j]
    np.testing.assert_allclose(limit.factor(x, 6.0) ** 2 * POWER, sent)


class EachAntenna(PowerLimit):
    def load(self, x):
        return x.shape[-1] * np.abs(x) ** 2


class Limited(slplink.Transmitter):
    power_limit = EachAntenna


@pytest.mark.parametrize("scheme", [slplink.ZF, slplink.MaxMargin])
def test_a_new_limit_acts_on_every_scheme(scheme):
    problem = slplink.Problem(np.diag([1, 2]), [1, -1], slplink.PSK(2), power_budget=18)
    solution = slplink.Balanced(scheme()).precode(problem.with_power_rule(EachAntenna()))
    np.testing.assert_allclose(solution.x, [3, -1.5], rtol=0.02)
    assert solution.gain == pytest.approx(3, rel=0.02)


class Hottest(slplink.Evaluator):
    def metrics(self, outcome):
        sent, antennas = outcome.solution, outcome.problem.antennas
        signal = sent.x if sent.samples is None else sent.samples.reshape(len(sent.x), -1, antennas)
        energy = (np.abs(signal) ** 2).sum(axis=1).max(axis=-1)
        return {"hottest": energy * antennas / (sent.x.shape[1] * outcome.power_budget)}


@pytest.mark.parametrize(
    ("schemes", "keys"),
    [
        (["ZF", "ActiveSet", "MaxMargin", "VP"], {"budget": "block"}),
        (["ZF", "ActiveSet", "ClipFilter"], {"subcarriers": 8, "channel": "Taps"}),
        (["ZF", "ActiveSet"], {"subcarriers": 8, "sinr_db": 40}),
    ],
)
def test_a_new_limit_acts_on_flat_and_wideband_links(schemes, keys):
    results = simulate(schemes, transmitter=Limited, evaluator=Hottest, block_length=4, snr_db=[5, 15], **keys)
    assert column(results, "hottest") == pytest.approx([1] * 2 * len(schemes))


@pytest.mark.parametrize(
    ("load", "front_end", "cause"),
    [
        (lambda x: np.abs(x), "ideal", "square of x"),
        (lambda x: (np.abs(x) ** 2).max(axis=-1), "ideal", "last axis for the groups"),
        (lambda x: 2 * x.shape[-1] * np.abs(x) ** 2, "1bit", "exceeds the limit Mine"),
        (lambda x: np.abs(x) ** 2, "Peak(backoff_db=20)", "allows more total power"),
    ],
)
def test_a_limit_that_cannot_be_met_is_refused(load, front_end, cause):
    limit = type("Mine", (PowerLimit,), {"load": staticmethod(load)})
    with pytest.raises(slplink.InputError, match=cause):
        simulate("ZF", transmitter=type("T", (Limited,), {"power_limit": limit}), snr_db=10, front_end=front_end)


def test_a_limit_may_have_options():
    class Share(PowerLimit):
        def __init__(self, share):
            self.share = share

        def load(self, x):
            return super().load(x) / self.share

    transmitter = type("T", (slplink.Transmitter,), {"power_limit": Share(0.1)})
    assert column(simulate("ZF", transmitter=transmitter, snr_db=[10, 20]), "power_db") == pytest.approx([0, 10])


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
