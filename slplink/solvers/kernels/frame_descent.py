"""The steps of ``solvers.waveform_descent``. The arrays are laid out as ``frame_points`` says."""

from typing import Any, NamedTuple

import numpy as np

from slplink.solvers.kernels import frame_guard, frame_leakage, frame_points, frame_sets
from slplink.solvers.kernels.frame_guard import Guard
from slplink.solvers.kernels.frame_leakage import Leakage
from slplink.solvers.kernels.frame_points import Targets
from slplink.solvers.kernels.interrupts import allow_interrupt
from slplink.solvers.kernels.jit import kernel, rule
from slplink.solvers.kernels.sets import Limits
from slplink.solvers.kernels.vector_arrays import Vectors, as_complex_vectors, as_vectors, fill_vectors
from slplink.solvers.kernels.vector_fft import Transform, transform

STEP = 2.0
"""The step times the curvature. With a momentum of m, the descent is stable up to 2 (1 + m)."""
MOMENTUM, MOMENTUM_WITH_MULTIPLIERS = 0.9, 0.7
"""The largest momentum, without and with multipliers. The multipliers would oscillate with the larger value."""
STEPS_AT_FIRST_GAIN = 4
"""The number of steps that keep the initial gain, which is a little too high. A gain falls faster than it rises."""
MOST_GAIN_CHANGE = 2.0
LEAST_FREE = 0.05
"""The smallest share of free samples that the step size assumes, since a sample at a limit can become free again."""
PUSH = 0.3
"""At full strength, a step moves each sample away from the nearest decision threshold by this share of its distance."""
SAMPLES_BETWEEN_CHECKS = 2**20
"""Ctrl-C is noticed after about so many real numbers have taken a step."""

PROGRESS = np.dtype(
    [
        ("steps", np.int64),
        ("objective", float),  # before the last step
        ("gain", float),
        ("noise", float),  # its sum over all slots and users
        ("eigenvalue", float),  # the largest of the channel
        ("mean_eigenvalue", float),
        ("free", float),  # the share of the real dimensions that are not at a limit
        ("scale", float),  # of the last projection, at which the next search starts
        ("allowed", float),  # the leakage, as ``frame_leakage`` takes it
    ]
)


class State(NamedTuple):
    progress: np.ndarray  # one record of PROGRESS
    samples: np.ndarray  # [2, L, G, N complex vectors]: x, at the index steps % 2, and the x before it
    spectrum: np.ndarray  # [L, G, N complex vectors]
    moved: np.ndarray  # the same: x after a step, before the projection
    points: np.ndarray
    transforms: tuple[Transform, Transform]  # forward and inverse
    transform_room: np.ndarray  # [N complex vectors]
    projection_room: np.ndarray  # [2, N Nt], complex


@rule
def _transform_all(plan: Transform, given: np.ndarray, result: np.ndarray, room: np.ndarray) -> None:
    sources, targets = as_complex_vectors(given), as_complex_vectors(result)
    for t in range(len(given)):
        for g in range(given.shape[1]):
            transform(plan, sources[t, g], targets[t, g], as_complex_vectors(room))


@rule
def _fitted_gain(targets: Targets, points: np.ndarray, gain: float, noise: float) -> float:
    """Take one step of Newton's method in 1 / g, in which the objective is convex and piecewise quadratic."""
    energy, match = frame_points.gain_sums(targets, points, gain)
    best = (energy + noise) / match if match > 0 else np.inf
    return min(max(best, gain / MOST_GAIN_CHANGE), gain * MOST_GAIN_CHANGE)


@rule
def _curvature(progress: Any) -> float:
    """Return an estimate of the largest eigenvalue, restricted to the samples that are not at a limit.

    It falls from the largest eigenvalue of the whole channel to the mean eigenvalue, like the largest singular value of
    a random subset of columns. So the steps become several times longer while the samples settle on a converter's
    levels.
    """
    least, most = np.sqrt(progress.mean_eigenvalue), np.sqrt(progress.eigenvalue)
    return (least + np.sqrt(max(progress.free, LEAST_FREE)) * max(most - least, 0.0)) ** 2


@rule
def _replace_by_misses(s: State, targets: Targets, guard: Guard) -> None:
    """Fit the gain, replace the points by their misses, and judge each OFDM symbol by its objective."""
    progress, L = s.progress[0], len(s.points)
    if progress.steps >= STEPS_AT_FIRST_GAIN:
        progress.gain = _fitted_gain(targets, s.points, progress.gain, progress.noise)
    progress.objective = 0.0
    for t in range(L):
        is_oscillating = frame_guard.oscillates(guard, t, s.points[t]) and progress.steps >= 2
        misses = frame_points.replace_by_misses(as_vectors(targets.regions[t]), as_vectors(s.points[t]), progress.gain)
        objective = (misses + progress.noise / L) / progress.gain**2
        frame_guard.judge(guard, t, is_oscillating, objective)
        progress.objective += objective


@rule
def _advance(x: Vectors, previous: Vectors, is_unstable: bool, length: float, momentum: float, v: Vectors) -> None:
    """Replace the direction v of one OFDM symbol by the samples to which it leads."""
    for g in range(x.shape[0]):
        for n in range(x.shape[1]):
            if is_unstable:  # midway between the last two steps, an oscillation cancels
                v[g, n] = x[g, n] = 0.5 * (x[g, n] + previous[g, n])
            else:
                v[g, n] = x[g, n] + length * v[g, n] + momentum * (x[g, n] - previous[g, n])


@rule
def _step(s: State, targets: Targets, limits: Limits, leakage: Leakage, guard: Guard, strength: float) -> None:
    progress, spectrum, is_limited = s.progress[0], as_complex_vectors(s.spectrum), len(leakage.multipliers) > 0
    x, previous = s.samples[progress.steps % 2], s.samples[1 - progress.steps % 2]
    L, G, N = spectrum.shape
    _transform_all(s.transforms[0], x, s.spectrum, s.transform_room)
    frame_points.forward(targets, spectrum, s.points)
    _replace_by_misses(s, targets, guard)
    if is_limited:
        frame_leakage.replace_by_descent(leakage, progress.allowed, progress.eigenvalue / N, spectrum)
    for row in range(0 if is_limited else L * G):
        fill_vectors(spectrum[row // G, row % G], 0j)
    frame_points.adjoint(targets, s.points, spectrum)
    _transform_all(s.transforms[1], s.spectrum, s.moved, s.transform_room)

    momentum = min(progress.steps / (progress.steps + 3), MOMENTUM_WITH_MULTIPLIERS if is_limited else MOMENTUM)
    length, least_caution = (STEP if progress.steps else 1.0) / _curvature(progress), 1.0
    for caution in guard.caution:
        least_caution = min(least_caution, caution)
    for t in range(L):  # where the symbols share the power, one with shorter steps would get too little of it
        caution = guard.caution[t] if limits.outermost else least_caution
        _advance(
            as_vectors(x[t]),
            as_vectors(previous[t]),
            guard.unstable[t],
            length * caution,
            momentum,
            as_vectors(s.moved[t]),
        )
    progress.scale, progress.free = frame_sets.project(
        s.moved, limits, PUSH * strength, progress.scale, previous, s.projection_room
    )
    progress.steps += 1


@kernel
def descend(s: State, targets: Targets, limits: Limits, leakage: Leakage, guard: Guard, strengths: np.ndarray) -> None:
    """Take one step for each strength, which drives the samples from the convex hull of a set to the set itself."""
    for step in range(len(strengths)):
        allow_interrupt(step, 1 + SAMPLES_BETWEEN_CHECKS // s.moved.size)
        _step(s, targets, limits, leakage, guard, strengths[step])
