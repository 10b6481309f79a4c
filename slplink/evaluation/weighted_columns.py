"""The columns of a run with importance sampling. Every mean and rate is weighted, and every count is plain."""

from dataclasses import dataclass
from typing import Any

from slplink.evaluation.columns import RATES, Estimates, with_interval
from slplink.evaluation.intervals import Moments, no_event_bound, weighted_rate_interval
from slplink.evaluation.weighted_sums import WEIGHTS, WeightedSums

UNWEIGHTABLE = ("time_ms", "violation_max")
"""The columns that cannot be weighted, and whose plain values would mislead under importance sampling.

A time is measured for a whole chunk, and a maximum is not a mean.
"""
SAMPLING_COLUMNS = ("sampling", "effective_draws")
LEAST_CARRIERS = 30
"""Weighted errors are skewed. If fewer draws carry them, the rate is usually too low, and so is its spread."""
LEAST_RATE = 1e-12
"""The channels that decide a lower rate may be rarer than any that are drawn."""


@dataclass(frozen=True)
class WeightedEstimates(Estimates):
    """Here ``sums`` are the weighted ones, in the form of plain moments. ``counts`` are the plain sums."""

    counts: dict[str, Moments]
    weighted: dict[str, WeightedSums]

    def moments(self, name: str, plain: Moments) -> Moments:
        return self.weighted[name].as_moments()

    def rate(self, name: str) -> tuple[float, float, float]:
        """Return a rate with its interval.

        If the expected BER lies above the interval of the counted BER, some errors were not drawn. The interval is then
        extended to the upper end of the expected BER.
        """
        rate, low, high = super().rate(name)
        expected = self.sums.get("ber_expected")
        if name == "ber" and expected is not None and expected.mean > high:
            high = max(self.positive_interval("ber_expected")[1] or 0, expected.mean)
        return rate, low, min(high, 1.0)

    def rate_columns(self) -> dict[str, Any]:
        counted = [name for names in RATES.values() if names[0] in self.counts for name in names]
        columns = super().rate_columns() | {name: round(self.counts[name].total) for name in counted}
        sampling = "importance", round(self.weighted[WEIGHTS].effective_draws)
        return dict(zip(SAMPLING_COLUMNS, sampling, strict=True)) | columns

    def expected_ber_columns(self) -> dict[str, Any]:
        columns = super().expected_ber_columns()
        if columns and columns["ber_expected_high"] is not None and self._may_miss(self.sums["ber_expected"], 1):
            bound = self._no_event_bound(self.sums["bits"].mean, self.sums["slots"].mean)
            mean, low, high = columns.values()
            columns = with_interval("ber_expected", mean, low, max(high, bound))
        return columns

    def signal_columns(self, statuses: dict[str, int]) -> dict[str, Any]:
        failures = round(self.counts["slots"].total - self.counts["ok_slots"].total)
        return super().signal_columns(statuses) | dict.fromkeys(UNWEIGHTABLE) | {"failures": failures}

    def _rate_interval(self, name: str, events: Moments, trials: float, slots: float) -> tuple[float, float]:
        """Return the interval of a weighted rate.

        If the draws may have missed events, the upper end is at least that of a run with no events.
        """
        bound = self._no_event_bound(trials, slots)
        if not events.total or events.n < 2:
            return 0.0, bound
        low, high = weighted_rate_interval(events, trials)
        if events.mean >= trials * (1 - 1e-12):  # every trial was an event
            return 1 - bound, 1.0
        return low, max(high, bound) if self._may_miss(events, trials) else high

    def _no_event_bound(self, trials: float, slots: float) -> float:
        """Return the bound for no events. The number of draws is the total weight divided by the largest weight."""
        weights = self.weighted[WEIGHTS]
        return no_event_bound(trials, slots, weights.weight / weights.largest)

    def _may_miss(self, events: Moments, trials: float) -> bool:
        """Return whether events may lie in ordinary draws, which are not drawn on purpose.

        A few draws of small weight say nothing about the others. And an impairment may cause errors on any channel.
        """
        return "impaired" in self.sums or events.carriers < LEAST_CARRIERS or events.mean < LEAST_RATE * trials
