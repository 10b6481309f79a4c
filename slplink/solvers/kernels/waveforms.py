"""The loops of the schemes that work on the time samples of a frame. They use single precision.

Samples are flat arrays in which real and imaginary parts alternate, so that the loops vectorise.
"""

from typing import Any, NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.sets import Limits, inner, nearest_point, onto_polygon, squared, times

PIECE = 4096
"""This many values are summed in single precision, before they are added to a total in double precision."""
MOST_NEWTON_STEPS = 100
AT_CORNER = 1e-20


class Regions(NamedTuple):
    """Each point's constructive region, as the point plus a cone. The arrays have a row for each point."""

    points: np.ndarray
    normals: np.ndarray  # [M, 2]
    edges: np.ndarray  # [M, 2]: the directions of the cone's edges, or 0 where it has none
    has_inside: np.ndarray  # False for a point, a ray or a line


@rule
def nearest_face(regions: Regions, index: Any, offset: complex, exact: bool) -> tuple[bool, complex]:
    """Return whether a point at this offset from the apex lies in the region, and the nearest edge.

    The edge matters only for a point outside the region. It is 0 if the apex is nearest.
    """
    normals, edges = regions.normals[index], regions.edges[index]
    inside = regions.has_inside[index] and min(inner(normals[0], offset), inner(normals[1], offset)) >= 0
    first, second = inner(edges[0], offset), inner(edges[1], offset)
    if exact or max(first, second) <= 0:
        return inside and not exact, 0j
    return inside, edges[0] if first > second else edges[1]


@rule
def across(edge: complex, value: Any) -> complex:
    """Return the part of a value that is orthogonal to the edge."""
    return value - times(inner(edge, value), edge)


@kernel
def gain_sums(regions: Regions, indices: np.ndarray, exact: np.ndarray, y: np.ndarray, gain: float) -> np.ndarray:
    """Return the sums of |y|^2 and of Re(y conj(s)), over the directions in which the points miss their regions.

    ``indices`` and y are ``[F, L, K]``. ``exact`` marks the OFDM symbols whose points may not be pushed.
    """
    energy, match = 0.0, 0.0
    F, L, K = y.shape
    for f, t, k in np.ndindex(F, L, K):
        point = regions.points[indices[f, t, k]]
        inside, edge = nearest_face(regions, indices[f, t, k], y[f, t, k] - times(gain, point), exact[t])
        counted = 0j if inside else across(edge, y[f, t, k])
        energy += squared(counted)
        match += inner(counted, point)
    return np.array([energy, match])


@kernel
def replace_by_misses(regions: Regions, indices: np.ndarray, exact: np.ndarray, y: np.ndarray, gain: float) -> None:
    """Replace each point by the vector that leads from it to its region."""
    F, L, K = y.shape
    for f, t, k in np.ndindex(F, L, K):
        offset = y[f, t, k] - times(gain, regions.points[indices[f, t, k]])
        inside, edge = nearest_face(regions, indices[f, t, k], offset, exact[t])
        y[f, t, k] = 0j if inside else -across(edge, offset)


@kernel
def advance(v: np.ndarray, step: float, x: np.ndarray, previous: np.ndarray, momentum: float) -> None:
    """v = x + step v + momentum (x - previous)."""
    a, b = np.float32(step), np.float32(momentum)
    for n in range(len(v)):
        v[n] = x[n] + a * v[n] + b * (x[n] - previous[n])


@kernel
def onto_disc(v: np.ndarray, scale: float, radius: float, x: np.ndarray) -> tuple[float, float]:
    """x = scale v, with each amplitude clipped. Returns the energy of x, and how many real dimensions are free."""
    factor, reach = np.float32(scale), np.float32(min(radius, 1e18))
    energy, free = 0.0, 0.0
    for start in range(0, len(v), PIECE):
        given, clipped = v[start : start + PIECE], x[start : start + PIECE]
        piece_energy, inside = np.float32(0), np.float32(0)
        for n in range(len(given) // 2):
            size = given[2 * n] * given[2 * n] + given[2 * n + 1] * given[2 * n + 1]
            most = reach / np.sqrt(size + np.float32(1e-30))
            taken = factor if factor < most else most
            clipped[2 * n], clipped[2 * n + 1] = taken * given[2 * n], taken * given[2 * n + 1]
            piece_energy += taken * taken * size
            inside += np.float32(1) if factor < most else np.float32(0)
        energy += np.float64(piece_energy)
        free += len(given) / 2 + np.float64(inside)  # the phase of a clipped sample is still free
    return energy, free


@kernel
def onto_box(v: np.ndarray, scale: float, limit: float, x: np.ndarray) -> tuple[float, float]:
    """Do what ``onto_disc`` does, but clip each real and imaginary part."""
    factor, reach = np.float32(scale), np.float32(limit)
    energy, free = 0.0, 0.0
    for start in range(0, len(v), PIECE):
        given, clipped = v[start : start + PIECE], x[start : start + PIECE]
        piece_energy, inside = np.float32(0), np.float32(0)
        for n in range(len(given)):
            value = factor * given[n]
            inside += np.float32(1) if abs(value) < reach else np.float32(0)
            value = reach if value > reach else value
            value = -reach if value < -reach else value
            clipped[n] = value
            piece_energy += value * value
        energy += np.float64(piece_energy)
        free += np.float64(inside)
    return energy, free


@kernel
def onto_hull(v: np.ndarray, scale: float, limits: Limits, x: np.ndarray) -> tuple[float, float]:
    """Do what ``onto_disc`` does, but project onto the convex hull of any set. Both arrays are complex here."""
    energy, free = 0.0, 0.0
    for n in range(len(v)):
        given = times(scale, v[n])
        nearest = onto_polygon(limits, given)
        at_corner = False
        for corner in limits.corners:
            at_corner |= squared(nearest - corner) < AT_CORNER
        x[n] = nearest
        energy += squared(nearest)
        free += 2.0 if nearest == given else 0.0 if at_corner else 1.0
    return energy, free


@kernel
def push_to_levels(x: np.ndarray, spacing: float, push: float) -> float:
    """Move each part towards its nearest level, by ``push`` times its distance from the threshold between two levels.

    The levels are the odd multiples of half the spacing. Returns how many parts have not reached a level.
    """
    step, factor, half = np.float32(spacing), np.float32(1 + push), np.float32(0.5)
    free = 0
    for n in range(len(x)):
        threshold = np.floor(x[n] / step + half)
        offset = factor * (x[n] / step - threshold)
        free += 1 if abs(offset) < half else 0
        offset = half if offset > half else offset
        x[n] = step * (threshold + (-half if offset < -half else offset))
    return float(free)


@kernel
def push_to_points(x: np.ndarray, points: np.ndarray, push: float) -> float:
    """Do what ``push_to_levels`` does, for complex values and any alphabet.

    Return the number of real dimensions that are still free.
    """
    free = 0.0
    for n in range(len(x)):
        nearest = nearest_point(points, x[n], np.inf)
        second = nearest_point(points, x[n], nearest)
        from_threshold = inner(nearest - second, x[n] - times(0.5, nearest + second)) / abs(nearest - second)
        move, distance = push * from_threshold, abs(nearest - x[n])
        free += 2.0 if move < distance else 0.0
        x[n] = x[n] + times(move / distance, nearest - x[n]) if move < distance else nearest
    return free


@kernel
def clipping_level(sizes: np.ndarray, slope: float, offset: float, level: float) -> float:
    """Return the level a >= 0 at which the sum of max(sizes - a, 0) equals slope a + offset.

    ``level`` is a first guess. Newton's method reaches the exact value, since that sum is convex and piecewise linear
    in a.
    """
    counted = -1.0
    for _ in range(MOST_NEWTON_STEPS):
        threshold, total, count = np.float32(level), 0.0, 0.0
        for start in range(0, len(sizes), PIECE):
            piece = sizes[start : start + PIECE]
            piece_total, piece_count = np.float32(0), np.float32(0)
            for n in range(len(piece)):
                piece_total += piece[n] if piece[n] > threshold else np.float32(0)
                piece_count += np.float32(1) if piece[n] > threshold else np.float32(0)
            total += np.float64(piece_total)
            count += np.float64(piece_count)
        if count == counted:
            break
        level, counted = max((total - offset) / (count + slope), 0.0) if count else 0.0, count
    return level
