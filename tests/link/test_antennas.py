"""Users with several antennas, and a modulation for each user, against theory and plain scripts."""

from pathlib import Path

import copies
import cvxpy as cp
import numpy as np
import pytest
from helpers import column, counts, distance, gaussian, near, q_function, simulate

import slplink
from slplink import InputError
from slplink.arrays.built_in import COMBINER_NAMES
from slplink.evaluation.capacity import sum_capacity
from slplink.modulation.mixed import make_modulation

TWO = {"users": 4, "receive_antennas": 2, "sinr_db": 10}
QPSK = slplink.PSK(4)


def plain_combiners(H, streams, name):
    def strongest(own, others):
        return np.linalg.svd(own - own @ np.linalg.pinv(others) @ others)[0][:, :streams]

    W = [np.linalg.svd(own)[0][:, :streams] for own in H]
    for k in list(range(len(H))) * {"dominant": 0, "bd": 1, "coordinated": 5}[name]:
        rows = [H[j] if name == "bd" else W[j].conj().T @ H[j] for j in range(len(H)) if j != k]
        W[k] = strongest(H[k], np.concatenate(rows))
    return np.array(W)


@pytest.mark.parametrize("name", ["dominant", "coordinated", "bd"])
@pytest.mark.parametrize(("user_antennas", "streams"), [(2, 1), (2, 2), (4, 2)])
def test_the_combiners_are_those_of_a_plain_transcription(name, user_antennas, streams):
    channels = gaussian(np.random.default_rng(0), 5, 3, user_antennas, 11)
    found = COMBINER_NAMES[name]().design(channels, streams)
    expected = np.array([plain_combiners(H, streams, name) for H in channels])
    np.testing.assert_allclose(np.abs(np.sum(found.conj() * expected, axis=-2)), 1, atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "zf_db", "slp_db"),
    [
        ({"antennas": 6, "combiner": "dominant"}, 11.08, 10.62),
        ({"antennas": 6, "combiner": "coordinated"}, 8.98, 8.97),
        ({"antennas": 10, "combiner": "bd", "streams": 2}, 16.02, 14.95),  # ZF needs 8 / (10 - 8) times the target
        ({"antennas": 10, "combiner": "none"}, 16.02, 14.35),
    ],
    ids=str,
)
def test_the_powers_are_those_of_independent_prototypes_and_zf_meets_its_target(keys, zf_db, slp_db):
    zf, slp = simulate(["ZF", "ActiveSet"], realizations=2000, block_length=4, **TWO, **keys).rows
    assert [zf["power_db"], slp["power_db"]] == pytest.approx([zf_db, slp_db], abs=0.25)
    assert zf["ber_expected"] == pytest.approx(q_function(np.sqrt(10))) and near(zf, "ber", q_function(np.sqrt(10)))


class Long(slplink.Combiner):
    def design(self, channel, streams):
        return 7 * np.broadcast_to(np.tri(2, streams), (*channel.shape[:-1], streams))  # not even orthogonal


@pytest.mark.parametrize("grid", [{}, {"subcarriers": 4, "channel": "Taps(count=3)"}], ids=str)
def test_the_noise_is_added_before_a_users_combiner(grid):
    keys = TWO | {"antennas": 9, "streams": 2, "sinr_db": 4, "path_loss_db": [0, 3, 6, 9], "realizations": 500}
    for row in simulate(["ZF", "BD"], combiner=Long, **keys, **grid).rows:
        assert near(row, "ber", q_function(10**0.2))


def plain_bd(H, streams):
    """Return the precoding matrix that gives each stream the gain 1."""
    beams = []
    for k, own in enumerate(H):
        others = np.concatenate(np.delete(H, k, axis=0))
        free = np.linalg.svd(others)[2][len(others) :].conj().T
        _, values, right = np.linalg.svd(own @ free)
        beams.append(free @ right[:streams].conj().T / values[:streams])
    return np.hstack(beams)


@pytest.mark.parametrize(("antennas", "streams"), [(7, 2), (7, 1), (5, 1)])
def test_bd_is_the_textbooks_and_needs_the_power_of_zf_on_each_antenna(antennas, streams):
    H, count = gaussian(np.random.default_rng(0), 3, 2, antennas), 3 * streams
    symbols = QPSK.points[0] * (1 - 2 * np.eye(count) + 0j)
    problem = slplink.Problem(np.eye(count, antennas), symbols, QPSK, context={"user_channels": H})
    beams = np.linalg.solve(symbols, slplink.BD().precode(problem).x).T
    np.testing.assert_allclose(np.abs(beams), np.abs(plain_bd(H, streams)), atol=1e-5)
    if streams == 2:
        assert np.linalg.norm(beams) == pytest.approx(np.linalg.norm(np.linalg.pinv(H.reshape(6, -1))))


def test_regularised_bd_is_mmse_for_one_antenna_and_beats_plain_bd_at_a_low_snr():
    keys = {"snr_db": 4, "block_length": 16, "realizations": 200}
    for same in ({"modulation": "bpsk"}, {"receive_antennas": 2, "streams": 2, "antennas": 6}):
        mmse, bd = simulate(["MMSE", "BD(regularized=true)"], **keys, **same).rows
        assert mmse["bit_errors"] == pytest.approx(bd["bit_errors"], rel=0.1 * len(same) - 0.1)
    plain, regularised = simulate(["BD", "BD(regularized=true)"], users=2, receive_antennas=2, streams=2, **keys).rows
    assert regularised["ber_high"] < plain["ber_low"]


def plain_wmmse_rate(H, budget):
    """One stream for each user."""
    users, user_antennas, antennas = H.shape
    V = np.stack([np.linalg.svd(own)[2][0].conj() for own in H], axis=1) * np.sqrt(budget / users)
    for _ in range(150):
        U = [
            np.linalg.solve(np.eye(user_antennas) + h @ V @ (h @ V).conj().T, h @ v)
            for h, v in zip(H, V.T, strict=True)
        ]
        rows = np.array([u.conj() @ h for u, h in zip(U, H, strict=True)])
        weights = 1 / (1 - np.diag(rows @ V).real)
        ridge = weights @ np.sum(np.abs(U) ** 2, axis=1) / budget
        V = np.linalg.solve(rows.conj().T * weights @ rows + ridge * np.eye(antennas), rows.conj().T * weights)
        V *= np.sqrt(budget) / np.linalg.norm(V)
    return np.log2(weights).mean()


def test_wmmse_reaches_the_rate_of_a_plain_transcription_with_its_own_combiners():
    class Inheriting(slplink.WMMSE):
        def solve_block(self, block):
            return super().solve_block(block)

    H = gaussian(np.random.default_rng(0), 16, 4, 2, 4)
    keys = {"channel": H, "users": 4, "receive_antennas": 2, "combiner": "dominant", "snr_db": 10, "realizations": 16}
    own, mmse = simulate(["WMMSE", "MMSE"], metrics=["gaussian_rate", "capacity"], **keys).rows
    assert own["gaussian_rate"] == pytest.approx(np.mean([plain_wmmse_rate(each, 10) for each in H]), rel=0.015)
    assert mmse["gaussian_rate"] + 0.2 < own["gaussian_rate"] < own["capacity"]
    assert len({*column(simulate(["WMMSE", Inheriting], block_length=2, **keys), "bit_errors")}) == 1


@pytest.mark.parametrize(("users", "user_antennas", "antennas", "snr"), [(3, 2, 4, 10.0), (2, 3, 2, 0.3)])
def test_the_capacity_agrees_with_cvxpy(users, user_antennas, antennas, snr):
    H = gaussian(np.random.default_rng(0), users, user_antennas, antennas)
    Q = [cp.Variable((user_antennas, user_antennas), hermitian=True) for _ in H]
    total = np.eye(antennas) + sum(own.conj().T @ each @ own for own, each in zip(H, Q, strict=True))
    limits = [cp.real(sum(map(cp.trace, Q))) <= snr, *(each >> 0 for each in Q)]
    expected = cp.Problem(cp.Maximize(cp.log_det(total)), limits).solve(cp.CLARABEL) / np.log(2)
    bits, gap = sum_capacity(H.reshape(1, 1, -1, antennas), snr, user_antennas)
    assert bits[0] == pytest.approx(expected, abs=1e-4) and gap[0] < 1e-4


def test_rates_and_goodput_add_up_a_users_streams_and_ebno_counts_them():
    keys = {"users": 2, "receive_antennas": 2, "streams": 2, "antennas": 8, "metrics": "rate", "realizations": 4}
    results = simulate("ZF", snr_db=30, code_rate=0.5, **keys)
    assert [results.rows[0][name] for name in ("rate", "goodput", "ebno_db")] == pytest.approx([4, 2, 30 - 6.0206])
    assert [row["user"] for row in results.table("curves")] == [0, 1]


class Joint(slplink.Receiver):
    def joint_llr(self, y, channel, covariance):
        inverse = np.linalg.pinv(channel)
        variance = (inverse @ covariance @ inverse.conj().mT).diagonal(axis1=-2, axis2=-1).real
        return self.llr((inverse @ y[..., None])[..., 0], variance)


class Mixing(slplink.Precoder):
    """It keeps the users apart, but leaves each user's two streams mixed, by a rotation."""

    def solve_block(self, block):
        rotation = np.kron(np.eye(block.users // 2), [[1, 1j], [1j, 1]]) / np.sqrt(2)
        return block.amplitude * block.symbols @ (np.linalg.pinv(block.channel) @ rotation).T


@pytest.mark.parametrize(
    "more",
    [{}, {"subcarriers": 3, "channel": "Taps(count=2)"}, {"receiver_gain": "pilots", "pilots": 32, "block_length": 48}],
    ids=str,
)
def test_a_joint_receiver_gets_all_antennas_and_their_channel(more):
    keys = {"user_modulation": ["qpsk", "bpsk"], "users": 2, "receive_antennas": 2, "combiner": "none", "sinr_db": 4}
    keys |= {"block_length": 16, "realizations": 200} | more
    (joint,), (alone,) = (simulate(Mixing, receiver=each, **keys).rows for each in (Joint, slplink.Receiver))
    expected = (2 * q_function(10**0.2) + q_function(np.sqrt(2) * 10**0.2)) / 3
    assert joint["ber"] == pytest.approx(expected * (1.12 if "pilots" in more else 1), rel=0.08) and alone["ber"] > 0.12


def test_a_joint_receiver_decodes_and_has_a_rate():
    keys = {"users": 2, "receive_antennas": 2, "combiner": "none", "sinr_db": 7, "code_rate": 0.5}
    (joint,), (zf,) = (
        simulate(scheme, receiver=receiver, metrics="rate", **keys).rows
        for scheme, receiver in ((Mixing, Joint), ("ZF", slplink.Receiver))
    )
    assert joint["bler"] == 0 and joint["rate"] == pytest.approx(zf["rate"], abs=0.03)


@pytest.mark.parametrize(
    ("channel", "least", "most"),
    [
        ("Kronecker(correlation=0, receive_correlation=0.7)", 0.6, 0.8),
        ("Rician(k_factor_db=30)", 0.99, 1),
        ("Geometric(paths=1)", 0.999, 1.001),
        ("TDL", 0, 0.45),
        ("CDL(profile=D)", 0.7, 1),
        ("UMi", 0.4, 1),
    ],
)
def test_the_antennas_of_a_user_are_correlated_as_its_model_says(channel, least, most):
    class Correlation(slplink.Evaluator):
        def metrics(self, outcome):
            rows = outcome.draw.channel[:, 0] / np.linalg.norm(outcome.draw.channel[:, 0], axis=-1, keepdims=True)
            return {name: np.abs(np.vecdot(rows[:, 1], rows[:, other])) for name, other in (("own", 0), ("other", 2))}

    (row,) = simulate("MRT", channel=channel, evaluator=Correlation, **TWO | {"users": 2, "antennas": 16}).rows
    assert least < row["own"] < most and row["other"] < 0.45


def test_a_files_antennas_are_found_by_their_name_or_their_size(tmp_path):
    H = gaussian(np.random.default_rng(0), 20, 2, 2, 6) * [[1], [0.2]]
    np.save(tmp_path / "last.npy", H.transpose(2, 3, 0, 1))
    given = {"receive_antennas": 2}
    forms = [
        {"channel": H, **given},
        {"channel": H.reshape(20, 4, 6), **given},
        {"channel": H[:, :, :, None, :, None, None], **given},
        {"channel_file": tmp_path / "last.npy", "channel_axes": "receive_antennas,antennas,realizations,users"},
    ]
    keys = {"users": None, "antennas": None, "channel_normalize": "user", "sinr_db": 0, "realizations": 20}
    rows = [simulate("ZF", **keys, **form).rows[0] for form in forms]
    assert {(row["users"], row["receive_antennas"], round(row["power_db"], 6)) for row in rows} == {
        (2, 2, round(rows[0]["power_db"], 6))
    }
    pool = simulate("ZF", channel=H[:, 0], channel_axes="positions,receive_antennas,antennas", users=3, antennas=6)
    assert pool.rows[0]["receive_antennas"] == 2


class BySymbol(copies.ZF):
    def solve(self, slot):
        return slplink.Solution(super().solve(slot), extras={"combiners": np.array([[[1], [s]] for s in slot.symbols])})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"streams": 3}, "at most receive_antennas = 2"),
        ({"combiner": "none", "streams": 1}, "leave out streams"),
        ({"combiner": "bd", "antennas": 4}, "bd needs 5 antennas"),
        ({"combiner": "best"}, "unknown combiner"),
        ({"receive_antennas": None, "combiner": "bd"}, "combiner needs receive_antennas"),
        ({"channel": copies.Channel}, "add an axis of the size self.user_antennas"),
        ({"channel": np.ones((5, 6, 1, 1, 8, 1, 1))}, "does not give each user 2 antennas"),
        ({"precoders": BySymbol, "block_length": 8}, "would tell the users about their symbols"),
        ({"receiver": Joint, "block_length": 4}, "block_length of 8 or more"),
        ({"receiver": Joint, "block_length": 16, "receiver_gain": "blind"}, "does not work with receiver_gain = blind"),
        ({"user_modulation": "qpsk 16qam"}, "names 2 users"),
        ({"modulation": "qpsk+16qam"}, "2 modulations are named for 3 users"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"precoders": "ZF", "receive_antennas": 2, "antennas": 8} | keys)


MIXTURES = ["bpsk+16qam+qpsk+16qam", "8psk+qpsk+bpsk", "16apsk+64qam+qpsk"]


def mixed_problem(name, antennas=5, **more):
    rng, constellation = np.random.default_rng(0), make_modulation(name)
    indices = constellation.random_indices(rng, (6, len(constellation.members)))
    H = gaussian(rng, indices.shape[1], antennas)
    return slplink.Problem(H, constellation.points[indices], constellation, 10, **more)


@pytest.mark.parametrize("name", MIXTURES)
def test_each_user_has_the_regions_of_its_own_constellation_and_the_solvers_meet_them(name):
    problem = mixed_problem(name)
    for user, member in enumerate(problem.constellation.members):
        alone = slplink.Problem(problem.channel[user : user + 1], problem.symbols[:, user : user + 1], member, 10)
        for table in ("A", "b", "pinned", "leverage"):
            np.testing.assert_allclose(getattr(problem, table)[:, 2 * user : 2 * user + 2], getattr(alone, table))
    optimum = slplink.IPM().precode(problem).x
    assert distance(slplink.ActiveSet().precode(problem).x, optimum) < 1e-4
    assert distance(slplink.PSLPLA(blocks=5).precode(problem).x, optimum) < 0.1


def test_modulo_schemes_shift_each_user_by_its_own_period():
    problem = mixed_problem("qpsk+64qam+16qam", antennas=3)
    periods = np.array([member.modulo_period for member in problem.constellation.members])
    shifts = np.stack(np.meshgrid(*[np.add.outer(np.arange(-2, 3), 1j * np.arange(-2, 3)).ravel()] * 3), -1).reshape(
        -1, 3
    )
    signals = problem.amplitude * (problem.symbols[:, None] + periods * shifts) @ np.linalg.inv(problem.channel).T
    assert slplink.VP().precode(problem).power == pytest.approx(np.sum(np.abs(signals) ** 2, axis=-1).min(axis=1))
    turns = (problem.received(slplink.THP().precode(problem).x) / problem.amplitude - problem.symbols) / periods
    np.testing.assert_allclose(turns, turns.round(), atol=1e-9)


def test_minber_lowers_the_ber_of_all_bits_together():
    keys = {"user_modulation": "bpsk 64qam qpsk", "snr_db": 16, "block_length": 32, "realizations": 300}
    best, *others = column(simulate(["MinBER", "MMSE", "OptimalLinear", "SLNR"], **keys), "ber")
    assert best < 0.7 * min(others)


def test_each_user_has_the_ber_the_rate_and_the_codeword_of_a_run_with_its_modulation():
    keys = {"sinr_db": 9, "metrics": "rate", "code_rate": 0.6, "realizations": 150}
    names = ["16qam", "qpsk", "16qam"]
    results = simulate("ZF", user_modulation=names, transmitter=copies.Transmitter, **keys)
    alone = {row["modulation"]: row for row in simulate("ZF", modulation=names[:2], **keys).rows}
    for name in ("ber", "rate"):
        found = [row[f"user_{name}"] for row in results.table("curves") if f"user_{name}" in row]
        assert found == pytest.approx([alone[each][name] for each in names], rel=0.25 if name == "ber" else 0.02)
    (row,) = results.rows
    assert row["modulation"] == "16qam+qpsk+16qam" and row["bits"] == 150 * 64 * 10
    assert row["message_bits"] == 150 * (2 * 154 + 77) and near(row, "bler", 2 * alone["16qam"]["bler"] / 3, widths=3)
    (expected,) = column(simulate("ZF", user_modulation=names, sinr_db=9), "ber_expected")
    assert expected == pytest.approx((8 * alone["16qam"]["ber"] + 2 * q_function(10**0.45)) / 10, rel=0.05)


def test_the_powers_with_two_modulations_are_those_of_an_independent_prototype():
    keys = {"users": 4, "antennas": 6, "sinr_db": 10, "sinr_offset_db": [0, 0, 7, 7], "block_length": 4}
    results = simulate(["ZF", "ActiveSet"], user_modulation="qpsk qpsk 16qam 16qam", realizations=2000, **keys)
    assert column(results, "power_db") == pytest.approx([10 * np.log10(10 + 10**1.7), 17.1], abs=0.25)


def test_flags_workers_and_resuming_change_no_count(cli):
    Path("own.toml").write_text("users = 2")
    flags = "own.toml --user-modulation qpsk 16qam --receive-antennas 2 --streams 2 --antennas 8 --combiner bd --array"
    flags = [*flags.split(), "Hybrid(chains=5)", "--precoders", "BD", "--sinr-db", "8", "--channel", "Geometric"]
    assert cli(*flags, "--realizations", "300", "--out", "whole")[0] == 0
    assert cli(*flags, "--realizations", "30", "--out", "run")[0] == 0
    assert cli("run/run.json", "--realizations", "300", "--resume", "--workers", "2", "--out", "run")[0] == 0
    assert counts("run") == counts("whole")


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize(
    ("scheme", "level"), [("ActiveSet", "sinr_db"), ("ActiveSet", "snr_db"), ("CI-MMSE", "snr_db")]
)
def test_a_joint_receiver_does_not_take_pushes_for_a_mixing_of_the_streams(scheme, level, modulation):
    keys = {"users": 2, "receive_antennas": 2, "streams": 2, "modulation": modulation, "block_length": 32}
    keys |= {level: [4 + 7 * (modulation == "16qam") + 10 * (level == "snr_db"), 60], "realizations": 200}
    joint, alone = (simulate(scheme, receiver=each, **keys).rows for each in (Joint, slplink.Receiver))
    assert joint[0]["ber"] == pytest.approx(alone[0]["ber"], rel=0.05) and joint[1]["bit_errors"] == 0


def test_the_pilots_of_slp_show_a_joint_receiver_no_mixing_that_its_data_lack():
    keys = {"receive_antennas": 2, "streams": 2, "antennas": 6, "sinr_db": 10, "receiver_gain": "pilots"}
    (row,) = simulate("ActiveSet", receiver=Joint, pilots=128, block_length=160, realizations=300, **keys).rows
    assert row["ber"] < 1.5 * q_function(np.sqrt(10))
