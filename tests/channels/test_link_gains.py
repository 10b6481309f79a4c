"""Links with gains of their own, against plain scripts."""

import numpy as np
import pytest
from helpers import column, gaussian, near, q_function, simulate, warnings_of

import slplink
from slplink import InputError
from slplink.channels.files.link_gains import GainPattern

GAINS = 10 ** (-np.array([[0, 10, 20, 30], [30, 20, 5, 10], [20, 25, 20, 15]]).repeat(2, axis=1) / 10)
QPSK = slplink.PSK(4)


def plain_gains(rng, count, users=3, points=4):
    """The nearest of the nine copies of each access point counts."""
    copies = 200 * np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
    at_users, at_points = (rng.uniform(0, 200, (count, *shape, 1, 2)) @ [1, 1j] for shape in ((users, 1), (1, points)))
    distances = np.sqrt(np.abs(at_users - at_points - copies).min(axis=-1) ** 2 + 100)
    return 10 ** ((94 - 30.5 - 36.7 * np.log10(distances) + 4 * rng.normal(size=distances.shape)) / 10)


def test_the_cell_free_gains_are_those_of_the_usual_geometry():
    model = slplink.CellFreeChannel(users=3, antennas=8)
    H, context = model.draw(range(20_000), np.random.default_rng(0))
    gains, expected = context["link_gains"], plain_gains(np.random.default_rng(1), 200_000)
    assert (gains[..., ::2] == gains[..., 1::2]).all() and np.mean(np.abs(H) ** 2 / gains) == pytest.approx(1, 0.01)
    np.testing.assert_allclose(*(np.quantile(each, [0.01, 0.5, 0.99]) for each in (gains, expected)), rtol=0.08)
    assert model.mean_gain == pytest.approx(expected.mean(), rel=0.02)


def plain_ber(gains, error, snr_db, is_mmse):
    """Blocks of one slot."""
    rng, budget = np.random.default_rng(2), 10 ** (snr_db / 10)
    known = np.sqrt((1 - error) * gains) * gaussian(rng, *gains.shape)
    H, s = known + np.sqrt(error * gains) * gaussian(rng, *gains.shape), rng.choice(QPSK.points, (len(gains), 3, 1))
    ridge = is_mmse * 3 * (1 / budget + error * gains.mean(axis=-1))[..., None] * np.eye(3)
    x = known.conj().mT @ np.linalg.solve(known @ known.conj().mT + ridge, s)
    y = H @ x * np.sqrt(budget) / np.linalg.norm(x, axis=1, keepdims=True)
    return np.mean([q_function(2 * part(y) * part(s)) for part in (np.real, np.imag)])


class Stating(slplink.Channel):
    def draw(self, realizations, rng):
        return np.sqrt(GAINS) * gaussian(rng, len(realizations), 3, 8)

    def link_gains(self, channel, context):
        return GAINS


@pytest.mark.parametrize("source", ["CellFree", "a class", "a file"])
def test_an_error_scales_with_its_link_and_mmse_counts_it(source):
    rng, count = np.random.default_rng(0), 60_000
    gains = plain_gains(rng, count).repeat(2, axis=-1) if source == "CellFree" else np.tile(GAINS, (count, 1, 1))
    channel = {"CellFree": "CellFree", "a class": Stating, "a file": np.sqrt(GAINS) * gaussian(rng, 6000, 3, 8)}[source]
    keys = {"antennas": 8, "csi_error": 0.1, "snr_db": 25, "block_length": 1, "realizations": 6000}
    for row in simulate(["ZF", "MMSE"], channel=channel, **keys).rows:
        assert near(row, "ber", plain_ber(gains, 0.1, 25, row["precoder"] == "MMSE"))


class OneByOne(slplink.Precoder):
    def __init__(self, name):
        self.scheme = slplink.make_precoder(name)

    def solve_block(self, block):
        """A block on its own, with one variance for each user."""
        keys = {
            "power_budget": block.power_budget,
            "error_variance": block.error_variance,
            "front_end": block.front_end,
        }
        return self.scheme.precode(slplink.Problem(block.channel, block.symbols, block.constellation, **keys)).x


@pytest.mark.parametrize("name", ["MMSE", "CI-MMSE", "SLNR", "MinBER", "THP", "VP", "SQUID"])
def test_each_realization_is_regularised_by_its_own_errors(name):
    rng = np.random.default_rng(0)
    gains = plain_gains(rng, 5).repeat(2, axis=-1)[:, None]
    keys = {"power_budget": 100, "error_variance": 0.1, "front_end": "1bit" if name == "SQUID" else "ideal"}
    H, symbols = np.sqrt(gains) * gaussian(rng, *gains.shape), rng.choice(QPSK.points, (5, 4, 3))
    problem = slplink.Problem(H, symbols, QPSK, context={"link_gains": gains}, **keys)
    np.testing.assert_allclose(problem.error_variance, 0.1 * gains.mean(axis=-1))
    np.testing.assert_allclose(
        slplink.make_precoder(name).precode(problem).x, OneByOne(name).precode(problem).x, atol=1e-9
    )


class Shares(slplink.Evaluator):
    def metrics(self, outcome):
        state = outcome.draw.channels
        gains, waves = outcome.problem.context["link_gains"], state.ageing.waves
        of_waves = np.abs(waves.reshape(*waves.shape[:4], -1)[..., 0]) ** 2
        shares = {"true": np.abs(state.channel) ** 2, "missed": np.abs(state.channel - state.estimate) ** 2 / 0.1}
        return {name: np.mean(each / gains, axis=(1, 2, 3)) for name, each in (shares | {"later": of_waves}).items()}


@pytest.mark.parametrize(
    "keys", [{"path_loss_db": [0, 10, 20]}, {"channel_normalize": "overall"}, {"subcarriers": 3}], ids=str
)
def test_the_gains_follow_every_scaling_and_hold_as_the_channel_ages(keys):
    keys = keys | {"csi_error": 0.1, "doppler": 0.01, "block_length": 4, "realizations": 300, "evaluator": Shares}
    (row,) = simulate("ZF", channel="CellFree", antennas=8, snr_db=20, **keys).rows
    assert [row[name] for name in ("true", "missed", "later")] == pytest.approx([1] * 3, abs=0.06)


def test_robust_keeps_its_promise_where_the_links_differ():
    keys = {"channel": "CellFree", "antennas": 8, "csi_error": 0.001, "sinr_db": 5, "realizations": 300}
    robust, plain = column(simulate(["Robust(outage=0.1)", "ActiveSet"], **keys), "outage")
    assert robust < 0.1 and plain > 0.5


def test_the_pattern_of_a_files_gains_is_found():
    rng = np.random.default_rng(0)
    for count in (1, 5, 40, 2000):
        fading = gaussian(rng, count, 3, 8)
        for plain in (fading, fading.real + 0j, np.round(8 * fading), np.exp(1j * np.angle(fading))):
            assert not str(GainPattern.of(plain, True))
    assert GainPattern.of(fading * rng.lognormal(size=(2000, 3, 1)), True).neighbours == 8
    moving = fading * np.sqrt(plain_gains(rng, 2000).repeat(2, axis=-1))
    assert "on groups of 2 of the antennas" in warnings_of(simulate("ZF", channel=moving, antennas=8))


@pytest.mark.parametrize(
    ("gains", "cause"),
    [
        (10 * np.log10(GAINS), "not values in dB"),
        (GAINS[:, ::2], "Repeat an access point's"),
        (np.sqrt(GAINS), "times them"),
    ],
)
def test_gains_that_do_not_fit_are_refused(gains, cause):
    with pytest.raises(InputError, match=cause):
        simulate("ZF", channel=type("Wrong", (Stating,), {"link_gains": lambda *_: gains}), antennas=8)


def test_a_file_with_new_gains_has_the_ber_of_its_true_gains_unless_one_sample_must_show_each():
    rng, keys = np.random.default_rng(0), {"antennas": 8, "csi_error": 0.1, "snr_db": 30, "realizations": 20_000}
    gains, fading = plain_gains(rng, 60_000, points=2).repeat(4, axis=-1), gaussian(rng, 20_000, 3, 8)
    (row,) = simulate("ZF", channel=np.sqrt(gains[:20_000]) * fading, **keys).rows
    assert row["ber"] == pytest.approx(plain_ber(gains, 0.1, 30, False), rel=0.1)
    with pytest.raises(InputError, match="one sample cannot show"):
        simulate("ZF", channel=np.sqrt(plain_gains(rng, 20_000, points=8)) * fading, **keys)


def test_the_gains_stay_with_a_design_that_is_given_for_each_slot():
    class BySlot(slplink.BD):
        def solve(self, slot):
            return slplink.BD().precode(slot)

    keys = {"channel": "CellFree", "antennas": 8, "receive_antennas": 2, "receiver_gain": "pilots", "block_length": 12}
    assert len({*column(simulate(["BD", BySlot], snr_db=5, csi_error=0.03, **keys), "bit_errors")}) == 1
