"""The delays that belong to the paths of a file's impulse responses."""

import itertools
from collections.abc import Sequence

import numpy as np

from slplink.channels.files.entries import Entries
from slplink.channels.files.layout import SIONNA, SIONNA_RT, Axes
from slplink.channels.files.paths_axis import DELAY_NAMES
from slplink.channels.files.variable import Variable, in_memory, whole
from slplink.errors import InputError, fold, unknown

Delays = str | tuple[float, ...] | None
"""The name of a variable, or the delay of each path in seconds. With None, a variable with a usual name is used."""


def delay_entries(gains: Variable, axes: Axes, others: list[Variable], given: Delays) -> Entries:
    """Return the delays as entries, with the same order of axes as the gains.

    An entry has only one antenna, unless the delays differ between the antennas.
    """
    name, delays = _delays(others, given)
    places = _by_position(gains, axes, delays.shape)
    places = _by_size(gains, axes, name, delays.shape) if places is None else places
    own_shape = [size if axis in places else 1 for axis, size in enumerate(gains.shape)]
    by_antenna = any(axes[axis] == "antennas" for axis in places)
    single = ("parts",) if by_antenna else ("parts", "antennas")
    shape = [1 if axis_name in single else size for size, axis_name in zip(gains.shape, axes, strict=True)]
    spread = in_memory(name, np.broadcast_to(delays.reshape(own_shape), shape))
    return Entries([spread], tuple("antennas" if each == "parts" else each for each in axes), kept="paths")


def from_first_path(gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the delays relative to each user's first path, to which the receiver synchronises.

    Both arrays are ``[..., P, Nt or 1]``. An unused path gets 0.
    """
    used = gains != 0 if delays.shape[-1] > 1 else (gains != 0).any(axis=-1, keepdims=True)
    if not np.isfinite(delays[used]).all():
        raise InputError("a path that has a gain has a delay that is NaN or infinite.")
    first = np.min(delays, axis=(-2, -1), keepdims=True, where=used, initial=np.inf)
    return np.subtract(delays, first, out=np.zeros(delays.shape), where=used)


def _delays(others: list[Variable], given: Delays) -> tuple[str, np.ndarray]:
    if isinstance(given, tuple):
        return "channel_delays", np.array(given)
    real = [variable for variable in others if variable.kind == "real"]
    if given is None:
        found = [each for each in real if each.name.rpartition(".")[2].lower() in (*DELAY_NAMES, "pathdelays")]
    elif not (found := [variable for variable in real if variable.name == given.strip("/").replace("/", ".")]):
        raise unknown("real array for channel_delays", given, [variable.name for variable in real])
    if len(found) != 1:
        raise InputError(
            "with subcarriers, paths need their delays. Give channel_delays: the name of an array in the file, or "
            "each path's delay in seconds, as in 0:1e-8:2.6e-7 for taps at 100 MHz."
        )
    return found[0].name, np.asarray(found[0].read(whole(found[0].shape)), float)


def _by_position(gains: Variable, axes: Axes, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return the axes of the gains along which the delays vary, if the delays have the layout of a known program."""
    paths, rank = axes.index("paths"), len(gains.shape)
    layouts: list[Sequence[int]] = [range(rank), range(paths + 1)]  # every axis, or every axis up to that of the paths
    if paths in (len(SIONNA) - 2, len(SIONNA_RT) - 2) and rank <= paths + 2 + ("parts" in axes):
        receivers = paths - 4  # Sionna's delays lack the antennas at both ends
        layouts.append([*range(receivers + 1), receivers + 2, paths])
    if fold(gains.name).endswith("coeff") and paths == 2:  # and so do QuaDRiGa's
        layouts.append(range(paths, rank))
    for layout in layouts:
        if len(layout) == len(shape):
            sizes = dict(zip(layout, shape, strict=True))
            fits = all(
                size in (1, gains.shape[axis]) and (size == 1 or axes[axis] != "parts") for axis, size in sizes.items()
            )
            if fits and sizes[paths] == gains.shape[paths]:
                return tuple(axis for axis, size in sizes.items() if size > 1)
    return None


def _by_size(gains: Variable, axes: Axes, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the axes of the gains along which the delays vary. They are in order, and include the path axis."""
    sizes = [size for size in shape if size > 1]
    paths = {axis for axis, size in enumerate(gains.shape) if axes[axis] == "paths" and size > 1}
    fitting = [
        places
        for places in itertools.combinations([axis for axis, each in enumerate(axes) if each != "parts"], len(sizes))
        if [gains.shape[axis] for axis in places] == sizes and paths <= set(places)
    ]
    # Programs leave out the axes of the antennas and of time first.
    lacking = [sum(axes[axis] in ("antennas", "symbols") for axis in places) for places in fitting]
    if not fitting or lacking.count(min(lacking)) > 1:
        cause = "fits them in several ways" if fitting else "does not fit them"
        raise InputError(
            f"the paths are {gains}, and {name}, of shape {shape}, {cause}. Give one delay for each path, or save the "
            "delays with the same shape as the gains."
        )
    return fitting[lacking.index(min(lacking))]
