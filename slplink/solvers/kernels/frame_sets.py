"""Projecting all time samples of a frame onto a front end's set, under the budget.

Amplitudes are in units of an antenna's equal share of the budget. The samples are ``[L, G, N complex vectors]``, as the
spectra of ``frame_points`` are, and the lanes without an antenna hold zeros. A set that is not convex is relaxed to its
convex hull. A *push* then drives the samples back to the set itself.
"""

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.sets import (
    CIRCLE,
    DISC,
    GRID,
    POINTS,
    Limits,
    nearest_point,
    onto_entries,
    squared,
    times,
)
from slplink.solvers.kernels.sets import inner as inner_of_numbers
from slplink.solvers.kernels.slots import energy as energy_of
from slplink.solvers.kernels.vector_arrays import Vectors, as_complex_vectors, as_vectors
from slplink.solvers.kernels.vectors import SINGLE_LANES, floor, inner, larger, smaller, sqrt, sum_of_lanes, where

POWER_STEPS, POWER_TOLERANCE, PUSHED_TOLERANCE = 30, 1e-5, 1e-4
LOOSELY_HELD = 0.2
"""The share of the samples that still counts as free, since an inner level holds a sample only against small steps."""
AT_CORNER = 1e-20
Sums = tuple[float, float]
"""The energy of some projected samples, and how many of their real dimensions are not at a limit."""


@rule
def _onto_disc(v: Vectors, scale: float, radius: float, x: Vectors) -> Sums:
    energies, free = 0.0, 0.0
    for n in range(v.shape[0]):
        size = inner(v[n], v[n])
        taken = smaller(scale, min(radius, 1e18) / sqrt(size + 1e-30))
        x[n] = taken * v[n]
        energies += taken * taken * size
        free += where(taken < scale, 1.0, 2.0)  # the phase of a clipped sample is still free
    return sum_of_lanes(energies), sum_of_lanes(free)


@rule
def _onto_grid(v: Vectors, scale: float, limits: Limits, push: float, x: Vectors) -> tuple[float, float, float]:
    """Clip each part. Then move it towards its nearest level, by ``push`` times its distance from the threshold.

    The levels are the odd multiples of half the step. The last sum counts the parts that have not reached a level.
    """
    energies, free, between = 0.0, 0.0, 0.0
    for n in range(v.shape[0]):
        part = scale * v[n]
        free += where(abs(part) < limits.reach, 1.0, 0.0)
        part = larger(smaller(part, limits.reach), -limits.reach)
        if push:
            threshold = floor(part * (1 / limits.step) + 0.5)
            offset = (1 + push) * (part * (1 / limits.step) - threshold)
            between += where(abs(offset) < 0.5, 1.0, 0.0)
            part = limits.step * (threshold + larger(smaller(offset, 0.5), -0.5))
        x[n] = part
        energies += part * part
    return sum_of_lanes(energies), sum_of_lanes(free), sum_of_lanes(between)


@rule
def _push_to_points(x: np.ndarray, points: np.ndarray, push: float) -> float:
    """Push as ``_onto_grid`` does, for any alphabet. Return the number of real dimensions that are still free."""
    free = 0.0
    for n in range(len(x)):
        nearest = nearest_point(points, x[n], np.inf)
        second = nearest_point(points, x[n], nearest)
        from_threshold = inner_of_numbers(nearest - second, x[n] - times(0.5, nearest + second)) / abs(nearest - second)
        move, distance = push * from_threshold, abs(nearest - x[n])
        free += 2.0 if move < distance else 0.0
        x[n] = x[n] + times(move / distance, nearest - x[n]) if move < distance else nearest
    return free


@rule
def _onto_any_set(given: np.ndarray, scale: float, limits: Limits, push: float, x: np.ndarray) -> tuple[float, float]:
    """Project plain complex numbers. Return the free dimensions before and after the push. ``given`` is overwritten."""
    onto_entries(limits, scale, given, x, True)
    free = between = 2.0 * len(x)
    for n in range(0 if limits.convex else len(x)):
        at_corner = False
        for corner in limits.corners:
            at_corner |= squared(x[n] - corner) < AT_CORNER
        free -= 0.0 if x[n] == times(scale, given[n]) else 2.0 if at_corner else 1.0
    if push and limits.kind == POINTS:
        between = _push_to_points(x, limits.points, push)
    elif push:  # the thresholds of a custom projection are not known
        onto_entries(limits, 1.0, x, given, False)
        for n in range(len(x)):
            x[n] += times(push, given[n] - x[n])
    return free, between


@rule
def _copy_symbol(in_lanes: np.ndarray, plain: np.ndarray, to_lanes: bool) -> None:
    """Copy one OFDM symbol between its form in vectors and the flat form of ``[N, Nt]``."""
    N = in_lanes.shape[1] // (2 * SINGLE_LANES)
    antennas = len(plain) // N
    for n in range(N):
        for antenna in range(antennas):
            row, place = in_lanes[antenna // SINGLE_LANES], 2 * SINGLE_LANES * n + antenna % SINGLE_LANES
            sample = n * antennas + antenna
            if to_lanes:
                row[place], row[place + SINGLE_LANES] = plain[sample].real, plain[sample].imag
            else:
                plain[sample] = complex(row[place], row[place + SINGLE_LANES])


@rule
def _onto_set(v: np.ndarray, scale: float, limits: Limits, push: float, x: np.ndarray, room: np.ndarray) -> Sums:
    """Project scale v onto the convex hull, and push it. ``room`` is ``[2, N Nt]``."""
    energy, free, between = 0.0, 0.0, 0.0
    empty = v[0].size - 2 * room.shape[1]  # the real numbers in the lanes without an antenna, which count as free
    for t in range(len(v)):
        if limits.kind not in (DISC, CIRCLE, GRID):
            _copy_symbol(v[t], room[0], False)
            own_free, own_between = _onto_any_set(room[0], scale, limits, push, room[1])
            _copy_symbol(x[t], room[1], True)
            energy, free, between = energy + energy_of(room[1]), free + own_free, between + own_between
            continue
        free, between = free - empty, between - empty
        for g in range(v.shape[1]):
            if limits.kind == GRID:
                own_energy, own_free, own_between = _onto_grid(
                    as_vectors(v[t, g]), scale, limits, push, as_vectors(x[t, g])
                )
                between += own_between
            else:
                given, projected = as_complex_vectors(v[t, g]), as_complex_vectors(x[t, g])
                own_energy, own_free = _onto_disc(given, scale, limits.reach, projected)
            energy, free = energy + own_energy, free + own_free
    return energy, max(between, LOOSELY_HELD * free) if push else free


@rule
def project(
    v: np.ndarray, limits: Limits, push: float, scale: float, x: np.ndarray, room: np.ndarray
) -> tuple[float, float]:
    """Write the projection of v to x. Return the scale for the next call, and the share of the free dimensions.

    A multiplier on the power acts as a scale on v. The secant method finds the largest allowed scale up to 1. In a set
    of one amplitude the samples do not compete for power, and the push goes outward.
    """
    entries, free = len(v) * room.shape[1], 0.0
    scale, push = (1 + push, 0.0) if limits.outermost else (scale, 0.0 if limits.convex else push)
    tolerance = PUSHED_TOLERANCE if push else POWER_TOLERANCE
    budget = limits.mean_power * entries * (1 - tolerance)
    slope, last_scale, last_excess = 2.0, scale, 0.0  # of the energy against the scale, both on a logarithmic axis
    for _ in range(POWER_STEPS):
        energy, free = _onto_set(v, scale, limits, push, x, room)
        excess = np.log(energy / budget) if energy else 0.0
        if limits.outermost or abs(excess) < tolerance or (excess < 0 and scale == 1):
            break
        if last_scale != scale:
            slope = min(max((excess - last_excess) / np.log(scale / last_scale), 0.05), 2.0)
        last_scale, last_excess = scale, excess
        scale = min(scale * np.exp(-excess / slope), 1.0)
    return scale, free / (2 * entries)
