"""Paths in what people type, and in the text that slplink stores. People publish that text, so it names no folder."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

_FOLDERS = re.compile(
    r"""(?<![^\s'"(\[=,])                                       # at the start of a word:
    (?: / | ~\w*[/\\] | [A-Za-z]:[/\\]+ | \\\\+ )               # a root, a home folder, a drive or a server,
    (?P<folders> (?: (?!\s)
        (?: (?! \s~ | \s[A-Za-z]: ) [^/\\'"\n] | \b'\b )+       # and then the folders, which may hold spaces
        (?<![\s=(,\[]) [/\\]+ (?![\s'"]|$) )* )
    (?=[^\s/\\'"])""",
    re.VERBOSE,
)


def expanded(path: str | os.PathLike[str]) -> Path:
    """Return a path with a leading ``~`` as the home folder. A name such as ``~results`` stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  (the method of Path raises an error for such a name)


def without_folders(text: str, kept: int = 0) -> str:
    """Return a text in which each absolute path is cut to the name of its file, and the last ``kept`` of its folders.

    >>> without_folders("File '/home/ada/My schemes/mine.py', line 3: 1/2 or a / b")
    "File 'mine.py', line 3: 1/2 or a / b"
    """

    def shorten(path: re.Match[str]) -> str:
        folders = re.findall(r"[^/\\]+", path["folders"])
        if not folders:
            return path[0]
        return "".join(f"{folder}/" for folder in folders[max(len(folders) - kept, 0) :])

    return _FOLDERS.sub(shorten, text)


def folders_to_keep(name: str, names: Sequence[str]) -> int:
    """Return how many folders of its absolute paths a name needs, to differ from the other names."""
    others = [other for other in names if other != name]
    for kept in range(len(name)):
        if all(without_folders(other, kept) != without_folders(name, kept) for other in others):
            return kept
    return 0


def is_absolute(text: str) -> bool:
    """Return whether a text is an absolute path with a folder in it, on any operating system."""
    found = _FOLDERS.match(text)
    return bool(found and found["folders"])


def shortened(name: str, names: Sequence[str]) -> str:
    """Return a name with its absolute paths cut, as far as it still differs from the other names."""
    return without_folders(name, folders_to_keep(name, names))
