"""The largest worst margin on a set X is a saddle point:  max over x in X and g  of  min over w  of  w'(Ax + toll g).

The weights w are not negative, and w'clearance = 1. Chambolle and Pock's primal-dual iteration finds that point on the
convex hull of X, with one product by H and one by H^H in each step.
"""

from typing import NamedTuple

import numpy as np

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.lapack import adjoint, forward
from slplink.solvers.kernels.margins import Boundaries, distances, gather
from slplink.solvers.kernels.sets import Limits, onto_set, squared, support, times
from slplink.solvers.kernels.slots import dot, energy

RELAXATION = 1.5
"""Each step goes this far towards its proposal. Any value below 2 converges."""
GAIN_STEP = 0.15
"""The gain's share in the squared norm of the map. With more, the steps in x would have to shrink."""
FIRST_GAIN = 0.8
"""The first gain, as a share of the matched filter's gain.

That gain is too high for any signal that also cancels interference.
"""
POWER_ITERATIONS = 5
NORM_MARGIN = 1.1
"""The factor on the estimated norm, since a few power iterations underestimate it."""


class Point(NamedTuple):
    x: np.ndarray  # [1, Nt]
    gain: np.ndarray  # [1]
    distance: np.ndarray  # Ax + toll g
    weights: np.ndarray
    ascent: np.ndarray  # A'w, [1, Nt]


class Saddle(NamedTuple):
    """One slot's problem, and the state of the iteration on it."""

    H: np.ndarray
    limits: Limits
    boundaries: Boundaries
    free_gain: bool
    now: Point
    proposal: Point  # unlike ``now``, it lies in the sets
    v: np.ndarray  # the signal that is projected next
    y: np.ndarray  # [1, K]
    spare: np.ndarray  # [3, Nt]
    spare_weights: np.ndarray


@rule
def squared_norm(H: np.ndarray, y: np.ndarray, x: np.ndarray) -> float:
    """Return an estimate of the largest eigenvalue of H H^H. ``y`` and ``x`` are overwritten."""
    for k in range(len(H)):
        y[0, k] = complex(np.cos(k * k), np.sin(k * k))
    size = np.sqrt(len(H))
    for _ in range(POWER_ITERATIONS):
        for k in range(len(H)):
            y[0, k] = times(1 / size, y[0, k])
        adjoint(H, y, x)
        forward(H, x, y)
        size = max(np.sqrt(energy(y[0])), 1.0)  # H has unit rows
    return NORM_MARGIN * size


@rule
def onto_weights(w: np.ndarray, clearance: np.ndarray) -> None:
    """w = max(w - level clearance, 0), at the level that makes w'clearance = 1."""
    level, counted = -np.inf, -1.0
    while True:  # each pass raises the level, and drops entries until none is left to drop
        total, norm, count = 0.0, 0.0, 0.0
        for j in range(len(w)):
            kept = 1.0 if w[j] > level * clearance[j] else 0.0
            total += kept * clearance[j] * w[j]
            norm += kept * clearance[j] ** 2
            count += kept
        if count == counted or count == 0:
            break
        level, counted = max(level, (total - 1) / norm), count
    for j in range(len(w)):
        w[j] = max(w[j] - level * clearance[j], 0.0)


@rule
def measure(saddle: Saddle, x: np.ndarray, gain: float, distance: np.ndarray) -> None:
    """distance = Ax + toll gain, for x of shape ``[1, Nt]``."""
    forward(saddle.H, x, saddle.y)
    distances(saddle.boundaries, saddle.y[0], gain, distance)


@rule
def ascend(saddle: Saddle, weights: np.ndarray, ascent: np.ndarray) -> None:
    """ascent = A'w, of shape ``[1, Nt]``."""
    gather(saddle.boundaries, weights, saddle.y[0])
    adjoint(saddle.H, saddle.y, ascent)


@rule
def start(saddle: Saddle, fixed_gain: float) -> None:
    """Start from the matched filter at full power, projected on the convex hull."""
    now, toll, clearance = saddle.now, saddle.boundaries.toll, saddle.boundaries.clearance
    for j in range(len(toll)):
        now.weights[j] = max(clearance[j] - toll[j], 0.0)  # b, on the side that faces the origin
    total = dot(now.weights, clearance)
    for j in range(len(toll)):
        now.weights[j] /= total
    ascend(saddle, now.weights, now.ascent)
    size = np.sqrt(saddle.limits.mean_power * len(saddle.v) / (energy(now.ascent[0]) + 1e-300))
    for n in range(len(saddle.v)):
        saddle.v[n] = times(size, now.ascent[0, n])
    onto_set(saddle.limits, saddle.v, now.x[0], True)
    measure(saddle, now.x, 0.0, now.distance)
    matched_gain = dot(now.weights, now.distance) / (1 - dot(now.weights, toll))
    now.gain[0] = FIRST_GAIN * matched_gain if saddle.free_gain else fixed_gain
    for j in range(len(toll)):
        now.distance[j] += toll[j] * now.gain[0]


@rule
def gain_weight(saddle: Saddle, norm: float) -> float:
    """Return the gain's step as a multiple of that of x."""
    toll = saddle.boundaries.toll
    return GAIN_STEP * norm / dot(toll, toll) if saddle.free_gain else 0.0


@rule
def propose(saddle: Saddle, tau: float, norm: float) -> float:
    """Project ``v``, and then update the weights. Return the scale that the power limit applied to ``v``."""
    now, new, boundaries = saddle.now, saddle.proposal, saddle.boundaries
    scale = onto_set(saddle.limits, saddle.v, new.x[0], True)
    new.gain[0] = max(now.gain[0] + tau * gain_weight(saddle, norm) * dot(now.weights, boundaries.toll), 0.0)
    measure(saddle, new.x, new.gain[0], new.distance)
    sigma = 1 / (tau * norm)
    for j in range(len(new.weights)):
        new.weights[j] = now.weights[j] - sigma * (2 * new.distance[j] - now.distance[j])
    onto_weights(new.weights, boundaries.clearance)
    ascend(saddle, new.weights, new.ascent)
    return scale


@rule
def accept(saddle: Saddle) -> None:
    """now += RELAXATION (proposal - now)."""
    now, new = saddle.now, saddle.proposal
    for n in range(len(saddle.v)):
        now.x[0, n] += times(RELAXATION, new.x[0, n] - now.x[0, n])
        now.ascent[0, n] += times(RELAXATION, new.ascent[0, n] - now.ascent[0, n])
    for j in range(len(now.weights)):
        now.weights[j] += RELAXATION * (new.weights[j] - now.weights[j])
        now.distance[j] += RELAXATION * (new.distance[j] - now.distance[j])
    now.gain[0] += RELAXATION * (new.gain[0] - now.gain[0])


@rule
def checked_norm(saddle: Saddle, norm: float) -> float:
    """Return the estimate of the map's squared norm, raised if the proposed step shows that it is too low.

    If the estimate stayed too low, the iteration would oscillate.
    """
    now, new = saddle.now, saddle.proposal
    step, stretched = 0.0, 0.0
    for n in range(len(saddle.v)):
        step += squared(new.x[0, n] - now.x[0, n])
    if saddle.free_gain:
        step += (new.gain[0] - now.gain[0]) ** 2 / gain_weight(saddle, norm)
    for j in range(len(now.distance)):
        stretched += (new.distance[j] - now.distance[j]) ** 2
    return NORM_MARGIN * stretched / step if stretched > norm * step > 1e-20 else norm


@rule
def dual_bound(saddle: Saddle) -> float:
    """No margin exceeds w'(Ax + toll g) / w'clearance at the x and g that favour the proposed weights most."""
    new, boundaries, w = saddle.proposal, saddle.boundaries, saddle.spare_weights
    slope, rising = dot(new.weights, boundaries.toll), 0.0
    for j in range(len(w)):
        rising += new.weights[j] * max(boundaries.toll[j], 0.0)
    # A free gain would grow without limit, unless the weights of the boundaries that recede with it are reduced.
    kept = 1 - slope / rising if saddle.free_gain and slope > 0 else 1.0
    for j in range(len(w)):
        w[j] = new.weights[j] * (kept if boundaries.toll[j] > 0 else 1.0)
    ascent = new.ascent[0]
    if kept < 1:
        ascend(saddle, w, saddle.spare[2:])
        ascent = saddle.spare[2]
    most = support(saddle.limits, ascent, saddle.spare[0], saddle.spare[1])
    total = dot(w, boundaries.clearance)
    return (most + (0.0 if saddle.free_gain else slope * new.gain[0])) / total if total > 1e-6 else np.inf
