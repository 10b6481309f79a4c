"""Deciding which array of a file is the channel. If that is not clear, an error asks the user."""

import itertools
import re
import textwrap

from slplink.channels.files.variable import PART_NAMES, POLAR, Variable
from slplink.errors import InputError

MAX_LISTING = 600
"""The most characters in a message's list of the variables of a file."""
MAX_PAIRED = 300
"""Pairs of a real and an imaginary part are searched for only among the first real arrays, up to this number."""
_CHANNEL_NAME = re.compile(r"(^|[._])(h([_\d.]|$)|(?-i:H[a-zA-Z])|chan|csi|cfr)", re.IGNORECASE)
_LINK_NAME = re.compile(r"(^|\.)(h[a-z]{1,2}|g(_\w+)?)$")
"""Papers on reflecting surfaces call a user's links hd, hr or g."""


def choose_variables(found: list[Variable], wanted: str | None) -> list[Variable]:
    """Return the channel: one array, or its real and imaginary parts."""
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
    """Return the complex matrices and the pairs of real and imaginary parts, with likely names first.

    If there are none, return the real matrices.
    """
    arrays = list(filter(_usable, found))
    matrices = list(filter(_is_matrix, arrays)) or arrays
    real = [variable for variable in matrices if variable.kind == "real"]
    pairs = [[a, b] for a, b in itertools.permutations(real[:MAX_PAIRED], 2) if _named_as_parts(a, b)]
    likely = [[variable] for variable in matrices if variable.kind == "complex"] + pairs
    if not likely:
        likely = [[variable] for variable in real]
    return sorted(likely, key=lambda parts: not _named_as_channel(parts[0]))


def _only_channel(found: list[Variable]) -> list[Variable]:
    options = candidates(found)
    if not options:
        raise InputError(f"no numeric matrix found. {_holds(found)}")
    best, *others = options
    rest = [variable for variable in found if variable not in best]
    if _has_rival(best[0], others, rest):
        raise InputError(f"{_holds(found)} Pass --channel-variable NAME, or REAL,IMAG for two parts.")
    return best


def _has_rival(best: Variable, others: list[list[Variable]], rest: list[Variable]) -> bool:
    """Return whether another candidate, or any other variable of the file, could also be the channel."""
    if any(_is_another_link(variable, best) for variable in rest):
        return True
    named = [variable for variable in rest if _named_as_channel(variable)]
    if _named_as_channel(best) and not best.cell_axes:  # cells compete with H only if named like a channel
        rivals = [parts for parts in others if not parts[0].cell_axes or _named_as_channel(parts[0])]
        return bool(rivals) or any(variable.may_be_channel for variable in named)
    if others or any(variable.may_be_channel for variable in rest):
        return True
    if _named_as_channel(best):
        return False
    return any(_is_matrix(variable) or not variable.numeric for variable in named)


def _is_another_link(vector: Variable, matrix: Variable) -> bool:
    """Return whether a complex vector may be one user's channel that is stored beside a single matrix.

    This happens with a reflecting surface.
    """
    lengths, sides = ([size for size in each.shape if size > 1] for each in (vector, matrix))
    if vector.kind != "complex" or len(lengths) != 1 or len(sides) != 2 or lengths[0] not in sides:
        return False
    if (matrix.name, vector.name) == ("H", "h"):  # a row that a loop has left in the workspace
        return False
    return bool(_LINK_NAME.search(vector.name)) or _named_as_channel(vector) or not _named_as_channel(matrix)


def _named(found: list[Variable], name: str) -> Variable:
    variable = next((variable for variable in found if variable.name in (name, _dotted(name))), None)
    if variable is None:
        raise InputError(f"no numeric matrix is named {name!r}. {_holds(found)}")
    if not _usable(variable):
        raise InputError(f"{variable} is not a numeric matrix.")
    return variable


def _dotted(name: str) -> str:
    """Convert an HDF5 path to the dotted name that a variable has here."""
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
    """Return whether the names differ only in a word for the part at their start or their end, as H_re and H_im do."""
    if not _are_parts(real, imaginary):
        return False
    real_name = real.name.lower()
    imaginary_name = imaginary.name.lower()
    for real_word, imaginary_word in PART_NAMES:
        if real_name.startswith(real_word) and imaginary_name == imaginary_word + real_name.removeprefix(real_word):
            return True
        if real_name.endswith(real_word) and imaginary_name == real_name.removesuffix(real_word) + imaginary_word:
            return True
    return False
