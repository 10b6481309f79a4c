"""Path loss under ``snr_db``, and ``channel_normalize`` for models."""

import numpy as np
import pytest
from helpers import counts, gaussian, simulate, warnings_of

import slplink

H = gaussian(np.random.default_rng(0), 50, 3, 4)
H /= np.sqrt(np.mean(np.abs(H) ** 2))


class Far(slplink.RayleighChannel):
    def draw(self, realizations, rng):
        return 1e-5 * super().draw(realizations, rng)


class Declared(Far):
    mean_gain = 1e-10


class Near(slplink.RayleighChannel):
    pass


@pytest.mark.parametrize("channel", [1e-5 * H, Far, Declared])
def test_path_loss_gets_a_warning_whose_advice_cures_it(channel):
    with pytest.warns(slplink.SlplinkWarning, match="is a received SNR of -90.0 to -70.0 dB"):
        lost = simulate("ZF", channel=channel, snr_db=[10, 30], noise_variance=1e-10)
    assert "channel_normalize" in warnings_of(lost)
    assert lost.rows[1]["ber"] > 0.4
    for how in ("overall", "user"):
        cured = simulate("ZF", channel=channel, snr_db=30, channel_normalize=how)
        assert cured.rows[0]["ber"] < 0.01
        assert "received SNR" not in warnings_of(cured)
    assert "received SNR" not in warnings_of(simulate("ZF", channel=channel))


@pytest.mark.parametrize("channel", [H, 1.3 * H, Near, "Rician"])
def test_a_gain_near_one_gets_none(channel):
    assert "received SNR" not in warnings_of(simulate("ZF", channel=channel, snr_db=10))


@pytest.mark.parametrize(("channel", "how"), [(Declared, "overall"), (Declared, "user"), (Far, "user")])
def test_a_normalised_model_scores_as_one_without_path_loss(channel, how):
    keys = {"precoders": ["MMSE", "Robust"], "csi_error": 0.05, "channel_normalize": how}
    assert counts(simulate(channel=channel, **keys)) == counts(simulate(**keys))
    assert (counts(simulate(**keys)) == counts(simulate(**keys | {"channel_normalize": "none"}))) == (how == "overall")


def test_a_gain_that_is_not_stated_is_measured():
    results, plain = simulate("ZF", channel=Far, channel_normalize="overall"), simulate("ZF")
    assert results.rows[0]["power_db"] == pytest.approx(plain.rows[0]["power_db"], abs=0.1)
    assert "as measured to within 2%" in warnings_of(results)


def test_a_finite_set_is_measured_once_through():
    class Stored(slplink.Channel):
        distinct = 512

        def draw(self, realizations, rng):
            return np.arange(512)[realizations, None, None] ** 0.5 * np.eye(3, 4) * 2

    assert "mean gain of 256," in warnings_of(simulate("ZF", channel=Stored, channel_normalize="overall"))


def test_a_model_may_draw_some_silent_channels():
    class Blocked(slplink.Channel):
        def draw(self, realizations, rng):
            return (np.array(realizations) % 2)[:, None, None] * np.eye(3, 4) * 4

    assert "mean gain of 2," in warnings_of(simulate("MRT", channel=Blocked, channel_normalize="overall"))


def test_what_cannot_be_normalised_is_refused():
    class Wrong(Far):
        mean_gain = 1e-9

    class Clipping(Far):
        def apply(self, channel, x):
            return super().apply(channel, x.real.clip(-1, 1))

    class Silent(Far):
        def draw(self, realizations, rng):
            return 0 * super().draw(realizations, rng)

    for channel, cause in ((Wrong, "not 1e-09"), (Silent, "is zero"), (Clipping, "own apply")):
        with pytest.raises(slplink.InputError, match=cause):
            simulate("ZF", channel=channel, channel_normalize="overall")
