"""What stands between a precoder and the antennas: converters, phase shifters, amplifiers."""

import functools
import re
from typing import Annotated

import numpy as np
import scipy  # its submodules load on first use
from pydantic import Field

from slplink.errors import InputError, fold, unknown
from slplink.hardware.base import MAX_POINTS, FrontEnd
from slplink.support.arrays import as_array
from slplink.support.call_syntax import parse_call
from slplink.support.options import options
from slplink.support.parts import declare_built_in

Backoff = Annotated[float, Field(ge=0, le=60)]


@options
class Ideal(FrontEnd):
    """No limit but the total power."""

    convex = True

    def project(self, x: np.ndarray) -> np.ndarray:
        return as_array(x)


@options
class Peak(FrontEnd):
    r"""A peak limit, so that no antenna exceeds its share of the budget.

    The limit is $|x_n|^2 \le P / N_t$. Larger amplitudes are clipped.

    Options:
        backoff_db: how far the mean power stays below the budget.

    >>> import slplink
    >>> slplink.Peak().send([3, -0.5], budget=2).real.round(2)  # x is [..., Nt]
    array([ 1. , -0.5])
    """

    convex = True
    backoff_db: Backoff = 0.0

    def project(self, x: np.ndarray) -> np.ndarray:
        x = as_array(x)
        return x / np.maximum(np.abs(x), 1)


@options
class Rapp(Peak):
    """Rapp's model of an amplifier that saturates.

    It saturates at $|x_n|^2 = P / N_t$. In units of that amplitude, it sends $x / (1 + |x|^{2p})^{1/(2p)}$, where $p$
    is the smoothness.

    Options:
        smoothness: the exponent $p$. With a large $p$, the amplifier clips as ``Peak`` does.

    >>> import slplink
    >>> slplink.Rapp(smoothness=1).send([1, -0.1], budget=2).real.round(2)  # x is [..., Nt]
    array([ 0.71, -0.1 ])
    """

    smoothness: Annotated[float, Field(ge=0.1, le=100)] = 2.0

    def distort(self, x: np.ndarray) -> np.ndarray:
        x = as_array(x)
        amplitude = np.abs(x)
        exponent = 2 * self.smoothness
        larger, smaller = np.maximum(amplitude, 1), np.minimum(amplitude, 1)  # so that no power overflows
        return x / (larger * (1 + (smaller / larger) ** exponent) ** (1 / exponent))


@options
class Saleh(Peak):
    """Saleh's amplifier, which distorts the phase too.

    It saturates at $|x_n|^2 = P / N_t$. For an input amplitude $r$, the model sends the amplitude $a r / (1 + b r^2)$,
    rotated by $c r^2 / (1 + d r^2)$ radians. Here the input is scaled so that weak signals have a gain of 1, which
    removes $a$. The output for $x$ then has the amplitude $|x| / (1 + |x|^2 / 4)$. The defaults are Saleh's fit to a
    travelling-wave tube.

    Options:
        beta_amplitude: the coefficient $b$.
        alpha_phase, beta_phase: c and d.

    >>> import numpy as np, slplink
    >>> sent = slplink.Saleh().distort(np.array([0.01, 2]))  # x is [..., Nt]
    >>> print(abs(sent).round(2), np.degrees(np.angle(sent)).round())
    [0.01 1.  ] [ 0. 22.]
    """

    turns_phase = True
    beta_amplitude: Annotated[float, Field(ge=0.01, le=100)] = 1.1517
    alpha_phase: Annotated[float, Field(ge=-100, le=100)] = 4.0033
    beta_phase: Annotated[float, Field(ge=0, le=100)] = 9.1040

    def distort(self, x: np.ndarray) -> np.ndarray:
        x = as_array(x)
        load = np.abs(x) ** 2 / 4  # b r^2, which is 1 at saturation
        angle = self.alpha_phase * load / (self.beta_amplitude + self.beta_phase * load)
        return x / (1 + load) * np.exp(1j * angle)


@options
class Envelope(FrontEnd):
    """A constant envelope, at any phase.

    Each antenna sends the power $|x_n|^2 = P / N_t$.

    >>> import slplink
    >>> slplink.Envelope().send([3, 0.1j], budget=2).round(2)  # x is [..., Nt]
    array([1.+0.j, 0.+1.j])
    """

    def project(self, x: np.ndarray) -> np.ndarray:
        x = as_array(x)
        amplitude = np.abs(x)
        return np.divide(x, amplitude, out=np.ones_like(x), where=amplitude > 0)


@options
class Phases(FrontEnd):
    """A constant envelope with ``count`` phases, which are the multiples of 2 pi / count.

    Four phases are an exception: they are rotated by pi / 4, to match 1-bit converters.

    Options:
        count: 2 to 256.

    >>> import slplink
    >>> slplink.Phases(count=8).send([3 + 1j, 1 + 0.9j], budget=2).round(2)  # x is [..., Nt]
    array([1.  +0.j  , 0.71+0.71j])
    """

    count: Annotated[int, Field(ge=2, le=MAX_POINTS)] = 8

    @property
    def points(self) -> np.ndarray:
        """The allowed values, ``[count]``."""
        first = np.pi / 4 if self.count == 4 else 0
        return np.exp(1j * (first + 2 * np.pi * np.arange(self.count) / self.count))

    def project(self, x: np.ndarray) -> np.ndarray:
        points = self.points
        turns = np.angle(as_array(x) * points[0].conj()) / (2 * np.pi)
        return points[np.rint(turns * self.count).astype(int) % self.count]

    def _points_agree_with_project(self) -> bool:
        return type(self).points is Phases.points or super()._points_agree_with_project()


@options
class DAC(FrontEnd):
    """A converter with ``bits`` bits for each real and imaginary part. Its levels are uniform, and none is zero.

    Options:
        bits: 1 to 12.

    >>> import slplink
    >>> slplink.DAC(bits=1).send([3 + 1j, -0.1 + 2j], budget=2).round(2)  # x is [..., Nt]
    array([ 0.71+0.71j, -0.71+0.71j])
    """

    bits: Annotated[int, Field(ge=1, le=12)] = 1

    @property
    def levels(self) -> np.ndarray:
        """The levels of the real or the imaginary part, in rising order.

        They give a Gaussian signal the power of the budget.
        """
        step, loss = _gaussian_quantizer(self.bits)
        return (np.arange(2**self.bits) - (2**self.bits - 1) / 2) * step / np.sqrt(2 * (1 - loss))

    def project(self, x: np.ndarray) -> np.ndarray:
        x = as_array(x)
        levels = np.unique(self.levels)  # a subclass may list its own, in any order
        thresholds = (levels[1:] + levels[:-1]) / 2
        return levels[np.searchsorted(thresholds, x.real)] + 1j * levels[np.searchsorted(thresholds, x.imag)]

    def validate(self) -> None:
        super().validate()
        levels = np.asarray(self.levels)
        if levels.dtype.kind not in "iuf" or levels.ndim != 1 or not np.isfinite(levels).all() or len(set(levels)) < 2:
            raise InputError(f"{type(self).__name__}.levels must be a flat list of two or more real, finite numbers.")

    def distort(self, x: np.ndarray) -> np.ndarray:
        _, loss = _gaussian_quantizer(self.bits)
        return self.project(
            as_array(x) / np.sqrt(1 - loss)
        )  # the levels were scaled up, so x is too, which keeps the thresholds of the least error


@functools.cache
def _gaussian_quantizer(bits: int) -> tuple[float, float]:
    """Return the step with the least mean squared error for N(0, 1), and that error, which is also the power lost."""
    multiples = np.arange(2 ** (bits - 1))  # of the step: the thresholds from zero upward

    def moments(step: float) -> tuple[float, float]:
        """Return E[x q] and E[q^2] for the levels q = 1/2, 3/2, ..., summed by what each threshold adds."""
        thresholds = step * multiples
        density = np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
        tail = scipy.special.ndtr(-thresholds)
        return 2 * density.sum() - density[0], 1 / 4 + 4 * multiples @ tail

    def slope(step: float) -> float:
        """Return half the derivative of the error 1 - 2 step E[x q] + step^2 E[q^2] with respect to the step.

        The thresholds lie midway between the levels, so moving them adds nothing to the derivative.
        """
        correlation, energy = moments(step)
        return step * energy - correlation

    step = scipy.optimize.brentq(slope, 1e-6, 4, xtol=1e-15)
    return step, 1 - step**2 * moments(step)[1]


IDEAL = Ideal()
FRONT_ENDS: dict[str, type[FrontEnd]] = {
    "ideal": Ideal,
    "peak": Peak,
    "envelope": Envelope,
    "Phases": Phases,
    "DAC": DAC,
    "Rapp": Rapp,
    "Saleh": Saleh,
}
declare_built_in(*FRONT_ENDS.values())
USUAL_NAMES = ("ideal", "peak", "envelope", "8-phase", "1bit", "2bit", "Rapp", "Saleh")


def is_limited(front_end: FrontEnd) -> bool:
    return type(front_end) is not Ideal


def front_end_class(name: str) -> tuple[type[FrontEnd], dict[str, int]]:
    """Return the class for a name as people write it, and the option that a name such as ``2bit`` sets."""
    if counted := re.fullmatch(r"(\d{1,9})(bit|phase)s?", fold(name).replace("onebit", "1bit")):
        return (DAC, {"bits": int(counted[1])}) if counted[2] == "bit" else (Phases, {"count": int(counted[1])})
    known = {fold(spelling): cls for spelling, cls in FRONT_ENDS.items()} | {"constantenvelope": Envelope}
    if fold(name) not in known:
        raise unknown("front end", name, USUAL_NAMES)
    return known[fold(name)], {}


def make_front_end(given: str | FrontEnd | type[FrontEnd]) -> FrontEnd:
    """Return a front end from its name, with any options, or from a class or an object.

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
