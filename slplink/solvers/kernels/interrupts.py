"""Letting Ctrl-C stop a kernel. Python handles a signal only while it runs, so a long loop calls it at times."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from slplink.solvers.kernels.jit import rule
from slplink.support.interrupts import raise_if_abandoned

STEPS_BETWEEN_CHECKS = 256
"""A check takes about a microsecond, which is negligible beside this many iterations of any solver."""


@intrinsic
def _visit_python(_context: Any) -> Any:
    """Call ``raise_if_abandoned``. Its exception, or that of a signal's handler, ends the kernel."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        python = context.get_python_api(builder)
        interpreter = python.gil_ensure()
        module = python.import_module(context.insert_const_string(builder.module, raise_if_abandoned.__module__))
        failed = cgutils.alloca_once_value(builder, cgutils.true_bit)
        with builder.if_then(cgutils.is_not_null(builder, module)):
            answer = python.call_method(module, raise_if_abandoned.__name__)
            builder.store(cgutils.is_null(builder, answer), failed)
            python.decref(answer)
            python.decref(module)
        python.gil_release(interpreter)
        with builder.if_then(builder.load(failed), likely=False):
            context.call_conv.return_exc(builder)

    return types.void(), generate


@rule
def allow_interrupt(step: int, period: int = STEPS_BETWEEN_CHECKS) -> None:
    """Call this in each step of a loop whose length the user can set. It checks for Ctrl-C once in every period."""
    if step % period == period - 1:
        _visit_python()
