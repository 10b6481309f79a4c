"""How a run scales a scheme's answer: it keeps the power, scales it to a budget, or caps it at a budget."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from slplink.hardware.base import ROUNDING

SHARED_AXES = {"slot": 0, "block": 1, "frame": 2}
"""For each way to share a budget, the number of trailing batch axes whose slots share it."""


@dataclass(frozen=True)
class PowerRule:
    """A rule gives the factor by which x is scaled. ``transmit`` applies it.

    Attributes:
        shared_by: the slots that share the budget and one factor: each "slot" alone, a coherence "block", or a
            "frame" of blocks.
        keeps_target: whether the SINR target still holds, so that margins are measured from it.
    """

    shared_by: str = "slot"
    keeps_target: ClassVar[bool]

    def factor(self, power: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
        """Return the factor on each slot's x, from the power that the slots have and the power that they may have.

        ``power`` has the shape of the slots: ``[R, L]`` in a run, and no axis at all for a single slot.
        """
        raise NotImplementedError

    def factor_for_signal(self, x: np.ndarray, allowed: float) -> np.ndarray:
        """Return the factor for signals ``[..., Nt]``.

        Override it if the rule looks at more than each slot's total power.
        """
        return self.factor(np.vecdot(x, x).real, allowed)

    def mean(self, values: np.ndarray | float) -> np.ndarray:
        """Return the mean over the slots that share a budget. The axes are kept."""
        values = np.asarray(values)
        axes = tuple(range(values.ndim))[::-1][: SHARED_AXES[self.shared_by]]
        return values.mean(axis=axes, keepdims=True) if axes else values


class KeepTarget(PowerRule):
    """There is no budget. The signal is sent as the scheme returns it."""

    keeps_target = True

    def factor(self, power: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
        return np.ones(power.shape)


class SpendBudget(PowerRule):
    """The signal is scaled to the budget, unless it is zero."""

    keeps_target = False

    def factor(self, power: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
        spent = self.mean(power)
        return np.sqrt(np.divide(self.mean(allowed), spent, out=np.ones(spent.shape), where=spent > 0))


class CapAtBudget(SpendBudget):
    """Only a signal that exceeds the budget is scaled to it."""

    keeps_target = True

    def factor(self, power: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
        exceeds = self.mean(power) > self.mean(allowed) * (1 + ROUNDING)
        return np.where(exceeds, super().factor(power, allowed), 1.0)


KEEP_TARGET, SPEND_BUDGET = KeepTarget(), SpendBudget()
