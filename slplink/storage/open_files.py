"""Files that another program holds open. On Windows, such a file can be neither replaced nor deleted."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from slplink.errors import InputError

PAUSES_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
"""The pauses between the attempts. A virus scanner or an indexer soon releases a file, but a spreadsheet does not."""
CLOSE_IT = "If another program has it open, close it there."


def patiently(action: Callable[[], object]) -> None:
    """Do something to a file, and try again for a while if another program has the file open."""
    for seconds in PAUSES_SECONDS:
        try:
            action()
        except PermissionError:
            time.sleep(seconds)
        else:
            return
    action()


def refuse_if_held(paths: Iterable[Path]) -> None:
    """Find out before a run, and before anything is deleted, whether its files can be replaced."""
    for path in paths:
        if path.is_file() and os.access(path, os.W_OK):
            _or_refuse(path, lambda path: path.open("r+b").close())


def remove(paths: Iterable[Path]) -> None:
    """Delete files in this order, and stop at the first that another program has open."""
    for path in paths:
        _or_refuse(path, lambda path: path.unlink(missing_ok=True))


def _or_refuse(path: Path, action: Callable[[Path], object]) -> None:
    try:
        patiently(lambda: action(path))
    except OSError as error:
        raise InputError(f"cannot replace {path}: {error.strerror}. {CLOSE_IT}") from None
