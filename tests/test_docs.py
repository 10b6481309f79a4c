"""The docstrings, the README and the docs, executed."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
from frameworks import ON_TORCH
from helpers import ROOT

import slplink

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_docstrings():
    names = {info.name for info in pkgutil.walk_packages(slplink.__path__, "slplink.")}
    modules = map(importlib.import_module, sorted(names - {f"slplink.backend.sionna{1 if ON_TORCH else 2}"}))
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0 < sum(outcome.attempted for outcome in outcomes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page, cli):
    """Blocks marked python, toml and sh run, in order; a first line ``# name.py`` makes a block a file.

    Blocks marked bash or console install things or need a cluster, and other tests cover those.
    """
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, code in re.findall(r"```(python|toml|sh)\n(.*?)```", text, re.DOTALL):
        if name := re.match(r"# (\S+\.(py|toml))\n", code):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            for words in filter(
                None, (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
            ):
                simulates = words[1] not in ("init", "check", "inspect", "export", "--list")
                status, _, err = cli(*words[1:], *["--realizations", "8", "--workers", "1"] * simulates)
                assert (words[0], status) == ("slplink", 0), err
