"""Scenario files and flags, as people really write them."""

import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, SMALL, SMALL_FLAGS, counts, read_csv

import slplink
from slplink.scenario import files

QUICK = [*SMALL_FLAGS, "--workers", "1", "--realizations", "20"]
TOML = '# Größe\nusers = 3\nantennas = 4\nsinr_db = "-4:4:4"\nprecoders = ["ZF", "PSLP-LA(rho=0.1)"]\n'
SCHEME = """
import slplink
from my_helper import SIGN

class Matched(slplink.Precoder):
    def __init__(self, gain=1.0):
        self.gain = gain

    def solve(self, slot):
        return SIGN * self.gain * slot.channel.conj().T @ slot.symbols
"""


def test_a_users_file_runs_beside_the_built_in_schemes_on_two_workers(tmp_path, cli):
    Path("mine.py").write_text(SCHEME)
    Path("my_helper.py").write_text("SIGN = 1")
    names = ["ZF", "pslp_la", "mine.py:Matched(gain=2)"]
    words = [*COMMAND, "ber_vs_sinr", *SMALL_FLAGS, "--realizations", "7e2", "--workers", "2", "--precoders", *names]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "Matched(gain=2)" in result.stdout
    assert [line for line in result.stderr.splitlines() if not line.startswith(("Compiling", "ber_vs_sinr"))] == []
    assert [row["precoder"] for row in read_csv()[::2]] == names
    assert {"precoder", "ber_low", "power_db", "violation_max", "time_ms", "failures"} <= read_csv()[0].keys()
    assert Path("run/figure.png").read_bytes().startswith(b"\x89PNG")
    assert Path("run/figure.pdf").read_bytes().startswith(b"%PDF")
    assert str(tmp_path) not in Path("run/run.json").read_text()
    assert cli("run/run.json", "--out", "again", "--workers", "1")[0] == 0
    assert counts("again") == counts("run")


@pytest.mark.parametrize(
    "data",
    [
        TOML.encode("utf-8-sig"),
        TOML.encode("utf-16"),
        TOML.encode("utf-16-be"),
        TOML.encode("cp1252"),
        TOML.replace("\n", "\r\n").encode(),
        TOML.replace("sinr_db", "SINR-dB").replace("users = 3", 'users = "3"').encode(),
        (TOML + 'modulation = "QPSK"\nrealisations = 2e3\n').encode(),
        (TOML.replace("antennas = 4\n", "") + "[sweep]\nantennas = [4]\n").encode(),
    ],
)
def test_a_file_as_people_save_it_is_the_clean_file(tmp_path, data):
    (tmp_path / "clean.toml").write_bytes(TOML.encode())
    (tmp_path / "saved.toml").write_bytes(data)
    clean, saved = (files.load(tmp_path / name, {"name": "x"}).record(None) for name in ("clean.toml", "saved.toml"))
    assert saved == clean
    assert clean["sinr_db"] == [-4, 0, 4]


def test_flags_override_the_file_and_sweeps_form_a_grid(cli):
    Path("s.toml").write_text(TOML + "realizations = 5\n[sweep]\nblocks = [2, 4]\nPSLP-LA.topology = ['centralized']")
    assert cli("s.toml", "--sinr-db", "-2:2:0", "--modulation", "8-PSK", "--users", "2", "3", "--workers", "1")[0] == 0
    rows = read_csv("results/s")
    assert {row["modulation"] for row in rows} == {"8psk"}
    assert [(row["blocks"], row["users"], row["sinr_db"]) for row in rows] == [
        (blocks, users, sinr) for blocks in ("", "2", "4") for users in "23" for sinr in ("-2", "0")
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ber_vs_sirn"], "Did you mean 'ber_vs_sinr'"),
        (["missing.toml"], "No such file"),
        ([], "name a scenario"),
        (["ber_vs_sinr", "--user", "3"], "Did you mean '--users'"),
        (["ber_vs_sinr", "--users", "0"], "--users 0: must be greater"),
        (["ber_vs_sinr", "--users", "5000"], "4096"),
        (["ber_vs_sinr", "--users", "many"], "'many' is not a number"),
        (["ber_vs_sinr", "--blocks", "300"], "--blocks 300: at most 256 blocks fit 128 antennas"),
        (["ber_vs_sinr", "--sinr-db", "nan"], "finite"),
        (["ber_vs_sinr", "--sinr-db", "0:0:4"], "never reaches"),
        (["ber_vs_sinr", "--sinr-db", "0:12:2"], "start:step:stop"),
        (["ber_vs_sinr", "--sinr-db", "0:1e-9:1"], "1,000,000,001 points"),
        (["ber_vs_sinr", "--users", "1:1000", "--antennas", "1:1000", "--block-length", "1:1000"], "limit is 10,000"),
        (["ber_vs_sinr", "--block-length", "1e9"], "must be 1 to"),
        (["ber_vs_sinr", "--modulation", "32qam"], "16, 64, 256"),
        (["ber_vs_sinr", "--precoders", "PSLP-LA(roh=1)"], "Did you mean 'rho'"),
        (["ber_vs_sinr", "--precoders", "PSLP-LA(rho=open('x', 'w'))"], "never evaluated"),
        (["ber_vs_sinr", "--precoders", "PSLP-LA(rho=1"], "name(option=value"),
        (["ber_vs_sinr", "--precoders", "nowhere.py:Mine"], "No such file"),
        (["ber_vs_sinr", "--precoders", "ZF", "--users", "200"], "as many antennas as users"),
        (["ber_vs_sinr", "--precoders", "EGPA(trace=true, max_iterations=1e8)"], "at most 524,288"),
        (["ber_vs_sinr", "--sweep", "roh=1,2"], "Did you mean 'rho'"),
        (["ber_vs_sinr", "--channel", "Ricean"], "Did you mean 'Rician'"),
        (["ber_vs_sinr", "--sinr-db", "1", "--ebno-db", "1"], "not both"),
    ],
)
def test_bad_flags_are_refused_in_a_line(refusal, words, cause):
    assert cause in refusal(*words)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"userz = 3", "unknown key 'userz'. Did you mean 'users'?"),
        (b"sinr_db = 0:2:12", "double quotes"),
        (b"precoders = ['ZF',", "not valid TOML"),
        (b"", "sets nothing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
        (b"format_version = 3", "Upgrade"),
        ("precoders = [\"ZF(label='é')\"]".encode("cp1252"), "code page"),
        (b"[[figures]]\ny = 'powr_db'", "Did you mean 'power_db'"),
        (b"[[figures]]\nknd = 'bars'", "Did you mean 'kind'"),
        (b"users = true", "not a number"),
    ],
)
def test_bad_files_are_refused_in_a_line(refusal, data, cause):
    Path("s.toml").write_bytes(data)
    assert cause in refusal("s.toml")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1\n1 / 0", "line 2: ZeroDivisionError"),
        ("class Mine(", "SyntaxError"),
        ("class Nine: pass", "Did you mean 'Nine'"),
        ("class Mine: pass", "not a subclass"),
        ("import slplink\nclass Mine(slplink.Precoder): pass", "must define solve"),
    ],
)
def test_a_broken_user_file_is_refused_in_a_line(refusal, source, cause):
    Path("mine.py").write_text(source)
    assert cause in refusal("ber_vs_sinr", "--precoders", "mine.py:Mine")


def test_the_starter_file_runs_and_is_not_overwritten(cli, refusal):
    assert cli("init")[0] == cli("scenario.toml", *QUICK)[0] == 0
    assert len(read_csv()) == 6
    assert "exists already" in refusal("init")


def test_a_scheme_that_cannot_run_is_skipped_with_its_reason(cli):
    status, _, err = cli("ber_vs_sinr", *QUICK, "--antennas", "2", "--precoders", "SCF, ActiveSet")
    assert status == 0
    assert "Skipping SCF" in err
    assert {(row["precoder"], row["antennas"]) for row in read_csv()} == {
        ("SCF", "4"),
        *(("ActiveSet", n) for n in "24"),
    }


def test_installed_packages_register_precoders(tmp_path, monkeypatch, cli):
    (tmp_path / "lab_schemes.py").write_text("import slplink\nclass Ours(slplink.ZF): pass")
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[slplink.precoders]\nLab-ZF = lab_schemes:Ours\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert type(slplink.make_precoder("labzf")).__name__ == "Ours"
    assert {"Lab-ZF", "ber_vs_sinr", "PSLP-LA", "UMi"} <= set(cli("--list")[1].split())


def test_classes_without_a_file_reach_the_workers():
    class Local(slplink.Precoder):
        def solve(self, slot):
            return slot.channel.conj().T @ slot.symbols

    precoders = {"mine": Local, "tuned": slplink.PSLPLA(rho=0.1)}
    one, two = (slplink.run(precoders=precoders, realizations=600, **SMALL | {"workers": n}) for n in (1, 2))
    assert counts(one) == counts(two)
    assert list(two.to_dataframe().label.unique()) == ["mine", "tuned"]
