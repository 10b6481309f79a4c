"""What a power budget limits, which slots share it, and whether it is spent or only caps the signal."""

import copy
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from slplink.errors import InputError
from slplink.hardware.drive import ROUNDING
from slplink.support.arrays import as_array

Mode = Literal["keep", "spend", "cap"]
SHARED_AXES = {"slot": 0, "block": 1, "grid": 2}
"""For each way to share a budget, the number of trailing batch axes whose slots share it."""


@dataclass(frozen=True)
class PowerLimit:
    r"""The limit on the total power, $\|x\|^2 \le P$. Another limit overrides ``load``.

    A signal is multiplied by one factor, which brings its largest load to the budget. The load is first averaged over
    the slots that share the budget. On a wideband link, it is averaged over the time samples of a frame.

    Args:
        mode: "keep" leaves a signal as it is, "spend" scales it to the budget, and "cap" scales it only if it exceeds
            the budget. A run chooses the mode.
        shared_by: the slots that share the budget and one factor: each "slot" alone, a coherence "block", or a "grid"
            of blocks. A run chooses this too.

    >>> import numpy as np, slplink
    >>> class EachAntenna(slplink.PowerLimit):
    ...     def load(self, x):
    ...         return x.shape[-1] * np.abs(x) ** 2
    >>> print(EachAntenna().factor(np.array([1, 4]), allowed=8))  # x is [..., Nt], and each antenna may have 4
    0.5
    """

    mode: Mode = "spend"
    shared_by: str = "slot"

    def load(self, x: np.ndarray) -> np.ndarray:
        """Return the budget that each of G groups of antennas needs for signals ``[..., Nt]``, as ``[..., G]``.

        That is the group's power, divided by its share of the budget. So it must grow with the square of x.
        """
        return np.vecdot(x, x).real[..., None]

    @property
    def keeps_target(self) -> bool:
        """Whether the SINR target still holds, so that margins are measured from it."""
        return self.mode != "spend"

    def applied(self, mode: Mode | None = None, shared_by: str | None = None) -> Self:
        """Return the same limit with another mode, or shared by other slots. A subclass keeps its own attributes."""
        other = copy.copy(self)
        vars(other).update(mode=mode or self.mode, shared_by=shared_by or self.shared_by)
        return other

    def factor(self, x: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
        """Return the factor on the signal of each slot. ``allowed`` is one budget, or one for each slot."""
        needed, budget = self.mean(self._checked_load(x), inner_axes=1).max(axis=-1), self.mean(allowed)
        to_budget = np.sqrt(np.divide(budget, needed, out=np.ones(needed.shape), where=needed > 0))
        acts = self.mode == "spend" or (self.mode == "cap" and needed > budget * (1 + ROUNDING))
        return np.where(acts, to_budget, 1.0)

    def mean(self, values: np.ndarray | float, inner_axes: int = 0) -> np.ndarray:
        """Return the mean over the slots that share a budget, and keep their axes. ``inner_axes`` follow those axes."""
        values = np.asarray(values)
        axes = tuple(range(values.ndim - inner_axes))[::-1][: SHARED_AXES[self.shared_by]]
        return values.mean(axis=axes, keepdims=True) if axes else values

    def _checked_load(self, x: np.ndarray) -> np.ndarray:
        load = as_array(self.load(x))
        if (
            load.ndim != x.ndim
            or load.shape[:-1] != x.shape[:-1]
            or load.dtype.kind not in "fiu"
            or not (load >= 0).all()
        ):
            raise InputError(
                f"{type(self).__name__}.load must return powers, with the leading axes of x, {x.shape[:-1]}, and a "
                "last axis for the groups of antennas."
            )
        return load


KEEP_TARGET, SPEND_BUDGET = PowerLimit("keep"), PowerLimit("spend")


def make_power_limit(given: PowerLimit | type[PowerLimit]) -> PowerLimit:
    """Return a limit from its class or from an object."""
    limit = given() if isinstance(given, type) and issubclass(given, PowerLimit) else given
    if not isinstance(limit, PowerLimit):
        raise InputError(f"power_limit takes a slplink.PowerLimit, or a subclass of it, not {given!r}.")
    return limit
