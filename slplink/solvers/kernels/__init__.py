"""The compiled loops behind the built-in precoders. Nothing here validates its input.

Vectors over the 2K constraints hold the two entries of user k at 2k and 2k + 1. The real matrix A is never
formed: Ax is ``project(rows, Hx)`` and A'w is ``H^H combine(rows, w)``.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slplink.solvers.kernels import (
        active_set,
        arrays,
        beamformers,
        blind,
        c2po,
        combiners,
        demapper,
        egpa,
        expected_errors,
        frame_descent,
        frame_guard,
        frame_leakage,
        frame_points,
        interior_point,
        jit,
        lane_active_set,
        lane_linear,
        layered,
        least_ber,
        linear,
        max_margin,
        measures,
        messages,
        perturbation,
        pivoting,
        pslp,
        pslp_messages,
        pslp_rules,
        pslp_units,
        sets,
        single_slot,
        slots,
        squid,
        tails,
        units,
        vector_fft,
        vectors,
        warm_start,
        waveforms,
    )  # fmt: skip

__all__ = [
    "active_set", "arrays", "beamformers", "blind", "c2po", "combiners", "demapper", "egpa", "expected_errors",
    "frame_descent", "frame_guard", "frame_leakage", "frame_points", "interior_point", "jit", "lane_active_set",
    "lane_linear", "layered", "least_ber", "linear", "max_margin", "measures", "messages", "perturbation", "pivoting",
    "pslp", "pslp_messages", "pslp_rules", "pslp_units", "sets", "single_slot", "slots", "squid", "tails", "units",
    "vector_fft", "vectors", "warm_start", "waveforms",
]  # fmt: skip


def __getattr__(name: str) -> ModuleType:
    """Load a module on its first use. Importing Numba would double the time that the command takes to refuse a typo."""
    if name not in __all__:
        raise AttributeError(name)
    return importlib.import_module(f"{__name__}.{name}")
