"""Refusing a user's channel, transmitter, front end or evaluator that breaks what a run assumes of it."""

import numpy as np

from slplink import backend
from slplink.channels.models import Channel
from slplink.diagnostics.draws import STANDARD_ERRORS, model_gains
from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.waveforms import WAVEFORM_COLUMNS
from slplink.link.chain import Link
from slplink.link.outcome import Draw, Outcome
from slplink.planning.digests import Digester
from slplink.planning.plan import Plan, Row
from slplink.support.parts import is_built_in, overrides

GAIN_SLACK = 1.25
"""The measured mean gain may differ from the declared one by this factor, beyond its sampling error."""
TRIAL_SLOTS = 16
"""The number of slots in the signal on which a front end is tried."""


def check_draws(link: Link, seed: int) -> Draw | None:
    """Refuse a user's channel or transmitter whose draws the seed does not fix.

    Return the first chunk, or None if both parts are built in and nothing was drawn.
    """
    if is_built_in(link.channel) and is_built_in(link.transmitter):
        return None
    chunk = range(link.chunk_size)
    first = link.draw(chunk, seed)
    _refuse_unseeded(link, first, link.draw(chunk, seed))
    _refuse_fixed_seed(link, first, link.draw(chunk, seed + 1))
    _refuse_wrong_mean_gain(link, first)
    return first


def checked_update(evaluator: Evaluator, outcome: Outcome, plan: Plan, row: Row) -> None:
    """Update a user's evaluator, and check its metrics.

    The outcome is split into two unequal parts, because a metric of a fixed length could match one size by chance.
    """
    count = len(outcome.draw)
    cut = 2 if count > 4 else 1
    before = _own_attributes(evaluator)
    for rows in (slice(0, cut), slice(cut, count)) if count > 1 else (slice(0, count),):
        evaluator.update(outcome.part(rows))
    name = plan.parts.evaluator.__name__
    _refuse_taken_names(name, evaluator, plan, row)
    _refuse_own_sums(name, evaluator, before)


def _refuse_taken_names(name: str, evaluator: Evaluator, plan: Plan, row: Row) -> None:
    """Refuse a user's metric, or the axis of a user's curve, whose name is already a column."""
    metrics = {*evaluator.own, *evaluator.curve_sums}
    if plan.scenario.subcarriers:  # these curves are slplink's own, and the evaluator itself guards their names
        metrics -= WAVEFORM_COLUMNS
    described = {column for case in plan.cases for column in case.columns}
    taken = metrics & {*plan.reserved_columns, *row.cells, *described}
    if taken:
        raise InputError(f"{name}.metrics: {min(taken)!r} is already a column; choose another name.")
    axes = {curve.axis for curve in evaluator.curve_sums.values()}
    taken = axes & {*row.cells, "label", "family", "run"}
    if taken:
        raise InputError(
            f"{name}.metrics: the axis {min(taken)!r} is already a column that identifies the rows; choose another "
            "name."
        )


def _refuse_own_sums(name: str, evaluator: Evaluator, before: dict[str, str]) -> None:
    """Refuse an attribute that an update changes and ``state`` leaves out, since it would not reach ``summary``."""
    changed = [key for key, digest in _own_attributes(evaluator).items() if before.get(key) != digest]
    if changed and overrides(evaluator, Evaluator, "summary") and not overrides(evaluator, Evaluator, "state"):
        raise InputError(
            f"{name} keeps sums of its own in {changed[0]!r}, which a run cannot merge or store: "
            "return them from metrics(outcome) instead."
        )


def check_front_end(link: Link) -> None:
    """Check a user's front end. If it is random, it must take its numbers from the generators that a run seeds."""
    antennas = link.channel.antennas
    sent = []
    for _ in range(2):
        with backend.seeded(np.random.SeedSequence(0)) as rng:
            signal = rng.normal(size=(TRIAL_SLOTS, antennas, 2)) @ [1, 1j]
            sent.append(link.front_end.send(signal, antennas))
    if not np.array_equal(sent[0], sent[1]):
        raise InputError(
            f"{type(link.front_end).__name__} gives other values when it is called again with the same seed, so "
            "different schemes would see different values. Take random numbers from functions such as "
            "np.random.normal."
        )


def _own_attributes(evaluator: Evaluator) -> dict[str, str]:
    """Return a digest of each attribute that a user's subclass has added."""
    inherited = vars(Evaluator())
    return {key: Digester().digest(value) for key, value in vars(evaluator).items() if key not in inherited}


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
                "each other's values, and different schemes could see different values. Take random numbers from "
                f"{source}, and keep no state between calls."
            )


def _refuse_fixed_seed(link: Link, first: Draw, other: Draw) -> None:
    """Refuse values that look random but are the same for another seed. They would repeat in every chunk."""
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
    """If the run relies on a user's ``mean_gain``, refuse it unless the draws confirm that value."""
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
    gains = unit * np.mean(model_gains(link, draw), axis=(1, 2, 3))
    measured = gains.mean()
    error = STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
    fits = (measured - error) / GAIN_SLACK <= model.mean_gain <= (measured + error) * GAIN_SLACK
    if matters and not fits and not is_built_in(model):
        raise InputError(
            f"{use} the mean of |h|^2, which for {name} is about {measured:.3g}, "
            f"not {model.mean_gain:.3g}: set its attribute mean_gain, or normalise it."
        )
