"""Telling the Sionnas apart, and what the two back ends have in common."""

import ast
import os
import subprocess
import sys

import numpy as np
import pytest
from frameworks import ON_TORCH, only_sionna_2
from helpers import COMMAND, ROOT, SMALL_FLAGS, simulate

from slplink import InputError, backend
from slplink.backend import generations


def install(folder, files=None, **records):
    """A Sionna that exists only in name: its package at one version, and pip's records of it."""
    (folder / "sionna").mkdir()
    if files:
        (folder / "sionna/__init__.py").write_text(f'__version__ = "{files}"')
    for name, version in records.items():
        (record := folder / f"{name}-{version}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: {name.replace('_', '-')}\nVersion: {version}")


@pytest.mark.parametrize(
    ("files", "records", "message"),
    [
        ("1.2.2", {"sionna": "2.0.1", "sionna_no_rt": "1.2.2"}, r"over each other \(sionna: 2.0.1.*pip uninstall"),
        ("2.0.1", {"sionna_no_rt": "1.2.2"}, "over each other.*the files of the package: 2.0.1"),
        (None, {"sionna": "2.0.1"}, "installation is incomplete.*--force-reinstall"),
        ("0.19.2", {"sionna": "0.19.2"}, "does not run on Sionna 0.19.2"),
        ("2.0.1", {"sionna": "2.0.1"}, "needs torch. Run pip install torch"),
        ("1.2.2", {"sionna": "1.2.2", "sionna_no_rt": "1.2.2"}, "needs tensorflow"),
    ],
)
def test_an_install_that_cannot_work_gets_its_cure(tmp_path, monkeypatch, files, records, message):
    install(tmp_path, files, **records)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=message):
        patch.setattr(sys, "path", [str(tmp_path), os.path.dirname(os.__file__)])  # noqa: PTH120
        for name in ("sionna", "torch", "tensorflow"):
            patch.delitem(sys.modules, name, raising=False)
        generations.installed.__wrapped__()


def test_the_command_refuses_a_mixed_install_in_one_line(tmp_path):
    install(tmp_path, "1.2.2", sionna="2.0.1")
    words, environment = [*COMMAND, "ber_vs_sinr", *SMALL_FLAGS], os.environ | {"PYTHONPATH": str(tmp_path)}
    result = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1) and "pip uninstall" in result.stderr
    assert not (tmp_path / "run").exists()


def test_the_record_names_the_back_end():
    record = simulate("ZF").record
    assert record["backend"] == ("Sionna 2 on PyTorch" if ON_TORCH else "Sionna 1 on TensorFlow")
    assert record["libraries"]["sionna-no-rt"] == sys.modules["sionna"].__version__


def test_both_back_ends_define_the_same_functions_with_the_same_arguments():
    def signatures(name):
        body = ast.parse((ROOT / f"slplink/backend/{name}.py").read_text(encoding="utf-8")).body
        functions = [node for node in body if isinstance(node, ast.FunctionDef) and node.name[0] != "_"]
        return {function.name: ast.unparse(function.args) for function in functions}

    assert signatures("sionna1") == signatures("sionna2") != {}


def test_seeds_that_differ_in_any_word_give_other_bits():
    def bits(words):
        with backend.framework().seeded(np.array(words, np.uint64)):
            return backend.random_bits((128,)).tobytes()

    seeds = [(1, 2, 3), (1 + 2**40, 2, 3), (1, 2 + 2**40, 3), (1, 2, 3 + 2**40)]
    assert len(set(map(bits, seeds * 2))) == len(seeds)


@only_sionna_2
def test_the_whole_state_of_pytorchs_generator_is_seeded():
    import torch

    key, generator, twin = np.arange(1, 625, dtype=np.uint32) ** 3, torch.Generator(), np.random.MT19937()
    backend.framework()._set_twister(generator, key)
    twin.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    assert torch.randint(2**16, [1000], generator=generator).tolist() == (twin.random_raw(1000) % 2**16).tolist()
