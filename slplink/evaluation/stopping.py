"""The rules by which a row of a run stops."""

from typing import NamedTuple

from slplink.evaluation.evaluator import Evaluator


class StoppingRules(NamedTuple):
    """The fields are the scenario's keys of these names."""

    realizations: int
    target_errors: int | None = None
    target_width: float | None = None

    def met_by(self, evaluator: Evaluator, distinct: int | None) -> str | None:
        """Return the ``stop_reason`` of the first rule that a row's sums meet, or None if they meet none."""
        if self.target_errors and evaluator.sums["bit_errors"].total >= self.target_errors:
            return "errors"
        if self.target_width:
            ber, low, high = evaluator.rate("ber", distinct)
            if high - low <= self.target_width * ber:
                return "width"
        return "realizations" if evaluator.realizations >= self.realizations else None
