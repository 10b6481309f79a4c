"""Reading files as people save them, with one line for what goes wrong."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

from slplink.errors import InputError

CODE_PAGES = {"cp932": "cp932 (Shift JIS)", "gbk": "GBK", "cp949": "cp949", "cp950": "Big5", "cp1252": "cp1252"}
"""The usual code pages of Windows. Each of Python's names maps to the name that editors show."""


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with any line ends. A byte of another code page becomes U+FFFD."""
    encoding = json.detect_encoding(data)  # by its byte order mark, or by the zeros of its first characters
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than {limit >> 20} MiB, the limit for this kind of file.")
    return decode(data, path)


def code_page_advice(path: Path) -> str:
    """For a file that is not Unicode, name the code pages that it could be in. We cannot tell which one is right."""
    data = path.read_bytes()
    fitting = [name for codec, name in CODE_PAGES.items() if "\ufffd" not in data.decode(codec, errors="replace")]
    perhaps = f", perhaps {' or '.join(fitting[:3])}" if fitting else ""
    return f"the file's encoding is not UTF-8 but an older code page{perhaps}. Save it as UTF-8."


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a reader's failure into a one-line error. On damaged files, readers raise exceptions of many kinds."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{path}: too large for this machine's memory, or damaged.") from None
    except Exception as error:
        raise InputError(f"{path}: the file is truncated or damaged ({' '.join(str(error).split())}).") from None
