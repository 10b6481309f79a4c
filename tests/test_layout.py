"""Who may import whom, and the import paths of earlier releases."""

import ast
import re

from helpers import ROOT

ORDER = [
    *("errors", "support", "modulation", "hardware", "core", "designs", "solvers", "precoders", "mpi", "backend"),
    *("channels", "diagnostics", "link", "evaluation", "planning", "blocks", "storage", "simulation", "report"),
    *("compat", "testing", "scenario"),
]
PACKAGE = ROOT / "slplink"
# A __main__ is a front door, wherever it stands.
SOURCES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py" and path.stem != "__main__"]


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_each_part_imports_only_from_those_above_it():
    edges = {(part_of(path), name[1]) for path in SOURCES for name in imports(path) if name[0] == "slplink"}
    assert ("link", "backend") in edges
    assert [edge for edge in edges if ORDER.index(edge[0]) < ORDER.index(edge[1])] == []


def test_only_the_back_end_touches_a_framework():
    frameworks = ("sionna", "tensorflow", "keras", "torch")
    importers = {part_of(path) for path in SOURCES for name in imports(path) if name[0] in frameworks}
    insiders = {part_of(path) for path in SOURCES if re.search(r"backend\.sionna", path.read_text(encoding="utf-8"))}
    assert importers == insiders == {"backend"}
