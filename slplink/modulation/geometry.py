"""The constructive regions of any set of points.

A point's region is where the received point lies at least as far from every neighbour's decision boundary as the
point itself does. Inside the points' convex hull that is the point alone, on an edge of the hull a ray, and at a corner
a cone. Each is written as two half-planes through the point, of which a pinned one is an equality.

Constraints are judged relative to their distance from the origin, so no edge may pass through it or behind it.
"""

from typing import Any, NamedTuple

import numpy as np

STRAIGHT = 2e-3
"""The hull counts as straight where it bends by less than this angle, in radians.

So points that are typed with four digits keep their shape.
"""
LEAST_OFFSET = 5e-3
"""The least distance of an edge from the origin, divided by the distance of its point from the origin."""
OFF_AXIS = 0.05
"""A single point is pinned along the axes, as in QAM, unless it lies this near to an axis."""
SHORTEST_STRETCH = 1e-6
"""The shortest boundary between two points, divided by their distance.

If the boundary is shorter, their cells meet only in a corner.
"""


class Region(NamedTuple):
    normals: tuple[complex, complex]
    pinned: tuple[bool, bool]
    whole: bool = True  # False if it is only a part of the true region


def regions(points: np.ndarray) -> list[Region]:
    """Return the constructive region of each point. The points must be distinct, and none may lie at the origin."""
    along = _unit(points[1] - points[0])
    if np.abs((_unit(points[1:] - points[0]) / along).imag).max() < STRAIGHT:
        return _on_a_line(points, along)
    return [_region(point, np.delete(points, index)) for index, point in enumerate(points)]


def clearances(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """For each point, return how far its region's edges may both move back before it touches a decision boundary."""
    found = []
    for index, (point, (first, second)) in enumerate(zip(points, normals, strict=True)):
        others = np.delete(points, index) - point
        if abs(sine := (first.conj() * second).imag) < 1e-9:  # one row, twice
            corners = np.array([first, -first])
        else:  # where the edges meet after a step of 1 each, to either side
            corners = 1j * np.array([first - second, second - first, first + second, -first - second]) / sine
        approach = (_unit(others).conj()[:, None] * corners).real.max(axis=1)
        found.append((np.abs(others) / 2 / approach).min())
    return np.array(found)


def boundaries(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the decision boundaries around each point, as normals and offsets, both ``[M, J]``.

    ``Re(conj(normals) y) - offsets`` is the distance of y from each boundary, divided by the distance of the point from
    its nearest boundary. A point with fewer than J boundaries repeats some of them.
    """
    neighbours = [_neighbours(point, np.delete(points, index)) for index, point in enumerate(points)]
    most = max(map(len, neighbours))
    others = np.array([np.resize(each, most) for each in neighbours])
    points = points[:, None]
    nearest = np.abs(points - others).min(axis=1, keepdims=True) / 2
    normals = _unit(points - others) / nearest
    return normals, (normals.conj() * (points + others) / 2).real


def _neighbours(point: complex, others: np.ndarray) -> np.ndarray:
    """Return the other points that share a stretch of boundary with this point.

    The bisector towards ``steps[i]`` is ``steps[i] (1/2 + j t)``. It stays on the point's side of the bisector towards
    ``steps[j]`` while ``slope[i, j] t <= room[i, j]``.
    """
    steps = others - point
    products = steps[:, None] * steps.conj()
    slope = -products.imag
    room = (np.abs(steps) ** 2 - products.real) / 2
    parallel = np.abs(slope) <= SHORTEST_STRETCH * np.abs(products)
    limits = room / np.where(parallel, 1, slope)
    first = np.where(~parallel & (slope < 0), limits, -np.inf).max(axis=1)
    last = np.where(~parallel & (slope > 0), limits, np.inf).min(axis=1)
    behind_another = (parallel & (room < -SHORTEST_STRETCH * np.abs(products))).any(axis=1)
    return others[(last - first > SHORTEST_STRETCH) & ~behind_another]


def _region(point: complex, others: np.ndarray) -> Region:
    """Return a point's region.

    The widest angle in which the point sees no other point tells where it lies on the hull.
    """
    angles = np.sort(np.angle(others - point))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    start, gap = angles[gaps.argmax()], gaps.max()
    if gap < np.pi - STRAIGHT:
        return _single_point(point)
    middle = np.exp(1j * (start + gap / 2))
    if gap <= np.pi + STRAIGHT:
        return _ray(point, middle) or _single_point(point)._replace(whole=False)
    normals = -np.exp(1j * (start + gap)), -np.exp(1j * start)  # away from its two neighbours on the hull
    if all(_is_clear(point, normal) for normal in normals):
        return Region(normals, (False, False))
    # The cone does not contain the direction away from the origin. Its two sides are then the best rays to use.
    sides = sorted(
        (middle * np.exp(side * 0.5j * (gap - np.pi)) for side in (-1, 1)), key=lambda ray: -_along(ray, point)
    )
    rays = (region for direction in (*sides, middle) if (region := _ray(point, direction)))
    return next(rays, _single_point(point))._replace(whole=False)


def _ray(point: complex, direction: complex) -> Region | None:
    """Return a region that is pinned across the direction, and free along it.

    Return None if an edge of the region would lie too near to the origin, or behind it.
    """
    across = _outward(point, 1j * direction)
    if not _is_clear(point, across):
        return None
    normal = direction if _is_clear(point, direction) else _unit(direction + _unit(point))
    return Region((normal, across), (False, True)) if _is_clear(point, normal) else None


def _single_point(point: complex) -> Region:
    if min(abs(point.real), abs(point.imag)) >= OFF_AXIS * abs(point):
        return Region((_outward(point, 1), _outward(point, 1j)), (True, True))
    return Region((_unit(point * (1 - 1j)), _unit(point * (1 + 1j))), (True, True))


def _on_a_line(points: np.ndarray, along: complex) -> list[Region]:
    """Return the regions of points that all lie on a line.

    The quadrature component is free, so the two rows are the same. The region of a point at an end is a half-plane, and
    that of an inner point is a line.
    """
    positions = (points / along).real
    if positions.min() * positions.max() >= 0 or not all(_is_clear(point, _outward(point, along)) for point in points):
        return [_single_point(point)._replace(whole=False) for point in points]
    inner = (positions > positions.min()) & (positions < positions.max())
    return [Region((_outward(point, along),) * 2, (pinned,) * 2) for point, pinned in zip(points, inner, strict=True)]


def _along(direction: complex, point: complex) -> float:
    return (direction.conjugate() * point).real


def _is_clear(point: complex, normal: complex) -> bool:
    return _along(normal, point) >= LEAST_OFFSET * abs(point)


def _outward(point: complex, normal: complex) -> complex:
    return normal if _along(normal, point) >= 0 else -normal


def _unit(value: Any) -> Any:
    return value / abs(value)


def edges(normals: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """Return the two directions in which each region extends from its point, ``[M, 2]``.

    An edge runs along the other constraint's boundary, and it is 0 where the coordinate is pinned. The edges of a
    half-plane or a line are opposite.
    """
    along = 1j * normals[:, ::-1]
    outward = along * np.sign((normals.conj() * along).real) * ~pinned
    return np.where(np.isclose(normals[:, :1], normals[:, 1:]), normals * [1j, -1j], outward)
