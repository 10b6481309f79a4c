"""The sums of metrics that are curves."""

from typing import Any, NamedTuple, Self

import numpy as np

from slplink.core.curve import Curve
from slplink.errors import InputError
from slplink.evaluation.intervals import Moments
from slplink.support.arrays import as_array

MAX_POINTS = 4096


class CurveSums(NamedTuple):
    """A curve's axis, and the moments at each of its points."""

    axis: str
    x: list[float]
    trials: int | list[int] | None
    points: list[Moments]

    def merged(self, other: Self, name: str) -> Self:
        if (self.axis, self.x, self.trials) != (other.axis, other.x, other.trials):
            raise InputError(
                f"the curve {name!r} has other points or trials for some realizations than for others, so they cannot "
                "be added up. Choose the points in advance. For example, give a histogram fixed bins."
            )
        return self._replace(
            points=[mine.merged(theirs) for mine, theirs in zip(self.points, other.points, strict=True)]
        )

    def state(self) -> dict[str, Any]:
        return self._asdict() | {"points": [tuple(point) for point in self.points]}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        return cls(state["axis"], state["x"], state["trials"], [Moments(*point) for point in state["points"]])


def point_name(curve: str, position: int) -> str:
    """Return the name of one point of a curve in the sums by group."""
    return f"curve {curve} {position}"


def checked_curve(metric: str, name: str, curve: Curve, count: int) -> tuple[list[float], np.ndarray]:
    """Return a curve's points, and its values as ``[R, n]``. ``metric`` names the curve in an error message."""
    x, values = as_array(curve.x), as_array(curve.values)
    if not isinstance(curve.axis, str) or curve.axis in ("", "row", name, f"{name}_low", f"{name}_high"):
        raise InputError(f"{metric}: a curve's axis needs a name of its own, as in Curve('angle_deg', x, values).")
    if x.dtype.kind not in "iuf" or x.ndim != 1 or not np.isfinite(x).all() or len(np.unique(x)) < len(x):
        raise InputError(f"{metric}: x must be a flat list of distinct, finite numbers.")
    if not 1 <= len(x) <= MAX_POINTS:
        raise InputError(f"{metric} has {len(x):,} points; a curve may have 1 to {MAX_POINTS:,}.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{metric} must hold real numbers, not {values.dtype}.")
    if values.shape != (count, len(x)):
        raise InputError(f"{metric} has shape {values.shape}, not {(count, len(x))}, a curve for each realization.")
    if curve.trials is not None:
        trials = as_array(curve.trials)
        if trials.dtype.kind not in "iu" or trials.shape not in ((), x.shape) or trials.min() < 1:
            raise InputError(
                f"{metric}: trials = {curve.trials!r} must be a whole number, at least 1, or one for each point."
            )
        if not ((values >= 0) & (values <= trials) & (values % 1 == 0)).all():
            raise InputError(f"{metric}: with trials, the values must be counts from 0 to {curve.trials}, not shares.")
    return x.astype(float).tolist(), np.where(np.isfinite(values), values, np.nan)
