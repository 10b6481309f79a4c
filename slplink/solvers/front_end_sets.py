"""A front end in the form that the kernels read."""

import contextlib
import ctypes
import math
from collections.abc import Iterator

import numpy as np
import scipy  # its submodules load on first use

from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import Envelope, Ideal, Peak
from slplink.hardware.sets import (
    alphabet,
    grid_levels,
    has_constant_envelope,
    is_convex,
    probed,
    projects_as,
    uneven_levels,
)
from slplink.solvers import kernels
from slplink.support.arrays import frozen

_NO_POINTS, _NO_GROUPS = frozen(np.zeros(0, complex)), frozen(np.zeros(0, np.int64))


@contextlib.contextmanager
def limits_of(front_end: FrontEnd, antennas: int, samples: int | None = None) -> Iterator["kernels.sets.Limits"]:
    """Provide the limits for the duration of a kernel's call, since the kernel may call a custom ``project``.

    Such a call gets one signal, or a number of ``samples`` in a row.
    """
    sets = kernels.sets
    limits = sets.Limits(
        kind=sets.OWN,
        convex=is_convex(front_end),
        mean_power=float(front_end.mean_power),
        reach=1.0,
        step=0.0,
        points=_NO_POINTS,
        corners=_NO_POINTS,
        outward=_NO_POINTS,
        outermost=has_constant_envelope(front_end),
        callback=0,
        group_starts=_NO_GROUPS,
    )
    if projects_as(front_end, Ideal, Peak):
        yield limits._replace(kind=sets.DISC, reach=1.0 if projects_as(front_end, Peak) else np.inf)
    elif projects_as(front_end, Envelope):
        yield limits._replace(kind=sets.CIRCLE)
    elif (levels := grid_levels(front_end)) is not None and uneven_levels(front_end) is None:
        yield limits._replace(kind=sets.GRID, reach=float(levels[-1]), step=float(levels[1] - levels[0]))
    elif (points := alphabet(front_end)) is not None:
        yield _with_hull(limits._replace(kind=sets.POINTS, points=frozen(points)), points)
    else:
        if not limits.convex:
            limits = _with_hull(limits, np.unique(probed(front_end, antennas, sets.FAR)))
        with _callback(front_end, (samples, antennas) if samples else (antennas,)) as address:
            yield limits._replace(callback=address)


def _with_hull(limits: "kernels.sets.Limits", points: np.ndarray) -> "kernels.sets.Limits":
    corners = _corners(points)
    outward = -1j * np.exp(1j * np.angle(np.roll(corners, -1) - corners))
    return limits._replace(corners=frozen(corners), outward=frozen(outward))


def _corners(points: np.ndarray) -> np.ndarray:
    """Return the corners of the convex hull, counterclockwise. Points on a line give its two ends."""
    try:
        return points[scipy.spatial.ConvexHull(np.column_stack([points.real, points.imag])).vertices]
    except scipy.spatial.QhullError:
        first = points[np.abs(points - points[0]).argmax()]
        return np.array([first, points[np.abs(points - first).argmax()]])


@contextlib.contextmanager
def _callback(front_end: FrontEnd, shape: tuple[int, ...]) -> Iterator[int]:
    """Provide the address of a C function that projects in place.

    An exception cannot pass through compiled code, so it is stored and raised when the context ends.
    """
    errors: list[BaseException] = []

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def project(address: int) -> None:
        x = np.ctypeslib.as_array((ctypes.c_double * (2 * math.prod(shape))).from_address(address))
        x = x.view(complex).reshape(shape)
        try:
            x[:] = 0 if errors else front_end.checked(front_end.project, x)
        except BaseException as error:
            errors.append(error)

    yield ctypes.cast(project, ctypes.c_void_p).value or 0
    if errors:
        raise errors[0]
