"""Keeping a second run out of a folder, in a way that does not outlive the first."""

import contextlib
import itertools
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from slplink.errors import InputError
from slplink.storage.records import make_folder

BEAT_SECONDS, SILENT_SECONDS = 0.5, 10.0
"""Without ``flock``: how often the owner changes its mark, and after how long a silence it counts as dead."""
LOOKS_PER_BEAT = 5
"""A run that waits reads the mark so often, to notice soon that its owner lives."""


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. The claim ends with the process, however that ends."""
    make_folder(folder)
    with contextlib.ExitStack() as held:
        try:
            lock = folder / ".lock"
            if _has_flock(lock):
                held.enter_context(filelock.FileLock(lock, timeout=0))
            else:
                held.enter_context(_marked(folder / ".owner"))
        except (filelock.Timeout, FileExistsError):
            raise InputError(f"another run is using {folder}: wait for it, or choose another --out.") from None
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
        yield


def _has_flock(path: Path) -> bool:
    """Many network and cluster file systems lack it."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)  # held by another, so it works
    return True


@contextlib.contextmanager
def _marked(path: Path) -> Iterator[None]:
    """Keep a file that names this process and changes while it lives. That needs no agreement between clocks."""
    _remove_if_abandoned(path)
    owner = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"
    ended = threading.Event()
    with path.open("x") as file:
        file.write(owner)

    def beat() -> None:
        for count in itertools.count():
            if ended.wait(BEAT_SECONDS):
                return
            with contextlib.suppress(OSError), path.open("r+") as file:
                if file.read().startswith(owner):
                    file.seek(0)
                    file.write(f"{owner} {count}")

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        ended.set()
        heart.join()
        if (_mark(path) or "").startswith(owner):
            path.unlink()


def _remove_if_abandoned(path: Path) -> None:
    """Watch another run's mark until it changes, and remove it if it does not."""
    mark = _mark(path)
    if mark is None:
        return
    patience = 0 if _known_dead(mark) else SILENT_SECONDS
    deadline = time.monotonic() + patience
    while _mark(path) == mark:
        if time.monotonic() >= deadline:
            path.unlink(missing_ok=True)
            return
        time.sleep(BEAT_SECONDS / LOOKS_PER_BEAT)


def _mark(path: Path) -> str | None:
    try:
        return path.read_text(errors="replace")
    except FileNotFoundError:
        return None


def _known_dead(mark: str) -> bool:
    """Only a process on this machine can be looked up."""
    try:
        host, process, *_ = mark.split()
        if host == socket.gethostname() and int(process) > 0:
            os.kill(int(process), 0)  # sends nothing
    except ProcessLookupError:
        return True
    except (ValueError, OverflowError, PermissionError):
        pass
    return False
