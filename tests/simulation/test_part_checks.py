"""What a run assumes of a user's channel and evaluator is tried."""

import copies
import numpy as np
import pytest
from helpers import column, gaussian, simulate, warnings_of

import slplink
from slplink import InputError

POOL = gaussian(np.random.default_rng(0), 300, 3, 4)


def channel(draw, **members):
    return type("Mine", (slplink.Channel,), {"draw": draw, **members})


def test_a_channel_with_a_generator_of_its_own_is_refused_and_the_folder_stays_free(tmp_path):
    own = np.random.default_rng(0)
    with pytest.raises(InputError, match=r"Mine\.draw gives other values"):
        simulate("ZF", channel=channel(lambda _, indices, rng: gaussian(own, len(indices), 3, 4)), out=tmp_path)
    assert simulate("ZF", out=tmp_path).rows


def test_numpys_global_generator_follows_the_seed():
    model = channel(lambda _, indices, rng: gaussian(np.random, len(indices), 3, 4))
    first, again, other = (simulate("ZF", channel=model, seed=seed, realizations=600) for seed in (1, 1, 2))
    assert column(first, "power_db") == column(again, "power_db") != column(other, "power_db")
    assert not warnings_of(first)


@pytest.mark.parametrize(("count", "least"), [(20, 4), (300, 1.5)])
def test_channels_that_come_round_again_do_not_narrow_the_interval(count, least):
    def width(model, **keys):
        (row,) = simulate("ZF", channel=model, realizations=3000, sinr_db=0, block_length=20, **keys).rows
        return row["power_db_high"] - row["power_db_low"]

    repeating = channel(lambda _, indices, rng: POOL[np.array(indices) % count])
    sampling = channel(lambda _, indices, rng: rng.choice(POOL[:count], len(indices)))
    turning = channel(lambda _, at, rng: POOL[np.array(at) % count] * np.exp(1j * rng.normal(size=(len(at), 3, 1))))
    one_for_each_call = channel(lambda _, indices, rng: rng.choice(POOL, 1).repeat(len(indices), axis=0))
    fresh = width(channel(slplink.RayleighChannel.draw, spatial_correlation=lambda _: None))
    assert (
        fresh == width("Rayleigh")
        and min(map(width, (repeating, sampling, turning, one_for_each_call))) > least * fresh
    )


@pytest.mark.parametrize("gain", [1e-8, 3])
def test_a_channel_error_needs_the_right_mean_gain(gain):
    def scaled(model, indices, rng):
        return model.scale * gaussian(rng, len(indices), 3, 4)

    with pytest.raises(InputError, match="mean_gain"):
        simulate("ZF", channel=channel(scaled, scale=gain**0.5), csi_error=0.1)
    models = channel(scaled, scale=gain**0.5, mean_gain=gain), channel(scaled, scale=1)
    declared, unit = (simulate(["ZF", "Robust"], channel=model, csi_error=0.01) for model in models)
    assert column(declared, "bit_errors") == column(unit, "bit_errors")


def evaluator(metric, name="mine"):
    return type("Mine", (slplink.Evaluator,), {"metrics": lambda _, outcome: {name: metric(outcome.solution.x)}})


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (evaluator(lambda x: np.abs(x).mean(axis=1)), r"shape \(1, 4\), not \(1,\)"),
        (evaluator(lambda x: np.abs(x).mean(axis=(0, 1))), r"shape \(4,\), not \(1,\)"),  # one for each antenna
        (evaluator(lambda x: np.abs(x).max()), r"shape \(\)"),
        (evaluator(lambda x: x[:, 0, 0]), "real numbers"),
        (evaluator(lambda x: x.real[:, 0, 0], "ber"), "own columns"),
        (evaluator(lambda x: x.real[:, 0, 0], "users"), "already a column"),
    ],
)
def test_a_metric_must_be_one_number_for_each_realization(part, cause):
    with pytest.raises(InputError, match=cause):
        simulate("ZF", evaluator=part, realizations=4)


def test_a_metric_without_a_mean_is_left_empty():
    assert column(simulate("ZF", evaluator=evaluator(lambda x: np.full(len(x), np.inf))), "mine") == [None, None]


def test_sums_that_cannot_be_merged_are_refused():
    class Counting(slplink.Evaluator):
        peak = 0

        def update(self, outcome):
            super().update(outcome)
            self.peak = max(self.peak, np.abs(outcome.solution.x).max())

        def summary(self, distinct=None):
            return super().summary(distinct) | {"peak": self.peak}

    with pytest.raises(InputError, match="sums of its own in 'peak'"):
        simulate("ZF", evaluator=Counting)


def test_noise_or_bits_with_a_fixed_seed_are_refused():
    class Noise(slplink.RayleighChannel):
        def noise(self, shape, variance):
            return gaussian(np.random.default_rng(123), *shape)

    class Bits(slplink.Transmitter):
        def source(self, count, users, slots):
            return np.random.default_rng(1).integers(2, size=(count, users, 2 * slots))

    for part in ({"channel": Noise}, {"transmitter": Bits}):
        with pytest.raises(InputError, match="whatever the run's seed"):
            simulate("ZF", **part)


def test_a_sweep_that_a_users_part_ignores_is_remarked():
    class Fitted(slplink.Precoder):
        def __init__(self, ridge=0.1):
            self.ridge, self.loading = ridge, None

        def solve(self, slot):
            return copies.regularised(slot, self.loading or self.ridge) @ slot.symbols

    fitted, sweep = Fitted(), {"ridge": [0.1, 10]}
    assert not warnings_of(simulate([fitted], sweep=sweep))
    fitted.loading = fitted.ridge
    assert "Every value of ridge gives the same results with Fitted" in warnings_of(simulate([fitted], sweep=sweep))
    exact = type("Exact", (slplink.RayleighChannel,), {"estimate": lambda _, channel: channel})
    assert "Every value of csi_error" in warnings_of(simulate("ZF", channel=exact, csi_error=[0, 0.1]))
