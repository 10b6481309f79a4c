"""Front ends as an axis of a run: keys, columns, users' classes, resuming."""

from unittest.mock import Mock

import numpy as np
import pytest
import textbook_limited as plain
from helpers import column, counts, read_csv, simulate, slots, warnings_of

import slplink
from slplink import InputError

OWN = """
import numpy as np, slplink

class Signs(slplink.FrontEnd):
    points = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)

class Clipper(slplink.FrontEnd):
    def __init__(self, level=1.0):
        self.level = level

    def project(self, x):
        return x / np.maximum(np.abs(x) / self.level, 1)

class Failing(slplink.Precoder):
    def solve(self, slot):
        raise ValueError(type(slot.front_end).__name__)
"""
FLAGS = ["ber_vs_snr", "--users", 2, "--antennas", 8, "--snr-db", 6, "--workers", 1, "--out", "run"]


def one_user(slot, user):
    rows = slot.channel[[user]], slot.symbols[[user]]
    return slplink.Problem(*rows, slot.constellation, slot.sinr_db, slot.noise_variance)


@pytest.mark.parametrize(
    ("modulation", "keys"),
    [
        ("8psk", {"snr_db": 9, "front_end": "Rapp"}),
        ("16qam", {"snr_db": 9, "front_end": "1bit", "csi_error": 0.05, "noise_variance": 3}),
        ("16qam", {"sinr_db": 9}),
        ("qpsk", {"sinr_db": 9, "noise_variance": 3}),
    ],
)
def test_the_columns_are_what_the_manual_says(modulation, keys):
    class Plain(slplink.Evaluator):
        def metrics(self, outcome):
            solution, power = outcome.solution, np.abs(outcome.solution.x) ** 2
            true = outcome.problem.with_channel(outcome.draw.channel)
            gains = np.broadcast_to(solution.user_gain, outcome.received.shape)
            margins = [
                min(
                    plain.worst_margin(solution.x[i], one_user(slot, user), gains[i][user])
                    for user in range(slot.users)
                )
                for i, slot in slots(true)
            ]
            return {
                "plain_margin": np.reshape(margins, true.batch_shape).mean(axis=1),
                "ratio": (power.max(axis=-1) / power.mean(axis=-1)).mean(axis=1),
                "spent": power.sum(axis=-1).mean(axis=1),
                "bound": (solution.power if solution.margin_bound is None else solution.margin_bound).mean(axis=1),
            }

    schemes = ["MRT", "MaxMargin" if "snr_db" in keys else "ActiveSet"]
    for row in simulate(schemes, modulation=modulation, block_length=3, realizations=20, evaluator=Plain, **keys).rows:
        assert (row["margin"], row["margin_high"]) == pytest.approx((row["plain_margin"], row["plain_margin_high"]))
        assert (row["papr_db"], row["power_db"]) == pytest.approx(10 * np.log10([row["ratio"], row["spent"]]), abs=1e-9)
        assert row["margin_bound"] == (pytest.approx(row["bound"]) if row["precoder"] == "MaxMargin" else None)


def test_front_ends_and_their_options_form_a_grid_on_the_same_draws():
    results = simulate(["ZF", "SQUID"], snr_db=5, front_end=["ideal", "1-bit", "Rapp"], backoff_db=[0, 40])
    assert [(row["precoder"], row["front_end"], row["backoff_db"]) for row in results.rows] == [
        ("ZF", "ideal", None),
        ("ZF", "1bit", None),
        ("ZF", "Rapp", 0),
        ("ZF", "Rapp", 40),
        ("SQUID", "1bit", None),
    ]
    assert "Skipping SQUID behind Rapp" in warnings_of(results)
    assert results.rows[0]["bit_errors"] == simulate(["ZF"], snr_db=5).rows[0]["bit_errors"]
    assert results.rows[3]["margin"] == pytest.approx(results.rows[0]["margin"] / 100)


@pytest.mark.parametrize("front_end", ["Rapp(backoff_db=2)", "2bit"])
def test_one_solve_for_a_sweep_gives_what_a_solve_at_each_point_does(front_end):
    class Each(slplink.MaxMargin):
        pass

    class EachZF(slplink.ZF):
        pass

    keys = {"snr_db": [3, 15], "modulation": "16qam", "front_end": front_end, "block_length": 3, "antennas": 8}
    once, each = simulate(["MaxMargin", "ZF"], **keys), simulate([Each, EachZF], **keys)
    for name in ("bit_errors", "margin", "margin_bound", "papr_db", "power_db"):
        assert column(once, name) == pytest.approx(column(each, name))


def test_a_users_copies_give_the_built_in_counts(cli, tmp_path, in_process):
    (tmp_path / "own.py").write_text(OWN)
    front_ends = ["1bit", "own.py:Signs", "peak", "own.py:Clipper"]
    assert cli(*FLAGS, "--realizations", 50, "--precoders", "ZF", "SQUID", "--front-end", *front_ends)[0] == 0
    errors = [row["bit_errors"] for row in read_csv()]
    assert len(errors) == 6 and errors[::2] == errors[1::2]


def test_a_run_resumes_only_with_the_same_front_end(cli, refusal, tmp_path, in_process):
    (tmp_path / "own.py").write_text(OWN)
    flags = [*FLAGS, "--precoders", "ZF", "--sweep", "level=0.5,1", "--front-end", "own.py:Clipper"]
    cli(*flags, "--realizations", 70)
    assert cli("run", "--resume", "--realizations", 200)[0] == cli(*flags, "--realizations", 200, "--out", "whole")[0]
    assert counts("run") == counts("whole") and read_csv()[0]["margin"] == read_csv("whole")[0]["margin"]
    assert "front_end was" in refusal("run", "--resume", "--front-end", "own.py:Clipper(label=other)")
    (tmp_path / "own.py").write_text(OWN.replace("self.level, 1)", "self.level, 1.0)"))
    assert "the source of the front end own.py:Clipper has changed" in refusal("run", "--resume")


@pytest.mark.parametrize(("front_end", "name"), [("own.py:Signs", "Signs"), ("8-phase", "Phases")])
def test_a_failed_slot_is_replayed_behind_its_front_end(cli, tmp_path, in_process, front_end, name):
    (tmp_path / "own.py").write_text(OWN)
    assert cli(*FLAGS, "--realizations", 4, "--precoders", "own.py:Failing", "--front-end", front_end)[0] == 1
    assert f"ValueError: {name}" in cli("replay", "run/failed_1_Failing.npz")[2]
    assert isinstance(slplink.load_slot("run/failed_1_Failing.npz").front_end, slplink.Phases) == (name == "Phases")


def test_a_scheme_that_fits_without_saying_so_gets_a_warning():
    class Undeclared(slplink.Precoder):
        def solve(self, slot):
            return slplink.MaxMargin().precode(slot).x

    class Unaware(slplink.Precoder):
        def solve(self, slot):
            return slot.channel.conj().T @ slot.symbols / 100

    assert "declare fits_front_end" in warnings_of(simulate([Undeclared], snr_db=5, front_end="Rapp"))
    assert not warnings_of(simulate([Undeclared], snr_db=5, front_end="1bit"))  # which changes nothing
    assert not warnings_of(simulate([Unaware], snr_db=5, front_end="Rapp"))


class Jitter(slplink.Envelope):
    normal = staticmethod(lambda shape: np.random.normal(size=shape))  # noqa: NPY002

    def distort(self, x):
        return self.project(x * np.exp(0.3j * self.normal(x.shape)))


def test_a_random_front_end_gets_the_same_numbers_at_every_point_and_says_who_bypasses_it():
    results = simulate(["ZF", "MaxMargin"], snr_db=[0, 20], front_end=Jitter)
    assert results.rows[1]["margin"] == pytest.approx(10 * results.rows[0]["margin"])
    assert "MaxMargin chooses the output of Jitter" in warnings_of(results) and "ZF" not in warnings_of(results)

    class Unseeded(Jitter):
        normal = staticmethod(lambda shape: np.random.default_rng().normal(size=shape))

    with pytest.raises(InputError, match="Unseeded gives other values"):
        simulate(["ZF"], snr_db=0, front_end=Unseeded)


def test_a_front_end_that_reads_changed_data_does_not_resume(tmp_path):
    class FromFile(slplink.FrontEnd):
        def project(self, x):
            return x / np.maximum(np.abs(x) / float((tmp_path / "level").read_text()), 1)

    keys = {"snr_db": 5, "front_end": FromFile, "out": tmp_path / "run"}
    (tmp_path / "level").write_text("1")
    simulate(["ZF"], **keys)
    (tmp_path / "level").write_text("0.5")
    with pytest.raises(InputError, match="no longer give the same sums"):
        simulate(["ZF"], realizations=128, resume=True, **keys)


def test_silence_has_no_margin_and_no_peak():
    class Silent(slplink.Precoder):
        def solve(self, slot):
            return np.zeros(slot.antennas)

    (row,) = simulate([Silent], snr_db=5, front_end="1bit", modulation="16qam").rows
    assert (row["margin"], row["papr_db"]) == (0, None)


def test_columns_that_miss_some_realizations_are_empty():
    link = slplink.Link(
        slplink.Transmitter(slplink.PSK(4), slplink.ZF()),
        slplink.RayleighChannel(users=2, antennas=3),
        slplink.Receiver(slplink.PSK(4)),
    )
    outcome, evaluator = next(link.run(8, 5)), slplink.Evaluator()
    evaluator.update(outcome)
    evaluator.sums = {
        name: sums for name, sums in evaluator.sums.items() if name not in ("worst_margin", "peak_ratio", "sent_slots")
    }  # as 0.1.0 left it
    evaluator.update(outcome)
    assert evaluator.summary()["margin"] is evaluator.summary()["papr_db"] is None


def test_built_in_parts_get_no_remarks_on_a_coded_link():
    keys = {"snr_db": [0, 3], "front_end": "1bit", "modulation": "8psk", "code_rate": 0.5, "block_length": 60}
    assert not warnings_of(simulate(["SQUID", "MRT"], antennas=32, realizations=4, **keys))


def test_a_transmitter_cannot_get_round_the_front_end():
    class Louder(slplink.Transmitter):
        def precode(self, problem):
            solution, seconds = super().precode(problem)
            return solution.amplified(1.1), seconds

    with pytest.raises(InputError, match="Louder sends a signal that DAC"):
        simulate(["ZF"], snr_db=5, front_end="1bit", transmitter=Louder)


def test_a_users_column_named_margin_stays_theirs():
    class Mine(slplink.Evaluator):
        def metrics(self, outcome):
            return {"margin": np.full(len(outcome.draw), 7.0)}

    class WithOption(slplink.Precoder):
        def __init__(self, margin=1):
            self.margin = margin

        def solve(self, slot):
            return self.margin * slot.channel.conj().T @ slot.symbols

    assert column(simulate(["ZF"], evaluator=Mine), "margin") == [7, 7]
    swept = simulate([WithOption], sinr_db=0, sweep={"margin": [2, 3]})
    assert column(swept, "margin") == [2, 3] and column(swept, "margin_low") == [None, None]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ber_vs_sinr", "--front-end", "1bit"], "needs a power budget"),
        (["ber_vs_snr", "--backoff-db", "3"], "needs a front_end"),
        (["one_bit", "--front-end", "1bit", "1-bit"], "named twice"),
        (["one_bit", "--front-end", "13bit"], "bits = 13"),
        (["one_bit", "--precoders", "MixedInteger"], "at most 2^48"),
        (["one_bit", "--sweep", "bits=1,2"], "name it DAC"),
        (["one_bit", "--front-end", "peek"], "peak"),
    ],
)
def test_refusals(refusal, words, cause):
    assert cause in refusal(*words)


def test_all_scenarios_under_an_sinr_target_leave_out_the_front_ends(cli, monkeypatch):
    names = []
    monkeypatch.setattr(
        "slplink.scenario.cli.execute", lambda scenario, **_: names.append(scenario.name) or Mock(faults={})
    )
    assert cli("all", "--sinr-db", 5)[0] == 0
    assert "ber_vs_snr" in names and "one_bit" not in names
