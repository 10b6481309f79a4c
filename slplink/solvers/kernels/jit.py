"""How the kernels are compiled, and where the machine code is kept."""

import contextlib
import gc
import hashlib
import importlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import llvmlite.binding
import numba
import platformdirs
from numba.core import caching, codegen, event, sigutils

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_FLAGS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def _processor() -> str:
    """Return the kind of processor for which Numba compiles, with all the instructions that it may use."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    name = name or llvmlite.binding.get_host_cpu_name()
    features = codegen.get_host_cpu_features() if features is None else features
    return f"{llvmlite.binding.get_process_triple()} {name} {features}"


def has_wide_registers() -> bool:
    """Return whether Numba compiles for AVX-512."""
    return "+avx512f" in _processor()


def _cache_folder() -> str | None:
    """Return a writable folder outside the install, named after the kernels' sources and the kind of processor.

    Numba's own check sees only the file of the outermost function, and would keep stale callees. Its index does tell
    processors apart. But two machines that compile at the same time choose the same name for their files of code.
    """
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parents[1] / "core" / "problem.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources) + _processor().encode()).hexdigest()[:16]
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("slplink")) / digest
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


_CACHE = _cache_folder()
_KERNELS: dict[tuple[str, str], Any] = {}  # by module and name
_this_thread = threading.local()


class MissingKernel(NamedTuple):
    """A kernel that is not in the cache for some types of arguments. Another process can compile it."""

    module: str
    name: str
    signature: Any

    def compile(self) -> None:
        _LISTENER.announced = True  # the process that requested the kernel announces the compilation
        importlib.import_module(self.module)
        _KERNELS[self.module, self.name].compile(self.signature)


class _NotCachedError(BaseException):
    """Ends a call that would have to compile. An ``except Exception`` clause does not catch it."""


def first_missing(call: Callable[[], Any]) -> MissingKernel | None:
    """Run a call until it needs a kernel that is not in the cache, and return that kernel. Nothing is compiled.

    Where there is no cache, the call compiles as usual.
    """
    _this_thread.only_cached = True
    try:
        call()
    except _NotCachedError as error:
        return error.args[0]
    finally:
        _this_thread.only_cached = False
    return None


class _ForgivingCache(caching.FunctionCache):
    """A cache in which a damaged file or a full disk only causes another compilation, and no error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = None
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:  # unpickling fails in many ways
            with contextlib.suppress(OSError):
                self.flush()
        # Two processes that save one kernel for different types at the same time can mix up its files.
        if loaded is not None and tuple(loaded.signature.args) == tuple(sigutils.normalize_signature(sig)[0]):
            return loaded
        if getattr(_this_thread, "only_cached", False):
            raise _NotCachedError(MissingKernel(self._py_func.__module__, self._py_func.__qualname__, sig))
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
    _KERNELS[function.__module__, function.__qualname__] = compiled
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
    """Announces once that kernels are being compiled, and pauses garbage collection to compile them faster."""

    announced, depth, collecting = False, 0, True

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""  # a function made by exec has none
        if not self.depth and not module.startswith(__package__):
            return
        announce_compiling()
        if not self.depth:
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if self.depth == 1 and self.collecting:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


_LISTENER = _Compiling()
event.register("numba:compile", _LISTENER)


def announce_compiling() -> None:
    """Announce that kernels are being compiled, unless this process has already done so."""
    if not _LISTENER.announced:
        later = "they are kept for later runs" if _CACHE else "set NUMBA_CACHE_DIR to a writable folder to keep them"
        logging.getLogger("slplink").warning(
            "Compiling the solvers that were not used before, which can take a minute (%s)...", later
        )
    _LISTENER.announced = True
