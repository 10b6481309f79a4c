"""The runs that each release has stored. ``later.json`` has the counts that a release reached by going on itself."""

import json
import shlex
import shutil
import sys
import warnings
from pathlib import Path

import pytest
import scipy.io
from frameworks import only_sionna_1
from helpers import ROOT, counts, simulate

import slplink
from slplink import InputError, ResultsWarning
from slplink.precoders import target_search

STORED = ROOT / "tests/stored"
RECORDS = sorted(
    path.relative_to(STORED).as_posix() for name in ("run", "checkpoint") for path in STORED.rglob(f"{name}.json")
)
WITH_BOTH = [Path(name).parent.as_posix() for name in RECORDS if name.endswith("run.json")]
LATER = json.loads((STORED / "release_0_3/later.json").read_text())
HERE = {"workers": 1, "quiet": True}


@pytest.fixture(autouse=True)
def stored(cli, in_process):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def assert_same(old, new):
    """Equal up to rounding, in every entry that the old one has."""
    if isinstance(old, dict):
        for name in old:
            assert_same(old[name], new[name])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_same(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-12) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", RECORDS)
def test_every_record_opens_alone_with_all_its_rows_and_runs_no_file(name, monkeypatch):
    monkeypatch.setattr("slplink.planning.user_files.Folder.execute", lambda *_: pytest.fail("a file was run"))
    Path("alone").mkdir()
    record = json.loads(Path(shutil.copy(name, "alone")).read_text())
    if name.endswith("run.json"):
        errors = [row["bit_errors"] for row in record["rows"]]
    else:
        errors = [row["sums"]["bit_errors"][1] for row in record["rows"].values()]
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = slplink.Results.load("alone")
    assert [row["bit_errors"] for row in results.rows] == errors != []
    assert all(row["ber_low"] <= row["ber"] <= row["ber_high"] for row in results.rows)
    assert any(plot.series for plot in results.plots())
    assert ["changelog" in str(each.message) for each in caught] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDS)
def test_every_record_exports_alone(name, cli):
    Path("alone").mkdir()
    status, _, err = cli("export", shutil.copy(name, "alone"))
    assert (status, err.count("\n")) == (0, 1)
    assert scipy.io.loadmat("alone/paper/results.mat", simplify_cells=True)["results"]["bits"] is not None


@pytest.mark.parametrize("folder", WITH_BOTH)
def test_a_checkpoint_gives_the_results_that_its_release_wrote_beside_it(folder):
    written, rebuilt = (slplink.Results.load(f"{folder}/{name}.json") for name in ("run", "checkpoint"))
    if written.record["revision"] == 1:  # that release had narrower intervals
        written.rows[:] = [
            {key: row[key] for key in row if not key.endswith(("_low", "_high"))} for row in written.rows
        ]
    assert rebuilt.swept == written.swept
    for table in ("rows", "traces", "points", "curves", "pairing"):
        assert_same(written.record.get(table, []), rebuilt.record[table])


def test_without_its_channel_file_an_old_checkpoint_gets_no_narrower_intervals():
    written = slplink.Results.load("release_0_3/file").rows
    Path("release_0_3/h.npy").unlink()
    rebuilt = slplink.Results.load("release_0_3/file/checkpoint.json").rows
    assert rebuilt[0]["ber_high"] == pytest.approx(written[0]["ber_high"]) and rebuilt[1]["bit_errors"] == 0
    assert written[1]["ber_high"] <= rebuilt[1]["ber_high"] < 1.5 * written[1]["ber_high"]


@only_sionna_1
@pytest.mark.parametrize("name", sorted(LATER.keys() - {"pilots"}))  # that estimate has since been refined
def test_a_run_of_release_0_3_goes_on_to_the_counts_of_that_release(name):
    """Only the rows with a user's scheme have the sums of their first chunk. Once forced, a run has them too."""
    source = f"release_0_3/{name}/run.json"
    if name != "absolute":
        with pytest.raises(InputError, match=r"kept no sums of the first chunk.*--force-resume"):
            slplink.run(source, resume=True, **HERE)
        slplink.run(source, force_resume=True, realizations=400, **HERE)
    results = slplink.run(source, resume=True, realizations=3500, **HERE)
    assert [{key: row[key] for key in LATER[name][0]} for row in results.rows] == LATER[name]
    assert ("by force" in " ".join(results.record["notes"])) == (name != "absolute")
    assert not any(b"student" in path.read_bytes() for path in Path(source).parent.iterdir())


def test_the_folders_in_an_old_run_reach_no_export(cli):
    assert cli("export", "release_0_3/absolute")[0] == 0
    results = slplink.Results.load("release_0_3/absolute")
    assert [(row["precoder"], row["label"]) for row in results.rows] == [
        ("parts.py:Matched", "matched filter"),
        ("parts.py:Picky", "Picky"),
    ]
    assert "student" not in repr([results.record, scipy.io.loadmat("release_0_3/absolute/paper/results.mat")])


@only_sionna_1
def test_the_refusal_prints_a_command_that_runs_it_anew(cli, refusal):
    message = refusal("release_0_2/coded_rzf/run.json", "--resume")
    assert "changelog" in message
    assert cli(*shlex.split(message.partition("anew: slplink")[2]), "--workers", 1)[0] == 0
    with pytest.warns(ResultsWarning, match="changelog"):
        (old,) = slplink.Results.load("release_0_2/coded_rzf").rows
    (new,) = slplink.Results.load("release_0_2/coded_rzf_anew").rows
    assert new["power_db"] == pytest.approx(old["power_db"]) and new["bits"] == old["bits"]


@only_sionna_1
@pytest.mark.parametrize(("folder", "realizations"), [("format_2", 10_000), ("format_1_long", 2048)])
def test_a_forced_run_of_an_older_release_reaches_the_counts_of_a_new_one(folder, realizations):
    anew = slplink.run(f"{folder}/run.json", realizations=max(realizations, 3000), **HERE)
    forced = slplink.run(f"{folder}/run.json", force_resume=True, realizations=max(realizations, 3000), **HERE)
    assert [row["realizations"] for row in forced.rows] == [row["realizations"] for row in anew.rows]
    if folder == "format_2":  # the chunks of format 1 were others
        later = json.loads(Path(folder, "later.json").read_text())["longer"]
        assert [row["bit_errors"] for row in forced.rows] == [row["bit_errors"] for row in later]
        assert counts(forced) == counts(anew)


@only_sionna_1
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("ridge_under_budget", "no longer give the same sums"),
        ("uneven_max_margin", "no longer give the same sums"),
        ("four_levels_squid", "cannot be simulated today"),
    ],
)
def test_a_run_whose_numbers_were_corrected_is_refused_and_left_alone(name, cause):
    checkpoint = Path("release_0_2", name, "checkpoint.json")
    before = checkpoint.read_text()
    with pytest.raises(InputError, match=cause):
        slplink.run(checkpoint, resume=True, realizations=60, **HERE)
    assert checkpoint.read_text() == before


@only_sionna_1
def test_the_unchanged_parts_of_a_user_go_on_without_force_and_changed_ones_do_not(monkeypatch):
    monkeypatch.chdir("format_2_own_parts")
    monkeypatch.syspath_prepend(Path.cwd())
    import parts

    monkeypatch.setitem(sys.modules, "parts", sys.modules.pop("parts"))
    with pytest.raises(InputError, match="Holding cannot run under a power budget alone"):
        slplink.run(out="run", resume=True, realizations=40, **parts.keys())
    monkeypatch.setattr(target_search, "target_use", lambda *_: target_search.TargetUse.SCALE)
    changed = parts.keys()
    changed["precoders"][2].inner = slplink.Balanced(slplink.MRT())
    with pytest.raises(InputError, match=r"no longer give the same sums for Holding \(.*call slplink.run"):
        slplink.run(out="run", resume=True, realizations=40, **changed)
    for realizations in (40, 60):  # the second time from a checkpoint as it is written today
        results = slplink.run(out="run", resume=True, realizations=realizations, **parts.keys())
    assert [row["bit_errors"] for row in results.rows] == json.loads(Path("later.json").read_text())


def test_a_scenario_file_of_either_format_draws_as_today():
    errors = set()
    for line in ("format_version = 1", "format_version = 2", ""):
        Path("s.toml").write_text(
            f'{line}\nusers = 2\nantennas = 2\nprecoders = "ZF"\nsinr_db = 0\nrealizations = 3000'
        )
        errors.add(slplink.run("s.toml", **HERE).rows[0]["bit_errors"])
    assert errors == {simulate("ZF", users=2, antennas=2, sinr_db=0, realizations=3000).rows[0]["bit_errors"]}
