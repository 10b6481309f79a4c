"""What a run stores names none of the user's folders, and only the files that the user names are run."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SMALL_FLAGS, column, counts, gaussian, simulate

import slplink
from slplink import InputError
from slplink.planning import places
from slplink.support.paths import without_folders

SCHEMES = """
from pathlib import Path
import numpy as np, slplink

HERE = Path(__file__).parent
Path("ran").touch()

class Mine(slplink.ZF):
    def __init__(self, weights=None):
        super().__init__()
        self.weights, self.factor = weights, np.load(weights or HERE / "w.npy")

    def solve(self, slot):
        return self.factor * super().solve(slot)

class Broken(slplink.ZF):
    def solve(self, slot):
        return np.load(HERE / "absent.npy") if abs(slot.channel).max() > 2 else super().solve(slot)

class Clip(slplink.Peak):
    pass

class Fading(slplink.RayleighChannel):
    pass
"""
RUN = ["ber_vs_sinr", *SMALL_FLAGS, "--realizations", 8]


@pytest.fixture(autouse=True)
def study(cli, in_process, tmp_path):
    folder = tmp_path / "Ada's secret study"
    folder.mkdir()
    (folder / "mine.py").write_text(SCHEMES)
    np.save(folder / "w.npy", 2.0)
    return folder


def published(folder):
    return b"".join(path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()).decode(errors="replace")


@pytest.mark.parametrize(
    ("text", "cut"),
    [
        ('File "/home/ada/a b (2)/x.py", line 3', 'File "x.py", line 3'),
        (r"C:\Users\Ada\x.py:Mine(w='C:\\Users\\Ada\\w.npy')", "x.py:Mine(w='w.npy')"),
        (r"\\server\ada\x.py and ~/a/y.py, or ~ada/b/z.py", "x.py and y.py, or z.py"),
        ("Mine(w=PosixPath('/a/b/w.npy'), folder='/a/b/')", "Mine(w=PosixPath('w.npy'), folder='b/')"),
        *[
            (same, same)
            for same in ("sub/x.py:Mine", "../a/x.py", "Eb/N0 of 1/2 / 3", "tcp://host/a/b", r"$\\rho\\tau$")
        ],
    ],
)
def test_absolute_paths_are_cut_and_other_text_is_not(text, cut):
    assert without_folders(text) == cut


def test_no_file_names_a_folder_and_a_moved_study_resumes(cli, study, tmp_path):
    mine = study / "mine.py"
    schemes = [f"{mine}:Mine", f"{mine}:Mine(weights={str(study / 'w.npy')!r})", f"{mine}:Broken"]
    keys = {"channel": f"{mine}:Fading", "front_end": f"{mine}:Clip", "snr_db": 5, "labels": {schemes[0]: "first"}}
    keys["figures"] = [{"where": {"precoder": schemes[:2]}}]
    results = simulate(schemes, out=study / "run", **keys)
    assert column(results, "precoder") == ["mine.py:Mine", 'mine.py:Mine(weights="w.npy")', "mine.py:Broken"]
    assert column(results, "label") == ["first", "Mine(weights=w.npy)", "Broken"]
    assert 'File "mine.py", line' in results.faults["mine.py:Broken"]["report"]
    assert cli("export", study / "run")[0] == 0
    results.save(study / "copies/one")
    assert "secret" not in published(study / "run") + published(study / "copies")
    assert tmp_path.name not in published(study / "run")
    expected = counts(simulate(schemes, realizations=90, **keys))
    study.rename("moved")
    assert counts(slplink.run("moved/run/run.json", resume=True, realizations=90)) == expected
    assert counts(slplink.run("moved/copies/one/run.json", realizations=90)) == expected


def test_files_of_one_name_keep_the_folders_that_tell_them_apart(study):
    for version in ("v1", "v2"):
        shutil.copytree(study, version)
    schemes = [f"{Path(version).resolve()}/mine.py:Mine" for version in ("v1", "v2")]
    assert column(simulate(schemes, sinr_db=0, out="run"), "precoder") == ["v1/mine.py:Mine", "v2/mine.py:Mine"]
    assert column(slplink.run("run/run.json", resume=True, realizations=70), "realizations") == [70, 70]


def test_a_far_file_is_found_again_on_this_machine_and_asked_for_on_another(study, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(study))  # so the run's folder lies outside the home folder
    np.save(study / "h.npy", gaussian(np.random.default_rng(0), 30, 3, 4))
    keys = {"channel_file": study / "h.npy", "channel_axes": "realizations,users,antennas", "out": "run"}
    simulate("~/mine.py:Mine", **keys)
    assert "secret" not in published("run")
    assert column(slplink.run("run/run.json", resume=True, realizations=70), "realizations") == [70, 70]
    monkeypatch.setattr(places, "_entry", lambda code: tmp_path / "another cache" / code)
    with pytest.raises(InputError, match="not known on this machine: name that file"):
        slplink.run("run/run.json", resume=True)
    assert slplink.run("run/run.json", resume=True, precoders="~/mine.py:Mine", **keys).rows


def test_a_path_through_the_root_is_not_spelled_out(tmp_path):
    if (ROOT.parts[1]) == tmp_path.parts[1]:
        pytest.skip("the project and the temporary folder are in one tree")
    place = places.place_of(ROOT / "README.md", tmp_path)
    assert place.count("/") == 1 and places.path_at(place, tmp_path) == (ROOT / "README.md").resolve()


@pytest.fixture
def theirs(study, capsys):
    """A run with a scheme that has failed, as it would arrive from somebody else."""
    simulate(["ZF", f"{study}/mine.py:Broken"], out=study / "run")
    study.rename("theirs")
    Path("ran").unlink()
    capsys.readouterr()


@pytest.mark.usefixtures("theirs")
def test_resuming_runs_only_the_files_that_are_named(cli, refusal):
    words = [*RUN, "--out", "theirs/run", "--resume", "--precoders", "ZF"]
    assert "mine.py:Broken is in a file that you have not named" in refusal(*words)
    assert "seed was 1" in refusal("theirs/run/run.json", "--resume", "--seed", 2)
    assert "already holds a run" in refusal("theirs/run/run.json", "--out", "theirs/run")
    assert cli("export", "theirs/run/checkpoint.json")[0] == 0
    assert not Path("ran").exists()
    cli("theirs/run/run.json", "--resume", "--precoders", "MRT")
    assert set(column(slplink.Results.load("theirs/run"), "family")) == {"ZF", "Broken", "MRT"}


@pytest.mark.usefixtures("theirs")
@pytest.mark.parametrize("entry", ["../other.py:Mine", {"name": "mine.py:Broken", "file": "../other.py"}])
def test_a_checkpoint_cannot_add_a_file_to_those_of_the_scenario(cli, entry):
    Path("theirs/other.py").write_text("open('other ran', 'w')")
    record = json.loads(Path("theirs/run/checkpoint.json").read_text())
    record["scenario"]["precoders"][1] = entry
    Path("theirs/run/checkpoint.json").write_text(json.dumps(record))
    cli("theirs/run/run.json", "--resume", "--precoders", "ZF")
    del record["heads"]
    Path("theirs/run/checkpoint.json").write_text(json.dumps(record))
    assert cli("export", "theirs/run/checkpoint.json")[0] == 0
    assert not Path("other ran").exists()


@pytest.mark.usefixtures("theirs")
def test_replay_asks_for_a_file_that_was_never_named_here(cli, refusal):
    message = refusal("replay", "theirs/run/failed_1_Broken.npz")
    assert not Path("ran").exists()
    status, _, err = cli(*shlex.split(message.partition("run: slplink")[2]))
    assert status == 1 and "FileNotFoundError" in err


@pytest.mark.parametrize(
    "keys",
    [
        {"userz": 3},
        {"users": 0},
        {"budget": "slot"},
        {"block_length": 2_000_000},
        {"code_rate": 0.5, "block_length": 1},
        {"sinr_db": "0:0.01:60"},
        {"path_loss_db": [1, 2]},
        {"channel_file": "absent.npy", "channel": None},
        {"precoders": ["mine.py:Mine", "ZF(strength=2)"]},
        {"precoders": ["mine.py:Mine", "absent.py:Mine"]},
        {"labels": {"Nobody": "x"}},
        {"snr_db": 5, "front_end": "mine.py:Clip", "receiver_gain": "pilots"},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_refused_scenario_runs_no_file(study, monkeypatch, keys):
    monkeypatch.chdir(study)
    with pytest.raises(InputError):
        simulate(**{"precoders": ["mine.py:Mine", "ZF"], "channel": "mine.py:Fading"} | keys)
    assert not Path("ran").exists()


@pytest.mark.parametrize("flag", ["--out=~results", "--out=./-dash", "--out=./~root", "--out=-1 a"])
def test_the_printed_command_resumes_a_folder_of_any_name(cli, monkeypatch, flag):
    def interrupted(*arguments, simulate=slplink.scenario.api.simulate):
        yield next(simulate(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("slplink.scenario.api.simulate", interrupted)
        status, _, err = cli(*RUN, "--precoders", "ZF", "--realizations", 300, flag)
    assert status == 130
    assert cli(*shlex.split(err.partition("To go on: slplink")[2].splitlines()[0]))[0] == 0
    assert column(slplink.Results.load(Path.cwd() / flag.removeprefix("--out=")), "realizations") == [300, 300]
