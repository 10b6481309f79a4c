"""Which array of a file is the channel, and what its axes mean. Where there is doubt, it asks."""

import itertools
import re
from collections.abc import Sequence

from slplink.channels.files.variable import Variable
from slplink.errors import InputError, fold, unknown

AXES = ("users", "antennas", "realizations", "positions", "parts")
_ALIASES = {"k": "users", "nt": "antennas", "realisations": "realizations", "realisation": "realizations"}
_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"))


def choose_variables(found: list[Variable], wanted: str | None) -> list[Variable]:
    """The channel: one array, or its real and imaginary parts."""
    holds = f"The file holds {', '.join(map(str, found)) or 'no arrays'}."
    numeric = {v.name: v for v in found if v.kind in ("real", "complex") and len(v.shape) >= 2 and 0 not in v.shape}
    if wanted:
        names = [name.strip() for name in wanted.split(",")]
        if missing := [name for name in names if name not in numeric]:
            raise InputError(f"no numeric matrix is named {missing[0]!r}. {holds}")
        chosen = [numeric[name] for name in names]
        if len(chosen) > 1 and not (len(chosen) == 2 and _are_parts(*chosen)):
            raise InputError(f"--channel-variable takes one name, or two real arrays of one shape. {holds}")
        return chosen
    matrices = [v for v in numeric.values() if sum(size > 1 for size in v.shape) > 1] or list(numeric.values())
    pairs = [[a, b] for a, b in itertools.permutations(matrices, 2) if _are_parts(a, b) and _named_as_parts(a, b)]
    candidates = [[v] for v in matrices if v.kind == "complex"] + pairs or [[v] for v in matrices]
    if not candidates:
        raise InputError(f"no numeric matrix found. {holds}")
    if len(candidates) > 1:
        raise InputError(f"{holds} Pass --channel-variable NAME, or REAL,IMAG for two parts.")
    return candidates[0]


def _are_parts(real: Variable, imaginary: Variable) -> bool:
    return real.kind == imaginary.kind == "real" and real.shape == imaginary.shape


def _named_as_parts(real: Variable, imaginary: Variable) -> bool:
    a, b = real.name.lower(), imaginary.name.lower()
    return any(
        (a.startswith(x) and b == y + a[len(x) :]) or (a.endswith(x) and b == a[: -len(x)] + y) for x, y in _PAIRS
    )


def parse_axes(text: str | Sequence[str]) -> tuple[str, ...]:
    """``"antennas, users"`` as a tuple of names from ``AXES``."""
    words = re.findall(r"[^\s,;]+", text if isinstance(text, str) else " ".join(map(str, text)))
    known = {**{axis: axis for axis in AXES}, **{axis[:-1]: axis for axis in AXES}, **_ALIASES}
    for word in words:
        if fold(word) not in known:
            raise unknown("axis", word, AXES)
    axes = tuple(known[fold(word)] for word in words)
    pool = "positions" in axes
    if (
        axes.count("antennas") != 1
        or axes.count("parts") > 1
        or axes.count("users") != (0 if pool else 1)
        or (pool and "realizations" in axes)
    ):
        raise InputError(f"{','.join(axes)}: name antennas once, and either users (and realizations) or positions.")
    return axes


def choose_axes(
    chosen: list[Variable], axes: tuple[str, ...] | None, users: int | None, antennas: int | None
) -> tuple[str, ...]:
    """The meaning of each axis: as given, or the only one that fits the sizes."""
    variable, shape = chosen[0], chosen[0].shape
    lone_real = len(chosen) == 1 and variable.kind == "real"
    if axes:
        if len(axes) == len(shape) + 1 and axes[-1] == "realizations":  # MATLAB drops a last axis of size 1
            axes = axes[:-1]
        if len(axes) != len(shape):
            raise InputError(f"--channel-axes names {len(axes)} axes, but {variable} has {len(shape)}.")
        if "parts" in axes and not (lone_real and shape[axes.index("parts")] == 2):
            raise InputError(f"'parts' must name an axis of size 2 of a real array, and {variable} has none there.")
        return axes
    if lone_real and len(shape) > 2 and 2 in shape:
        raise InputError(
            f"{variable} may hold real and imaginary parts on an axis. Pass --channel-axes with a name for "
            f"each axis, from {', '.join(AXES)}."
        )
    fits = [
        (u, a)
        for u, a in itertools.permutations(range(len(shape)), 2)
        if users in (None, shape[u]) and antennas in (None, shape[a])
    ]
    if len(fits) == 1:
        names = dict(zip(fits[0], ("users", "antennas"), strict=True))
        return tuple(names.get(axis, "realizations") for axis in range(len(shape)))
    extra = ["realizations"] * (len(shape) - 2)
    orders = [["antennas", "users", *extra], ["users", "antennas", *extra]]
    orders.append([*extra, "users", "antennas"] if extra else ["positions", "antennas"])
    cause = "the order of its axes is not known" if fits else "no two axes have the given --users and --antennas"
    raise InputError(
        f"{variable}: {cause}. Pass --channel-axes, such as {' or '.join(','.join(order) for order in orders)}; "
        "or --users and --antennas, if the sizes tell the axes apart."
    )
