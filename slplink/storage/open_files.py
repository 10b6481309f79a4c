"""Files that another program holds open. On Windows, such a file can be neither replaced nor deleted."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import tenacity

from slplink.errors import InputError

ATTEMPTS = 8
CLOSE_IT = "If another program has it open, close it there."

patiently = tenacity.Retrying(
    retry=tenacity.retry_if_exception_type(PermissionError),
    wait=tenacity.wait_exponential(multiplier=0.015),
    stop=tenacity.stop_after_attempt(ATTEMPTS),
    reraise=True,
)
"""Calls a function, and tries again for two seconds. That is time enough for a virus scanner to release a file."""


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
        patiently(action, path)
    except OSError as error:
        raise InputError(f"cannot replace {path}: {error.strerror}. {CLOSE_IT}") from None
