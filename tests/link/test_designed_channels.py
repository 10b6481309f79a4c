"""Channels that depend on a scheme's design, against a plain script, with each of the link's other features."""

import numpy as np
import pytest
from helpers import column, gaussian, near, simulate
from scipy.special import j0

import slplink

K, NT, N, L, SNR_DB, ELEMENT_DB = 2, 3, 6, 8, 4, -6
RIS = f"RIS(elements={N}, element_gain_db={ELEMENT_DB})"
SYSTEM = {"users": K, "antennas": NT, "block_length": L, "snr_db": SNR_DB, "budget": "block"}


def aligned_phases(direct, to_users, to_surface):
    """All paths from the first antenna to the first user add in phase."""
    return np.exp(1j * np.angle(direct[..., 0, :1] / (to_users[..., 0, :] * to_surface[..., 0])))


class Aligned(slplink.Precoder):
    """Zero forcing on the designed channel. It states no gain."""

    def solve_block(self, block):
        to_users, to_surface = block.context["to_users"], block.context["to_surface"]
        phases = aligned_phases(block.channel, to_users, to_surface)
        inverse = np.linalg.pinv(block.channel + (to_users * phases) @ to_surface)
        return slplink.Solution((block.amplitude * block.symbols) @ inverse.T, extras={"phases": phases[None]})


def plain_ber(csi_error=0.0, doppler=0.0, channel_normalize="none", path_loss_db=(0, 0), subcarriers=1, count=30_000):
    """Aligned with 16-QAM. The users move, so the direct path and the hop to the users age."""
    rng, qam, slots = np.random.default_rng(7), slplink.QAM(16), L * subcarriers
    correlation = j0(2 * np.pi * doppler * np.abs(np.subtract.outer(np.arange(slots), np.arange(slots))))
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values.clip(min=0))
    gains = 1.0, 10 ** (ELEMENT_DB / 10), 1.0
    H, U = (np.einsum("lm,rmkn->rlkn", root, gaussian(rng, count, slots, K, size)) for size in (NT, N))
    true = H, U * np.sqrt(gains[1]), gaussian(rng, count, 1, N, NT)
    rows = 10 ** (-np.array(path_loss_db)[:, None] / 20)
    if channel_normalize == "user":
        rows = rows / np.sqrt(np.mean(np.abs(H[:, :1]) ** 2, axis=-1, keepdims=True))

    def estimate(array, gain):
        first = array[:, :1]
        return (1 - csi_error) * first + np.sqrt(csi_error * (1 - csi_error) * gain) * gaussian(rng, *first.shape)

    known = [*map(estimate, true, gains)]
    phases = aligned_phases(*known)[..., None, :]
    whole, expected = (rows * (direct + (hop * phases) @ G) for direct, hop, G in (true, known))
    sent = rng.integers(16, size=(count, slots, K))
    x = np.linalg.pinv(expected) @ qam.points[sent][..., None]
    gain = np.sqrt(10 ** (SNR_DB / 10) * slots / np.sum(np.abs(x) ** 2, axis=(1, 2), keepdims=True))[..., 0]
    y, s = (whole @ x)[..., 0], qam.points[sent]
    own_gain = np.vecdot(s, y, axis=1) / np.vecdot(s, s, axis=1)
    y = (y + gaussian(rng, count, slots, K) / gain) / own_gain[:, None]
    return np.bitwise_count(qam.nearest(y) ^ sent).mean() / 4


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"csi_error": 0.15},
        {"doppler": 0.03},
        {"channel_normalize": "user", "path_loss_db": [0, 4]},
        {"doppler": 0.02, "csi_error": 0.05, "path_loss_db": [3, 0], "channel_normalize": "overall"},
        {"subcarriers": 3, "csi_error": 0.1},
    ],
    ids=str,
)
def test_the_surface_agrees_with_a_plain_script(keys):
    (row,) = simulate(Aligned, channel=RIS, modulation="16qam", realizations=3000, **SYSTEM, **keys).rows
    assert near(row, "ber", plain_ber(**keys)) and row["ber_high"] < 1.05 * row["ber"]


class Hops(slplink.Channel):
    """A user's own surface, with no direct path to speak of."""

    user_rows = ("to_users",)
    context_gains = {"to_users": 1.0, "to_surface": 1.0}  # noqa: RUF012
    mean_gain = 1e-4

    def draw(self, realizations, rng):
        R = len(realizations)
        hops = {"to_users": gaussian(rng, R, self.users, N), "to_surface": gaussian(rng, R, N, self.antennas)}
        return 0.01 * gaussian(rng, R, self.users, self.antennas), hops

    def apply_design(self, channel, context, extras):
        return channel + (context["to_users"] * extras["phases"][:, :, None]) @ context["to_surface"]


def variant(base, **members):
    return type("Mine", (base,), members)


@pytest.mark.parametrize("scheme", [Aligned, "RIS-SLP(starts=1)"])
@pytest.mark.parametrize(
    "keys",
    [
        {"receiver_gain": "pilots"},
        {"receiver_gain": "pilots", "modulation": "16qam"},
        {"modulation": "16qam"},
        {"receiver_gain": "pilots", "subcarriers": 4},
    ],
    ids=str,
)
def test_pilots_and_the_gain_follow_the_design(scheme, keys):
    (row,) = simulate(scheme, channel=Hops, **SYSTEM | {"snr_db": 40} | keys).rows
    assert row["bit_errors"] == row["outage"] == 0


def test_a_path_loss_of_all_users_equals_less_power():
    keys = SYSTEM | {"channel": RIS, "doppler": 0.03, "csi_error": 0.05, "modulation": "16qam"}
    far = simulate(Aligned, **keys | {"snr_db": 30, "path_loss_db": [20, 20]})
    assert column(far, "bit_errors") == column(simulate(Aligned, **keys | {"snr_db": 10}), "bit_errors")


def test_a_stated_gain_is_corrected_for_the_distortion_on_the_designed_channel():
    class Stating(Aligned):
        def solve_block(self, block):
            solution = super().solve_block(block)
            solution.gain = 1
            return solution

    qam = slplink.QAM(16)
    transmitter = slplink.Transmitter(qam, Stating(), budget="block")
    link = slplink.Link(transmitter, Hops(users=K, antennas=NT), slplink.Receiver(qam), 64, front_end="peak")
    (outcome,) = link.send(link.draw(range(64), 1), [10], balance=True)
    symbols = outcome.problem.symbols.reshape(64, -1)
    fitted = np.vecdot(symbols, outcome.received.reshape(64, -1)).real / np.vecdot(symbols, symbols).real
    assert fitted.mean() == pytest.approx(1, abs=0.03)


def test_a_channel_error_reaches_all_that_a_design_reads():
    exact, poor = column(simulate(Aligned, channel=Hops, csi_error=[0, 0.9], **SYSTEM | {"snr_db": 40}), "ber")
    assert exact == 0 and poor > 0.15


def test_a_frame_has_one_design_and_its_emission_passes_the_designed_channel():
    class ByFrame(slplink.Precoder):
        def solve_frame(self, frame):
            answer = Aligned().solve_block(frame.by_subcarrier().block((0,)))
            x = np.linalg.pinv(frame.channel + self.reflected(frame, answer)) @ frame.symbols[..., None]
            return slplink.Solution(frame.to_time(x[..., 0]), extras={"phases": answer.extras["phases"][None]})

        def reflected(self, frame, answer):
            return (frame.context["to_users"] * answer.extras["phases"]) @ frame.context["to_surface"]

    keys = SYSTEM | {"channel": Hops, "subcarriers": 4, "fft_size": 16, "front_end": "Peak(backoff_db=1)"}
    results = simulate([Aligned, ByFrame], **keys | {"snr_db": 0})
    assert 0 < results.rows[0]["bit_errors"] == results.rows[1]["bit_errors"]
    qpsk = slplink.PSK(4)
    wideband = {key: keys[key] for key in ("subcarriers", "fft_size", "front_end")}
    link = slplink.Link(
        slplink.Transmitter(qpsk, Aligned()), Hops(users=K, antennas=NT), slplink.Receiver(qpsk), **wideband
    )
    (outcome,) = link.send(link.draw(range(1), 1), [0], balance=True)
    context, phases = outcome.problem.context, outcome.solution.extras["phases"]
    whole = outcome.draw.channel[0, 0] + (context["to_users"][0, 0] * phases[0, 0]) @ context["to_surface"][0, 0]
    heard = np.sum(np.abs(np.fft.fft(outcome.solution.samples[0, 0], axis=0) @ whole.T) ** 2, axis=-1)
    np.testing.assert_allclose(outcome.emission.user_spectrum[0], heard / heard[[-2, -1, 1, 2]].mean())


class BySymbol(Aligned):
    def solve(self, slot):
        return slplink.Solution(np.ones(NT), extras={"phases": np.full(N, slot.symbols[0])})


def squared(self, channel, context, extras):
    return np.abs(Hops.apply_design(self, channel, context, extras))


@pytest.mark.parametrize(
    ("members", "keys", "cause"),
    [
        ({"context_gains": None}, {"csi_error": 0.1}, "list in Mine.context_gains"),
        ({"context_gains": {"to_users": 3.0}}, {"csi_error": 0.1}, "'to_users' is about 1, not 3|about 0.9|about 1.0"),
        ({"context_gains": {"other": 1}}, {"csi_error": 0.1}, "names 'other'"),
        ({"estimate": lambda self, channel: channel}, {}, "Override estimate_context"),
        ({"estimate_context": lambda self, context: {}}, {}, "must return every array"),
        ({"user_rows": None}, {"doppler": 0.01}, "doppler: list in Mine.user_rows"),
        ({"user_rows": ()}, {"doppler": 0.01}, "to be linear"),
        ({"user_rows": ()}, {"path_loss_db": [0, 3]}, "to be linear"),
        ({"user_rows": ()}, {"channel_normalize": "user"}, "to be linear"),
        ({"apply_design": squared}, {"doppler": 0.01}, "to be linear"),
        ({"apply_design": lambda self, channel, context, extras: channel[:, 0]}, {}, "apply_design returned shape"),
        ({"apply_design": lambda self, channel, context, extras: channel}, {}, "ignores extras"),
        ({"apply": lambda self, channel, x, extras: x}, {}, "applied twice"),
        ({}, {"subcarriers": 4, "precoders": BySymbol}, "changes within a frame"),
    ],
)
def test_a_design_that_cannot_be_simulated_is_refused(members, keys, cause):
    with pytest.raises(slplink.InputError, match=cause):
        simulate(**{"precoders": Aligned, "channel": variant(Hops, **members)} | SYSTEM | keys)


class Sometimes(slplink.Precoder):
    def solve_block(self, block):
        x = block.symbols @ np.linalg.pinv(block.channel).T
        return slplink.Solution(x, extras={"on": np.ones((1, NT))}) if block.symbols[0, 0].real > 0 else x


def test_a_design_that_is_missing_is_never_read_as_zeros():
    switches = variant(slplink.RayleighChannel, apply_design=lambda _, H, context, extras: H * extras["on"][:, :, None])
    with pytest.raises(slplink.SlplinkError, match="only for some slots"):
        simulate(Sometimes, channel=switches, **SYSTEM)
    with pytest.raises(slplink.InputError, match="if 'phases' not in extras: return channel"):
        simulate(Sometimes, channel=Hops, **SYSTEM)
    assert len(set(column(simulate([Sometimes, "ZF"], channel=RIS, **SYSTEM), "bit_errors"))) == 1


def test_a_users_apply_gets_the_designed_channel():
    passing = variant(Hops, apply=lambda self, channel, x: slplink.Channel.apply(self, channel, x))
    ours, theirs = (simulate(Aligned, channel=model, **SYSTEM | {"snr_db": -6}) for model in (Hops, passing))
    assert [0] < column(ours, "bit_errors") == column(theirs, "bit_errors")


class InApply(slplink.Channel):
    """The same surface, hidden from the link."""

    draw, mean_gain = Hops.draw, Hops.mean_gain

    def apply(self, channel, x, context, extras):
        return super().apply(Hops.apply_design(self, channel, context, extras) if extras else channel, x)


def test_a_design_in_apply_gives_the_same_counts_where_the_link_need_not_see_it():
    keys = SYSTEM | {"snr_db": -6, "modulation": "16qam", "receiver_gain": ["known", "blind"]}
    ours, theirs = (simulate(["RIS-ZF", "ZF"], channel=model, **keys) for model in (Hops, InApply))
    assert column(ours, "bit_errors") == column(theirs, "bit_errors")


@pytest.mark.parametrize(
    ("scheme", "keys", "cause"),
    [
        ("RIS-ZF", {"receiver_gain": "pilots"}, "The pilots would ignore"),
        ("RIS-ZF", {"csi_error": 0.1}, "rest on the exact context"),
        (Aligned, {}, "The gain would ignore"),
    ],
)
def test_a_design_in_apply_is_refused_with_the_step_to_take(scheme, keys, cause):
    with pytest.raises(slplink.InputError, match=f"{cause}.*apply_design"):
        simulate(scheme, channel=InApply, **SYSTEM | keys)
