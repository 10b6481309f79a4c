"""The received points of a frame: the channel that leads to them, and their distances from their regions.

Spectra are ``[L, G, N]``, in complex vectors of single precision. The lanes hold the antennas, in G groups. The points
are ``[L, 2, P]``: the real and the imaginary parts of all users on all subcarriers, padded with zeros to whole vectors.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.vector_arrays import Vectors, as_complex_vectors, as_vectors
from slplink.solvers.kernels.vectors import Mask, Vector, as_complex, conj, inner, larger, smaller, sum_of_lanes, where

APEX, NORMALS, EDGES, HAS_INSIDE = 0, 2, 6, 10
"""The rows of the table of regions. A complex value takes two rows, and a region has two normals and two edges."""


class Targets(NamedTuple):
    """The channel, and the region of each point, which is its apex plus a cone."""

    H: np.ndarray  # [F, K, G complex vectors]
    bins: np.ndarray  # [F]
    regions: np.ndarray  # [L, 11, P]. An edge is 0 where the cone has none. A ray or a line has no inside.


@rule
def forward(targets: Targets, spectrum: Vectors, points: np.ndarray) -> None:
    """Compute H x on the used subcarriers."""
    H = as_complex_vectors(targets.H)
    F, K, G = H.shape
    for f in range(F):
        used = targets.bins[f]
        for t in range(len(points)):
            real, imaginary = points[t, 0, f * K :], points[t, 1, f * K :]
            for k in range(K):
                total = H[f, k, 0] * spectrum[t, 0, used]
                for g in range(1, G):
                    total += H[f, k, g] * spectrum[t, g, used]
                real[k], imaginary[k] = sum_of_lanes(total.real), sum_of_lanes(total.imag)


@rule
def adjoint(targets: Targets, points: np.ndarray, spectrum: Vectors) -> None:
    """Write H^H times the points to the used subcarriers of a spectrum. Its other bins stay as they are."""
    H = as_complex_vectors(targets.H)
    F, K, G = H.shape
    for f in range(F):
        for t in range(len(points)):
            real, imaginary = points[t, 0, f * K :], points[t, 1, f * K :]
            for g in range(G):
                total = 0j
                for k in range(K):
                    total += conj(H[f, k, g]) * complex(real[k], imaginary[k])
                spectrum[t, g, targets.bins[f]] = total


@rule
def _entry(planes: Vectors, row: int, i: int) -> Vector:
    return as_complex(planes[row, i], planes[row + 1, i])


@rule
def _nearest_face(regions: Vectors, i: int, offset: Vector) -> tuple[Mask, Vector]:
    """Return whether points at this offset from the apex lie in their regions, and the nearest edge.

    The edge matters only for a point outside the region. It is 0 if the apex is nearest.
    """
    depth = smaller(inner(_entry(regions, NORMALS, i), offset), inner(_entry(regions, NORMALS + 2, i), offset))
    first, second = _entry(regions, EDGES, i), _entry(regions, EDGES + 2, i)
    along_first, along_second = inner(first, offset), inner(second, offset)
    edge = where(larger(along_first, along_second) > 0, where(along_first > along_second, first, second), 0j)
    return (regions[HAS_INSIDE, i] > 0) & (depth >= 0), edge


@rule
def gain_sums(targets: Targets, points: np.ndarray, gain: float) -> tuple[float, float]:
    """Return the sums of |y|^2 and of Re(y conj(s)), over the directions in which the points miss their regions."""
    energy, match = 0.0, 0.0
    for t in range(len(points)):
        regions, planes = as_vectors(targets.regions[t]), as_vectors(points[t])
        energies, matches = 0.0, 0.0
        for i in range(planes.shape[1]):
            y, apex = _entry(planes, 0, i), _entry(regions, APEX, i)
            inside, edge = _nearest_face(regions, i, y - gain * apex)
            counted = where(inside, 0j, y - inner(edge, y) * edge)
            energies, matches = energies + inner(counted, counted), matches + inner(counted, apex)
        energy, match = energy + sum_of_lanes(energies), match + sum_of_lanes(matches)
    return energy, match


@rule
def replace_by_misses(regions: Vectors, planes: Vectors, gain: float) -> float:
    """Replace each point of one OFDM symbol by the step that leads to its region. Return the energy of the steps."""
    energies = 0.0
    for i in range(planes.shape[1]):
        offset = _entry(planes, 0, i) - gain * _entry(regions, APEX, i)
        inside, edge = _nearest_face(regions, i, offset)
        miss = where(inside, 0j, inner(edge, offset) * edge - offset)
        planes[0, i], planes[1, i] = miss.real, miss.imag
        energies += inner(miss, miss)
    return sum_of_lanes(energies)
