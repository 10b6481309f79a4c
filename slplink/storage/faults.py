"""A precoder's failure as it is kept: the report, and the slot that caused it."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slplink.core.frames import Frame
from slplink.core.power_groups import GroupLimit
from slplink.core.power_limit import Mode, PowerLimit
from slplink.core.problem import Problem
from slplink.errors import InputError
from slplink.hardware.front_ends import is_limited
from slplink.modulation.constellations import Constellation, standard
from slplink.modulation.mixed import make_modulation, mixed
from slplink.storage.records import check_version
from slplink.support.parts import is_built_in
from slplink.support.text_files import reading

SLOT_FORMAT = 1
_TABLES = ("points", "normals", "pinned")
"""The attributes that are stored for a user's own constellation."""
_CONTEXT = "context."


@dataclass(frozen=True)
class Fault:
    report: str
    slot: bytes | None = None  # the content of a .npz file; None if the worker died


def pack_slot(problem: Problem) -> bytes:
    """Return the content of a .npz file that ``load_slot`` reads."""
    names = ("channel", "symbols", "sinr_db", "noise_variance", "power_budget")
    arrays = {name: getattr(problem, name) for name in names if getattr(problem, name) is not None}
    arrays["error_variance"] = problem.given_error
    if len(problem.power_groups) > 1:
        arrays["power_groups"] = problem.power_groups
    if all(standard(group.constellation) for group in problem.constellation.groups):
        members = getattr(problem.constellation, "members", [problem.constellation])
        arrays["modulation"] = mixed([standard(member) or member for member in members]).name
    else:
        arrays |= {table: getattr(problem.constellation, table) for table in _TABLES}
        arrays["modulation"] = problem.constellation.name
    if is_limited(problem.front_end) and is_built_in(problem.front_end):
        arrays["front_end"] = repr(problem.front_end)
    arrays |= {f"{_CONTEXT}{name}": array for name, array in problem.context.items()}
    if isinstance(problem, Frame):
        arrays |= {"fft_size": problem.fft_size, "pilot_symbols": np.array(problem.pilot_symbols, int)}
    if problem.capped:
        arrays["capped"] = True
    content = io.BytesIO()
    np.savez(content, format_version=SLOT_FORMAT, shared_budget=problem.shared_budget, **arrays)
    return content.getvalue()


def load_slot(path: str | Path) -> Problem:
    """Load the slot, block, batch or frame on which a precoder failed, from the file that the run saved.

    A front end of your own is not in the file: add it with ``with_front_end``.

    Args:
        path: a ``failed_*.npz`` in a run's folder.

    >>> import slplink
    >>> class Broken(slplink.Precoder):
    ...     def solve(self, slot):
    ...         return 1 / 0
    >>> _ = slplink.run(precoders=Broken, users=2, antennas=4, realizations=4, out="broken")
    >>> slplink.load_slot("broken/failed_1_Broken.npz").channel.shape  # [K, Nt]
    (2, 4)
    """
    with reading(Path(path)), np.load(path, allow_pickle=False) as file:
        if "modulation" not in file:
            raise InputError(f"{path}: not a slot that slplink saved.")
        arrays = dict(file)
        check_version(int(arrays.pop("format_version")), Path(path))
        return _unpack_slot(arrays)


def _unpack_slot(arrays: dict[str, Any]) -> Problem:
    """Undo ``pack_slot``. The arrays that are not taken out here are arguments of ``Problem`` as they stand."""
    name = str(arrays.pop("modulation"))
    tables = [arrays.pop(table) for table in _TABLES if table in arrays]
    constellation = Constellation(name, *tables) if tables else make_modulation(name)
    shared_by = "block" if arrays.pop("shared_budget", False) else "slot"
    mode: Mode = "cap" if arrays.pop("capped", False) else "spend"
    sizes = tuple(np.ravel(arrays.pop("power_groups", ())).tolist())
    limit = GroupLimit(mode, shared_by, sizes) if sizes else PowerLimit(mode, shared_by)
    context_keys = [key for key in arrays if key.startswith(_CONTEXT)]
    arrays["context"] = {key.removeprefix(_CONTEXT): arrays.pop(key) for key in context_keys}
    arrays["front_end"] = str(arrays.get("front_end", "ideal"))
    if "fft_size" not in arrays:
        return Problem(constellation=constellation, **arrays).with_power_rule(limit)
    fft_size, pilot_symbols = int(arrays.pop("fft_size")), tuple(arrays.pop("pilot_symbols").tolist())
    frame = Frame(constellation=constellation, fft_size=fft_size, **arrays)
    frame.pilot_symbols = pilot_symbols
    return frame.with_power_rule(limit)
