"""What stands between a precoder and the antennas: converters, phase shifters, amplifiers."""

import functools
import re
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import ArrayLike
from pydantic import Field

from slplink.calls import parse_call
from slplink.errors import InputError, fold, unknown
from slplink.options import options

MAX_POINTS = 256
"""Of an alphabet that is listed point by point."""
ROUNDING = 1e-6
"""A signal this near to a set, in amplitude or in power, lies in it. Single precision passes."""
BISECTIONS = 40
Backoff = Annotated[float, Field(ge=0, le=60)]


class FrontEnd:
    """A transmitter's limit: the signals that its antennas can send under a power budget P.

    A subclass counts amplitudes in units of sqrt(P / Nt), so that 1 is an antenna's equal share of the budget.
    It gives its set in one of two ways: ``points`` lists an alphabet, or ``project`` finds the nearest signal.
    The set ends where the mean power reaches the budget, less the back-off; slplink sees to that.

    Attributes:
        points: the values that one antenna can send, if they are finitely many.
        backoff_db: how far the mean power stays below the budget.
        convex: declares that the set is convex, so that an optimum on it can be certified.

    >>> import slplink
    >>> class ThreeLevels(slplink.FrontEnd):
    ...     points = [-1, 0, 1]
    >>> ThreeLevels().nearest([0.9, 0.1j, -2, 0.6], budget=4).real  # x is [Nt]
    array([ 1.,  0., -1.,  1.])
    """

    points: Any = None
    backoff_db: float = 0.0
    convex: bool = False

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest signal that the antennas can send, ``[..., Nt]`` to ``[..., Nt]``."""
        alphabet = np.asarray(self.points, complex)
        nearest = np.full(x.shape, alphabet[0])
        distance = np.full(x.shape, np.inf)
        for point in alphabet:
            to_point = np.abs(x - point)
            nearest[to_point < distance] = point
            distance = np.minimum(distance, to_point)
        return nearest

    def distort(self, x: np.ndarray) -> np.ndarray:
        """What leaves the antennas when a scheme that knows nothing of the limit asks for x. It must lie in the set."""
        return self.project(x)

    @property
    def mean_power(self) -> float:
        """The most that the mean of |x|^2 over the antennas may be."""
        return 10 ** (-self.backoff_db / 10)

    def nearest(self, x: ArrayLike, budget: float) -> np.ndarray:
        """``project`` for signals in the problem's units, within the budget."""
        return self._within_budget(self.project, np.asarray(x, complex), budget, shared=False)

    def send(self, x: ArrayLike, budget: float, shared: bool = False) -> np.ndarray:
        """``distort`` for signals in the problem's units. With ``shared``, the budget holds on average over a block."""
        return self._within_budget(self.distort, np.asarray(x, complex), budget, shared)

    def allows(self, x: ArrayLike, budget: float, shared: bool = False) -> np.ndarray:
        """Whether each slot's signal lies in the set and within the budget. Silence does."""
        signal = np.asarray(x, complex)
        signal = signal / np.sqrt(budget / signal.shape[-1])
        in_set = (np.abs(self.checked(self.project, signal) - signal) <= ROUNDING).all(axis=-1)
        affordable = _mean_power(signal, shared)[..., 0] <= self.mean_power * (1 + ROUNDING)
        return (in_set | ~signal.any(axis=-1)) & affordable

    def validate(self) -> None:
        """Refuse a class that states no set, or one that no budget could pay for."""
        name = type(self).__name__
        if self.points is None and type(self).project is FrontEnd.project:
            raise InputError(f"{name} must list its points, or define project(self, x).")
        if not isinstance(self.backoff_db, int | float | np.number) or not 0 <= self.backoff_db <= 60:
            raise InputError(f"{name}.backoff_db = {self.backoff_db!r}: must be a number from 0 to 60.")
        if self.points is None:
            return
        if type(self).project is not FrontEnd.project and type(self).points is not Phases.points:
            raise InputError(f"{name} has both points and project, which could disagree: keep one.")
        alphabet = np.asarray(self.points)
        if alphabet.dtype.kind not in "iufc" or alphabet.ndim != 1 or not np.isfinite(alphabet).all():
            raise InputError(f"{name}.points must be a flat list of finite numbers.")
        if not 2 <= len(np.unique(alphabet)) <= MAX_POINTS:
            raise InputError(f"{name}.points must hold 2 to {MAX_POINTS} different values.")
        if np.abs(alphabet).min() ** 2 > self.mean_power * (1 + ROUNDING):
            raise self._too_strong()

    def try_out(self, antennas: int) -> None:
        """Refuse a class that mixes slots, or whose output does not lie in its own set."""
        signals = np.random.default_rng(0).normal(size=(4, antennas, 2)) @ [1, 1j] / np.sqrt(2)
        name = type(self).__name__
        strong = signals * np.logspace(-1, 1, len(signals))[:, None]
        singly = [self.checked(self.project, signal) for signal in strong]
        if not np.allclose(self.checked(self.project, strong), singly, rtol=10 * ROUNDING, atol=10 * ROUNDING):
            raise InputError(f"{name}.project gives a slot another answer in a batch: work along the last axis only.")
        if not self.allows(self.nearest(signals, antennas), antennas).all():
            raise InputError(
                f"{name}.project changes a signal that it has already projected. For an amplifier, put its curve in "
                "distort(self, x), and let project clip at its saturation."
            )
        if not self.allows(self.send(signals, antennas), antennas).all():
            raise InputError(f"{name}.distort returns signals outside the set that its project describes.")

    def _within_budget(self, rule: Callable[..., Any], x: np.ndarray, budget: float, shared: bool) -> np.ndarray:
        """``rule(drive x)``, where the drive is 1 or, if that takes too much power, is turned down until it fits."""
        unit = np.sqrt(budget / x.shape[-1])
        most = self.mean_power * (1 + ROUNDING / 10)
        slots = x.shape[-2] if shared and x.ndim > 1 else 1
        groups = x.reshape(-1, max(slots, 1), x.shape[-1]) / unit

        def output(signals: np.ndarray) -> np.ndarray:
            return self.checked(rule, signals) * signals.any(axis=-1, keepdims=True)  # silence stays silent

        sent = output(groups)
        if (excessive := _mean_power(sent, True)[:, 0, 0] > most).any():
            strong = groups[excessive]
            low, high = np.zeros((len(strong), 1, 1)), np.ones((len(strong), 1, 1))  # of the drive
            for _ in range(BISECTIONS):
                drive = (low + high) / 2
                fits = _mean_power(output(drive * strong), True) <= most
                low, high = np.where(fits, drive, low), np.where(fits, high, drive)
            if not low.all():
                raise self._too_strong()
            sent[excessive] = output(low * strong)
        return sent.reshape(x.shape) * unit

    def checked(self, rule: Callable[..., Any], x: np.ndarray) -> np.ndarray:
        """``rule(x)`` for ``project`` or ``distort``, refused unless it is finite and has the shape of x."""
        answer = np.asarray(rule(x.copy()))
        if answer.shape != x.shape or answer.dtype.kind not in "iufc":
            raise InputError(f"{type(self).__name__}.{rule.__name__} must return numbers in the shape of x, {x.shape}.")
        answer = np.where(x.any(axis=-1, keepdims=True), answer, 0j)  # x / |x| is NaN for silence
        if not np.isfinite(answer).all():
            raise InputError(f"{type(self).__name__}.{rule.__name__} returned NaN or infinite values.")
        return answer

    def _too_strong(self) -> InputError:
        return InputError(
            f"{type(self).__name__} exceeds the power budget however weakly it is driven. Its amplitudes count in "
            f"units of sqrt(P / Nt), so the mean of |x|^2 may be {self.mean_power:g} at the most."
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@options
class Ideal(FrontEnd):
    """No limit but the total power."""

    convex = True

    def project(self, x: np.ndarray) -> np.ndarray:
        return x


@options
class Peak(FrontEnd):
    """No antenna exceeds its share of the budget: |x_n|^2 <= P / Nt. What lies beyond is clipped.

    Options:
        backoff_db: how far the mean power stays below the budget.

    >>> import slplink
    >>> slplink.Peak().send([3, -0.5], budget=2).real.round(2)  # x is [..., Nt]
    array([ 1. , -0.5])
    """

    convex = True
    backoff_db: Backoff = 0.0

    def project(self, x: np.ndarray) -> np.ndarray:
        return x / np.maximum(np.abs(x), 1)


@options
class Rapp(Peak):
    """An amplifier that saturates at |x_n|^2 = P / Nt: it sends x / (1 + |x|^2p)^(1/2p), with the smoothness p.

    Options:
        smoothness: p. A large one clips as ``Peak`` does.

    >>> import slplink
    >>> slplink.Rapp(smoothness=1).send([1, -0.1], budget=2).real.round(2)  # x is [..., Nt]
    array([ 0.71, -0.1 ])
    """

    smoothness: Annotated[float, Field(ge=0.1, le=100)] = 2.0

    def distort(self, x: np.ndarray) -> np.ndarray:
        amplitude = np.abs(x)
        exponent = 2 * self.smoothness
        larger, smaller = np.maximum(amplitude, 1), np.minimum(amplitude, 1)  # so that no power overflows
        return x / (larger * (1 + (smaller / larger) ** exponent) ** (1 / exponent))


@options
class Envelope(FrontEnd):
    """A constant envelope: |x_n|^2 = P / Nt, at any phase.

    >>> import slplink
    >>> slplink.Envelope().send([3, 0.1j], budget=2).round(2)  # x is [..., Nt]
    array([1.+0.j, 0.+1.j])
    """

    def project(self, x: np.ndarray) -> np.ndarray:
        amplitude = np.abs(x)
        return np.divide(x, amplitude, out=np.ones_like(x), where=amplitude > 0)


@options
class Phases(FrontEnd):
    """A constant envelope at so many phases, the multiples of 2 pi / count. Four are those of 1-bit converters.

    Options:
        count: 2 to 256.

    >>> import slplink
    >>> slplink.Phases(count=8).send([3 + 1j, 1 + 0.9j], budget=2).round(2)  # x is [..., Nt]
    array([1.  +0.j  , 0.71+0.71j])
    """

    count: Annotated[int, Field(ge=2, le=MAX_POINTS)] = 8

    @property
    def points(self) -> np.ndarray:
        """``[count]``."""
        first = np.pi / 4 if self.count == 4 else 0
        return np.exp(1j * (first + 2 * np.pi * np.arange(self.count) / self.count))

    def project(self, x: np.ndarray) -> np.ndarray:
        points = self.points
        turns = np.angle(x * points[0].conj()) / (2 * np.pi)
        return points[np.rint(turns * self.count).astype(int) % self.count]


@options
class DAC(FrontEnd):
    """A converter of so many bits for each real and imaginary part, with evenly spaced levels and none at zero.

    Options:
        bits: 1 to 12.

    >>> import slplink
    >>> slplink.DAC(bits=1).send([3 + 1j, -0.1 + 2j], budget=2).round(2)  # x is [..., Nt]
    array([ 0.71+0.71j, -0.71+0.71j])
    """

    bits: Annotated[int, Field(ge=1, le=12)] = 1

    @property
    def levels(self) -> np.ndarray:
        """Of one part, ascending. They give a Gaussian signal the power of the budget."""
        step, loss = _gaussian_quantizer(self.bits)
        return (np.arange(2**self.bits) - (2**self.bits - 1) / 2) * step / np.sqrt(2 * (1 - loss))

    def project(self, x: np.ndarray) -> np.ndarray:
        levels = self.levels
        thresholds = (levels[1:] + levels[:-1]) / 2
        return levels[np.searchsorted(thresholds, x.real)] + 1j * levels[np.searchsorted(thresholds, x.imag)]

    def distort(self, x: np.ndarray) -> np.ndarray:
        _, loss = _gaussian_quantizer(self.bits)
        return self.project(x / np.sqrt(1 - loss))  # the thresholds of the least error, which the levels outgrew


@functools.cache
def _gaussian_quantizer(bits: int) -> tuple[float, float]:
    """The step with the least mean squared error for N(0, 1), and that error, which is also the power lost."""
    multiples = np.arange(2 ** (bits - 1))  # of the step: the thresholds from zero upward

    def moments(step: float) -> tuple[float, float]:
        """E[x q] and E[q^2] for the levels q = 1/2, 3/2, ..., summed by what each threshold adds."""
        thresholds = step * multiples
        density = np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
        tail = scipy.special.ndtr(-thresholds)
        return 2 * density.sum() - density[0], 1 / 4 + 4 * multiples @ tail

    def slope(step: float) -> float:
        """Of the error 1 - 2 step E[x q] + step^2 E[q^2]. Moving thresholds that lie midway adds nothing."""
        correlation, energy = moments(step)
        return step * energy - correlation

    step = scipy.optimize.brentq(slope, 1e-6, 4, xtol=1e-15)
    return step, 1 - step**2 * moments(step)[1]


def _mean_power(x: np.ndarray, shared: bool) -> np.ndarray:
    """Over the antennas, and with ``shared`` over the block too. The axes are kept."""
    slot_power = np.vecdot(x, x).real[..., None] / x.shape[-1]
    return slot_power.mean(axis=-2, keepdims=True) if shared and x.ndim > 1 else slot_power


IDEAL = Ideal()
FRONT_ENDS: dict[str, type[FrontEnd]] = {
    "ideal": Ideal,
    "peak": Peak,
    "envelope": Envelope,
    "Phases": Phases,
    "DAC": DAC,
    "Rapp": Rapp,
}
USUAL_NAMES = ("ideal", "peak", "envelope", "8-phase", "1bit", "2bit", "Rapp")


def is_limited(front_end: FrontEnd) -> bool:
    return type(front_end) is not Ideal


def front_end_class(name: str) -> tuple[type[FrontEnd], dict[str, int]]:
    """The class for a name as people write it, and the option that a name such as ``2bit`` sets."""
    if counted := re.fullmatch(r"(\d{1,9})(bit|phase)s?", fold(name).replace("onebit", "1bit")):
        return (DAC, {"bits": int(counted[1])}) if counted[2] == "bit" else (Phases, {"count": int(counted[1])})
    known = {fold(spelling): cls for spelling, cls in FRONT_ENDS.items()} | {"constantenvelope": Envelope}
    if fold(name) not in known:
        raise unknown("front end", name, USUAL_NAMES)
    return known[fold(name)], {}


def make_front_end(given: str | FrontEnd | type[FrontEnd]) -> FrontEnd:
    """A front end from its name, with any options, or from a class or an object.

    Args:
        given: a name such as "1bit" or "Rapp(backoff_db=3)", a ``FrontEnd``, or its class.

    >>> import slplink
    >>> [slplink.make_front_end(name) for name in ("1-bit", "8-phase", "Rapp(backoff_db=3)")]
    [DAC(bits=1), Phases(count=8), Rapp(backoff_db=3.0, smoothness=2.0)]
    """
    if isinstance(given, str):
        name, stated = parse_call(given)
        cls, implied = front_end_class(name)
        return cls(**implied | stated)
    front_end = given() if isinstance(given, type) and issubclass(given, FrontEnd) else given
    if not isinstance(front_end, FrontEnd):
        raise InputError(f"front_end must be a name such as '1bit', or a slplink.FrontEnd, not {given!r}.")
    front_end.validate()
    return front_end
