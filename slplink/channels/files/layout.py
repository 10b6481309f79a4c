"""Deciding what the axes of a channel array mean. If that is not clear, an error asks the user."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slplink.channels.files.variable import Variable
from slplink.errors import InputError, fold, unknown

AXES = (
    *("users", "receive_antennas", "antennas", "realizations", "drops", "subcarriers", "symbols", "positions"),
    *("paths", "parts"),
)
ORDERS = ("centred_bins", "fft_bins")
"""Two more names for an axis of subcarriers. Each states the order of the bins."""
WITHIN_A_DROP = ("subcarriers", "symbols")
SIONNA = ("drops", "users", "users", "antennas", "antennas", "symbols", "subcarriers")
"""Sionna's frequency response: batch, receivers, their antennas, transmitters, their antennas, time, frequency."""
SIONNA_RT = SIONNA[1:]
"""The layout of Sionna's ray tracer, which has no batch axis."""
DEEPMIMO = ("positions", "realizations", "antennas", "subcarriers")
"""Positions, their receive antennas, transmit antennas, subcarriers. The users of a draw use the same antenna."""
MOST_USERS_PER_ANTENNA = 2
"""No scheme serves more users per antenna than this.

A longer axis is not read as the users, unless ``--users`` gives its size.
"""
LIKELY_POOL = 512
"""``inspect`` guesses that a table with more rows or columns is a pool of positions."""
MOST_PLAIN_AXES = 5
"""An array from Python with more axes is more likely to come from a ray tracer than to be ``[..., K, Nt]``."""
_NAMES = {
    **{fold(axis): axis for axis in AXES},
    **{fold(axis)[:-1]: axis for axis in AXES},
    **{"taps": "paths", "tap": "paths", "bins": "subcarriers"},
    **{fold(order): order for order in ORDERS},
    fold("centered_bins"): "centred_bins",
    **{"k": "users", "nt": "antennas", "realisations": "realizations", "realisation": "realizations"},
}
_LABELS = {label: "subcarriers" if name in ORDERS else name for label, name in _NAMES.items()}
_LABELS |= {"ue": "users", "rx": "users", "tx": "antennas"} | dict.fromkeys(("complex", "ri", "reim"), "parts")
Axes = tuple[str, ...]


class Layout(NamedTuple):
    """The name of each axis, and why.

    Attributes:
        given: whether the user has named the axes.
        convention: Sionna's own names for the axes, if the array was recognised as an array from Sionna.
        order: the name from ``ORDERS`` that the user has given to the axis of subcarriers, if any.
    """

    axes: Axes
    reason: str
    given: bool = False
    convention: Axes | None = None
    order: str | None = None

    @property
    def stated(self) -> Axes:
        """The names that give this layout again."""
        return tuple(self.order or name if name == "subcarriers" else name for name in self.axes)


class AxisQuestionError(InputError):
    """Asks what an axis holds. ``guess`` names the axes for the likeliest answer, and ``meaning`` says it in words."""

    guess: Axes
    meaning: str


def renamed(axes: Axes, axis: int, name: str) -> Axes:
    return (*axes[:axis], name, *axes[axis + 1 :])


def parse_axes(text: str | Sequence[str]) -> Axes:
    """Parse a text such as ``"antennas, users"`` into a tuple of names from ``AXES``."""
    words = re.findall(r"[^\s,;]+", text if isinstance(text, str) else " ".join(map(str, text)))
    for word in words:
        if fold(word) not in _NAMES:
            raise unknown("axis", word, (*AXES, *ORDERS))
    axes = tuple(_NAMES[fold(word)] for word in words)
    over_frequency = [name for name in axes if name in ("subcarriers", *ORDERS)]
    if "antennas" not in axes and not over_frequency and "paths" not in axes:
        raise InputError(f"{','.join(axes)}: the axes must include antennas.")
    if {"users", "positions"} <= set(axes) or axes.count("parts") > 1:
        raise InputError(f"{','.join(axes)}: name either users or positions, and at most one axis of parts.")
    if len(over_frequency) > 1 and set(axes) & set(ORDERS):
        raise InputError(f"{','.join(axes)}: beside {' or '.join(ORDERS)}, no other axis may hold subcarriers.")
    return axes


def choose_axes(
    chosen: list[Variable], axes: Axes | None, users: int | None, antennas: int | None, from_python: bool = False
) -> Layout:
    """Return the meaning of each axis: from the given names, from unambiguous sizes, or from a known convention."""
    variable = chosen[0]
    shape = variable.shape
    lone_real = len(chosen) == 1 and variable.kind == "real"
    if axes:
        order = next((name for name in axes if name in ORDERS), None)
        axes = _as_given(variable, tuple("subcarriers" if name == order else name for name in axes), users, antennas)
        if "parts" in axes and not (lone_real and shape[axes.index("parts")] == 2):
            raise InputError(f"'parts' must name an axis of size 2 of a real array, and {variable} has none there.")
        return Layout(axes, "as given", given=True, order=order)
    labelled = labelled_axes(variable)
    may_have_parts = lone_real and len(shape) > 2 and 2 in shape
    has_parts = "parts" in labelled and may_have_parts and shape[labelled.index("parts")] == 2
    if may_have_parts and not has_parts:
        raise InputError(
            f"{variable} may hold real and imaginary parts on an axis. Pass --channel-axes with a name for "
            f"each axis, from {', '.join(AXES)}."
        )
    fits = [each for each in _readings(variable) if _fits(shape, each, users, antennas)]
    conventions = _conventions(variable, has_parts, from_python)
    customary = next((each for each in conventions if _fits(shape, each.axes, users, antennas)), None)
    if len(fits) == 1 and not has_parts and not (customary and _contradicts(shape, customary.axes, fits[0])):
        return _by_sizes(variable, fits[0], users)
    if customary is None:
        raise _ask(variable, bool(fits), antennas)
    _refuse_if_unlikely(variable, customary, users, antennas)
    return customary


def _by_sizes(variable: Variable, axes: Axes, users: int | None) -> Layout:
    """Return the only reading that fits the sizes, unless it may fit by chance."""
    shape = variable.shape
    user_axis, antenna_axis = axes.index("users"), axes.index("antennas")
    if users is None and shape[user_axis] > MOST_USERS_PER_ANTENNA * shape[antenna_axis]:
        raise InputError(
            f"{variable}: axis {user_axis + 1} would give {shape[user_axis]} users to {shape[antenna_axis]} antennas. "
            f"If that is meant, add --users {shape[user_axis]}. To draw a few users from it, pass --channel-axes "
            f"{','.join(_as_pool(shape, user_axis, antenna_axis))} with --users."
        )
    sionnas = _sionnas_axes(variable)
    if sionnas is None or sionnas[antenna_axis] != "antennas":
        return Layout(axes, "since nothing else fits the sizes")
    if sionnas[user_axis] != "users":
        raise InputError(
            f"{variable}: only axis {user_axis + 1} has {shape[user_axis]} entries for the users, but in Sionna's "
            f"layout it holds {sionnas[user_axis]}. Correct --users, or pass --channel-axes {','.join(axes)}."
        )
    return Layout(axes, "since nothing else fits the sizes", convention=sionnas)


def _contradicts(shape: tuple[int, ...], first: Axes, second: Axes) -> bool:
    """Return whether two readings disagree on the rows or the columns of H."""
    pairs = [{one, other} for size, one, other in zip(shape, first, second, strict=True) if size > 1]
    return any(len(pair) > 1 and pair & {"users", "antennas"} for pair in pairs)


def _sionnas_axes(variable: Variable) -> Axes | None:
    with_this_rank = {len(SIONNA): SIONNA, len(SIONNA_RT): SIONNA_RT}
    return None if variable.cell_axes else with_this_rank.get(len(variable.shape))


def _conventions(variable: Variable, has_parts: bool, from_python: bool) -> Iterator[Layout]:
    """Yield the customary layouts that apply to an array, the most trusted first."""
    rank = len(variable.shape)
    labelled = labelled_axes(variable)
    if _complete(labelled) and ("parts" in labelled) == has_parts:
        yield Layout(labelled, "by the names of its dimensions")
    if sionnas := _sionnas_axes(variable):
        yield Layout(sionnas, "as Sionna's frequency response", convention=sionnas)
    if from_python and rank <= MOST_PLAIN_AXES:
        yield Layout(_with_realizations(variable.shape, -2, -1), "as [..., K, Nt]")


def _refuse_if_unlikely(variable: Variable, layout: Layout, users: int | None, antennas: int | None) -> None:
    """A customary layout is not trusted for a shape that another program would give as well."""
    shape = variable.shape
    if layout.convention:
        _refuse_uplink(variable, layout.convention)
    read_users, read_antennas = (size_of(name, shape, layout.axes) for name in ("users", "antennas"))
    if layout.convention is SIONNA_RT and not users:  # six axes may also be Sionna's seven, with one squeezed out
        _, receive_antennas, transmitters, *_ = shape
        if receive_antennas > 1 or (transmitters > 1 and not antennas) or read_users > read_antennas:
            raise _ask(variable, True, antennas)
    if (
        len(shape) == len(DEEPMIMO)
        and not variable.labels
        and not (users or antennas)
        and read_antennas == 1 < read_users
    ):
        raise _ask(variable, True, antennas)


def _refuse_uplink(variable: Variable, downlink: Axes) -> None:
    """In Sionna's layout, the users are the receivers only on a downlink."""
    receivers, _, transmitters, *_ = variable.shape[-len(SIONNA_RT) :]
    if receivers == 1 and transmitters > 1:
        swapped = {"users": "antennas", "antennas": "users"}
        if variable.shape[-1] == 1 < variable.shape[-2]:
            downlink = (*downlink[:-2], "paths", "symbols")
        raise InputError(
            f"{variable} has one receiver and {transmitters} transmitters, as an uplink has. Pass --channel-axes "
            f"{','.join(swapped.get(name, name) for name in downlink)} if it is an uplink, or else "
            f"{','.join(downlink)}. The last two names are paths,symbols for an impulse response, and "
            "symbols,subcarriers for a frequency response."
        )


def labelled_axes(variable: Variable) -> Axes:
    """Translate the file's own names for the axes, if it has any, into names from ``AXES``."""
    return tuple(_LABELS.get(fold(label), "realizations") for label in variable.labels)


def guess_axes(variable: Variable) -> Axes:
    """Guess the most likely meaning of the axes. A run never relies on this guess.

    The guess prefers few users, at least as many antennas as users, and adjacent axes for the users and the antennas.
    """

    def unlikeliness(axes: Axes) -> tuple[bool, bool, bool, int]:
        user_axis = axes.index("users")
        antenna_axis = axes.index("antennas")
        users = variable.shape[user_axis]
        antennas = variable.shape[antenna_axis]
        apart = abs(user_axis - antenna_axis) > 1
        return 1 in (users, antennas), users > antennas, apart, users * antennas

    shape = variable.shape
    if _sionnas_axes(variable) is SIONNA_RT:
        return _ray_tracers_axes(shape)
    axes = min(_readings(variable), key=unlikeliness)
    shorter, longer = axes.index("users"), axes.index("antennas")
    return _as_pool(shape, longer, shorter) if shape[longer] > LIKELY_POOL else axes


def _as_pool(shape: tuple[int, ...], positions: int, antennas: int) -> Axes:
    if (len(shape), positions, antennas) == (len(DEEPMIMO), 0, 2):
        return DEEPMIMO
    return tuple("positions" if name == "users" else name for name in _with_realizations(shape, positions, antennas))


def _ray_tracers_axes(shape: tuple[int, ...]) -> Axes:
    """Return Sionna RT's axes. The receivers become a pool if there are too many to serve at once."""
    if size_of("users", shape, SIONNA_RT) <= size_of("antennas", shape, SIONNA_RT):
        return SIONNA_RT
    return ("positions", "realizations", *SIONNA_RT[2:])


def size_of(name: str, shape: tuple[int, ...], axes: Axes) -> int:
    """Multiply the sizes of all axes with this name, such as the rows and the columns of an antenna array.

    The size of the users is the number of rows of H, so it includes their antennas.
    """
    names = (name, "receive_antennas") if name == "users" else (name,)
    return math.prod(size for size, axis in zip(shape, axes, strict=True) if axis in names)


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
    """List each way to take one axis for the users and one for the antennas. A cell holds all antennas."""
    pairs = itertools.permutations(range(len(variable.shape)), 2)
    return [_with_realizations(variable.shape, *pair) for pair in pairs if pair[1] not in variable.cell_axes]


def _as_given(variable: Variable, names: Axes, users: int | None, antennas: int | None) -> Axes:
    """Assign the given names to the axes.

    For a cell array, the names may start with the cells, as ``H{r}(k, n)`` does.
    """
    shape = variable.shape
    cells = variable.cell_axes
    if len(shape) == len(DEEPMIMO) and names == ("positions", "antennas", "subcarriers") and not cells:
        return _deepmimo_without_receive_antennas(variable, antennas)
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
        raise InputError(
            f"{variable}: {','.join(names)} may name the axis of the cell array first or last. Add --users and "
            "--antennas."
        )
    return axes


def _deepmimo_without_receive_antennas(variable: Variable, antennas: int | None) -> Axes:
    """Fit three names to DeepMIMO's four axes.

    The axis that was left out has size 1, unless the last axis has size 1.
    """
    _, second, third, last = variable.shape
    if second == 1 or (last == 1 and third > 1 and antennas == third != second):
        return DEEPMIMO
    without_last = ("positions", "antennas", "subcarriers", "realizations")
    if last == 1 and antennas != second:
        raise InputError(
            f"{variable}: the antennas may be axis 2, of size {second}, or axis 3, of size {third}. Name all four "
            f"axes: {','.join(DEEPMIMO)} for DeepMIMO, whose axis 2 holds the receive antennas, or else "
            f"{','.join(without_last)}."
        )
    if 1 not in variable.shape:
        raise InputError(f"--channel-axes names 3 axes, but {variable} has 4. DeepMIMO's are {','.join(DEEPMIMO)}.")
    return _laid_on(variable, without_last[:3], range(len(DEEPMIMO)))


def _laid_on(variable: Variable, names: Axes, order: Sequence[int]) -> Axes:
    """Axes of size 1 need no name, and MATLAB drops them at the end."""
    long_axes = [axis for axis in order if variable.shape[axis] > 1]
    may_be_missing = ("realizations", "drops", "paths", *WITHIN_A_DROP)
    while len(names) > len(order) and names[-1] in may_be_missing:
        names = names[:-1]
    ends_with_size_1 = variable.shape[order[-1]] == 1
    if len(names) == len(long_axes) + 1 < len(order) and ends_with_size_1 and names[-1] in may_be_missing:
        names = names[:-1]
    if len(names) not in (len(order), len(long_axes)):
        advice = " For a single user, leave out users." if len(names) == len(order) + 1 and "users" in names else ""
        raise InputError(f"--channel-axes names {len(names)} axes, but {variable} has {len(order)}.{advice}")
    named_axes = order if len(names) == len(order) else long_axes
    named = dict(zip(named_axes, names, strict=True))
    return tuple(named.get(axis, "realizations") for axis in range(len(order)))


def _ask(variable: Variable, some_fit: bool, antennas: int | None) -> InputError:
    cause = "the order of its axes is not known" if some_fit else "no two axes have the given --users and --antennas"
    return InputError(
        f"{variable}: {cause}. Pass --channel-axes, such as {' or '.join(_suggestions(variable, antennas))}; "
        "or --users and --antennas, if the sizes tell the axes apart."
    )


def _suggestions(variable: Variable, antennas: int | None) -> list[str]:
    """Return orders of the axes that common programs give for this shape."""
    shape = variable.shape
    if variable.cell_axes:
        return [",".join(guess_axes(variable))]
    if sionnas := _sionnas_axes(variable):
        source = "Sionna RT" if sionnas is SIONNA_RT else "Sionna"
        endings = {"symbols,subcarriers": "a frequency response", "paths,symbols": "an impulse response"}
        start = ",".join(sionnas[:-2])
        forms = [f"{start},{ending} (for {form} of {source})" for ending, form in endings.items()]
        forms = forms[:1] if shape[-2] == 1 else forms[::-1] if shape[-1] == 1 else forms
        return [*forms, "the same with positions,realizations for users,users (to draw --users of its receivers)"]
    extra = ["realizations"] * (len(shape) - 2)
    orders = [["antennas", "users", *extra], ["users", "antennas", *extra]]
    orders.append([*extra, "users", "antennas"] if extra else ["positions", "antennas"])
    if shape[0] <= shape[1]:  # the likelier first
        orders[:2] = orders[1::-1]
    suggestions = [",".join(order) for order in orders]
    if len(shape) == len(DEEPMIMO) and shape[0] > shape[1] and antennas in (None, shape[2]):
        suggestions.insert(0, f"{','.join(DEEPMIMO)} (for DeepMIMO, with --users)")
    if len(shape) == 3 and 1 not in shape and antennas == shape[2]:
        suggestions.append("realizations,subcarriers,antennas (for a single user)")
    return suggestions
