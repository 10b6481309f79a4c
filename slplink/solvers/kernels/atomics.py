"""Atomic operations with which threads pass work to each other inside a kernel, through an array of 64-bit flags.

A thread that reads a flag also sees all that the writing thread had stored before it wrote that flag.
"""

import ctypes
import sys
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from slplink.solvers.kernels.jit import rule

CACHE_LINE = 8
"""The length of a cache line, in 64-bit numbers. Data that different threads write is kept in different lines."""
_NEAREST_CACHE, _DATA = 3, 1  # as LLVM's prefetch counts them
_YIELD = ctypes.windll.kernel32.SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).sched_yield  # type: ignore[attr-defined,unused-ignore]
llvmlite.binding.add_symbol("slplink_yield", ctypes.cast(_YIELD, ctypes.c_void_p).value)


def _first_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, values[0]).data


@intrinsic
def read(_context: Any, flag: Any) -> Any:
    """Return ``flag[0]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_first_entry(context, builder, signature, values), "acquire", 8)

    return types.int64(flag), generate


@intrinsic
def write(_context: Any, flag: Any, value: Any) -> Any:
    """``flag[0] = value``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[1], _first_entry(context, builder, signature, values), "release", 8)

    return types.void(flag, types.int64), generate


@intrinsic
def replace(_context: Any, flag: Any, old: Any, new: Any) -> Any:
    """Set ``flag[0]`` to ``new`` if it equals ``old``, and return whether it did. Only one thread can succeed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _first_entry(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(pointer, values[1], values[2], "acq_rel", "acquire"), 1)

    return types.boolean(flag, types.int64, types.int64), generate


@intrinsic
def yield_core(_context: Any) -> Any:
    """Let the operating system run another thread on this core, if one is waiting."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        prototype = ir.FunctionType(cgutils.int32_t, [])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, "slplink_yield"), [])

    return types.void(), generate


@intrinsic(prefer_literal=True)
def _prefetch(_context: Any, array: Any, for_writing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_first_entry(context, builder, signature, values), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (int(for_writing.literal_value), _NEAREST_CACHE, _DATA)]
        prototype = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], prototype), [address, *hints])

    return types.void(array, for_writing), generate


@rule
def fetch(array: np.ndarray) -> None:
    """Prefetch all cache lines of an array at once. Otherwise they would come from the other core one by one."""
    for first in range(0, len(array), CACHE_LINE):
        _prefetch(array[first:], False)


@rule
def fetch_for_writing(array: np.ndarray) -> None:
    """Prefetch an array that this thread will overwrite, and that no other thread needs until then."""
    for first in range(0, len(array), CACHE_LINE):
        _prefetch(array[first:], True)
