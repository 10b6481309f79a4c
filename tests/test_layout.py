"""Who may import whom, and which parts may know of what."""

import ast
import graphlib
import re

import pytest
from helpers import ROOT

ORDER = [
    *("errors", "support", "modulation", "hardware", "core", "designs", "solvers", "backend", "coding", "receivers"),
    *("precoders", "mpi", "channels", "arrays", "link", "evaluation", "planning", "diagnostics", "blocks"),
    *("storage", "simulation", "report", "testing", "scenario"),
]
PACKAGE = ROOT / "slplink"
# A __main__ is a front door, wherever it stands.
SOURCES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py" and path.stem != "__main__"]


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    """All of them, also those inside a function or for type annotations alone."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_each_part_imports_only_from_those_above_it():
    edges = {(part_of(path), name[1]) for path in SOURCES for name in imports(path) if name[0] == "slplink"}
    assert ("link", "backend") in edges
    assert [edge for edge in edges if ORDER.index(edge[0]) < ORDER.index(edge[1])] == []


def test_no_modules_import_each_other_in_a_circle():
    def module_of(path):
        return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")

    modules = {module_of(path): path for path in SOURCES}

    def imported(name):
        return next((module for end in (None, -1) if (module := ".".join(name[:end])) in modules), None)

    needs = {module: set(map(imported, imports(path))) - {module, None} for module, path in modules.items()}
    order = list(graphlib.TopologicalSorter(needs).static_order())  # it raises an error that lists a circle
    assert order.index("slplink.link.propagate") < order.index("slplink.link.chain")


def test_no_stage_and_no_diagnostic_knows_the_link():
    assert files_that_match(r"import Link\b") == {
        "planning/building.py",
        "testing/designs.py",
        "planning/plan.py",
        "scenario/training.py",
        "simulation/worker.py",
    }


def test_only_the_back_end_touches_a_framework():
    frameworks = ("sionna", "tensorflow", "keras", "torch")
    importers = {part_of(path) for path in SOURCES for name in imports(path) if name[0] in frameworks}
    insiders = {part_of(path) for path in SOURCES if re.search(r"backend\.sionna", path.read_text(encoding="utf-8"))}
    assert importers == insiders == {"backend"}


def files_that_match(pattern):
    return {path.relative_to(PACKAGE).as_posix() for path in SOURCES if re.search(pattern, path.read_text("utf-8"))}


def test_the_manual_lists_the_parts_in_this_order():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    table = re.findall(r"^\| (`[\w/`, ]+`) \|", page.partition("## The parts")[2], re.MULTILINE)
    assert re.findall(r"\w+", " ".join(table))[: len(ORDER)] == ORDER


def test_no_channel_imports_a_precoder_and_the_link_and_the_plan_name_no_application():
    assert {name.partition("/")[0] for name in files_that_match(r"slplink\.precoders")}.isdisjoint(["channels"])
    naming = {name.partition("/")[0] for name in files_that_match(r"(?i)radar|beam|sensing|\bisac\b|surface|\bris\b")}
    assert "designs" in naming and naming.isdisjoint(["link", "planning", "simulation"])


def test_only_the_migrations_know_of_a_release():
    assert files_that_match(r"0[._]1[._]0|of_0_1|release_0|begun_by") == {"storage/migrations.py"}


@pytest.mark.parametrize(
    ("call", "files"),
    [
        (r"limit\.factor\(", {"core/transmission.py"}),
        (r"front_end\.driven\(", {"core/transmission.py", "hardware/sets.py"}),
        (r"\b(limit_power|through_front_end)\(", {"core/transmission.py", "blocks/resource_grid.py"}),
        (r"\binsert_pilots\(", {"precoders/pilots.py", "blocks/by_subcarrier.py"}),
        (r"(mean|nearest)_scale\(", {"core/gain.py", "diagnostics/outcomes.py"}),
    ],
)
def test_each_step_of_the_path_stands_once(call, files):
    assert files_that_match(call) == files
