"""Running moments over realizations, and the 95% intervals that follow from them."""

import math
from typing import NamedTuple

import scipy  # its submodules load on first use

TAIL = 0.025


class Moments(NamedTuple):
    """Of one value per realization."""

    n: int
    total: float
    scatter: float  # the sum of squared distances from the mean
    largest: float

    @property
    def mean(self) -> float:
        return self.total / self.n

    def merged(self, other: "Moments") -> "Moments":
        n, shift = self.n + other.n, self.mean - other.mean
        scatter = self.scatter + other.scatter + shift * shift * self.n * other.n / n
        return Moments(n, self.total + other.total, scatter, max(self.largest, other.largest))

    def half_width(self, independent: int) -> float:
        """Student's half-width for the mean, if only so many of the realizations are independent."""
        if self.n < 2:
            return math.inf
        return float(scipy.special.stdtrit(self.n - 1, 1 - TAIL)) * math.sqrt(self.scatter / (self.n - 1) / independent)


def positive_interval(values: Moments, independent: int) -> tuple[float | None, float | None]:
    """For the mean of a positive quantity. It is symmetric in dB, and so never reaches below zero."""
    spread = values.half_width(independent) / values.mean if values.mean > 0 else 0.0
    if not spread < 100:
        return None, None
    return values.mean * math.exp(-spread), values.mean * math.exp(spread)


def rate_interval(events: Moments, trials: float, slots: float, independent: int) -> tuple[float, float]:
    """For the rate of events that cluster within realizations, each of which has ``trials`` trials.

    It is Clopper and Pearson's interval at the number of independent trials that would show the observed
    spread between realizations (Korn and Graubard's method). When there is no spread to go by, as with no
    errors at all, the ``slots`` of a coherence block count as one.
    """
    rate, half_width = events.mean / trials, events.half_width(independent) / trials
    if 0 < half_width < math.inf:
        effective = min(rate * (1 - rate) * (1.959964 / half_width) ** 2, trials * independent)
    else:
        effective = max(trials / slots, 1) * independent if events.n > 1 else 1
    hits, passes = rate * effective, (1 - rate) * effective
    low = scipy.special.betaincinv(hits, passes + 1, TAIL) if hits > 0 else 0.0
    high = scipy.special.betaincinv(hits + 1, passes, 1 - TAIL) if passes > 0 else 1.0
    return float(low), float(high)
