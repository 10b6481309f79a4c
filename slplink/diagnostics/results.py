"""Checks of a run's sums, once it has ended."""

import functools
from collections.abc import Iterator

import numpy as np

from slplink.errors import LevelWarning, ResultsWarning
from slplink.evaluation.evaluator import Evaluator
from slplink.hardware.sets import probed
from slplink.planning.cases import Row
from slplink.planning.choices import Choice
from slplink.planning.plan import Plan

NEARLY_ALL = 0.99
"""A scheme whose mean power is over this share of the budget spends all of it."""
ABOVE_THE_FLOOR = 1.1
"""A converter's output below this multiple of its least power is over 0.7 dB stronger than was asked for."""
VANISHING = 1e-100
FEW_CHANNELS, MANY_REALIZATIONS, MOST_SPARE_ANTENNAS = 10, 1000, 3
"""The thresholds for advising importance sampling.

It is advised near full load, if a run has at least ``MANY_REALIZATIONS`` realizations and fewer than ``FEW_CHANNELS``
of them carry the errors.
"""


def result_warnings(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    yield from idle_sweeps(plan, evaluators)
    yield from idle_targets(plan, evaluators)
    yield from partial_metrics(evaluators)
    yield from few_channels(plan, evaluators)
    yield from untilted_schemes(plan, evaluators)


def idle_sweeps(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Yield warnings on swept values that a user's part turns out to ignore."""
    for swept in dict.fromkeys(["csi_error", *plan.option_columns.values()]):
        for name, sweeps in _totals_along(swept, plan, evaluators).items():
            compared = [totals for totals in sweeps.values() if len(totals) > 1]
            if compared and all(each == totals[0] for totals in compared for each in totals):
                yield ResultsWarning.text(
                    f"Every value of {swept} gives the same results with {name}. If the option was used earlier, for "
                    "example in training, give one object for each value."
                )


def _totals_along(swept: str, plan: Plan, evaluators: list[Evaluator]) -> dict[str, dict[str, list[dict[str, float]]]]:
    """Return the totals of rows that differ only in one column.

    They are grouped first by the user's part that the column sets, and then by the other cells.
    """
    groups: dict[str, dict[str, list[dict[str, float]]]] = {}
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        part = _part_set_by(swept, plan, row)
        if evaluator.sums and not evaluator.only_errors and not part.built_in:
            other_cells = repr(row.cells | {swept: None})
            sweeps = groups.setdefault(part.name, {})
            sweeps.setdefault(other_cells, []).append(_totals(evaluator))
    return groups


def _totals(evaluator: Evaluator) -> dict[str, float]:
    return {name: sums.total for name, sums in (evaluator.own | evaluator.sums).items() if name != "seconds"}


def _part_set_by(column: str, plan: Plan, row: Row) -> Choice:
    """Return the row's channel, front end or precoder: the one that a swept column is an option of."""
    case = plan.cases[row.case]
    system = plan.systems[case.system]
    if column == "csi_error" or column in system["channel_options"]:
        return system["channel"]
    if column in case.front_end_options:
        return case.front_end
    return case.choice


def idle_targets(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Yield warnings on rows that show an SINR target, though the budget set their power.

    Beside a desired beampattern such rows are the baselines.
    """
    floors = functools.cache(functools.partial(_weakest_output, plan))
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        case = plan.cases[row.case]
        if row.cap_db is None or not evaluator.sums or case.choice.cls.needs_target or plan.scenario.beams_deg:
            continue
        budget = 10 ** (row.cap_db / 10) * row.cells["noise_variance"]
        solved = evaluator.sums["ok_slots"].total / evaluator.sums["slots"].total
        spends_all = case.choice.cls.fits_front_end or evaluator.sums["power"].mean > NEARLY_ALL * budget
        if spends_all and solved > 1 / 2:  # slots over the budget are not ok, and show in the results
            behind = f" behind {case.front_end.label}" if plan.scenario.limited else ""
            yield LevelWarning.text(
                f"{case.choice.label}{behind} spends the whole budget, whatever the target, so its rows are not at "
                "their sinr_db or ebno_db. Unless you mean that, sweep the budget alone."
            )
        elif solved > 1 / 2 and _typical_power(evaluator) < ABOVE_THE_FLOOR * budget * floors(row.case):
            yield LevelWarning.text(
                f"At some targets, {case.choice.label} asks {case.front_end.label} for less than the weakest signal "
                "that it can send under this budget, so those rows are not at their sinr_db or ebno_db. Unless you "
                "mean that, lower snr_db, or sweep the budget alone."
            )


def _typical_power(evaluator: Evaluator) -> float:
    """Return the geometric mean over the slots that are ok."""
    return 10 ** (evaluator.sums["ok_power_db"].total / evaluator.sums["ok_slots"].total / 10)


def _weakest_output(plan: Plan, number: int) -> float:
    """Return the power that a case's front end sends for a vanishing input, as a share of the budget."""
    case = plan.cases[number]
    antennas = plan.systems[case.system]["antennas"]
    with case.front_end.context():
        weakest = probed(case.front_end.build(**case.front_end_options), antennas, VANISHING)
    return float(np.mean(np.abs(weakest) ** 2))


def partial_metrics(evaluators: list[Evaluator]) -> Iterator[str]:
    """Yield warnings on metrics that some realizations lack, such as those run before the metric was added."""
    for evaluator in evaluators:
        counts = {name: sums.n for name, sums in evaluator.own.items()}
        counts |= {name: curve.points[0].n for name, curve in evaluator.curve_sums.items()}
        for name, count in counts.items():
            if count < evaluator.realizations:
                yield ResultsWarning.text(
                    f"{name} was not measured in every realization. Its mean is taken over the realizations in which "
                    "it was measured."
                )


def few_channels(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Yield a warning on a plain run whose errors rest on a few channels, where importance sampling would help."""
    labels: dict[str, None] = {}
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        if plan.scenario.sampling or evaluator.realizations < MANY_REALIZATIONS:
            continue
        errors = evaluator.sums.get("ber_expected", evaluator.sums["bit_errors"])
        near_full_load = row.cells["antennas"] - row.cells["users"] <= MOST_SPARE_ANTENNAS
        case = plan.cases[row.case]
        would_help = near_full_load and plan.can_weight[case.system] and not _is_impaired(plan, row)
        if would_help and errors.carriers < FEW_CHANNELS:
            labels[case.choice.label] = None
    if labels and plan.scenario.balances:
        yield ResultsWarning.text(
            f"At some levels, the errors of {', '.join(labels)} come from fewer than {FEW_CHANNELS} channels, so the "
            'BER there is uncertain, and often too low. Set sampling = "importance" to draw such channels on '
            "purpose."
        )


def untilted_schemes(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Yield a warning on weighted rates so low that a rare fault of a user's scheme could outweigh them."""
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        choice = plan.cases[row.case].choice
        if plan.scenario.sampling and evaluator.sums and not choice.built_in:
            summary = evaluator.summary()
            if summary["ber_high"] < 1 / max(summary["effective_draws"], 1):
                yield ResultsWarning.text(
                    "Importance sampling draws only weak channels, unlucky symbols and strong noise on purpose. The "
                    f"lower BERs of {choice.name} hold if it has no rare failures of another cause. A long "
                    "plain run would show such an error floor."
                )


def _is_impaired(plan: Plan, row: Row) -> bool:
    """Return whether errors may have a cause that importance sampling does not draw on purpose."""
    parts = plan.users_parts(plan.cases[row.case])
    has_own_part = not all(part.startswith(("the evaluator", "the scheme")) for part in parts)
    return bool(has_own_part or row.cells.get("csi_error") or row.cells.get("doppler") or plan.scenario.limited)
