"""Checkpoints that release 0.1.0 wrote. ``later.json`` has the counts that it reached when it went on itself."""

import hashlib
import json
import shutil
from pathlib import Path

import copies
import numpy as np
import pytest
from frameworks import only_sionna_1, only_sionna_2
from helpers import ROOT, counts, simulate

import slplink
from slplink import InputError
from slplink.compat import release_0_1

STORED = ROOT / "tests/stored/release_0_1"
LATER = json.loads((STORED / "later.json").read_text())
pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(autouse=True)
def stored(cli):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def resume(name, realizations=300, **keys):
    return slplink.run(f"{name}/checkpoint.json", resume=True, realizations=realizations, quiet=True, **keys)


@only_sionna_1
@pytest.mark.parametrize("name", LATER)
def test_a_run_goes_on_to_the_counts_that_it_would_have_reached(name):
    resume(name, 100)  # and so once more from the checkpoint as it is written now
    rows = resume(name, 20_000 if name == "width" else 300).rows
    assert [{key: row.get(key) for key in LATER[name][0]} for row in rows] == LATER[name]


@only_sionna_1
@pytest.mark.parametrize("name", LATER)
def test_a_run_is_repeated_to_the_same_counts_and_so_is_its_repetition(name):
    keys = {"realizations": 20_000 if name == "width" else 300, "quiet": True}
    for source, out in ((f"{name}/checkpoint.json", "second"), ("second/run.json", None)):
        rows = slplink.run(source, out=out, **keys).rows
        assert [{key: row.get(key) for key in LATER[name][0]} for row in rows] == LATER[name]


@pytest.mark.parametrize("name", ["qam_matched", "qam_mmse", "file_with_subcarriers", "file_with_zeros"])
def test_a_repetition_gets_the_corrected_numbers(name):
    record = json.loads(Path(name, "checkpoint.json").read_text())
    Path(name, "today.json").write_text(json.dumps(record | {"revision": 2}))
    old, new = (slplink.run(f"{name}/{file}.json", realizations=50, quiet=True) for file in ("checkpoint", "today"))
    assert counts(old) == counts(new)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("coded_qpsk", "lacked its bit interleaver"),
        ("qam_mmse", "scaled wrongly"),
        ("block_mrt", "scaled wrongly"),
        ("qam_matched", "did not know the gain"),
        ("file_with_zeros", "rows of zeros"),
        ("file_with_subcarriers", "alike counted as independent"),
        ("clipping", "scaled through a channel"),
    ],
)
def test_a_run_whose_numbers_were_corrected_refuses_and_says_why(name, cause):
    with pytest.raises(InputError, match=cause):
        resume(name, force_resume=True)
    assert Path(name, "checkpoint.json").read_text() == (STORED / name / "checkpoint.json").read_text()


@only_sionna_2
def test_sionna_2_goes_on_only_if_told_to():
    with pytest.raises(InputError, match="drew its numbers with Sionna 1, and this is Sionna 2"):
        resume("file")
    assert resume("file", force_resume=True).rows[0]["realizations"] == 300


@only_sionna_1
def test_a_stored_false_declaration_is_found():
    with pytest.raises(InputError, match="Wiener is not homogeneous"):
        resume("false_declaration", 20)
    (row,) = resume("false_declaration", force_resume=True).rows
    assert row["bit_errors"] == simulate("MMSE", users=2, antennas=3, snr_db=20, realizations=300).rows[0]["bit_errors"]


def test_a_changed_file_or_another_sionna_is_refused():
    Path("parts.py").write_text(Path("parts.py").read_text() + "\n")
    with pytest.raises(InputError, match=r"the source of parts\.py:Matched"):
        resume("psk_budget")
    record = {"format_version": 1, "scenario": {}, "libraries": {"sionna-no-rt": "1.0.0"}}
    Path("width/run.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"sionna-no-rt was 1\.0\.0"):
        resume("width")


def as_release_0_1(fingerprints):
    """Turn the checkpoint in "run" into one without a revision."""
    record = json.loads(Path("run/checkpoint.json").read_text())
    old = {key: record[key] for key in ("format_version", "scenario", "faults", "rows")}
    Path("run/checkpoint.json").write_text(json.dumps(old | {"fingerprints": fingerprints}))


class Scaled(copies.ZF):
    def __init__(self, size=1):
        self.size = size


class Uniform(slplink.RayleighChannel):
    def noise(self, shape, variance):
        return np.ones(shape)


@only_sionna_1
def test_what_that_release_did_not_record_is_doubted():
    scheme, keys = Scaled(2), {"out": "run", "realizations": 5}
    simulate([scheme], **keys)
    as_release_0_1({"Scaled(size=2)": release_0_1._class_digest(Scaled)})
    scheme.trained = True
    with pytest.raises(InputError, match="no record of the state of Scaled"):
        simulate([scheme], resume=True, **keys)
    with pytest.raises(InputError, match="the source of the receiver"):
        simulate([Scaled(2)], resume=True, receiver=copies.Receiver, **keys)
    assert simulate([Scaled(2)], resume=True, **keys).rows

    Path("mine.py").write_text(text := "from parts import Matched")
    simulate("mine.py:Matched", overwrite=True, **keys)
    as_release_0_1({"mine.py:Matched": release_0_1._digest(text)})
    with pytest.raises(InputError, match=r"imports \(parts\)"):
        simulate("mine.py:Matched", resume=True, **keys)


class Picky(copies.BatchZF):
    def precode(self, problem):
        assert np.abs(problem.channel).max() < 2
        return super().precode(problem)


@pytest.mark.parametrize(
    ("precoder", "keys", "cause"),
    [
        ("ZF", {"channel": Uniform, "csi_error": 0.1}, "also made its estimate"),
        ("EGPA(trace=true, max_iterations=3)", {"snr_db": 3}, "traces showed"),
        (Picky, {}, "retried slot by slot"),
    ],
)
def test_the_rarer_corrections(precoder, keys, cause):
    simulate([precoder], out="run", **keys)
    as_release_0_1({})
    with pytest.raises(InputError, match=cause):
        simulate([precoder], out="run", resume=True, **keys)


def test_instances_that_their_name_does_not_describe_are_doubted():
    class Renamed(copies.ZF):
        def __init__(self, size):
            self.length = size

    for scheme in (Scaled(np.ones(2)), Renamed(1)):
        name = simulate([scheme], out="run", overwrite=True).rows[0]["precoder"]
        as_release_0_1({name: release_0_1._class_digest(type(scheme))})
        with pytest.raises(InputError, match="no record of the state"):
            simulate([scheme], out="run", resume=True)


def test_a_notebooks_class_is_known_by_its_bytecode_and_constants():
    def digest(source):
        scope = {"__name__": "notebook", "slplink": slplink}
        exec(f"class Mine(slplink.ZF):\n  {source}", scope)
        return release_0_1._class_digest(scope["Mine"])

    sources = ["size = 1", "size = 2", *(f"def __init__(self): self.size = {size}" for size in (1, 2))]
    assert len(set(map(digest, sources))) == 4
    assert digest("size = 1") == hashlib.sha256(b"{'size': 1, 'homogeneous': False, 'optimal': False}").hexdigest()


@only_sionna_1
def test_an_unfounded_expected_ber_is_dropped_and_another_channel_file_refused():
    simulate("ZF", out="run", channel=Uniform)
    as_release_0_1({"Uniform": release_0_1._class_digest(Uniform)})
    record = json.loads(Path("run/checkpoint.json").read_text())
    for row in record["rows"].values():
        row["sums"]["ber_expected"] = row["sums"]["power"]
    Path("run/checkpoint.json").write_text(json.dumps(record))
    assert "ber_expected" not in simulate("ZF", out="run", channel=Uniform, resume=True).rows[0]

    np.save("h.npy", np.eye(3, 4))
    simulate("ZF", out="run", channel_file="h.npy", overwrite=True)
    as_release_0_1({"the channel file": "another"})
    with pytest.raises(InputError, match="the channel file has changed"):
        simulate("ZF", out="run", channel_file="h.npy", resume=True)
