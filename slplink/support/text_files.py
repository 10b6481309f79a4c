"""Reading files as people save them, with one line for what goes wrong."""

import contextlib
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from slplink.errors import InputError

UNREADABLE = "\ufffd"
"""What stands in a text for a byte that is not Unicode. It does no harm in a comment."""
NOT_UNICODE = "the file's encoding is not UTF-8 but an older code page. Save it as UTF-8."


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with any line ends.

    No code page is guessed. On files as short as ours a guess is often wrong, and would change a value in silence.
    """
    text = data.decode(json.detect_encoding(data), errors="replace").strip("\ufeff\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file.")
    return re.sub("\r\r\n|\r\n?", "\n", text)


def read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than {limit >> 20} MiB, the limit for this kind of file.")
    return decode(data, path)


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
