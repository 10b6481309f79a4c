"""The way of installing that leaves a user's Sionna 2 whole. ``tox -e sionna2`` is installed in that way."""

import os
import subprocess
import sys
import tomllib
import zipfile

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

import slplink_install

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def listed(capsys, *extras):
    assert slplink_install.main(["--list", *extras]) == 0
    return {Requirement(line) for line in capsys.readouterr().out.splitlines()}


def test_it_lists_every_dependency_but_sionna_and_tensorflow(capsys):
    declared = PROJECT["tool"]["hatch"]["metadata"]["hooks"]["custom"]
    extras = PROJECT["project"]["optional-dependencies"]
    assert {Requirement(each).name for each in declared["sionna"]} == set(slplink_install.SIONNA_1)
    plain = set(map(Requirement, declared["dependencies"]))
    assert listed(capsys) == plain
    assert listed(capsys, "mpi", "cluster") == plain | set(map(Requirement, extras["mpi"] + extras["cluster"]))
    assert {"dask", "sphinx", "pytest"} < {each.name for each in listed(capsys, "dev")} - {"slplink"}


def test_it_holds_sionna_at_its_version_and_uses_uv_where_pip_is_missing(monkeypatch):
    commands = []
    monkeypatch.setattr(subprocess, "call", commands.append)
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    monkeypatch.setattr("shutil.which", lambda name: name)
    slplink_install.main([])
    assert commands[0][:5] == ["uv", "pip", "install", "--python", sys.executable]
    assert commands[0][-1].startswith("sionna-no-rt==")


@pytest.mark.slow
def test_an_sdist_gives_a_whole_wheel_and_refuses_a_choice_that_it_would_ignore(tmp_path):
    def build(*words, **variables):
        return subprocess.run(
            [sys.executable, "-m", *words], env=os.environ | variables, capture_output=True, text=True
        )

    assert build("build", "--sdist", "--outdir", tmp_path, ROOT).returncode == 0
    (sdist,) = tmp_path.glob("*.tar.gz")
    words = ["pip", "wheel", "--no-deps", "--no-cache-dir", "--wheel-dir", tmp_path, sdist]
    refused = build(*words, SLPLINK_SIONNA="keep")
    assert refused.returncode and "python -m slplink_install" in refused.stdout + refused.stderr
    assert build(*words).returncode == 0
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"slplink_install.py", "slplink/scenario/builtin/ber_vs_sinr.toml"} < set(wheel.namelist())
        assert b"Requires-Dist: tensorflow" in wheel.read(f"{sdist.name.removesuffix('.tar.gz')}.dist-info/METADATA")
