"""Arrays that are designed for each block, against exhaustive searches and plain scripts."""

import itertools

import copies
import numpy as np
import pytest
from helpers import column, gaussian, near, q_function, simulate, warnings_of

import slplink
from slplink import InputError

FOUR = {"users": 4, "sinr_db": 10, "realizations": 1000}
GEOMETRIC = "Geometric(paths=4, spacing=1)"
QPSK = slplink.PSK(4)


def drawn(array, model=None, count=20, scheme=None, snr_db=10, **keys):
    model = model or slplink.RayleighChannel(users=3, antennas=8)
    link = slplink.Link(
        slplink.Transmitter(QPSK, scheme or slplink.ZF()), model, slplink.Receiver(QPSK), 10, array=array, **keys
    )
    return next(link.send(link.draw(range(count), 1), [snr_db], balance=True))


def zf_power(H, F):
    """Of x = F v, for channels ``[..., K, Nt]``."""
    return np.sum(np.abs(np.linalg.pinv(H @ np.linalg.qr(F).Q)) ** 2, axis=(-2, -1))


@pytest.mark.parametrize(
    ("keys", "prototype_db"),
    [
        ({"antennas": 16, "array": "Hybrid(chains=4)"}, 6.58),
        ({"antennas": 16, "array": "Hybrid(chains=4, phase_bits=2)"}, 7.83),
        ({"antennas": 6, "array": "Movable(travel=0.5)", "channel": GEOMETRIC}, 10.84),
    ],
    ids=str,
)
def test_the_designs_beat_independent_prototypes_and_zf_meets_its_target(keys, prototype_db):
    zf, slp = simulate(["ZF", "ActiveSet"], **FOUR, **keys).rows
    assert 5.2 < slp["power_db"] <= zf["power_db"] < prototype_db + 0.1
    assert zf["ber_expected"] == pytest.approx(q_function(np.sqrt(10))) and zf["design_time_ms"] > 0


def test_two_chains_for_each_stream_and_a_travel_of_zero_change_nothing():
    keys = {"antennas": 9, "channel": GEOMETRIC, "csi_error": 0.1, "doppler": 0.01, "block_length": 10, "snr_db": 5}
    results = simulate(["ZF", "CI-MMSE"], array=["fixed", "Hybrid(chains=6)", "Movable(travel=0)"], **keys)
    assert len({*column(results, "bit_errors")}) == 2


@pytest.mark.parametrize("bits", [None, 1, 3])
@pytest.mark.parametrize("connection", ["full", "partial"])
@pytest.mark.parametrize("model", [None, slplink.TapsChannel(users=3, antennas=8, count=3)], ids=["flat", "OFDM"])
def test_a_hybrid_array_has_its_phases_and_connections_and_beats_co_phasing(model, connection, bits):
    array = slplink.Hybrid(connection=connection, phase_bits=bits)
    outcome = drawn(array, model, subcarriers=model and 6, receiver_gain="pilots")
    F, H = outcome.draw.designs.matrix, outcome.draw.channel
    is_connected = np.arange(8)[:, None] * 3 // 8 == np.arange(3) if connection == "partial" else np.ones((8, 3), bool)
    np.testing.assert_allclose(np.abs(F), np.broadcast_to(is_connected / np.sqrt(is_connected.sum(axis=0)), F.shape))
    assert not bits or np.allclose(np.angle(np.where(is_connected, F, 1) ** 2**bits), 0)
    step = 2 * np.pi / 2 ** (bits or 20)
    co_phased = is_connected * np.exp(-1j * step * np.rint(np.angle(H.mean(axis=1, keepdims=True).mT) / step))
    assert np.mean(np.log(zf_power(H, F).sum(axis=1) / zf_power(H, co_phased).sum(axis=1))) < -0.1
    x = outcome.solution.x if model is None else outcome.solution.samples.reshape(20, -1, 8)  # those hold the pilots
    np.testing.assert_allclose(x @ (F @ np.linalg.pinv(F))[:, 0].mT, x, atol=1e-9)


def test_no_single_phase_of_a_finished_search_can_be_improved(monkeypatch):
    monkeypatch.setattr("slplink.arrays.designed.PHASE_SWEEPS", 30)
    model = slplink.TapsChannel(users=3, antennas=8, count=3)
    draw = drawn(slplink.Hybrid(chains=4, phase_bits=2), model, subcarriers=4).draw
    F, H = draw.designs.matrix, draw.channel
    for entry, turn in itertools.product(np.eye(32).reshape(-1, 8, 4), (1j, -1, -1j)):
        assert (zf_power(H, F * np.where(entry, turn, 1)).sum(axis=1) > 0.9999 * zf_power(H, F).sum(axis=1)).all()


def test_selection_comes_near_the_best_of_all_subsets():
    outcome = drawn(slplink.Selection(chains=4), count=60)
    H, sends = outcome.draw.channel, outcome.solution.x.any(axis=1)
    best = np.min([zf_power(H, np.eye(8)[:, subset]) for subset in itertools.combinations(range(8), 4)], axis=0)
    assert (sends.sum(axis=1) == 4).all() and zf_power(H, outcome.draw.designs.matrix).mean() < 1.03 * best.mean()


def test_moved_antennas_keep_to_their_intervals_and_their_distance():
    draw = drawn(slplink.Movable(travel=2), slplink.GeometricChannel(users=3, antennas=4, spacing=0.6)).draw
    positions, context = draw.designs.for_channel["positions"], draw.channels.context
    assert 0.9 < np.abs(positions - 0.6 * np.arange(4)).max() < 1 + 1e-9 and np.diff(np.sort(positions)).min() > 0.499
    waves = context["path_gains"][..., None] * np.exp(
        2j * np.pi * context["directions"][..., None] * positions[:, :, None, None]
    )
    np.testing.assert_allclose(draw.problem.channel, waves.sum(axis=-2))


@pytest.mark.parametrize("scheme", [slplink.ZF(), slplink.MaxMargin()], ids=repr)
def test_a_front_end_acts_on_the_chains_and_the_antennas_spend_the_budget(scheme):
    outcome = drawn(slplink.Hybrid(chains=5), scheme=scheme, front_end="1bit")
    chains = outcome.solution.x @ np.linalg.pinv(outcome.draw.designs.matrix[:, 0]).mT
    assert np.ptp(np.abs(chains.view(float)), axis=(1, 2)).max() < 1e-9
    np.testing.assert_allclose(outcome.solution.power.mean(axis=1), 10)


class Turnable(slplink.GeometricChannel):
    def apply_design(self, channel, context, extras):
        turn = extras["turn"][..., None, None] if "turn" in extras else 0
        directions = np.sin(np.arcsin(context["directions"]) - turn)
        return super().apply_design(channel, {**context, "directions": directions}, extras)


TURNS = np.radians([-45, -15, 15, 45])


class Rotating(slplink.Array):
    def design(self, known):
        return known.best({"turn": turn} for turn in TURNS)


def plain_rotating_ber(error, count=20_000):
    """3 x 4, QPSK, 10 dB, and blocks of 7 slots, of which two are pilots."""
    rng = np.random.default_rng(0)
    gains, angles = gaussian(rng, count, 3, 4, 1) / 2, np.arcsin(rng.uniform(-1, 1, (count, 3, 4, 1)))
    known = (1 - error) * gains + np.sqrt(error * (1 - error)) * gaussian(rng, *gains.shape) / 2
    waves = np.exp(1j * np.pi * np.sin(angles - TURNS[:, None, None, None, None]) * np.arange(4))
    inverses = np.linalg.pinv((known * waves).sum(axis=-2))
    best = np.linalg.norm(inverses, axis=(2, 3)).argmin(axis=0), np.arange(count)
    s = QPSK.points[sent := rng.integers(4, size=(count, 3, 7))]
    x = inverses[best] @ s
    y = (gains * waves[best]).sum(axis=-2) @ x * np.sqrt(70) / np.linalg.norm(x, axis=(1, 2), keepdims=True)
    y = y + gaussian(rng, *y.shape)
    gain = np.mean(y[..., :2] / s[..., :2], axis=-1, keepdims=True)
    return np.mean(QPSK.bits[QPSK.nearest(y / gain)][:, :, 2:] != QPSK.bits[sent][:, :, 2:])


@pytest.mark.parametrize("error", [0.02, 0.3])
def test_a_users_design_agrees_with_a_plain_script_with_pilots_and_a_channel_error(error):
    keys = {"snr_db": 10, "block_length": 7, "receiver_gain": "pilots", "pilots": 2, "realizations": 3000}
    (row,) = simulate("ZF", array=Rotating, channel=Turnable, csi_error=error, **keys).rows
    assert near(row, "ber", plain_rotating_ber(error)) and row["ber_high"] < 1.1 * row["ber"]


class OwnMatrix(slplink.Precoder):
    def solve_block(self, block):
        extras = {"matrix": self.phases(block.context["antenna_channel"].conj().T)[None]}
        return slplink.Solution(slplink.ZF().precode(block.with_design(extras)).x, extras=extras)

    def phases(self, beams):
        return 5 * np.exp(1j * np.angle(beams))


class AnyMatrix(OwnMatrix):
    def phases(self, beams):
        return beams


class OwnPositions(slplink.Precoder):
    shift = 0.2

    def solve_block(self, block):
        extras = {"positions": block.context["positions"][None] + self.shift * (-1) ** np.arange(block.antennas)}
        return slplink.Solution(slplink.ZF().precode(block.with_design(extras)).x, extras=extras)


class FarPositions(OwnPositions):
    shift = 0.3


def test_a_scheme_may_choose_the_design_together_with_x():
    keys = FOUR | {"block_length": 8, "realizations": 200}
    (row,) = simulate(OwnMatrix, array="Hybrid", antennas=16, **keys).rows
    assert row["power_db"] == pytest.approx(6.58, abs=0.25) and row["violation_max"] < 1e-6
    (row,) = simulate(OwnPositions, array="Movable", channel=GEOMETRIC, antennas=6, **keys).rows
    assert row["power_db"] > 12.5 and row["violation_max"] < 1e-6


def test_the_pilots_of_a_scheme_with_its_own_matrix_stay_within_that_matrix():
    class Recording(slplink.RayleighChannel):
        def apply(self, channel, x):
            assert (np.linalg.matrix_rank(x, tol=1e-8) == 3).all()
            return super().apply(channel, x)

    keys = {"antennas": 8, "snr_db": 20, "receiver_gain": "pilots", "block_length": 12, "channel": Recording}
    assert column(simulate([OwnMatrix, "ActiveSet"], array="Hybrid", **keys), "bit_errors") == [0, 0]


@pytest.mark.parametrize(
    "keys", [{"array": "Hybrid(chains=4)"}, {"receive_antennas": 2, "array": "Selection"}], ids=str
)
def test_a_surface_is_designed_between_the_chains_and_the_combiners(keys):
    results = simulate(["ZF", "RIS-ZF"], channel="RIS(elements=6)", antennas=6, sinr_db=0, realizations=8, **keys)
    without, designed = results.rows
    assert designed["violation_max"] < 1e-6 and designed["power_db"] < without["power_db"]


def test_the_capacity_is_that_of_the_designed_channel_and_importance_sampling_stays_exact():
    keys = {"antennas": 8, "snr_db": 5, "array": ["fixed", "Selection"], "metrics": ["capacity", "gaussian_rate"]}
    fixed, selected = simulate("MMSE", **keys).rows
    assert selected["gaussian_rate"] < selected["capacity"] < fixed["gaussian_rate"]
    keys = {"antennas": 6, "receive_antennas": 2, "array": "Selection", "snr_db": 5, "realizations": 3000}
    plain, weighted = (simulate("ZF", sampling=each, **keys).rows[0] for each in ("plain", "importance"))
    assert near(weighted, "ber", plain["ber"], widths=3)


def test_options_are_swept_and_a_scheme_without_enough_chains_is_skipped():
    results = simulate(["ZF", "MRT"], array="Selection", sweep={"chains": [2, 3, 4]}, sinr_db=0)
    assert [row["chains"] for row in results.rows if row["label"] == "ZF"] == [3, 4]
    assert "Skipping ZF on Selection" in warnings_of(results)


def returning(design):
    class Returning(slplink.Array):
        def design(self, known):
            return design(known.channel[:, 0])

    return Returning


class Unseeded(slplink.Array):
    def design(self, known):
        return {"matrix": np.random.default_rng().normal(size=known.channel[:, 0].mT.shape)}


class Quantising(slplink.Transmitter):
    def precode(self, problem):
        solution, seconds = super().precode(problem)
        solution.x = solution.x.round(1)
        return solution, seconds


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"array": "Movable"}, "such as Geometric"),
        ({"array": "Movable", "channel": "Geometric(spacing=0.3)"}, "a spacing of 0.5 or more"),
        ({"array": Rotating, "channel": "Geometric"}, "does not read it"),
        ({"channel": type("Exact", (Turnable,), {"context_gains": {}}), "csi_error": 0.1}, "would have no effect"),
        ({"array": "Hybrid(chains=5)"}, "only 4 antennas"),
        ({"array": Rotating}, "no apply_design"),
        ({"array": returning(lambda H: {"angle": H[:, 0, 0].real}), "channel": "Geometric"}, "does not read it"),
        ({"array": returning(lambda H: {"matrix": H})}, r"must be \[R, Nt, chains\]"),
        ({"array": returning(lambda H: {"matrix": np.eye(4)})}, "must start with"),
        ({"array": Unseeded}, "gives other values"),
        ({"array": "Hybrid", "precoders": AnyMatrix}, "only the phases and the connections"),
        ({"array": "Movable", "channel": GEOMETRIC, "precoders": FarPositions}, "within 0.25 of its place"),
        ({"array": "Hybrid", "transmitter": Quantising}, "RF chains cannot form"),
        ({"array": "Hybrid", "beams_deg": [0]}, "a desired pattern"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"precoders": copies.ZF} | keys)


def test_the_check_tries_arrays_and_combiners(cli):
    status, out, _ = cli("check", "Movable(travel=0.4)", "coordinated")
    assert status == 0 and out.count("dB less than with") == 2
    for part in (Unseeded(), returning(lambda H: {"matrix": H})()):
        assert not slplink.testing.check_design(part)
