"""A stored run of each format. ``later.json`` has the counts that the release which wrote it reached by itself."""

import json
import shutil
from pathlib import Path

import pytest
from frameworks import only_sionna_1
from helpers import ROOT, simulate

import slplink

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
