"""Refusing a user's channel, transmitter, front end or evaluator that breaks what a run assumes of it."""

from collections.abc import Callable

import numpy as np

from slplink import backend
from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.core.gain_fit import ratio
from slplink.diagnostics.draws import STANDARD_ERRORS, model_gains
from slplink.errors import InputError
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.waveforms import WAVEFORM_COLUMNS
from slplink.hardware.base import FrontEnd
from slplink.link.channel_source import ChannelSource
from slplink.link.designing import Designers
from slplink.link.draw import Draw
from slplink.link.outcome import Outcome
from slplink.link.random_streams import Stream
from slplink.link.transmitter import Transmitter
from slplink.planning.cases import Row
from slplink.planning.digests import Digester
from slplink.planning.plan import Plan
from slplink.support.parts import is_built_in, overrides

GAIN_SLACK = 1.25
"""The measured mean gain may differ from the declared one by this factor, beyond its sampling error."""
TRIAL_SLOTS = 16
"""The number of slots in the signal on which a front end is tried."""


def check_draws(
    source: ChannelSource,
    transmitter: Transmitter,
    designers: Designers,
    draw: Callable[[range, int], Draw],
    count: int,
    seed: int,
) -> Draw | None:
    """Refuse a user's channel, transmitter, array or combiner whose draws the seed does not fix.

    Return the first chunk of ``count`` realizations, or None if all these parts are built in and nothing was drawn.
    """
    if all(map(is_built_in, (source.model, transmitter, designers.array, designers.combiner))):
        return None
    names, first = (type(source.model).__name__, type(transmitter).__name__), draw(range(count), seed)
    _refuse_unseeded(*names, first, draw(range(count), seed))
    _refuse_fixed_seed(*names, first, draw(range(count), seed + 1))
    _refuse_wrong_mean_gain(source, first)
    _refuse_wrong_context_gains(source, first)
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
    metrics = {*evaluator.own, *evaluator.curve_sums} - {*evaluator.yardsticks}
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


def check_front_end(front_end: FrontEnd, antennas: int) -> None:
    """Check a user's front end. If it is random, it must take its numbers from the generators that a run seeds."""
    sent = []
    for _ in range(2):
        with backend.seeded(np.random.SeedSequence(0)) as rng:
            signal = rng.normal(size=(TRIAL_SLOTS, antennas, 2)) @ [1, 1j]
            sent.append(front_end.send(signal, antennas))
    if not np.array_equal(sent[0], sent[1]):
        raise InputError(
            f"{type(front_end).__name__} gives other values when it is called again with the same seed, so "
            "different schemes would see different values. Take random numbers from functions such as "
            "np.random.normal."
        )


def _own_attributes(evaluator: Evaluator) -> dict[str, str]:
    """Return a digest of each attribute that a user's subclass has added."""
    inherited = vars(Evaluator())
    return {key: Digester().digest(value) for key, value in vars(evaluator).items() if key not in inherited}


def _refuse_unseeded(channel: str, transmitter: str, first: Draw, second: Draw) -> None:
    """Two draws from one seed must agree in every part."""
    pairs = {
        f"{channel}.draw": (first.channel, second.channel),
        f"{channel}.estimate": (first.channels.estimate, second.channels.estimate),
        f"{channel}.noise": (first.noise, second.noise),
        f"{transmitter}.source": (first.message, second.message),
        f"{transmitter}.encode or map": (first.problem.indices, second.problem.indices),
    }
    for name, values in first.channels.estimated_context.items():
        pairs[f"{channel}.draw ({name})"] = (values, second.channels.estimated_context[name])
    for name, values in first.problem.context.items():
        pairs[f"the design of the array or of the combiners ({name})"] = (values, second.problem.context[name])
    for method, pair in pairs.items():
        if not np.array_equal(*pair):
            source = "its argument rng" if ".draw" in method else "functions such as np.random.normal"
            raise InputError(
                f"{method} gives other values when it is called again with the same seed, so workers could repeat "
                "each other's values, and different schemes could see different values. Take random numbers from "
                f"{source}, and keep no state between calls."
            )


def _refuse_fixed_seed(channel: str, transmitter: str, first: Draw, other: Draw) -> None:
    """Refuse values that look random but are the same for another seed. They would repeat in every chunk."""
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


def _refuse_wrong_mean_gain(source: ChannelSource, draw: Draw) -> None:
    """If the run relies on a user's ``mean_gain``, refuse it unless the draws confirm that value."""
    model = source.model
    name, stated = type(model).__name__, draw.channels.link_gains
    if stated is not None and not is_built_in(model):
        shares = ratio(np.abs(draw.channel) ** 2, stated, 1.0).mean(axis=(1, 2, 3))
        if (share := _other_mean(shares, 1.0)) is not None:
            raise InputError(
                f"the link_gains of {name} must be the means of |h|^2, but those are {share:.3g} times them."
            )
    if source.normalization:
        matters = source.normalization.how == "overall" and model.mean_gain != 1
        use = "channel_normalize divides by"
        unit = model.mean_gain
    else:
        matters = bool(model.csi_error) and stated is None and not overrides(model, Channel, "estimate")
        use = "csi_error is a share of"
        unit = 1.0
    measured = _other_mean(unit * np.mean(model_gains(draw), axis=(1, 2, 3)), model.mean_gain)
    if matters and measured is not None and not is_built_in(model):
        raise InputError(
            f"{use} the mean of |h|^2, which for {name} is about {measured:.3g}, "
            f"not {model.mean_gain:.3g}: set its attribute mean_gain, or normalise it."
        )


def _refuse_wrong_context_gains(source: ChannelSource, draw: Draw) -> None:
    """Do what ``_refuse_wrong_mean_gain`` does, for the arrays of the context as the model draws them."""
    model = source.model
    if not (model.csi_error and model.context_gains) or overrides(model, Channel, "estimate_context"):
        return
    with backend.on_cpu(), backend.seeded(draw.seeds.of_chunk(Stream.CHANNEL)) as rng:
        _, context = side_information.drawn(model, range(len(draw)), rng)
    for key, declared in model.context_gains.items():
        gains = np.mean(np.abs(context[key].reshape(len(draw), -1)) ** 2, axis=1)
        if (measured := _other_mean(gains, declared)) is not None:
            raise InputError(
                f"csi_error is a share of each mean gain. That of {key!r} is about {measured:.3g}, not "
                f"{declared:.3g}: correct {type(model).__name__}.context_gains."
            )


def _other_mean(gains: np.ndarray, declared: float) -> float | None:
    """Return the mean of the gains if it refutes the declared value."""
    measured, error = gains.mean(), STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
    return None if (measured - error) / GAIN_SLACK <= declared <= (measured + error) * GAIN_SLACK else float(measured)
