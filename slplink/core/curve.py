"""A metric that has an axis, such as a beampattern or a distribution."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Curve:
    """What ``Evaluator.metrics`` returns for a metric that has an axis. Each point gets a mean and an interval.

    Attributes:
        axis: the name of the axis, such as "angle_deg".
        x: its n points, which must be the same for every outcome.
        values: ``[R, n]``, a curve for each realization.
        trials: if the values count events, the number of trials in one realization, or one for each point. The curve is
            then the event rate, with the intervals of a rate. Where no event was seen, it has an upper bound.

    >>> import slplink
    >>> class UserErrors(slplink.Evaluator):
    ...     def metrics(self, outcome):
    ...         wrong = outcome.detected != outcome.draw.bits  # [R, 1, 2, 2] here
    ...         return {"rate": slplink.Curve("user", [0, 1], wrong.sum(axis=(1, 3)), trials=2)}
    >>> results = slplink.run(precoders="ZF", users=2, antennas=4, sinr_db=30, realizations=8, evaluator=UserErrors)
    >>> [(row["user"], row["rate"]) for row in results.table("curves")]
    [(0.0, 0.0), (1.0, 0.0)]
    """

    axis: str
    x: ArrayLike
    values: ArrayLike
    trials: ArrayLike | None = None
