"""``import_paths.json`` lists the module in which each release defined each of its public names."""

import functools
import importlib
import json
import pickle

import pytest
from helpers import ROOT

import slplink

RELEASED = json.loads((ROOT / "tests/stored/import_paths.json").read_text())


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_path_can_be_imported_reached_by_attributes_and_unpickled(path):
    by_attributes = functools.reduce(getattr, path.split(".")[1:], slplink)
    for name in RELEASED[path]:
        public = getattr(slplink, name)
        assert getattr(importlib.import_module(path), name) is getattr(by_attributes, name) is public
        assert pickle.loads(f"c{path}\n{name}\n.".encode()) is public


def test_the_paths_that_the_manual_and_the_examples_have_shown():
    from slplink.core.problem import MAX_GAP_DB
    from slplink.precoders.batched import BatchPrecoder, Compiled
    from slplink.support.options import options

    assert issubclass(Compiled, BatchPrecoder) and callable(options) and MAX_GAP_DB == 0.1
