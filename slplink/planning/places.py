"""How a stored scenario says where its files are, without an absolute path.

A file near the run gets a relative path, so the two can be moved together. For any other file, a relative path would
spell out the user's folders. Such a file gets a code in place of its folder, and only the user's cache knows the code.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import platformdirs

from slplink.errors import InputError
from slplink.support.paths import expanded

CHOICE_KEYS = ("precoders", "channel", "front_end", "array", "combiner")
_CODED = re.compile(r"<([0-9a-f]{16})>/(.*)", re.DOTALL)


def place_of(path: str | Path, folder: Path) -> str:
    """Return the text by which a record in ``folder`` refers to a file."""
    file, folder = expanded(path).resolve(), folder.resolve()
    shared = next((parent for parent in (folder, *folder.parents) if file.is_relative_to(parent)), None)
    if shared is None or shared == shared.parent or shared in expanded("~").resolve().parents:
        place = f"<{remember(file)}>/{file.name}"
    else:
        place = Path(os.path.relpath(file, folder)).as_posix()
    return place + "/" * str(path).endswith(("/", os.sep))


def path_at(place: str | os.PathLike[str], folder: Path) -> Path:
    """Return the file that a scenario in ``folder`` refers to."""
    if not (coded := _CODED.fullmatch(str(place))):
        return folder / expanded(place)
    try:
        return Path(os.fsdecode(_entry(coded[1]).read_bytes()))
    except OSError:
        raise InputError(
            f"the run does not store the folder of {coded[2]}, and it is not known on this machine: name that file "
            "in the command."
        ) from None


def absolute_text(place: str, folder: Path) -> str:
    """Return the absolute path of a place as text. The slash at the end of a folder's path is kept."""
    return str(path_at(place, folder).resolve()) + "/" * place.endswith("/")


def remember(file: Path) -> str:
    """Note in the user's cache that the user has named this file, and return its code."""
    code = _code(file)
    with contextlib.suppress(OSError):  # the user is then asked to name the file again
        if not _entry(code).exists():
            _entry(code).parent.mkdir(parents=True, exist_ok=True)
            _entry(code).write_bytes(os.fsencode(file))
    return code


def is_remembered(file: Path) -> bool:
    return _entry(_code(file)).exists()


def moved(scenario: dict[str, Any], old_folder: Path, new_folder: Path) -> dict[str, Any]:
    """Return a stored scenario as it must read in another folder."""

    def from_there(place: str) -> str:
        return place if _CODED.fullmatch(place) else place_of(absolute_text(place, old_folder), new_folder)

    def moved_entry(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        return entry | {key: each_path(from_there, entry[key]) for key in ("file", "paths") if key in entry}

    changed: dict[str, Any] = {key: [*map(moved_entry, scenario[key])] for key in CHOICE_KEYS if key in scenario}
    if isinstance(scenario.get("channel_file"), str):
        changed["channel_file"] = from_there(scenario["channel_file"])
    return scenario | changed


def each_path(function: Callable[[str], str], paths: Any) -> Any:
    """Apply a function to a path, or to each path of a list or a table."""
    if isinstance(paths, dict):
        return {name: each_path(function, path) for name, path in paths.items()}
    return [each_path(function, path) for path in paths] if isinstance(paths, list | tuple) else function(str(paths))


def _code(file: Path) -> str:
    return hashlib.sha256(os.fsencode(file)).hexdigest()[:16]


def _entry(code: str) -> Path:
    return platformdirs.user_cache_path("slplink") / "places" / code
