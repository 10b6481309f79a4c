"""Which array of a file is the channel. Where there is doubt, it asks."""

import itertools
import re
import textwrap

from slplink.channels.files.variable import PART_NAMES, POLAR, Variable
from slplink.errors import InputError

MAX_LISTING = 600
"""Characters, for a file's variables in a message."""
MAX_PAIRED = 300
"""Among more real arrays than this, no pair of parts is looked for."""
_CHANNEL_NAME = re.compile(r"(^|[._])(h([_\d.]|$)|(?-i:H[a-zA-Z])|chan|csi|cfr)", re.IGNORECASE)


def choose_variables(found: list[Variable], wanted: str | None) -> list[Variable]:
    """The channel: one array, or its real and imaginary parts."""
    names = [name.strip() for name in wanted.split(",")] if wanted else []
    if len(names) > 1:
        chosen = [_named(found, name) for name in names]
        if len(chosen) > 2 or not _are_parts(*chosen):
            raise InputError(f"--channel-variable takes one name, or two real arrays of one shape. {_holds(found)}")
        if POLAR.search(wanted or ""):
            raise InputError(f"{wanted} seems to name a phase: save complex numbers, or real and imaginary parts.")
        return chosen
    if names:  # it may name a struct or a group
        fields = [variable for variable in found if variable.name.startswith(f"{_dotted(names[0])}.")]
        return _only_channel(fields) if fields else [_named(found, names[0])]
    return _only_channel(found)


def candidates(found: list[Variable]) -> list[list[Variable]]:
    """The complex matrices and the pairs of parts; failing those, the real matrices. Likely names come first."""
    arrays = list(filter(_usable, found))
    matrices = list(filter(_is_matrix, arrays)) or arrays
    real = [variable for variable in matrices if variable.kind == "real"]
    pairs = [[a, b] for a, b in itertools.permutations(real[:MAX_PAIRED], 2) if _named_as_parts(a, b)]
    likely = [[variable] for variable in matrices if variable.kind == "complex"] + pairs
    return sorted(likely or [[variable] for variable in real], key=lambda parts: not _named_as_channel(parts[0]))


def _only_channel(found: list[Variable]) -> list[Variable]:
    options = candidates(found)
    if not options:
        raise InputError(f"no numeric matrix found. {_holds(found)}")
    best, *others = options
    rest = [variable for variable in found if variable not in best]
    named = [variable for variable in rest if _named_as_channel(variable)]
    if _named_as_channel(best[0]) and not best[0].cell_axes:  # cells do not rival a plain H, unless named alike
        doubt = any(not parts[0].cell_axes or _named_as_channel(parts[0]) for parts in others)
        doubt |= any(variable.may_be_channel for variable in named)
    else:
        doubt = bool(others) or any(variable.may_be_channel for variable in rest)
        doubt |= not _named_as_channel(best[0]) and any(_is_matrix(each) or not each.numeric for each in named)
    if doubt:
        raise InputError(f"{_holds(found)} Pass --channel-variable NAME, or REAL,IMAG for two parts.")
    return best


def _named(found: list[Variable], name: str) -> Variable:
    variable = next((variable for variable in found if variable.name in (name, _dotted(name))), None)
    if variable is None:
        raise InputError(f"no numeric matrix is named {name!r}. {_holds(found)}")
    if not _usable(variable):
        raise InputError(f"{variable} is not a numeric matrix.")
    return variable


def _dotted(name: str) -> str:
    """An HDF5 path, as variables are named here."""
    return name.strip("/").replace("/", ".")


def _holds(found: list[Variable]) -> str:
    likely_first = sorted(found, key=lambda variable: variable.kind != "complex" and not variable.may_be_channel)
    listing = textwrap.shorten(", ".join(map(str, likely_first)), MAX_LISTING, placeholder=" and more")
    return f"The file holds {listing or 'no arrays'}."


def _usable(variable: Variable) -> bool:
    return variable.numeric and len(variable.shape) >= 2 and 0 not in variable.shape


def _is_matrix(variable: Variable) -> bool:
    return sum(size > 1 for size in variable.shape) > 1


def _named_as_channel(variable: Variable) -> bool:
    return bool(_CHANNEL_NAME.search(variable.name))


def _are_parts(real: Variable, imaginary: Variable) -> bool:
    return real.kind == imaginary.kind == "real" and real.shape == imaginary.shape


def _named_as_parts(real: Variable, imaginary: Variable) -> bool:
    a, b = real.name.lower(), imaginary.name.lower()
    return _are_parts(real, imaginary) and any(
        (a.startswith(x) and b == y + a[len(x) :]) or (a.endswith(x) and b == a[: -len(x)] + y) for x, y in PART_NAMES
    )
