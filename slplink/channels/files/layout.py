"""What the axes of a channel's array mean. Where there is doubt, it asks."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slplink.channels.files.variable import Variable
from slplink.errors import InputError, fold, unknown

AXES = ("users", "antennas", "realizations", "drops", "subcarriers", "symbols", "positions", "paths", "parts")
WITHIN_A_DROP = ("subcarriers", "symbols")
SIONNA = ("drops", "users", "users", "antennas", "antennas", "symbols", "subcarriers")
"""Sionna's frequency response: batch, receivers, their antennas, transmitters, their antennas, time, frequency."""
MOST_PLAIN_AXES = 5
"""An array from Python with more is likelier to come from a ray tracer than to be ``[..., K, Nt]``."""
_NAMES = {
    **{axis: axis for axis in AXES},
    **{axis[:-1]: axis for axis in AXES},
    **{"k": "users", "nt": "antennas", "realisations": "realizations", "realisation": "realizations"},
}
_LABELS = _NAMES | {"ue": "users", "rx": "users", "tx": "antennas"} | dict.fromkeys(("complex", "ri", "reim"), "parts")
Axes = tuple[str, ...]


class Layout(NamedTuple):
    axes: Axes
    reason: str


def parse_axes(text: str | Sequence[str]) -> Axes:
    """``"antennas, users"`` as a tuple of names from ``AXES``."""
    words = re.findall(r"[^\s,;]+", text if isinstance(text, str) else " ".join(map(str, text)))
    for word in words:
        if fold(word) not in _NAMES:
            raise unknown("axis", word, AXES)
    axes = tuple(_NAMES[fold(word)] for word in words)
    if not _complete(axes):
        raise InputError(f"{','.join(axes)}: name the antennas, and either users or positions; parts at most once.")
    return axes


def choose_axes(
    chosen: list[Variable], axes: Axes | None, users: int | None, antennas: int | None, from_python: bool = False
) -> Layout:
    """The meaning of each axis: as given, as the sizes leave no doubt, or by a convention that applies."""
    variable = chosen[0]
    shape = variable.shape
    lone_real = len(chosen) == 1 and variable.kind == "real"
    if axes:
        axes = _as_given(variable, axes, users, antennas)
        if "parts" in axes and not (lone_real and shape[axes.index("parts")] == 2):
            raise InputError(f"'parts' must name an axis of size 2 of a real array, and {variable} has none there.")
        return Layout(axes, "as given")
    labelled = labelled_axes(variable)
    may_have_parts = lone_real and len(shape) > 2 and 2 in shape
    has_parts = "parts" in labelled and may_have_parts and shape[labelled.index("parts")] == 2
    if may_have_parts and not has_parts:
        raise InputError(
            f"{variable} may hold real and imaginary parts on an axis. Pass --channel-axes with a name for "
            f"each axis, from {', '.join(AXES)}."
        )
    fits = [each for each in _readings(variable) if _fits(shape, each, users, antennas)]
    if len(fits) == 1 and not has_parts:
        return Layout(fits[0], "since nothing else fits the sizes")
    for layout in _conventions(variable, has_parts, from_python):
        if _fits(shape, layout.axes, users, antennas):
            if layout.axes is SIONNA:
                _refuse_uplink(variable)
            return layout
    raise _ask(variable, bool(fits))


def _conventions(variable: Variable, has_parts: bool, from_python: bool) -> Iterator[Layout]:
    """The customary layouts that apply to an array, the most trusted first."""
    rank = len(variable.shape)
    labelled = labelled_axes(variable)
    if _complete(labelled) and ("parts" in labelled) == has_parts:
        yield Layout(labelled, "by the names of its dimensions")
    if rank == len(SIONNA) and not variable.cell_axes:
        yield Layout(SIONNA, "as Sionna's frequency response")
    if from_python and rank <= MOST_PLAIN_AXES:
        yield Layout(_with_realizations(variable.shape, -2, -1), "as [..., K, Nt]")


def _refuse_uplink(variable: Variable) -> None:
    """In Sionna's layout, the users are the receivers only on a downlink."""
    _, receivers, _, transmitters, *_ = variable.shape
    if receivers == 1 and transmitters > 1:
        raise InputError(
            f"{variable} has one receiver and {transmitters} transmitters, as an uplink has. Pass --channel-axes "
            f"drops,antennas,antennas,users,users,symbols,subcarriers if so, or else {','.join(SIONNA)}."
        )


def labelled_axes(variable: Variable) -> Axes:
    """What the file's own names for the axes say, if it has any."""
    return tuple(_LABELS.get(fold(label), "realizations") for label in variable.labels)


def guess_axes(variable: Variable) -> Axes:
    """The likeliest reading, which a run never relies on: few users, no fewer antennas, and next to each other."""

    def unlikeliness(axes: Axes) -> tuple[bool, bool, bool, int]:
        user_axis = axes.index("users")
        antenna_axis = axes.index("antennas")
        users = variable.shape[user_axis]
        antennas = variable.shape[antenna_axis]
        apart = abs(user_axis - antenna_axis) > 1
        return 1 in (users, antennas), users > antennas, apart, users * antennas

    return min(_readings(variable), key=unlikeliness)


def size_of(name: str, shape: tuple[int, ...], axes: Axes) -> int:
    """Axes of one name count together, as the rows and columns of an antenna array do."""
    return math.prod(size for size, axis in zip(shape, axes, strict=True) if axis == name)


def _complete(axes: Axes) -> bool:
    return "antennas" in axes and ("users" in axes) != ("positions" in axes) and axes.count("parts") <= 1


def _fits(shape: tuple[int, ...], axes: Axes, users: int | None, antennas: int | None) -> bool:
    users_fit = "positions" in axes or users in (None, size_of("users", shape, axes))
    return users_fit and antennas in (None, size_of("antennas", shape, axes))


def _with_realizations(shape: tuple[int, ...], users: int, antennas: int) -> Axes:
    axes = ["realizations"] * len(shape)
    axes[users], axes[antennas] = "users", "antennas"
    return tuple(axes)


def _readings(variable: Variable) -> list[Axes]:
    """Each way to take one axis for the users and one for the antennas. A cell holds all antennas."""
    pairs = itertools.permutations(range(len(variable.shape)), 2)
    return [_with_realizations(variable.shape, *pair) for pair in pairs if pair[1] not in variable.cell_axes]


def _as_given(variable: Variable, names: Axes, users: int | None, antennas: int | None) -> Axes:
    """The names, laid on the axes. Those of a cell array may start with the cells, as ``H{r}(k, n)`` does."""
    shape = variable.shape
    cells = variable.cell_axes
    axes = _laid_on(variable, names, range(len(shape)))
    inner = [axis for axis in range(len(shape)) if axis not in cells]
    if not cells or len(names) > len(shape):
        return axes

    def objections(reading: Axes) -> tuple[bool, bool]:
        wrong_sizes = not _fits(shape, reading, users, antennas)
        no_antennas_in_a_cell = all(reading[axis] != "antennas" for axis in inner)
        return wrong_sizes, no_antennas_in_a_cell

    def system_size(reading: Axes) -> tuple[int, int]:
        return size_of("users", shape, reading), size_of("antennas", shape, reading)

    def overloaded(reading: Axes) -> bool:
        return size_of("users", shape, reading) > size_of("antennas", shape, reading)

    cells_first = _laid_on(variable, names, [*cells, *inner])
    if objections(cells_first) != objections(axes):
        return min(axes, cells_first, key=objections)
    sizes_differ = system_size(axes) != system_size(cells_first)
    cells_first_is_unlikely = overloaded(cells_first) and not overloaded(axes)
    if sizes_differ and not cells_first_is_unlikely and not any(objections(axes)):
        raise InputError(f"{variable}: {','.join(names)} may name the cells first or last. Add --users and --antennas.")
    return axes


def _laid_on(variable: Variable, names: Axes, order: Sequence[int]) -> Axes:
    """Axes of size 1 need no name, and MATLAB drops them at the end."""
    long_axes = [axis for axis in order if variable.shape[axis] > 1]
    while len(names) > len(order) and names[-1] in ("realizations", "drops", "paths", *WITHIN_A_DROP):
        names = names[:-1]
    if len(names) not in (len(order), len(long_axes)):
        raise InputError(f"--channel-axes names {len(names)} axes, but {variable} has {len(order)}.")
    named_axes = order if len(names) == len(order) else long_axes
    named = dict(zip(named_axes, names, strict=True))
    return tuple(named.get(axis, "realizations") for axis in range(len(order)))


def _ask(variable: Variable, some_fit: bool) -> InputError:
    extra = ["realizations"] * (len(variable.shape) - 2)
    orders = [["antennas", "users", *extra], ["users", "antennas", *extra]]
    orders.append([*extra, "users", "antennas"] if extra else ["positions", "antennas"])
    if variable.cell_axes:
        orders = [list(guess_axes(variable))]
    cause = "the order of its axes is not known" if some_fit else "no two axes have the given --users and --antennas"
    return InputError(
        f"{variable}: {cause}. Pass --channel-axes, such as {' or '.join(','.join(order) for order in orders)}; "
        "or --users and --antennas, if the sizes tell the axes apart."
    )
