"""The class that every front end derives from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slplink.errors import InputError
from slplink.hardware.drive import ROUNDING, WAVEFORM_TOLERANCE, within_budget
from slplink.support.arrays import as_array

MAX_POINTS = 256
"""The most points in an alphabet that is listed point by point."""


class FrontEnd:
    r"""A transmitter's limit: the signals that its antennas can send under a power budget P.

    A subclass gives amplitudes in units of $\sqrt{P / N_t}$, so that 1 is an antenna's equal share of the budget.
    It gives its set in one of two ways: ``points`` lists an alphabet, or ``project`` finds the nearest signal.
    slplink also limits the mean power to the budget, less the back-off.

    Attributes:
        points: the values that one antenna can send, if they are finitely many.
        backoff_db: how far the mean power stays below the budget.
        convex: declares that the set is convex, so that an optimum on it can be certified.
        turns_phase: declares that ``distort`` rotates the phase, by an angle that depends on the amplitude alone. A
            link then removes the mean of that angle, as any real receiver would. Only the angle's variation distorts.

    >>> import slplink
    >>> class ThreeLevels(slplink.FrontEnd):
    ...     points = [-1, 0, 1]
    >>> ThreeLevels().nearest([0.9, 0.1j, -2, 0.6], budget=4).real  # x is [Nt]
    array([ 1.,  0., -1.,  1.])
    """

    points: Any = None
    backoff_db: float = 0.0
    convex: bool = False
    turns_phase: bool = False

    def project(self, x: np.ndarray) -> np.ndarray:
        """Return the signal nearest to x that the antennas can send. Both are ``[..., Nt]``."""
        x, alphabet = as_array(x), as_array(self.points, complex)
        nearest = np.full(x.shape, alphabet[0])
        distance = np.full(x.shape, np.inf)
        for point in alphabet:
            to_point = np.abs(x - point)
            nearest[to_point < distance] = point
            distance = np.minimum(distance, to_point)
        return nearest

    def distort(self, x: np.ndarray) -> np.ndarray:
        """Return what leaves the antennas when a scheme that ignores the limit asks for x.

        The result must lie in the set.
        """
        return self.project(x)

    @property
    def mean_power(self) -> float:
        """The upper limit on the mean of $|x_n|^2$ over the antennas."""
        return 10 ** (-self.backoff_db / 10)

    def nearest(self, x: ArrayLike, budget: float) -> np.ndarray:
        """Apply ``project`` to signals in the problem's units, and keep them within the budget."""
        return self.driven(self.project, as_array(x, complex), budget)

    def send(self, x: ArrayLike, budget: float, shared: bool = False) -> np.ndarray:
        """Apply ``distort`` to signals in the problem's units, ``[..., Nt]``.

        By default, the budget holds for each slot on its own. With ``shared``, x is ``[..., L, Nt]`` and the budget
        holds on average over the L slots. The samples of a waveform need ``shared``: limiting each sample on its own
        would distort the waveform, even behind the ideal front end.
        """
        return self.driven(self.distort, as_array(x, complex), budget, shared)

    def allows(self, x: ArrayLike, budget: float, shared: bool = False) -> np.ndarray:
        """Return whether each slot's signal lies in the set and within the budget.

        A signal of zero is always allowed.
        """
        signal = as_array(x, complex)
        signal = signal / np.sqrt(as_array(budget) / signal.shape[-1])
        in_set = (np.abs(self.checked(self.project, signal) - signal) <= ROUNDING).all(axis=-1)
        affordable = _mean_power(signal, shared)[..., 0] <= self.mean_power * (1 + ROUNDING)
        return (in_set | ~signal.any(axis=-1)) & affordable

    def validate(self) -> None:
        """Refuse a class that defines no set, or a set whose signals all exceed the budget."""
        name = type(self).__name__
        if self.points is None and type(self).project is FrontEnd.project:
            raise InputError(f"{name} must list its points, or define project(self, x).")
        if not isinstance(self.backoff_db, int | float | np.number) or not 0 <= self.backoff_db <= 60:
            raise InputError(f"{name}.backoff_db = {self.backoff_db!r}: must be a number from 0 to 60.")
        if self.points is None:
            return
        if not self._points_agree_with_project():
            raise InputError(f"{name} has both points and project, which could disagree: keep one.")
        alphabet = np.asarray(self.points)
        if alphabet.dtype.kind not in "iufc" or alphabet.ndim != 1 or not np.isfinite(alphabet).all():
            raise InputError(f"{name}.points must be a flat list of finite numbers.")
        if not 2 <= len(np.unique(alphabet)) <= MAX_POINTS:
            raise InputError(f"{name}.points must hold 2 to {MAX_POINTS} different values.")
        if np.abs(alphabet).min() ** 2 > self.mean_power * (1 + ROUNDING):
            raise self.too_strong()

    def try_out(self, antennas: int) -> None:
        """Refuse a class that mixes slots, or whose output does not lie in its own set."""
        signals = np.random.default_rng(0).normal(size=(4, antennas, 2)) @ [1, 1j] / np.sqrt(2)
        name = type(self).__name__
        strong = signals * np.logspace(-1, 1, len(signals))[:, None]
        singly = [self.checked(self.project, signal) for signal in strong]
        if not np.allclose(self.checked(self.project, strong), singly, rtol=10 * ROUNDING, atol=10 * ROUNDING):
            raise InputError(
                f"{name}.project gives a slot another answer in a batch than alone: work along the last axis only."
            )
        if not self.allows(self.nearest(signals, antennas), antennas).all():
            raise InputError(
                f"{name}.project changes a signal that it has already projected. For an amplifier, put its curve in "
                "distort(self, x), and let project clip at its saturation."
            )
        if not self.allows(self.send(signals, antennas), antennas).all():
            raise InputError(f"{name}.distort returns signals outside the set that its project describes.")

    def driven(
        self,
        rule: Callable[..., Any],
        x: np.ndarray,
        budget: float,
        shared: bool = False,
        symbol_length: int | None = None,
    ) -> np.ndarray:
        """Return the output of ``project`` or ``distort``, with its input reduced if it would exceed the budget.

        ``shared`` is as in ``send``. A waveform gives its ``symbol_length``. It then passes one OFDM symbol at a time,
        which saves memory.
        """
        unit = np.sqrt(as_array(budget) / x.shape[-1])
        samples = max(x.shape[-2], 1) if shared and x.ndim > 1 else 1
        step = symbol_length or samples

        def output(groups: np.ndarray, drive: np.ndarray) -> np.ndarray:
            sent = np.empty(groups.shape, complex)
            for first in range(0, samples, step):
                sent[:, first : first + step] = self.checked(rule, groups[:, first : first + step] * (drive / unit))
            return sent

        tolerance = WAVEFORM_TOLERANCE if symbol_length else 0.0
        sent = within_budget(output, x.reshape(-1, samples, x.shape[-1]), self.mean_power, tolerance)
        if sent is None:
            raise self.too_strong()
        sent *= unit
        return sent.reshape(x.shape)

    def checked(self, rule: Callable[..., Any], x: np.ndarray) -> np.ndarray:
        """Return ``rule(x)`` for ``project`` or ``distort``.

        The answer is refused unless it is finite and has the shape of x.
        """
        answer = as_array(rule(x.copy()))
        if answer.shape != x.shape or answer.dtype.kind not in "iufc":
            raise InputError(f"{type(self).__name__}.{rule.__name__} must return numbers in the shape of x, {x.shape}.")
        answer = np.where(x.any(axis=-1, keepdims=True), answer, 0j)  # x / |x| is NaN for silence
        if not np.isfinite(answer).all():
            raise InputError(f"{type(self).__name__}.{rule.__name__} returned NaN or infinite values.")
        return answer

    def _points_agree_with_project(self) -> bool:
        return type(self).project is FrontEnd.project

    def too_strong(self) -> InputError:
        """Return the error for a front end that exceeds the budget however weakly it is driven."""
        return InputError(
            f"{type(self).__name__} exceeds the power budget however weakly it is driven. Its amplitudes are given in "
            f"units of sqrt(P / Nt), so the mean of |x|^2 may be {self.mean_power:g} at the most."
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _mean_power(x: np.ndarray, shared: bool) -> np.ndarray:
    """Return the mean power over the antennas, and with ``shared`` over the block too. The axes are kept."""
    slot_power = np.vecdot(x, x).real[..., None] / x.shape[-1]
    return slot_power.mean(axis=-2, keepdims=True) if shared and x.ndim > 1 else slot_power
