"""How the kernels are compiled, and where the machine code is kept."""

import contextlib
import gc
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_FLAGS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cache_folder() -> str | None:
    """A writable folder outside the install, named after all the sources that kernels are built from.

    Numba's own check sees only the file of the outermost function, and would keep stale callees.
    """
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parents[1] / "core" / "problem.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("slplink")) / digest
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


_CACHE = _cache_folder()


class _ForgivingCache(caching.FunctionCache):
    """A damaged file, or a disk too full for a new one, costs a compilation and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling fails in many ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    compiled = numba.njit(nogil=True, **_FLAGS)(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        if _CACHE is not None and not numba.config.DISABLE_JIT:
            compiled._cache = _ForgivingCache(function)  # what cache=True does, with Numba's own class
    finally:
        numba.config.CACHE_DIR = usual
    return compiled


def rule(function: F) -> F:
    """Compile a function that allocates nothing, and so can skip counting references to its arrays.

    Only compiled code may call it. Python calls ``standalone(function)``. It is always inlined: a call copies the
    description of each array in its tuples, which on a small system costs more than the work.
    """
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function)


def standalone(function: F) -> F:
    return kernel(function.py_func)  # type: ignore[attr-defined]


class _Compiling(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache. Pausing garbage collection shortens it."""

    announced, depth, collecting = False, 0, True

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""  # a function made by exec has none
        if not self.depth and not module.startswith(__package__):
            return
        if not self.announced:
            later = "later runs skip this" if _CACHE else "set NUMBA_CACHE_DIR to a writable folder to keep them"
            logging.getLogger("slplink").warning("Compiling the solvers for this machine (%s)...", later)
        if not self.depth:
            self.announced, self.collecting = True, gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if self.depth == 1 and self.collecting:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


event.register("numba:compile", _Compiling())
