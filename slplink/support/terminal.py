"""Text for the terminal. Labels, names and messages may hold control characters, which a terminal would execute."""

import os
import re
import shlex
import sys

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
"""All control characters except the tab and the line feed."""


def printable(text: str) -> str:
    r"""Return the text with its control characters spelled out.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def quoted(path: object) -> str:
    """Quote a path as one word of a command for this system's shell. The Windows shell accepts only double quotes."""
    text = str(path)
    if text.startswith(("-", "~")):  # it would be read as a flag, or as a home folder
        text = f".{os.sep}{text}"
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'


def show(text: object) -> None:
    """Print a result."""
    print(printable(str(text)), flush=True)


def tell(text: object) -> None:
    """Print a note, a warning or an error."""
    print(printable(str(text)), file=sys.stderr, flush=True)
