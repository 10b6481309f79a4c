"""Versioned JSON records, and writing files so that a crash leaves the old one whole."""

import contextlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from slplink.errors import FileInUseError, InputError, SlplinkError
from slplink.link.chunks import FORMAT_VERSION
from slplink.storage.open_files import CLOSE_IT, patiently
from slplink.support.text_files import code_page_advice, read_text

MAX_JSON_BYTES = 2**28
"""A record is parsed whole, and then takes several times its size in memory."""


def read_record(path: Path) -> dict[str, Any]:
    """Read a ``run.json`` or ``checkpoint.json``."""
    text = read_text(path, MAX_JSON_BYTES)
    if "\ufffd" in text:
        raise InputError(f"{path}: {code_page_advice(path)}")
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


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write JSON with a line for each item of a top-level table or list."""
    versioned = {"format_version": FORMAT_VERSION, **record}
    entries = [f" {json.dumps(key)}: {_spread(value)}" for key, value in versioned.items()]
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    if len(text) > MAX_JSON_BYTES:  # json.dumps writes ASCII
        raise InputError(
            f"{path} is not written: it would be larger than the {MAX_JSON_BYTES >> 20} MiB that can be read back. "
            "Ask for fewer rows, samples or traced iterations."
        )
    write(path, text)


def _spread(value: Any) -> str:
    """Return a value as JSON, with a line for each of its items if it has any."""
    if isinstance(value, dict) and value:
        lines = [f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + "\n }"
    if isinstance(value, list) and value:
        lines = [f"  {json.dumps(item)}" for item in value]
        return "[\n" + ",\n".join(lines) + "\n ]"
    return json.dumps(value)


def write(path: Path, content: str | bytes) -> None:
    """Replace a file atomically, and only once the new content is on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: partial.replace(path))
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        if isinstance(error, PermissionError) and path.exists():
            raise FileInUseError(f"cannot write {path}: {error.strerror}. {CLOSE_IT}") from None
        raise SlplinkError(f"cannot write {path}: {error.strerror}.") from None


def write_all(files: Iterable[tuple[Path, str | bytes]]) -> None:
    """Write several files. If one is in use, write the others first, and then raise its error."""
    in_use = []
    for path, content in files:
        try:
            write(path, content)
        except FileInUseError as error:
            in_use.append(error)
    if in_use:
        raise in_use[0]


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {path} as a folder: {error.strerror}.") from None
