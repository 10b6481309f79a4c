"""The lower bounds in pyproject.toml, for ``tox -e lowest``.

``pin FILE`` writes them as constraints for pip. ``verify`` fails unless they are exactly what is installed.
"""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def lower_bounds() -> dict[str, Version]:
    """Of each direct dependency on this platform, those of the extras included."""
    settings = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))
    project, required = settings["project"], settings["tool"]["hatch"]["metadata"]["hooks"]["custom"]
    lines = required["dependencies"] + required["sionna"]
    for extra in project["optional-dependencies"].values():
        lines += extra
    bounds = {}
    for requirement in map(Requirement, lines):
        applies = requirement.marker is None or requirement.marker.evaluate()
        if requirement.name == project["name"] or not applies:
            continue
        versions = [clause.version for clause in requirement.specifier if clause.operator == ">="]
        if len(versions) != 1:
            sys.exit(f"pyproject.toml: {requirement} needs one lower bound, written with >=.")
        bounds[requirement.name] = Version(versions[0])
    return bounds


def pin(file: Path) -> None:
    file.write_text("".join(f"{name}=={bound}\n" for name, bound in lower_bounds().items()), encoding="utf-8")


def verify() -> None:
    bounds = lower_bounds()
    for name, bound in bounds.items():
        installed = Version(metadata.version(name))
        if installed != bound:
            sys.exit(f"{name} {installed} is installed, but its lower bound is {bound}.")
    print(f"All {len(bounds)} direct dependencies are at their lower bounds.")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pin", file]:
            pin(Path(file))
        case ["verify"]:
            verify()
        case _:
            sys.exit(__doc__)
