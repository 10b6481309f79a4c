"""slplink's further metrics, in the form of ``Evaluator.metrics``. Each is empty where it does not apply."""

import numpy as np

from slplink.core.curve import Curve
from slplink.designs.built_in import DESIGN_METRICS
from slplink.link.outcome import Outcome

Metrics = dict[str, np.ndarray | Curve]


def user_errors(outcome: Outcome) -> Metrics:
    """Return each user's BER, if the users have their own targets, path losses or modulations."""
    streams = outcome.draw.streams
    if not streams.are_unequal:
        return {}
    errors = streams.summed((outcome.detected != outcome.draw.bits).sum(axis=(1, 3)))
    bits = outcome.draw.bits.shape[1] * streams.summed(streams.bits_per_symbol)
    return {"user_ber": Curve("user", np.arange(streams.users), errors, trials=bits if np.ptp(bits) else int(bits[0]))}


METRICS = (user_errors,)


def further_metrics(outcome: Outcome) -> Metrics:
    """Return the metrics of ``METRICS``, and those of the joint designs."""
    found = [metric(outcome) for metric in METRICS]
    found += [metric(outcome.draw.problem, outcome.solution) for metric in DESIGN_METRICS]
    return {name: values for metrics in found for name, values in metrics.items()}
