"""No writer replaces a file that it did not write for the same purpose, or that somebody has edited."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, SMALL_FLAGS, counts, read_csv, simulate

import slplink
from slplink import InputError
from slplink.storage import own_files
from slplink.storage.lock import claim

RUN = ["ber_vs_sinr", *SMALL_FLAGS, "--workers", "1", "--precoders", "ZF", "--realizations", "8"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


def edit(name):
    Path(name).write_bytes(Path(name).read_bytes() + b"% mine\n")


@pytest.mark.parametrize("name", ["figure.tex", "table.tex", "results.mat", "preview.tex", "figure_column.pdf"])
def test_an_export_leaves_a_users_file_and_writes_nothing(cli, refusal, name):
    cli(*RUN)
    Path("thesis").mkdir()
    Path("thesis", name).write_text("mine")
    message = refusal("export", "run", "--out", "thesis")
    assert name in message and "--overwrite" in message
    assert contents("thesis") == {Path("thesis", name): b"mine"}


def test_an_export_is_repeated_until_it_is_edited(cli, refusal):
    cli(*RUN)
    assert cli("export", "run")[0] == cli("export", "run", "--y", "ser")[0] == 0
    tex = Path("run/paper/figure.tex")
    assert "Symbol error" in tex.read_text().replace("symbol", "Symbol")
    tex.write_bytes(tex.read_bytes().replace(b"\n", b"\r\n"))  # as Git does on Windows
    Path("run").rename("moved")
    assert cli("export", "moved")[0] == 0
    edit("moved/paper/figure.tex")
    before = contents("moved")
    assert "figure.tex has been edited" in refusal("export", "moved", "--y", "ser")
    assert contents("moved") == before
    assert cli("export", "moved", "--overwrite")[0] == cli("export", "moved", "--y", "ser")[0] == 0


def test_an_export_replaces_no_other_runs_and_leaves_no_stale_table(cli, refusal):
    simulate("ZF", sinr_db="0:1:50", realizations=2, out="long")
    cli(*RUN)
    cli("export", "long", "--out", "thesis")
    assert Path("thesis/table_2.tex").exists()
    assert "an export of another run" in refusal("export", "run", "--out", "thesis")
    assert "belongs to an export" in cli("compare", "run", "--at", "0.1", "--latex", "thesis/table.tex")[2]
    assert cli("export", "run", "--out", "thesis", "--overwrite")[0] == 0
    assert not Path("thesis/table_2.tex").exists()


def test_a_comparison_follows_the_same_rule(cli, refusal):
    cli(*RUN)
    words = ["compare", "run", "--latex", "gain.tex", "--at"]
    assert cli(*words, "0.1")[0] == cli(*words, "0.05")[0] == 0
    edit("gain.tex")
    status, _, err = cli(*words, "0.1")
    assert status == 2 and "gain.tex has been edited" in err and "% mine" in Path("gain.tex").read_text()
    assert cli(*words, "0.1", "--overwrite")[0] == 0 and "% mine" not in Path("gain.tex").read_text()


def test_saving_replaces_no_other_run(cli):
    big, small = simulate("ZF", out="big"), simulate("RZF", realizations=4)
    cli("export", "big")
    before = contents("big")
    for other in (small, big.select({"sinr_db": 0})):
        with pytest.raises(InputError, match=r"run\.json.*--overwrite"):
            other.save("big")
    with claim(Path("big")), pytest.raises(InputError, match="another run is using"):
        small.save("big", overwrite=True)
    assert contents("big") == before
    big.save("big")
    simulate("ZF", out="big", resume=True)
    small.save("big", overwrite=True)
    assert {path.name for path in contents("big")} == {"run.json", "results.csv", "figure.png", "figure.pdf"}
    assert counts("big") == counts(small)


def test_the_same_results_may_be_saved_again_and_others_may_not(cli):
    for _ in range(2):
        simulate("ZF", realizations=4).save("saved")
    with pytest.raises(InputError, match="belongs to saved results of another run"):
        simulate("ZF", realizations=5).save("saved")
    with pytest.raises(InputError, match="no checkpoint"):
        simulate("ZF", realizations=4, out="saved", resume=True)


def test_overwriting_a_run_removes_its_exports_and_nothing_of_the_users(cli):
    cli(*RUN)
    for place in ([], ["--out", "run/talk"], ["--out", "thesis"]):
        cli("export", "run", *place)
    edit("run/talk/figure.tex")
    for name in ("run/talk/notes.txt", "run/failed_attempts.npz"):
        Path(name).write_text("mine")
    status, _, err = cli(*RUN, "--overwrite", "--seed", 2)
    assert status == 0 and "figure.tex shows the run that was replaced" in err
    assert not Path("run/paper").exists() and Path("run/failed_attempts.npz").exists()
    assert {path.name for path in contents("run/talk")} == {"figure.tex", "notes.txt"}
    assert cli("export", "run", "--out", "thesis")[0] == 0


@pytest.mark.parametrize("name", ["results.csv", "figure.pdf", "run.json"])
def test_resuming_keeps_an_edited_result(cli, refusal, name):
    cli(*RUN)
    edit(f"run/{name}")
    before = contents("run")
    assert f"{name} has been edited" in refusal(*RUN, "--resume")
    assert contents("run") == before
    Path("run", name).rename("mine")
    assert cli(*RUN, "--resume")[0] == 0


def test_a_run_json_may_be_edited_as_the_scenario_that_it_is(cli):
    cli(*RUN)
    record = json.loads(Path("run/run.json").read_text())
    record["scenario"]["realizations"] = 12
    Path("run/run.json").write_text(json.dumps(record))
    assert cli("run/run.json", "--resume", "--workers", 1)[0] == 0 and read_csv()[0]["realizations"] == "12"


def test_a_table_that_is_edited_during_the_run_is_kept_and_the_rest_is_written(cli):
    class Editing(slplink.Evaluator):
        def metrics(self, outcome):
            if outcome.draw.first >= 64:
                Path("run/results.csv").write_text("mine")
            return {}

    simulate("ZF", out="run", evaluator=Editing)
    with pytest.raises(slplink.SlplinkError, match=r"results\.csv has been edited"):
        simulate("ZF", out="run", evaluator=Editing, resume=True, realizations=70)
    assert Path("run/results.csv").read_text() == "mine" and slplink.Results.load("run").rows[0]["realizations"] == 70


def test_without_a_list_the_tables_are_compared_with_run_json(cli, refusal):
    shutil.copytree(ROOT / "tests/stored/release_0_3/plain", "run")
    edit("run/trace.csv")
    Path("run/figure.png").write_text("mine")
    message = refusal("run/run.json", "--force-resume")
    assert "trace.csv" in message and "figure.png" in message and "results.csv" not in message


def test_a_new_run_keeps_a_users_file(cli, refusal):
    Path("run").mkdir()
    for name in ("figure.png", "checkpoint.json"):
        Path("run", name).write_text("{}")
        assert name in (message := refusal(*RUN)) and "--overwrite" in message


def test_a_crash_between_the_list_and_the_file_leaves_the_file_ours(tmp_path, monkeypatch):
    files = own_files.OwnFiles(tmp_path, "a test")
    files.write({"a": "old"})
    files.note({"a": "never written"})
    files.write({"a": "new"})
    (tmp_path / own_files.LIST_NAME).write_text("[damaged")
    files.write({"a": "new"})
    (tmp_path / own_files.LIST_NAME).write_text('{"a": 1}')
    with pytest.raises(InputError, match="no record"):
        files.write({"a": "newer"})


def test_overwriting_removes_all_that_shows_the_old_run_and_nothing_of_the_users(cli):
    cli(*RUN)
    cli("export", "run", "--out", "run/figures/first")
    assert cli("compare", "run", "--at", "0.1", "--latex", "run/gain.tex")[0] == 0
    mine = [Path("run/points.csv"), Path("run/failed_1_Mine.npz")]
    for path in mine:
        path.write_text("mine")
    cli("export", "run")
    copy = contents(shutil.copytree("run/paper", "run/submitted"))
    status, _, err = cli(*RUN, "--overwrite")
    assert status == 0 and "submitted shows the run that was replaced" in err and contents("run/submitted") == copy
    assert not Path("run/figures").exists() and not Path("run/gain.tex").exists()
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert cli(*RUN, "--overwrite", "--samples", "4")[0] == 0 and mine[0].read_text() != "mine"


def test_a_file_in_place_of_the_folder_is_refused_before_any_script_runs(refusal):
    Path("mine.py").write_text("open('ran', 'w')")
    assert "mine.py is a file" in refusal("ber_vs_sinr", "--precoders", "mine.py:Mine", "--out", "mine.py/run")
    assert not Path("ran").exists()
