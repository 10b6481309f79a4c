"""Trying a user's channel, transmitter and evaluator on what a run assumes of them."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from slplink import backend
from slplink.channels.gain import path_loss_warnings
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator, row_totals
from slplink.link.chain import Link
from slplink.link.outcome import Draw
from slplink.planning.choices import Choice
from slplink.planning.digests import Digester
from slplink.planning.keys import Scenario
from slplink.planning.plan import RESERVED_COLUMNS, Plan, Row, option_column
from slplink.support.overrides import is_built_in, overrides

GAIN_SLACK = 1.25
"""The measured mean gain may differ from the declared one by this factor, beyond its sampling error."""
STANDARD_ERRORS = 5
"""A deviation of fewer may be chance."""
NEARLY_ALL = 0.99
"""A scheme whose mean power is over this share of the budget spends all of it."""
TRIAL_SLOTS = 16
"""Of the signal on which a front end is tried."""


class DrawAudit:
    """Holds the draws of one system to being fixed by the seed, and independent of each other."""

    def __init__(self, link: Link, scenario: Scenario) -> None:
        self._name = type(link.channel).__name__
        self._chunk_size = link.chunk_size
        self._first_channels: set[int] = set()  # hashes; empty if repeats are not looked for
        self._gain_warnings: list[str] = []
        if is_built_in(link.channel) and is_built_in(link.transmitter):
            return
        chunk = range(link.chunk_size)
        first = link.draw(chunk, scenario.seed)
        _refuse_unseeded(link, first, link.draw(chunk, scenario.seed))
        _refuse_fixed_seed(link, first, link.draw(chunk, scenario.seed + 1))
        _refuse_wrong_mean_gain(link, first)
        key = scenario.budget_key
        if key and not is_built_in(link.channel):
            levels = getattr(scenario, key)
            self._gain_warnings = _path_loss(self._name, _without_loss(link, first), levels, key)
        channels = set(_hashes(first))
        if link.channel.distinct is None and len(channels) > 1:  # one fixed channel is a model of its own
            self._first_channels = channels

    def warnings(self, draw: Draw) -> list[str]:
        """On the channel's mean gain, and on channels in this draw that have come before."""
        warnings = list(self._gain_warnings)
        if self._first_channels and self._has_repeats(draw):
            warnings.append(
                f"{self._name} draws some channels more than once. If they are samples from a larger population, "
                "the intervals are too narrow: set its attribute distinct to how many there are."
            )
        return warnings

    def _has_repeats(self, draw: Draw) -> bool:
        """Whether a channel comes twice in this draw, or came in the first chunk already."""
        channels = _hashes(draw)
        if len(set(channels)) < len(channels):
            return True
        past_first_chunk = draw.first >= self._chunk_size
        return past_first_chunk and not self._first_channels.isdisjoint(channels)


def audit_evaluator(plan: Plan, link: Link, count: int, row: Row) -> None:
    """Try a user's evaluator on another number of realizations, since a vector can pass for ``count`` of them."""
    other_count = 2 if count > 2 else 1
    draw = link.draw(range(other_count), plan.scenario.seed)
    unscaled = copy.copy(link)
    unscaled.scaling = False
    unscaled.notify = lambda _: None
    evaluator = plan.evaluator()
    before = _own_attributes(evaluator)
    outcomes = unscaled.send(draw, [row.level], plan.scenario.balances, row.cap_db)
    evaluator.update(next(outcomes))
    name = plan.parts.evaluator.__name__
    _refuse_taken_names(name, evaluator, plan, row)
    _refuse_own_sums(name, evaluator, before)


def _refuse_taken_names(name: str, evaluator: Evaluator, plan: Plan, row: Row) -> None:
    """A user's metrics, and the axes of their curves, need columns of their own."""
    metrics = {*evaluator.own, *evaluator.curve_sums}
    described = {column for case in plan.cases for column in case.columns}
    taken = metrics & {*RESERVED_COLUMNS, *row.cells, *described}
    if taken:
        raise InputError(f"{name}.metrics: {min(taken)!r} is already a column; choose another name.")
    axes = {curve.axis for curve in evaluator.curve_sums.values()}
    taken = axes & {*row.cells, "label", "family", "run"}
    if taken:
        raise InputError(f"{name}.metrics: the axis {min(taken)!r} already tells the rows apart; choose another name.")


def _refuse_own_sums(name: str, evaluator: Evaluator, before: dict[str, str]) -> None:
    """An attribute that an update has changed, and that ``state`` leaves out, would not reach ``summary``."""
    changed = [key for key, digest in _own_attributes(evaluator).items() if before.get(key) != digest]
    if changed and overrides(evaluator, Evaluator, "summary") and not overrides(evaluator, Evaluator, "state"):
        raise InputError(
            f"{name} keeps sums of its own in {changed[0]!r}, which a run cannot merge or store: "
            "return them from metrics(outcome) instead."
        )


def audit_front_end(link: Link) -> None:
    """A random one must take its numbers from the generators that a run seeds."""
    antennas = link.channel.antennas
    sent = []
    for _ in range(2):
        with backend.seeded(np.random.SeedSequence(0)) as rng:
            signal = rng.normal(size=(TRIAL_SLOTS, antennas, 2)) @ [1, 1j]
            sent.append(link.front_end.send(signal, antennas))
    if not np.array_equal(sent[0], sent[1]):
        raise InputError(
            f"{type(link.front_end).__name__} gives other values when it is called again with the same seed, so "
            "schemes would see different ones. Take random numbers from functions such as np.random.normal."
        )


def _own_attributes(evaluator: Evaluator) -> dict[str, str]:
    """A digest of each attribute that a user's subclass has added."""
    inherited = vars(Evaluator())
    return {key: Digester().digest(value) for key, value in vars(evaluator).items() if key not in inherited}


def _hashes(draw: Draw) -> list[int]:
    return [hash(channel.tobytes()) for channel in draw.channel]


def _refuse_unseeded(link: Link, first: Draw, second: Draw) -> None:
    """Two draws from one seed must agree in every part."""
    channel, transmitter = type(link.channel).__name__, type(link.transmitter).__name__
    pairs = {
        f"{channel}.draw": (first.channel, second.channel),
        f"{channel}.estimate": (first.problem.channel, second.problem.channel),
        f"{channel}.noise": (first.noise, second.noise),
        f"{transmitter}.source": (first.message, second.message),
        f"{transmitter}.encode or map": (first.problem.indices, second.problem.indices),
    }
    for name, values in first.problem.context.items():
        pairs[f"{channel}.draw ({name})"] = (values, second.problem.context[name])
    for method, pair in pairs.items():
        if not np.array_equal(*pair):
            source = "its argument rng" if ".draw" in method else "functions such as np.random.normal"
            raise InputError(
                f"{method} gives other values when it is called again with the same seed, so workers could repeat "
                f"each other's, and schemes see different ones. Take random numbers from {source}, and keep no count."
            )


def _refuse_fixed_seed(link: Link, first: Draw, other: Draw) -> None:
    """Values that look random, and yet are the same for another seed, would come again in every chunk."""
    channel, transmitter = type(link.channel).__name__, type(link.transmitter).__name__
    pairs = {
        f"{channel}.noise": (first.noise, other.noise),
        f"{transmitter}.source": (first.message, other.message),
    }
    for method, (values, others) in pairs.items():
        if np.array_equal(values, others) and (values != values[0]).any():
            raise InputError(
                f"{method} gives the same values whatever the run's seed, so every chunk would repeat them. "
                "Take random numbers from functions such as np.random.normal, and set no seed."
            )


def _refuse_wrong_mean_gain(link: Link, draw: Draw) -> None:
    """Where the run relies on a user's ``mean_gain``, the draws must bear it out."""
    model = link.channel
    name = type(model).__name__
    if link.normalization:
        matters = link.normalization.how == "overall" and model.mean_gain != 1
        use = "channel_normalize divides by"
        unit = model.mean_gain
    else:
        matters = bool(model.csi_error) and not overrides(model, Channel, "estimate")
        use = "csi_error is a share of"
        unit = 1.0
    gains = unit * np.mean(_without_loss(link, draw), axis=(1, 2, 3))
    measured = gains.mean()
    error = STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
    fits = (measured - error) / GAIN_SLACK <= model.mean_gain <= (measured + error) * GAIN_SLACK
    if matters and not fits and not is_built_in(model):
        raise InputError(
            f"{use} the mean of |h|^2, which for {name} is about {measured:.3g}, "
            f"not {model.mean_gain:.3g}: set its attribute mean_gain, or normalise it."
        )


def _without_loss(link: Link, draw: Draw) -> np.ndarray:
    """|h|^2 of the model's own draws."""
    return np.abs(draw.channel) ** 2 / np.reshape(link.path_gain, (-1, 1))


def _path_loss(name: str, gains: np.ndarray, levels: list[float], key: str) -> list[str]:
    """The gain is rounded to whole dB, so that the systems of a sweep share one warning."""
    gain = gains.mean()
    if gain == 0 or abs(np.log(gain)) < STANDARD_ERRORS / np.sqrt(gains.size):  # it may be chance
        return []
    whole_db = round(10 * np.log10(gain))
    return path_loss_warnings(name, 10 ** (whole_db / 10), levels, key)


def idle_sweeps(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Warnings on swept values that a user's part turns out to ignore."""
    options = [option_column(key.rpartition(".")[2]) for key in plan.scenario.sweep]
    for swept in dict.fromkeys(["csi_error", *options]):
        for name, sweeps in _totals_along(swept, plan, evaluators).items():
            compared = [totals for totals in sweeps.values() if len(totals) > 1]
            if compared and all(map(_all_equal, compared)):
                yield (
                    f"Every value of {swept} gives the same results with {name}. If it acts through something that "
                    "was computed earlier, as by training, give one object for each value."
                )


def _totals_along(swept: str, plan: Plan, evaluators: list[Evaluator]) -> dict[str, dict[str, list[dict[str, float]]]]:
    """The totals of rows that differ only in one column: by the user's part that it sets, then by the other cells."""
    groups: dict[str, dict[str, list[dict[str, float]]]] = {}
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        part = _part_set_by(swept, plan, row)
        if evaluator.sums and not evaluator.only_errors and not part.built_in:
            other_cells = repr(row.cells | {swept: None})
            sweeps = groups.setdefault(part.name, {})
            sweeps.setdefault(other_cells, []).append(row_totals(evaluator))
    return groups


def _part_set_by(column: str, plan: Plan, row: Row) -> Choice:
    """The row's channel, front end or precoder: the one that a swept column is an option of."""
    case = plan.cases[row.case]
    system = plan.systems[case.system]
    if column == "csi_error" or column in system["channel_options"]:
        return system["channel"]
    if column in case.front_end_options:
        return case.front_end
    return case.choice


def _all_equal(values: list[Any]) -> bool:
    return all(value == values[0] for value in values)


def idle_targets(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Warnings on rows that show an SINR target, though the budget set their power.

    Beside a desired beampattern such rows are the baselines.
    """
    for row, evaluator in zip(plan.rows, evaluators, strict=True):
        case = plan.cases[row.case]
        if row.cap_db is None or not evaluator.sums or case.choice.cls.needs_target or plan.scenario.beams_deg:
            continue
        budget = 10 ** (row.cap_db / 10) * row.cells["noise_variance"]
        solved = evaluator.sums["ok_slots"].total / evaluator.sums["slots"].total
        spends_all = case.choice.cls.fits_front_end or evaluator.sums["power"].mean > NEARLY_ALL * budget
        if spends_all and solved > 1 / 2:  # slots over the budget are not ok, and show in the results
            behind = f" behind {case.front_end.label}" if plan.scenario.limited else ""
            yield (
                f"{case.choice.label}{behind} spends the whole budget, whatever the target, so its rows are not at "
                "their sinr_db or ebno_db. Unless you mean that, sweep the budget alone."
            )


def partial_metrics(evaluators: list[Evaluator]) -> Iterator[str]:
    """Warnings on metrics that some realizations lack, as those do that came before the metric was written."""
    for evaluator in evaluators:
        counts = {name: sums.n for name, sums in evaluator.own.items()}
        counts |= {name: curve.points[0].n for name, curve in evaluator.curve_sums.items()}
        for name, count in counts.items():
            if count < evaluator.realizations:
                yield f"{name} was not measured in every realization. Its mean is over those that have it."
