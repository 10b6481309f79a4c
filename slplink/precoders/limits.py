"""A front end in the form that the kernels read."""

import contextlib
import ctypes
from collections.abc import Iterator

import numpy as np
import scipy  # its submodules load on first use

from slplink.errors import UnsupportedError
from slplink.front_ends import DAC, ROUNDING, Envelope, FrontEnd, Ideal, Peak, Phases
from slplink.inputs import frozen
from slplink.overrides import defines
from slplink.precoders import kernels
from slplink.precoders.base import Precoder
from slplink.problem import Problem

_NO_POINTS = frozen(np.zeros(0, complex))
DIRECTIONS = 32
"""In so many, a user's set is probed for its outline."""


def projects_as(front_end: FrontEnd, *classes: type[FrontEnd]) -> bool:
    """Whether it has the set of one of these classes: their ``project``, which reads its parameters."""
    method = getattr(front_end.project, "__func__", None)
    return any(method is cls.project for cls in classes)


def is_convex(front_end: FrontEnd) -> bool:
    """A subclass with a set of its own does not inherit the declaration."""
    declarer = next(cls for cls in type(front_end).__mro__ if defines(cls, "convex") or defines(cls, "project"))
    declared = (defines(front_end, "convex") or defines(declarer, "convex")) and front_end.convex
    return projects_as(front_end, Ideal, Peak) or (bool(declared) and not is_discrete(front_end))


def is_discrete(front_end: FrontEnd) -> bool:
    return projects_as(front_end, FrontEnd, Phases, DAC)


def alphabet(front_end: FrontEnd) -> np.ndarray | None:
    """The values that one antenna can send, if it lists them."""
    return np.unique(np.asarray(front_end.points, complex)) if projects_as(front_end, FrontEnd, Phases) else None


def grid_levels(front_end: FrontEnd) -> np.ndarray | None:
    """The levels of each real and imaginary part, if the set is a converter's."""
    if isinstance(front_end, DAC) and projects_as(front_end, DAC):
        return front_end.levels
    return DAC(bits=1).levels if is_one_bit(front_end) else None


def is_one_bit(front_end: FrontEnd) -> bool:
    if projects_as(front_end, DAC):
        return getattr(front_end, "bits", None) == 1
    points = alphabet(front_end)
    return points is not None and len(points) == 4 and np.allclose(points**4, -1)


def has_constant_envelope(front_end: FrontEnd) -> bool:
    if projects_as(front_end, Envelope, DAC):
        return projects_as(front_end, Envelope) or is_one_bit(front_end)
    points = alphabet(front_end)
    return points is not None and np.allclose(np.abs(points), 1, rtol=ROUNDING, atol=0)


def require_constant_envelope(precoder: Precoder, problem: Problem) -> None:
    if not has_constant_envelope(problem.front_end):
        raise UnsupportedError(
            f"{type(precoder).__name__} needs a front end with a constant envelope, such as 1bit, 8-phase or "
            f"envelope, not {problem.front_end!r}."
        )


def require_true_projection(precoder: Precoder, problem: Problem) -> None:
    """Bounds rest on ``project`` giving the nearest signal. Those of clipped or scaled copies must be no nearer."""
    front_end = problem.front_end
    if is_discrete(front_end) or projects_as(front_end, Ideal, Peak, Envelope):
        return
    front_end.try_out(problem.antennas)
    x = np.random.default_rng(0).normal(size=(8, problem.antennas, 2)) @ [1, 1j] * np.logspace(-0.5, 1, 8)[:, None]
    sizes = np.logspace(-1, 1, 9)[:, None, None]
    copies = np.concatenate([x[None], sizes * x, x / np.maximum(np.abs(x) / sizes, 1)])
    distances = np.linalg.norm(front_end.checked(front_end.project, copies) - x, axis=-1)
    if (distances.min(axis=0) < distances[0] - 100 * ROUNDING * np.linalg.norm(x, axis=-1)).any():
        raise UnsupportedError(
            f"{type(precoder).__name__} needs the nearest signal of the set, and {type(front_end).__name__}.project "
            "returns another. If that is what the hardware does, make it distort(self, x)."
        )


@contextlib.contextmanager
def limits_of(front_end: FrontEnd, antennas: int) -> Iterator["kernels.sets.Limits"]:
    """For the length of a kernel's call, since a user's ``project`` is called back from it."""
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
    )
    if projects_as(front_end, Ideal, Peak):
        yield limits._replace(kind=sets.DISC, reach=1.0 if projects_as(front_end, Peak) else np.inf)
    elif projects_as(front_end, Envelope):
        yield limits._replace(kind=sets.CIRCLE)
    elif (levels := grid_levels(front_end)) is not None:
        yield limits._replace(kind=sets.GRID, reach=float(levels[-1]), step=float(levels[1] - levels[0]))
    elif (points := alphabet(front_end)) is not None:
        yield _with_hull(limits._replace(kind=sets.POINTS, points=frozen(points)), points)
    else:
        if not limits.convex:
            limits = _with_hull(limits, np.unique(probed(front_end, antennas, sets.FAR)))
        with _callback(front_end, antennas) as address:
            yield limits._replace(callback=address)


def probed(front_end: FrontEnd, antennas: int, size: float) -> np.ndarray:
    """The projections of signals of this amplitude, one for each of ``DIRECTIONS``."""
    phases = np.exp(2j * np.pi * (np.arange(DIRECTIONS) + 0.1) / DIRECTIONS)
    return front_end.checked(front_end.project, np.outer(size * phases, np.ones(antennas)))


def _with_hull(limits: "kernels.sets.Limits", points: np.ndarray) -> "kernels.sets.Limits":
    corners = _corners(points)
    outward = -1j * np.exp(1j * np.angle(np.roll(corners, -1) - corners))
    return limits._replace(corners=frozen(corners), outward=frozen(outward))


def _corners(points: np.ndarray) -> np.ndarray:
    """Of the convex hull, counterclockwise. Points on a line give its two ends."""
    try:
        return points[scipy.spatial.ConvexHull(np.column_stack([points.real, points.imag])).vertices]
    except scipy.spatial.QhullError:
        first = points[np.abs(points - points[0]).argmax()]
        return np.array([first, points[np.abs(points - first).argmax()]])


@contextlib.contextmanager
def _callback(front_end: FrontEnd, antennas: int) -> Iterator[int]:
    """The address of a C function that projects in place. An exception cannot pass compiled code, so it waits."""
    errors: list[BaseException] = []

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def project(address: int) -> None:
        x = np.ctypeslib.as_array((ctypes.c_double * (2 * antennas)).from_address(address)).view(complex)
        try:
            x[:] = 0 if errors else front_end.checked(front_end.project, x)
        except BaseException as error:
            errors.append(error)

    yield ctypes.cast(project, ctypes.c_void_p).value or 0
    if errors:
        raise errors[0]
