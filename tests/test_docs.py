"""The docstrings, the README and the docs, executed."""

import doctest
import enum
import html
import importlib
import inspect
import pkgutil
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import public
import pytest
from frameworks import ON_TORCH
from helpers import ROOT
from markdown_it import MarkdownIt
from nbclient import NotebookClient

import slplink
from slplink.link.refused_pairs import manual_table
from slplink.scenario.files import built_in

PUBLIC = public.names()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_arguments_and_an_example_that_runs_alone(name, cli):
    value = PUBLIC[name]
    text = public.docstring(value)
    listed = {word for entry in re.findall(r"^    ([\w, ]+):", text, re.MULTILINE) for word in entry.split(", ")}
    if not (inspect.isclass(value) and issubclass(value, Exception | enum.Enum)):
        assert set(inspect.signature(value).parameters) - listed - {"args", "kwargs"} == set()
    assert not re.search(r"^    [\w, ]+: [A-Za-z]\.\s", text, re.MULTILINE)  # the site would show it as a list item
    assert [member for member in public.members(value) if not inspect.getdoc(getattr(value, member))] == []
    if value in slplink.SlplinkWarning.__subclasses__():  # the example of the root serves them all
        return
    assert ">>> " in value.__doc__
    if name.startswith("slplink.mpi"):  # MPI, once started, stays for the life of a process
        subprocess.run([sys.executable, "-m", "doctest", inspect.getfile(value)], check=True, timeout=300)
        return
    example = doctest.DocTestParser().get_doctest(value.__doc__, {"__name__": "example"}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert outcome.failed == 0 < outcome.attempted, "".join(report)


def test_the_other_docstrings():
    names = {info.name for info in pkgutil.walk_packages(slplink.__path__, "slplink.")}
    modules = map(importlib.import_module, sorted(names - {f"slplink.backend.sionna{1 if ON_TORCH else 2}"}))
    done = {f"{value.__module__}.{value.__name__}" for value in PUBLIC.values()}
    examples = [each for module in modules for each in doctest.DocTestFinder().find(module) if each.name not in done]
    outcomes = [doctest.DocTestRunner().run(example) for example in examples]
    assert sum(outcome.failed for outcome in outcomes) == 0 < sum(outcome.attempted for outcome in outcomes)


def test_the_gallery_shows_every_scenario():
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    shown = re.findall(r"### `slplink (\w+)`.*?reference/\1/figure.png", gallery, re.DOTALL)
    assert sorted(shown) == sorted(built_in())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_formulas_of_a_page_survive_on_github(page):
    """GitHub reads a formula as Markdown before it typesets it, and it forbids some macros."""
    text = re.sub(r"```.*?```|`[^`\n]*`", "code", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    rendered = html.unescape(MarkdownIt().enable("table").render(text))
    formulas = re.findall(r"\$\$.+?\$\$|\$[^$\n]+\$", text, re.DOTALL)
    assert [each for each in formulas if each not in rendered or re.search("operatorname|mbox|phantom", each)] == []


def test_the_notebook_goes_from_a_scheme_to_a_figure(tmp_path):
    notebook = nbformat.read(ROOT / "examples/own_scheme.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()  # on loopback
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in data for data in shown)
    assert any("Push keeps the contract" in data.get("text/plain", "") for data in shown)
    powers = [row["power_db"] for row in slplink.Results.load(tmp_path / "push").rows if row["sinr_db"] == 10]
    assert len(powers) == 4 and powers == sorted(powers, reverse=True)  # ZF, one sweep, five, the optimum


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
                simulates = words[1] not in ("init", "check", "inspect", "compare", "export", "--list")
                status, _, err = cli(*words[1:], *["--realizations", "8", "--workers", "1"] * simulates)
                assert (words[0], status) == ("slplink", 0), err


def test_the_manual_holds_the_table_of_refused_pairs():
    assert manual_table() in (ROOT / "docs/scenarios.md").read_text("utf-8")
