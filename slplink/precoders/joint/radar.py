"""Signals for a beampattern alone: the baseline ``Radar``, and the starts of ``ISAC``."""

import functools
from collections.abc import Iterator

import numpy as np

from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.designs.sensing import ANGLES_DEG, desired_pattern
from slplink.errors import UnsupportedError
from slplink.hardware.front_ends import Envelope, is_limited
from slplink.hardware.sets import projects_as
from slplink.precoders.batched import BatchPrecoder
from slplink.precoders.requirements import require_budget
from slplink.solvers.descent import descend

MAX_ANTENNAS = 256
RANDOM_STARTS, ROUGH_STEPS = 512, 10
POLISHED, POLISHING_STEPS = 64, 200
CANDIDATES = 96
ALIKE = 0.75
"""If the correlation of two candidates is higher than this, only the better one is kept."""


class Pattern:
    """A desired beampattern, and the error of signals of power 1. With ``envelope``, their entries have one modulus.

    The 181 values of a pattern follow from 2 Nt - 1 equally spaced ones, p. So the error is p'Qp.
    """

    def __init__(self, desired: np.ndarray, antennas: int, envelope: bool) -> None:
        self.antennas, self.envelope = antennas, envelope
        lags = np.arange(1 - antennas, antennas)
        samples = 2 * np.pi * lags / len(lags)  # of pi sin(theta)
        self._sampling = np.exp(1j * np.outer(np.arange(antennas), samples))
        from_lags = np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), lags))
        interpolation = (from_lags @ np.exp(-1j * np.outer(lags, samples))).real / len(lags)
        residual = interpolation - np.outer(desired, desired @ interpolation) / (desired @ desired)
        self._form = residual.T @ residual / len(desired)

    def size(self, z: np.ndarray) -> np.ndarray:
        """z / size(z) is the nearest signal that can be sent."""
        return np.abs(z) * np.sqrt(self.antennas) if self.envelope else np.sqrt(power(z))[..., None]

    def nearest(self, z: np.ndarray) -> np.ndarray:
        z = np.where(self.size(z) > 0, z, 1)
        return z / self.size(z)

    def tangent(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return the part of a change of x that keeps its power, or its envelope."""
        if self.envelope:
            return change - x * (self.antennas * (x.conj() * change).real)
        return change - x * np.vecdot(x, change).real[..., None]

    def error(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For signals x, ``[S, m, Nt]``, return the error of each signal and the gradient of that error."""
        field = x @ self._sampling
        pattern = field.real**2 + field.imag**2
        slope = pattern @ self._form
        return np.vecdot(pattern, slope), (slope * field) @ (4 * self._sampling.conj().T)

    @functools.cached_property
    def best(self) -> np.ndarray:
        """The signal of least error that is found, ``[Nt]``."""
        signals, _ = self._improved(self._rough[0][:POLISHED], POLISHING_STEPS)
        return signals[0]

    @functools.cached_property
    def candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """Signals that are good and unlike each other, ``[C, Nt]``, and their errors."""
        signals, errors = self._rough
        alike = np.abs(signals @ signals.conj().T) > ALIKE
        kept = np.ones(len(signals), bool)
        for better in range(len(signals)):
            if kept[better]:
                kept[better + 1 :] &= ~alike[better, better + 1 :]
        # With few antennas, few signals are dissimilar. The worst of the other signals then add the most variety.
        chosen = np.r_[np.flatnonzero(kept), np.flatnonzero(~kept)[::-1]][:CANDIDATES]
        return signals[chosen], errors[chosen]

    @functools.cached_property
    def _rough(self) -> tuple[np.ndarray, np.ndarray]:
        starts = np.random.default_rng(0).normal(size=(RANDOM_STARTS, 2 * self.antennas)).view(complex)
        return self._improved(self.nearest(starts), ROUGH_STEPS)

    def _improved(self, signals: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the signals after some descent steps, and their errors, sorted by increasing error."""

        def objective(z: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            size = self.size(z.view(complex))
            x = z.view(complex) / size
            error, gradient = self.error(x)
            return error, (self.tangent(x, gradient) / size).view(float)

        (points,), (history,) = descend(objective, signals[None].view(float), steps, tolerance=1e-10, first_step=0.2)
        order = history[:, -1].argsort()
        return self.nearest(points.view(complex))[order], history[order, -1]


@functools.lru_cache(maxsize=16)
def _pattern(desired: bytes, antennas: int, envelope: bool) -> Pattern:
    return Pattern(np.frombuffer(desired), antennas, envelope)


def patterns(problem: Problem) -> Iterator[tuple[Pattern, np.ndarray]]:
    """Yield each distinct desired pattern, with the positions of its slots in the flattened batch."""
    desired = desired_pattern(problem)
    numbers: dict[bytes, int] = {}
    number_of = [numbers.setdefault(row.tobytes(), len(numbers)) for row in desired.reshape(-1, len(ANGLES_DEG))]
    by_slot = np.broadcast_to(np.reshape(number_of, desired.shape[:-1]), problem.batch_shape)
    for key, number in numbers.items():
        yield _pattern(key, problem.antennas, is_limited(problem.front_end)), np.flatnonzero(by_slot == number)


class Radar(BatchPrecoder):
    """Radar alone: the signal whose beampattern is nearest to the desired one. It ignores the users.

    It spends the whole budget, and has a constant envelope behind the front end "envelope".

    >>> import slplink
    >>> wanted = {"desired_pattern": slplink.beams([30])}  # [181]
    >>> problem = slplink.Problem([[1] * 8], [1], slplink.PSK(2), power_budget=1, context=wanted)
    >>> x = slplink.Radar().precode(problem).x  # [Nt]
    >>> print(slplink.beampattern(x).argmax() - 90, "degrees")
    30 degrees
    """

    fits_front_end = True
    needs_target = True

    def check(self, problem: Problem) -> None:
        name, front_end = type(self).__name__, problem.front_end
        require_budget(self, problem)
        desired_pattern(problem)
        if is_limited(front_end) and not projects_as(front_end, Envelope):
            raise UnsupportedError(f"{name} needs the front end ideal or envelope, not {front_end!r}.")
        if not 2 <= problem.antennas <= MAX_ANTENNAS:
            raise UnsupportedError(f"{name} shapes a beam with 2 to {MAX_ANTENNAS} antennas, not {problem.antennas}.")

    def solve_batch(self, problem: Problem) -> Solution:
        x = np.zeros((problem.slots, problem.antennas), complex)
        for pattern, positions in patterns(problem):
            x[positions] = pattern.best * np.sqrt(require_budget(self, problem))
        return Solution(x.reshape(*problem.batch_shape, problem.antennas), gain=1.0)
