"""The one list of what the joint designs add to a run. The plan, the link and the evaluator know only this module."""

from collections.abc import Mapping

import numpy as np

from slplink.designs.sensing import SensingKeys, sensing_metrics
from slplink.designs.surface import surface_extras

DESIGN_METRICS = (sensing_metrics,)
"""Each function takes a problem and its solution.

If its design applies to the problem, the function returns columns as ``Evaluator.metrics`` does.
"""


def acting_extras(context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]) -> list[str]:
    """Return the names of the extras that the channel must apply for a design to work."""
    return surface_extras(context, extras)


class DesignKeys(SensingKeys):
    """The scenario keys of all designs."""

    def design_context(self) -> dict[str, np.ndarray]:
        """Return the side information that these keys give to every realization."""
        return self.sensing_context()
