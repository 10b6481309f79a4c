"""Versioned JSON records, and writing files so that a crash leaves the old one whole."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from slplink.errors import FileInUseError, InputError, SlplinkError
from slplink.storage.open_files import CLOSE_IT, patiently
from slplink.support.text_files import NOT_UNICODE, UNREADABLE, read_text

FORMAT_VERSION = 2
"""The version of scenario files, ``run.json`` and ``checkpoint.json``."""
MAX_JSON_BYTES = 2**28
"""A record is parsed whole, and then takes several times its size in memory."""


def read_record(path: Path) -> dict[str, Any]:
    """Read a ``run.json`` or ``checkpoint.json``."""
    text = read_text(path, MAX_JSON_BYTES)
    if UNREADABLE in text:
        raise InputError(f"{path}: {NOT_UNICODE}")
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: truncated, damaged or not JSON ({error}).") from None
    if not isinstance(record, dict) or "format_version" not in record or not isinstance(record.get("scenario"), dict):
        raise InputError(f"{path}: not a file that slplink wrote (it lacks format_version or scenario).")
    check_version(record["format_version"], path)
    return record


def check_version(version: Any, path: Path) -> None:
    if not any(version in (known, str(known)) for known in range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path}: format version {version!r}, and this slplink reads up to {FORMAT_VERSION}. Upgrade slplink."
        )


@contextlib.contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Turn the errors of reading a record with missing or wrong entries into one line."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or not a record of a run ({error!r}).") from None


def as_json(record: dict[str, Any], path: Path, indent: int | None = None) -> str:
    """Return the text of a record that is to be written to ``path``."""
    text = json.dumps(record, indent=indent)
    if len(text) > MAX_JSON_BYTES:  # json.dumps writes ASCII
        raise InputError(
            f"{path} is not written: it would be larger than the {MAX_JSON_BYTES >> 20} MiB that can be read back. "
            "Ask for fewer rows, traced iterations or points of curves."
        )
    return text


def as_bytes(content: str | bytes) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content


def write(path: Path, content: str | bytes) -> None:
    """Replace a file atomically, and only once the new content is on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(as_bytes(content))
            file.flush()
            os.fsync(file.fileno())
        patiently(partial.replace, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        if isinstance(error, PermissionError) and path.exists():
            raise FileInUseError(f"cannot write {path}: {error.strerror}. {CLOSE_IT}") from None
        raise SlplinkError(f"cannot write {path}: {error.strerror}.") from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {path} as a folder: {error.strerror}.") from None
