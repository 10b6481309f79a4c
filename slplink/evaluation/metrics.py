"""slplink's further metrics, in the form of ``Evaluator.metrics``. Each is empty where it does not apply."""

import numpy as np

from slplink.designs import sensing
from slplink.evaluation.curves import Curve
from slplink.link.outcome import Outcome

PATTERNS_AT_ONCE = 2**13
"""Each has 181 complex values."""
Metrics = dict[str, np.ndarray | Curve]


def user_errors(outcome: Outcome) -> Metrics:
    """Each user's BER, if they have targets or path losses of their own."""
    if not outcome.draw.unequal_users:
        return {}
    _, L, K, B = outcome.draw.bits.shape
    errors = (outcome.detected != outcome.draw.bits).sum(axis=(1, 3))
    return {"user_ber": Curve("user", np.arange(K), errors, trials=L * B)}


def beampatterns(outcome: Outcome) -> Metrics:
    """Each realization's mean pattern and mean error. A silent slot has no error, and so leaves that column empty."""
    problem, x = outcome.draw.problem, outcome.solution.x
    if sensing.DESIRED_PATTERN not in problem.context:
        return {}
    desired = sensing.desired_pattern(problem)
    patterns, errors = [], []
    step = max(PATTERNS_AT_ONCE // x.shape[1], 1)
    for first in range(0, len(x), step):
        part = slice(first, first + step)
        pattern = sensing.beampattern(x[part])
        error = np.where(x[part].any(axis=-1), sensing.pattern_error(pattern, desired[part]), np.nan)
        patterns.append(pattern.mean(axis=1))
        errors.append(error.mean(axis=1))
    return {
        "beampattern": Curve("angle_deg", sensing.ANGLES_DEG, np.concatenate(patterns)),
        "pattern_error": np.concatenate(errors),
    }


METRICS = (user_errors, beampatterns)


def further_metrics(outcome: Outcome) -> Metrics:
    return {name: values for metric in METRICS for name, values in metric(outcome).items()}
