"""Running moments over realizations, and the 95% intervals that follow from them."""

import math
from typing import NamedTuple

import scipy  # its submodules load on first use

TAIL = 0.025
NORMAL_QUANTILE = 1.959964
"""The quantile of the normal distribution at 1 - ``TAIL``."""
WIDEST_SPREAD = 100
"""The largest ratio of half-width to mean. A wider interval is useless, and its exponential would overflow."""
FEW_TRIALS = 8
"""Up to this many trials in a realization, Clopper and Pearson's upper end already allows for unseen events."""
FEW_CARRIERS = 3
"""If only about this many realizations carry the events, they say little about the tail of the distribution."""
MOST_TRIALS = 1e15
"""The beta function loses its precision beyond this number of trials."""


class Moments(NamedTuple):
    """The moments of a quantity that has one value in each realization."""

    n: int
    total: float
    scatter: float  # the sum of squared distances from the mean
    largest: float

    @property
    def mean(self) -> float:
        return self.total / self.n

    @property
    def carriers(self) -> float:
        """How many equal realizations would carry the total as unevenly: (sum x)^2 / sum x^2."""
        squares = self.scatter + self.total * self.mean
        return self.total**2 / squares if squares > 0 else self.n

    def merged(self, other: "Moments") -> "Moments":
        n = self.n + other.n
        shift = self.mean - other.mean
        scatter = self.scatter + other.scatter + shift * shift * self.n * other.n / n
        return Moments(n, self.total + other.total, scatter, max(self.largest, other.largest))

    def scaled(self, factor: float) -> "Moments":
        return Moments(self.n, self.total * factor, self.scatter * factor**2, self.largest * factor)

    def half_width(self, independent: int) -> float:
        """Student's half-width for the mean, if only this many of the realizations are independent."""
        if self.n < 2:
            return math.inf
        return float(scipy.special.stdtrit(self.n - 1, 1 - TAIL)) * math.sqrt(self.scatter / (self.n - 1) / independent)


def positive_interval(values: Moments, independent: int) -> tuple[float | None, float | None]:
    """Return the interval for the mean of a positive quantity.

    It is symmetric in dB, and so never reaches below zero.
    """
    spread = values.half_width(independent) / values.mean if values.mean > 0 else 0.0
    if not spread < WIDEST_SPREAD:
        return None, None
    return values.mean * math.exp(-spread), values.mean * math.exp(spread)


def spanning(intervals: list[tuple[float | None, float | None]]) -> tuple[float | None, float | None]:
    """Return the interval that holds all the given ones. If one of them is too wide to state, so is the result."""
    ends = [end for interval in intervals for end in interval if end is not None]
    return (min(ends), max(ends)) if len(ends) == 2 * len(intervals) else (None, None)


def rate_interval(events: Moments, trials: float, slots: float, independent: int) -> tuple[float, float]:
    """Return the interval for the rate of events that cluster within realizations.

    Each realization has ``trials`` trials.

    Where a few bad channels hold most events, a run that has missed them shows both a low rate and a small
    spread. The upper end therefore allows for one more realization, with the events of ``_feared``.
    """
    low, high = _observed_interval(events, trials, slots, independent)
    if events.scatter > 0 and trials > FEW_TRIALS:
        feared = _feared(events, trials)
        copies = round(events.n / independent)
        with_feared = events.merged(Moments(copies, copies * feared, 0.0, feared))
        high = max(high, _observed_interval(with_feared, trials, slots, independent + 1)[1])
    return low, high


def _feared(events: Moments, trials: float) -> float:
    """Return the events to allow for in a realization that has not been seen.

    That is the most seen so far, or more if a few realizations hold most events.

    A channel that carries nothing still gets half its bits right.
    """
    clump = max(events.scatter / events.total, 1)  # 1 for events that come one by one
    growth = max(min(clump * FEW_CARRIERS, events.n) / events.carriers, 1)  # 1 too if all carry equal shares
    return max(min(events.largest * growth, trials / 2), events.largest)


def _observed_interval(events: Moments, trials: float, slots: float, independent: int) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, for the number of independent trials that would show the observed spread.

    That is Korn and Graubard's method. When there is no observed spread, as with no errors at all, the
    ``slots`` of a coherence block count as one.
    """
    rate = events.mean / trials
    half_width = events.half_width(independent) / trials
    if 0 < half_width < math.inf:
        effective = min(rate * (1 - rate) * (NORMAL_QUANTILE / half_width) ** 2, trials * independent)
    else:
        effective = max(trials / slots, 1) * independent if events.n > 1 else 1
    return _clopper_pearson(rate, effective)


def weighted_rate_interval(events: Moments, trials: float) -> tuple[float, float]:
    """Return the interval for weighted events.

    Their rate may be known far better than the number of trials alone would allow.

    The upper end allows for one more realization like the heaviest.
    """

    def observed(events: Moments) -> tuple[float, float]:
        rate = min(events.mean / trials, 1)
        half_width = events.half_width(events.n) / trials
        variance = max((half_width / NORMAL_QUANTILE) ** 2, rate * (1 - rate) / MOST_TRIALS)
        return _clopper_pearson(rate, rate * (1 - rate) / variance if variance else MOST_TRIALS)

    low, high = observed(events)
    return low, max(high, observed(events.merged(Moments(1, events.largest, 0.0, events.largest)))[1])


def no_event_bound(trials: float, slots: float, realizations: float) -> float:
    """Return the upper end of a rate that has no events. The ``slots`` of a coherence block count as one."""
    return _clopper_pearson(0.0, max(trials / slots, 1) * realizations)[1]


def _clopper_pearson(rate: float, effective: float) -> tuple[float, float]:
    hits = rate * effective
    passes = (1 - rate) * effective
    low = scipy.special.betaincinv(hits, passes + 1, TAIL) if hits > 0 else 0.0
    high = scipy.special.betaincinv(hits + 1, passes, 1 - TAIL) if passes > 0 else 1.0
    return float(low), float(high)
