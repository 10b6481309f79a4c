"""Checkpoints that release 0.2.0 wrote. ``later.json`` has the counts that it reached when it went on itself."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from frameworks import only_sionna_1
from helpers import ROOT

import slplink
from slplink.storage.fingerprints import libraries

STORED = ROOT / "tests/stored/release_0_2"
LATER = json.loads((STORED / "later.json").read_text())
pytestmark = [
    only_sionna_1,
    pytest.mark.usefixtures("in_process", "numpy_of_the_stored_runs"),
    pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest holds bytecode"),
]


@pytest.fixture(autouse=True)
def stored(cli):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    for path in Path().glob("*/checkpoint.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"libraries": libraries()}))


def resume(name, realizations, **keys):
    return slplink.run(f"{name}/checkpoint.json", resume=True, realizations=realizations, quiet=True, **keys)


@pytest.mark.parametrize("name", LATER)
def test_a_run_that_was_right_goes_on_to_the_counts_that_it_would_have_reached(name):
    resume(name, 30)
    assert [{key: row[key] for key in LATER[name][0]} for row in resume(name, 60).rows] == LATER[name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("coded_rzf", "counted thermal noise alone"),
        ("coded_one_bit", "counted thermal noise alone"),
        ("coded_csi_error", "counted thermal noise alone"),
        ("ridge_under_budget", "its direction depends on the target"),
        ("uneven_max_margin", "taken to be evenly spaced"),
        ("four_levels_max_margin", "as many as its bits say"),
        ("four_levels_squid", "taken for a converter of one bit"),
        ("dropped_phases", "ignores extras"),
    ],
)
def test_a_run_that_was_wrong_refuses_and_says_why(name, cause):
    before = Path(name, "checkpoint.json").read_text()
    with pytest.raises(slplink.InputError, match=cause):
        resume(name, 60, force_resume=True)
    assert Path(name, "checkpoint.json").read_text() == before


def test_its_results_still_open(cli):
    stored = json.loads(Path("coded_rzf/run.json").read_text())["rows"]
    assert slplink.Results.load("coded_rzf").rows == stored
    assert cli("export", "coded_rzf", "--y", "bler")[0] == 0
