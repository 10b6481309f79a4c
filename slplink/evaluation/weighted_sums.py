"""Running sums of values whose realizations count unequally, as under importance sampling."""

from typing import Any, NamedTuple

import numpy as np

from slplink.evaluation.intervals import Moments

WEIGHTS = "weights"
"""The name of the sum of the weights themselves."""


class WeightedSums(NamedTuple):
    """The sums of one value x and one weight w for each realization. The estimate is sum(w x) / sum(w).

    Dividing by the weights, and not by their number, keeps a constant exact, such as the power under a budget.
    """

    n: int
    weight: float  # sum(w)
    total: float  # sum(w x)
    squared_weight: float  # sum(w^2)
    centre: float  # sum(w^2 x) / sum(w^2)
    scatter: float  # sum(w^2 (x - centre)^2)
    largest: float  # of w x

    @property
    def effective_draws(self) -> float:
        """How many realizations of equal weight would give a typical mean as accurately (Kish)."""
        return self.weight**2 / self.squared_weight

    def merged(self, other: "WeightedSums") -> "WeightedSums":
        squared_weight = self.squared_weight + other.squared_weight
        share, shift = other.squared_weight / squared_weight, other.centre - self.centre
        return WeightedSums(
            self.n + other.n,
            self.weight + other.weight,
            self.total + other.total,
            squared_weight,
            self.centre + share * shift,
            self.scatter + other.scatter + shift * shift * self.squared_weight * share,
            max(self.largest, other.largest),
        )

    def as_moments(self) -> Moments:
        """Return the moments of n plain realizations that would give this estimate, with the same standard error."""
        mean, scale = self.total / self.weight, self.n / self.weight
        scatter = self.scatter + self.squared_weight * (self.centre - mean) ** 2
        return Moments(self.n, self.n * mean, scale**2 * scatter, scale * self.largest)


def weighted_sums(weights: np.ndarray, values: dict[str, Any]) -> dict[str, WeightedSums]:
    """Return the sums of values that are ``[R]``, or one number for all realizations.

    ``WEIGHTS`` holds the sums of the constant 1.
    """
    values = values | {WEIGHTS: 1}
    table = np.empty((len(values), len(weights)))
    for row, each in zip(table, values.values(), strict=True):
        row[:] = each
    squares = weights**2
    weighted = table * weights
    totals = weighted.sum(axis=1)
    squared_weight = float(squares.sum())
    centres = (table * squares).sum(axis=1) / squared_weight
    scatters = ((table - centres[:, None]) ** 2 * squares).sum(axis=1)
    columns = (each.tolist() for each in (totals, centres, scatters, weighted.max(axis=1)))
    return {
        name: WeightedSums(len(weights), float(totals[-1]), total, squared_weight, centre, scatter, largest)
        for name, total, centre, scatter, largest in zip(values, *columns, strict=True)
    }
