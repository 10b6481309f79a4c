"""Refusing what importance sampling cannot weight, before a run begins."""

from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.weighted_columns import UNWEIGHTABLE
from slplink.planning.keys import Scenario
from slplink.precoders.base import Precoder
from slplink.support.parts import overrides


def refuse_unweightable(scenario: Scenario, evaluator: Evaluator, scheme: Precoder) -> None:
    drawn = [column for panel in scenario.figures for column in (panel.x, panel.y) if column in UNWEIGHTABLE]
    obstacles = {
        "target_errors, since errors are drawn on purpose. Stop by target_width instead": scenario.target_errors,
        "samples, since received points have no weights": scenario.samples,
        f"a figure of {' or '.join(drawn)}, which cannot be weighted": drawn,
        f"the trace of {type(scheme).__name__}, which cannot be weighted": getattr(scheme, "trace", None) is True,
        f"{type(evaluator).__name__}, whose own update may not weight its sums. Override only metrics": overrides(
            evaluator, Evaluator, "update"
        ),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise InputError(f"sampling = importance does not work with {obstacle}.")
