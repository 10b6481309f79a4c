"""Going on from a checkpoint."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SMALL, SMALL_FLAGS, counts, read_csv, simulate

import slplink
from slplink.link.sampling import ImportanceSampler
from slplink.storage.lock import claim

RUN = ["ber_vs_sinr", *SMALL_FLAGS, "--workers", "1", "--precoders", "ZF"]


def test_a_finished_run_extends_without_redoing_the_rest(cli):
    assert cli(*RUN, "--realizations", "300")[0] == 0
    time_before = read_csv()[0]["time_ms"]
    assert cli(*RUN[:-1], "EGPA", "--realizations", "300", "--resume")[0] == 0
    assert read_csv()[0]["time_ms"] == time_before
    assert cli("run/run.json", "--realizations", "700", "--resume", "--workers", "1")[0] == 0
    assert counts("run") == counts(slplink.run(precoders=["ZF", "EGPA"], realizations=700, **SMALL))


def test_a_run_is_never_lost_unasked(cli, refusal):
    Path("mine.py").write_text("import slplink\nclass Mine(slplink.ZF): pass\n")
    cli(*RUN, "--realizations", "10")
    assert "--overwrite" in refusal(*RUN)
    assert "seed was 1 and is now 2" in refusal(*RUN, "--resume", "--seed", "2")
    with claim(Path("run")):
        assert "another run" in refusal(*RUN, "--overwrite")
    assert read_csv()[0]["realizations"] == "10"
    assert cli(*RUN, "mine.py:Mine", "--realizations", "5", "--overwrite")[0] == 0
    Path("mine.py").write_text("import slplink\nclass Mine(slplink.RZF): pass\n")
    assert "the source of mine.py:Mine has changed" in refusal("run/run.json", "--resume")
    Path("run/checkpoint.json").write_text('{"format_version": 1, "scen')
    assert "truncated" in refusal(*RUN, "--resume")


def test_a_full_disk_leaves_a_checkpoint_to_resume(cli, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cli(*RUN, "--realizations", "256")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_space)
        status, _, err = cli(*RUN, "--realizations", "900", "--resume")
    assert status == 1 and "No space left" in err and "--resume" in err
    assert cli(*RUN, "--realizations", "900", "--resume")[0] == 0
    assert counts("run") == counts(slplink.run(precoders="ZF", realizations=900, **SMALL))


def test_files_of_format_1_still_open(cli):
    shutil.copytree(ROOT / "tests/stored/format_1", "run")
    with pytest.warns(slplink.ResultsWarning, match="changelog"):
        stored = slplink.Results.load("run").rows
    assert [str(row["bit_errors"]) for row in stored] == [row["bit_errors"] for row in read_csv()]
    assert cli("export", "run")[0] == cli("run/scenario.toml", "--out", "run", "--force-resume")[0] == 0
    for old, new in zip(stored, slplink.Results.load("run").rows, strict=True):
        assert {name: new[name] for name in old} == pytest.approx(old)
    assert cli("run/run.json", "--resume", "--realizations", "50")[0] == 0
    assert read_csv()[0]["realizations"] == "50"


def test_a_sweep_survives_adding_a_precoder_that_lacks_its_option(cli):
    assert cli(*RUN[:-1], "PSLP-LA", "--sweep", "rho=0.05,0.1", "--realizations", "5")[0] == 0
    assert cli("run/run.json", "--precoders", "ZF", "--resume")[0] == 0
    assert [row["rho"] for row in read_csv()[::2]] == ["0.05", "0.1", ""]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: "[]", "not a file that slplink wrote"),
        (lambda text: text.replace('"format_version"', '"version"'), "not a file that slplink wrote"),
        (lambda text: text.replace('"faults"', '"flaws"'), "is damaged"),
        (lambda text: text.replace('"Rayleigh"', '"\ufffd"'), "code page"),
        (None, "no checkpoint"),
    ],
)
def test_a_damaged_checkpoint_is_named_and_left_alone(cli, refusal, spoil, cause):
    shutil.copytree(ROOT / "tests/stored/format_1", "run")
    checkpoint = Path("run/checkpoint.json")
    checkpoint.write_text(spoil(checkpoint.read_text()), encoding="utf-8") if spoil else checkpoint.unlink()
    assert cause in refusal("run/scenario.toml", "--out", "run", "--resume")
    assert Path("run/run.json").read_text() == (ROOT / "tests/stored/format_1/run.json").read_text()


def test_overwriting_leaves_nothing_of_the_old_run(cli):
    shutil.copytree(ROOT / "tests/stored/format_1", "a/b/run")
    for name in ("trace.csv", "failed_1_Mine.npz"):
        Path("a/b/run", name).touch()
    slplink.run(precoders="ZF", realizations=1, out="a/b/run", overwrite=True, **SMALL)
    assert not [*Path("a/b/run").glob("*.npz"), *Path("a/b/run").glob("trace*")]


@pytest.mark.parametrize(
    "keys",
    [
        {"precoders": ["PSLP-LA(trace=true, max_iterations=3)", "ZF"], "samples": 2, "sweep": {"rho": [0.1, 0.2]}},
        {"precoders": "ZF", "sinr_db": None, "ebno_db": [1, 2], "subcarriers": 4, "metrics": "rate", "block_length": 4},
        {"precoders": "ZF", "sampling": "importance", "target_width": 0.5, "published": {"paper": {"ZF": {6: 0.1}}}},
    ],
)
def test_a_checkpoint_alone_holds_the_whole_results(cli, keys):
    class Summing(slplink.Evaluator):
        def summary(self, distinct=None):
            return super().summary(distinct) | {"twice": 2 * self.realizations}

    written = json.loads(json.dumps(simulate(out="run", evaluator=Summing, **keys).record))
    Path("alone").mkdir()
    shutil.copy("run/checkpoint.json", "alone")
    loaded = slplink.Results.load("alone").record
    assert loaded == {key: written[key] for key in written.keys() - {"backend", "hardware", "seconds"}}
    assert loaded["rows"][0]["twice"] == 128


def test_a_run_that_was_killed_opens_from_its_checkpoint(cli):
    expected = counts(simulate("ZF", out="run"))
    record = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(record | {"status": "running", "rows": []}))
    assert counts("run") == expected


def halved_weights(self, draws, density, weighed=ImportanceSampler._weighed):
    return weighed(self, draws, 2 * density)


@pytest.mark.parametrize(
    ("changed", "value", "keys"),
    [
        ("slplink.RayleighChannel.noise", lambda self, shape, variance: np.zeros(shape, complex), {}),
        ("slplink.link.sampling.ImportanceSampler._weighed", halved_weights, {"sampling": "importance"}),
    ],
)
def test_built_in_parts_resume_only_if_todays_code_gives_the_same_first_chunk(cli, monkeypatch, changed, value, keys):
    simulate("ZF", out="run", **keys)
    monkeypatch.setattr(changed, value)
    with pytest.raises(slplink.InputError, match=r"no longer give the same sums for ZF.*anew: slplink run/checkpoint"):
        simulate("ZF", out="run", resume=True, **keys)
