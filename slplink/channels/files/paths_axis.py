"""Finding an axis of paths or taps that would be simulated as channels, and asking about it."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slplink.channels.files.delays import PowerProfile
from slplink.channels.files.entries import Entries
from slplink.channels.files.layout import SIONNA, SIONNA_RT, WITHIN_A_DROP, AxisQuestionError, Layout, renamed
from slplink.channels.files.variable import Variable
from slplink.errors import fold

PATHS_BY_NAME = {"coeff": (2, "QuaDRiGa's coeff"), "pathgains": (1, "MATLAB's pathGains")}
"""Maps the ending of a variable's name to the axis of its paths, and to the program that uses this name."""
DELAY_NAMES = ("tau", "delay", "delays")
FEW_ENTRIES = 12
"""An axis with at most this many entries probably holds paths, not realizations, if their powers differ widely."""
LEAST_ROUGHNESS, ROUGHER = 0.1, 2
"""Neighbouring OFDM symbols differ less than this, or than this multiple of what neighbouring subcarriers do."""
MOST_TAPS = 64
"""If the user has named a longer axis realizations, that name is trusted.

The power may fall along such an axis because it follows a route away from the transmitter.
"""


class Suspect(NamedTuple):
    """An axis that may hold paths or taps. If the evidence is ``weak``, a run warns and does not ask."""

    axis: int
    evidence: str
    weak: bool = False


def find_suspect(
    variable: Variable, others: list[Variable], layout: Layout, entries: Entries, row_gains: np.ndarray
) -> Suspect | None:
    """Return the axis that is most likely to hold paths, unless the layout already has an axis of paths.

    ``others`` are the file's variables.
    """
    if "paths" in layout.axes:
        return None
    profiles = {axis: PowerProfile(row_gains, place) for place, axis in enumerate(entries.grid)}
    if layout.order:  # that name is given only to a frequency response
        profiles.pop(layout.axes.index("subcarriers"), None)
    suspects = [*_by_producer(variable, layout, profiles), *_by_power(variable, layout, profiles)]
    suspects += _by_delays(variable, others, layout, profiles)
    usual = len(variable.shape) - 2 if layout.convention else None
    return min(suspects, key=lambda suspect: (suspect.weak, suspect.axis != usual), default=None)


def paths_question(variable: Variable, layout: Layout, suspect: Suspect) -> AxisQuestionError:
    """Return the error that asks whether an axis holds paths. It gives both answers in full, ready to be copied."""
    axes = layout.convention or layout.axes
    axis = suspect.axis
    summed = renamed(axes, axis, "paths")
    if (
        len(axes) in (len(SIONNA), len(SIONNA_RT)) and axes[-1] == "subcarriers" and axis == len(axes) - 2
    ):  # in an impulse response, time comes last
        summed = renamed(summed, axis + 1, "symbols")
    separate = axes if axes[axis] == "symbols" and not layout.given else renamed(axes, axis, "drops")
    question = AxisQuestionError(
        f"{variable}: axis {axis + 1}, of size {variable.shape[axis]}, seems to hold the paths or taps of an impulse "
        f"response, since {suspect.evidence}. To join them into one channel, pass "
        f"--channel-axes {','.join(summed)}. If each is a channel of its own, pass {','.join(separate)}."
        + " If they are subcarriers, and some hold junk, set those to NaN."
        * (axes[axis] == "subcarriers")
    )
    question.guess, question.meaning = summed, "the paths are summed"
    return question


def _by_producer(variable: Variable, layout: Layout, profiles: dict[int, PowerProfile]) -> Iterator[Suspect]:
    """Find the axes on which known programs put the paths of an impulse response.

    The power of those paths need not fall in any order.
    """
    for ending, (axis, producer) in PATHS_BY_NAME.items():
        if fold(variable.name).endswith(ending) and axis in profiles:
            yield Suspect(axis, f"{producer} has them there", weak=layout.given)
    rank = len(variable.shape)
    axis, last = rank - 2, rank - 1
    if rank not in (len(SIONNA), len(SIONNA_RT)) or axis not in profiles:
        return
    if profiles[axis].jumps and (layout.convention or rank == len(SIONNA)):
        yield Suspect(axis, "their powers differ too much for OFDM symbols", weak=layout.given)
    elif layout.convention and last not in profiles:
        yield Suspect(axis, "Sionna's impulse responses have this shape")
    elif layout.convention and profiles[last].is_constant and not profiles[axis].is_constant:
        yield Suspect(axis, "each keeps its power along the last axis, as a ray does")
    elif layout.convention and profiles[axis].roughness > max(LEAST_ROUGHNESS, ROUGHER * profiles[last].roughness):
        yield Suspect(axis, "the power changes far more along it than along the last axis")


def _by_power(variable: Variable, layout: Layout, profiles: dict[int, PowerProfile]) -> Iterator[Suspect]:
    for axis, profile in profiles.items():
        name = (layout.convention or layout.axes)[axis]
        if name in ("drops", "positions"):
            continue
        is_long = variable.shape[axis] > MOST_TAPS
        if profile.falls_steeply:
            believed = layout.given and name != "subcarriers" and is_long
            answered = layout.given and name == "symbols"  # the question offers that name, for Sionna's time axis
            yield Suspect(axis, "the power falls steeply along it", weak=believed or answered)
        elif name in WITHIN_A_DROP and profile.is_sparse:
            yield Suspect(axis, "a few of its entries hold most of the power", weak=layout.given and name == "symbols")
        elif profile.is_padded:
            yield Suspect(axis, "it ends with zeros for some users", weak=layout.given)
        elif not layout.given and not is_long and profile.jumps_alike_for_all_users:
            yield Suspect(axis, "all users have the same uneven powers along it", weak=len(profiles) == 1)
        elif not layout.given and variable.shape[axis] <= FEW_ENTRIES and profile.is_uneven:
            yield Suspect(axis, "its few entries differ widely in power")


def _by_delays(
    variable: Variable, others: list[Variable], layout: Layout, profiles: dict[int, PowerProfile]
) -> Iterator[Suspect]:
    """Sionna returns the paths' gains a with their delays tau, whose last axis runs over the paths."""
    delays = [other for other in others if other.name.rpartition(".")[2].lower() in DELAY_NAMES and other.shape]
    for axis, delay in itertools.product(profiles, delays):
        if delay.shape[-1] == variable.shape[axis]:
            yield Suspect(axis, f"{delay.name} holds as many delays", weak=layout.given)
