"""A stored run of each format. ``later.json`` has the counts that the release which wrote it reached by itself."""

import importlib.util
import json
import shutil
import sys
from pathlib import Path

import pytest
from frameworks import only_sionna_1
from helpers import ROOT, simulate

import slplink
from slplink.storage.fingerprints import libraries

RULES = {"longer": {"realizations": 10_000}, "stopped": {"realizations": 10**6, "target_errors": 6000}}
HERE = {"workers": 1, "quiet": True}


def counted(results):
    names = ("realizations", "bit_errors", "symbol_errors", "stop_reason")
    return [{name: row[name] for name in names} for row in results.rows]


def versions(folder):
    return {json.loads(Path(folder, name).read_text())["format_version"] for name in ("run.json", "checkpoint.json")}


@only_sionna_1
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("folder", "version"), [("format_1_long", 1), ("format_2", 2)])
def test_it_opens_resumes_and_runs_again_to_its_own_counts(cli, folder, version, rule):
    shutil.copytree(ROOT / "tests/stored" / folder, "run")
    later = json.loads(Path("run/later.json").read_text())[rule]
    assert counted(slplink.run("run/run.json", **HERE)) == counted(slplink.Results.load("run"))
    assert counted(slplink.run("run/run.json", out="again", **RULES[rule], **HERE)) == later
    keys = {"users": 2, "antennas": 3, "modulation": ["qpsk", "16qam"], "seed": 5}  # which name no format
    resumed = simulate(["ZF", "ActiveSet"], out="run", force_resume=True, **keys, **RULES[rule])
    assert counted(resumed) == later
    assert versions("run") == versions("again") == {version}


def test_a_scenario_file_draws_as_the_format_that_it_names(cli):
    errors = {}
    for line in ("format_version = 1", "format_version = 2", ""):
        Path("s.toml").write_text(
            f'{line}\nusers = 2\nantennas = 2\nprecoders = "ZF"\nsinr_db = 0\nrealizations = 5000'
        )
        errors[line[-1:]] = slplink.run("s.toml", out="run", overwrite=True, **HERE).rows[0]["bit_errors"]
        assert versions("run") == {int(line[-1:] or 2)}
    assert errors["1"] != errors["2"] == errors[""]


@pytest.fixture
def own_parts(cli, monkeypatch, in_process):
    """A run of format 2 with a user's parts, which were written for the modules of that release."""
    shutil.copytree(ROOT / "tests/stored/format_2_own_parts", ".", dirs_exist_ok=True)
    record = json.loads(Path("run/checkpoint.json").read_text())
    Path("run/checkpoint.json").write_text(json.dumps(record | {"libraries": libraries()}))
    module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("parts", "parts.py"))
    monkeypatch.setitem(sys.modules, "parts", module)
    module.__spec__.loader.exec_module(module)
    return module


@only_sionna_1
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest holds bytecode")
@pytest.mark.usefixtures("numpy_of_the_stored_runs")
def test_a_users_unchanged_parts_resume_without_force_and_changed_ones_do_not(own_parts):
    changed = own_parts.keys()
    changed["precoders"][2].inner = slplink.Balanced(slplink.MRT())
    with pytest.raises(slplink.InputError, match=r"run: the state of Holding has changed \([^;]*$"):
        slplink.run(out="run", resume=True, realizations=40, **changed)
    for realizations in (40, 60):  # the second time from a checkpoint as it is written today
        results = slplink.run(out="run", resume=True, realizations=realizations, **own_parts.keys())
    assert [row["bit_errors"] for row in results.rows] == json.loads(Path("later.json").read_text())


@only_sionna_1
def test_a_run_that_one_release_began_and_the_next_continued_keeps_its_conventions(cli, in_process):
    shutil.copytree(ROOT / "tests/stored/release_0_1", ".", dirs_exist_ok=True)
    slplink.run("file/checkpoint.json", resume=True, realizations=100, **HERE)
    record = json.loads(Path("file/checkpoint.json").read_text())
    del record["scenario"]["begun_by"]
    record["scenario"]["rules_of_0_1"] = True
    Path("file/checkpoint.json").write_text(json.dumps(record | {"revision": 2}))
    later = json.loads(Path("later.json").read_text())["file"]
    for resume in (False, True):
        rows = slplink.run("file/checkpoint.json", resume=resume, realizations=300, **HERE).rows
        assert [row["bit_errors"] for row in rows] == [row["bit_errors"] for row in later]
