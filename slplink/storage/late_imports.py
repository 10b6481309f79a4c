"""The code of a user's modules that a function imports in its body. They are read, and not run."""

import ast
import contextlib
import dis
import importlib.util
import types
from collections.abc import Iterator
from pathlib import Path

from slplink.planning.user_files import in_slplink, is_installed

LOADERS = {"import_module", "__import__", "run_path", "run_module", "spec_from_file_location", "exec"}
"""Code that calls one of these may load a module whose name is computed."""
ANY = "*"


def late_imports(function: types.FunctionType) -> list[str]:
    """Return the syntax trees of those modules, and of the user's modules that they import in turn."""
    package, file = (str(function.__globals__.get(name) or "") for name in ("__package__", "__file__"))
    waiting, trees = set(_imported_by(function.__code__, package)), []
    seen: set[str] = set()
    while waiting := waiting - seen:
        name = min(waiting)
        seen.add(name)
        for path in _users_files(name, Path(file).parent):
            with contextlib.suppress(OSError, SyntaxError, ValueError):  # the run reports it, if it imports the file
                tree = ast.parse(path.read_bytes())
                trees.append(ast.dump(tree))
                waiting |= set(_imported_by(compile(tree, path, "exec"), name))
    return trees


def _imported_by(code: types.CodeType, package: str) -> Iterator[str]:
    """Yield the top-level names that some code may import. A relative import names the code's own package."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]
    yield from (name.partition(".")[0] for name in [*names, *[package] * bool(names)] if name)
    if LOADERS & set(code.co_names):
        yield ANY
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _imported_by(constant, package)


def _users_files(name: str, folder: Path) -> list[Path]:
    """Return the file of a user's module, or all files of a user's package.

    The function may change the search path first. So a name that is not found is looked for near its folder.
    """
    try:
        spec = None if name == ANY else importlib.util.find_spec(name)
    except ValueError:  # a module that was made in memory
        return []
    if spec is None:
        folders = [folder] if name == ANY else [folder, folder.resolve().parent]
        return [path for place in folders for below in ("", "*/") for path in sorted(place.glob(f"{below}{name}.py"))]
    places = spec.submodule_search_locations or [spec.origin or ""]
    own = [Path(place) for place in places if not (in_slplink(name) or is_installed(place))]
    return [file for place in own for file in (sorted(place.rglob("*.py")) if place.is_dir() else [place])]
