"""Loading the installed Sionna quietly, and without changing the settings of a user's process."""

import contextlib
import functools
import importlib
import os
import random
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

from slplink.backend.generations import installed
from slplink.errors import InputError

_own_process = False


def claim_process() -> None:
    """Declare that this process belongs to slplink, as a worker or the command does.

    A user's process keeps its own settings for threads and devices.
    """
    global _own_process
    _own_process = True


@functools.cache
def framework() -> Any:
    """Return the module ``sionna1`` or ``sionna2``, which define the same names.

    The first call imports the framework.
    """
    sionna = installed()
    configurable = _own_process and sionna.framework not in sys.modules
    try:
        with _quiet_start():
            module = importlib.import_module(f"slplink.backend.sionna{sionna.generation}")
            if configurable:  # the blocks used here are small: workers, not threads, bring the parallelism
                module.use_one_cpu_thread()
            module.import_sionna()
    except (ImportError, OSError) as error:
        cause = f"{type(error).__name__}: {error}".strip().splitlines()[0]
        raise InputError(f'{sionna.title} cannot be loaded ({cause}). Try python -c "import sionna.phy".') from error
    return module


@functools.cache
def running_framework() -> Any:
    """Return ``framework()``, ready to compute. Until this is called, a user can still set threads and devices."""
    module = framework()
    with _quiet_start():
        module.start_runtime()
    return module


def phy() -> Any:
    """Return the module ``sionna.phy``."""
    framework()
    return sys.modules["sionna.phy"]


@contextlib.contextmanager
def _quiet_start() -> Iterator[None]:
    """Suppress the side effects of importing or starting a framework.

    A framework prints messages, sets warning filters and draws random numbers.
    """
    unset = "TF_CPP_MIN_LOG_LEVEL" not in os.environ
    random_state = random.getstate()
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        with held_stderr(), warnings.catch_warnings():
            yield
    finally:
        random.setstate(random_state)
        if unset:
            os.environ.pop("TF_CPP_MIN_LOG_LEVEL", None)


@contextlib.contextmanager
def held_stderr() -> Iterator[None]:
    """Hold back all that is written to standard error, C++ logging included, unless something fails."""
    if not _can_redirect_stderr():
        yield
        return
    with tempfile.TemporaryFile() as held, os.fdopen(os.dup(2), "wb") as real:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            real.write(held.read())
            raise
        finally:
            os.dup2(real.fileno(), 2)


def _can_redirect_stderr() -> bool:
    """On Windows, redirecting closes the console's handle, and the progress bar's next write to it fails."""
    try:
        os.fstat(2)
    except OSError:  # a program without a console has none
        return False
    return sys.platform != "win32"
