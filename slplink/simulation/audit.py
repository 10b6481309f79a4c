"""Trying a user's channel, transmitter and evaluator on what a run assumes of them."""

import copy
from collections.abc import Iterator

import numpy as np

from slplink import backend
from slplink.channels.gain import path_loss_warnings
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.link.chain import Link
from slplink.link.outcome import Draw
from slplink.overrides import is_built_in, overrides
from slplink.planning.identity import Identity
from slplink.planning.keys import Scenario
from slplink.planning.plan import RESERVED_COLUMNS, Plan, Row, option_column
from slplink.storage.fingerprints import witness

GAIN_SLACK = 1.25
"""The measured mean gain may differ from the declared one by this factor, beyond its sampling error."""
STANDARD_ERRORS = 5
NEARLY_ALL = 0.99


class DrawAudit:
    """Holds the draws of one system to being fixed by the seed, and independent of each other."""

    def __init__(self, link: Link, scenario: Scenario) -> None:
        self._name, self._first_channels = type(link.channel).__name__, set[int]()
        self._chunk_size, self._on_gain = link.chunk_size, list[str]()
        if is_built_in(link.channel) and is_built_in(link.transmitter):
            return
        chunk = range(link.chunk_size)
        first = link.draw(chunk, scenario.seed)
        _refuse_unseeded(link, first, link.draw(chunk, scenario.seed))
        _refuse_fixed_seed(link, first, link.draw(chunk, scenario.seed + 1))
        _refuse_wrong_mean_gain(link, first)
        if (key := scenario.budget_key) and not is_built_in(link.channel):
            self._on_gain = _path_loss(self._name, _without_loss(link, first), getattr(scenario, key), key)
        channels = set(_hashes(first))
        if link.channel.distinct is None and len(channels) > 1:  # one fixed channel is a model of its own
            self._first_channels = channels

    def warnings(self, draw: Draw) -> list[str]:
        if not self._first_channels:
            return self._on_gain
        channels = _hashes(draw)
        repeated = len(set(channels)) < len(channels)
        if draw.first >= self._chunk_size:
            repeated |= not self._first_channels.isdisjoint(channels)
        warning = (
            f"{self._name} draws some channels more than once. If they are samples from a larger population, "
            "the intervals are too narrow: set its attribute distinct to how many there are."
        )
        return self._on_gain + ([warning] if repeated else [])


def audit_evaluator(plan: Plan, link: Link, count: int, row: Row) -> None:
    """Try a user's evaluator on another number of realizations, since a vector can pass for ``count`` of them."""
    draw = link.draw(range(2 if count > 2 else 1), plan.scenario.seed)
    unscaled = copy.copy(link)
    unscaled.scaling, unscaled.notify = False, lambda _: None
    evaluator, name = plan.evaluator(), plan.parts.evaluator.__name__
    before = _own_attributes(evaluator)
    evaluator.update(next(unscaled.send(draw, [row.level], plan.scenario.balances, row.cap_db)))
    described = {column for case in plan.cases for column in case.columns}
    if taken := sorted({*evaluator.own, *evaluator.curve_sums} & {*RESERVED_COLUMNS, *row.cells, *described}):
        raise InputError(f"{name}.metrics: {taken[0]!r} is already a column; choose another name.")
    if taken := sorted(
        {curve.axis for curve in evaluator.curve_sums.values()} & {*row.cells, "label", "family", "run"}
    ):
        raise InputError(f"{name}.metrics: the axis {taken[0]!r} already tells the rows apart; choose another name.")
    changed = [key for key, digest in _own_attributes(evaluator).items() if before.get(key) != digest]
    if changed and overrides(evaluator, Evaluator, "summary") and not overrides(evaluator, Evaluator, "state"):
        raise InputError(
            f"{name} keeps sums of its own in {changed[0]!r}, which a run cannot merge or store: "
            "return them from metrics(outcome) instead."
        )


def audit_front_end(link: Link) -> None:
    """A random one must take its numbers from the generators that a run seeds."""
    antennas, sent = link.channel.antennas, []
    for _ in range(2):
        with backend.seeded(np.random.SeedSequence(0)) as rng:
            sent.append(link.front_end.send(rng.normal(size=(16, antennas, 2)) @ [1, 1j], antennas))
    if not np.array_equal(sent[0], sent[1]):
        raise InputError(
            f"{type(link.front_end).__name__} gives other values when it is called again with the same seed, so "
            "schemes would see different ones. Take random numbers from functions such as np.random.normal."
        )


def _own_attributes(evaluator: Evaluator) -> dict[str, str]:
    return {key: Identity().digest(value) for key, value in vars(evaluator).items() if key not in vars(Evaluator())}


def _hashes(draw: Draw) -> list[int]:
    return [hash(channel.tobytes()) for channel in draw.channel]


def _refuse_unseeded(link: Link, first: Draw, second: Draw) -> None:
    channel, transmitter = type(link.channel).__name__, type(link.transmitter).__name__
    pairs = {
        f"{channel}.draw": (first.channel, second.channel),
        f"{channel}.estimate": (first.problem.channel, second.problem.channel),
        f"{channel}.noise": (first.noise, second.noise),
        f"{transmitter}.source": (first.message, second.message),
        f"{transmitter}.encode or map": (first.problem.indices, second.problem.indices),
    }
    pairs |= {
        f"{channel}.draw ({name})": (each, second.problem.context[name]) for name, each in first.problem.context.items()
    }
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
    model, name = link.channel, type(link.channel).__name__
    if link.normalization:
        matters = link.normalization.how == "overall" and model.mean_gain != 1
        use, unit = "channel_normalize divides by", model.mean_gain
    else:
        matters = bool(model.csi_error) and not overrides(model, Channel, "estimate")
        use, unit = "csi_error is a share of", 1.0
    gains = unit * np.mean(_without_loss(link, draw), axis=(1, 2, 3))
    measured, error = gains.mean(), STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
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
    return path_loss_warnings(name, 10 ** (round(10 * np.log10(gain)) / 10), levels, key)


def idle_sweeps(plan: Plan, evaluators: list[Evaluator]) -> Iterator[str]:
    """Warnings on swept values that a user's part turns out to ignore."""
    options = [option_column(key.rpartition(".")[2]) for key in plan.scenario.sweep]
    for swept in dict.fromkeys(["csi_error", *options]):
        groups: dict[str, dict[str, list[dict[str, float]]]] = {}
        for row, evaluator in zip(plan.rows, evaluators, strict=True):
            case = plan.cases[row.case]
            part = case.front_end if swept in case.front_end_options else case.choice
            system = plan.systems[case.system]
            part = system["channel"] if swept in ("csi_error", *system["channel_options"]) else part
            if evaluator.sums and not evaluator.only_errors and not part.built_in:
                others = repr(row.cells | {swept: None})
                groups.setdefault(part.name, {}).setdefault(others, []).append(witness(evaluator))
        for name, sweeps in groups.items():
            compared = [totals for totals in sweeps.values() if len(totals) > 1]
            if compared and all(each == totals[0] for totals in compared for each in totals):
                yield (
                    f"Every value of {swept} gives the same results with {name}. If it acts through something that "
                    "was computed earlier, as by training, give one object for each value."
                )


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
