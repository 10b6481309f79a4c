"""What a scheme is shown before a run, and the features of a case that may not work together."""

import math

import numpy as np

from slplink.arrays.base import Array, Fixed
from slplink.channels.design import design_of
from slplink.channels.models import Channel
from slplink.channels.side_information import LazyContext
from slplink.core.analog import BASIS, MATRIX
from slplink.core.combining import COMBINERS, USER_CHANNELS
from slplink.core.context import Context, mapped
from slplink.core.grid import Grid
from slplink.core.known_gain import LEAST_SLOTS
from slplink.core.problem import Problem
from slplink.core.streams import Streams
from slplink.evaluation.evaluator import Evaluator
from slplink.evaluation.weighted_columns import UNWEIGHTABLE
from slplink.hardware.sets import has_constant_envelope
from slplink.link.channel_source import ChannelSource
from slplink.link.chunks import Chunks
from slplink.link.designing import Designers
from slplink.link.draw import known_problem
from slplink.link.refused_pairs import Feature
from slplink.planning.cases import Case
from slplink.planning.choices import Choice
from slplink.planning.scenario import Scenario
from slplink.precoders.base import Precoder
from slplink.receivers.base import Receiver, detects_jointly
from slplink.support.parts import is_users, overrides


def sample_problem(
    source: ChannelSource, channel_choice: Choice, grid: Grid, streams: Streams, designers: Designers
) -> Problem:
    """Return a problem of the size of a chunk, for the schemes' checks. Its context is drawn only if it is needed."""
    band, model = grid.band, source.model
    count = Chunks.of_grid(model.rows, model.antennas, grid).first

    def sample_context() -> Context:
        with channel_choice.context():
            return source.sample_context(band, count)

    channel = np.eye(streams.count, model.antennas, dtype=complex)
    if band.is_wideband:
        channel = np.tile(channel, (count, source.distinct_channels(band), 1, 1))
    symbols = np.full(
        (count, grid.data_slots, streams.count),
        streams.constellation.points[streams.constellation.nearest(np.ones(streams.count))],
    )
    problem = known_problem(source, streams, band, channel, symbols)
    if pilots := len(grid.pilot_places):
        problem = problem.with_pilots(tuple(range(pilots)), problem.indices[:, :1].repeat(pilots, axis=1))
    designs = _sample_designs(designers, streams, model.antennas)
    if not (band.is_wideband or designs):
        problem.context = LazyContext(sample_context)
        return problem
    has_context = source.context or design_of(model) or not channel_choice.built_in
    leading = (count, 1) if band.is_wideband else ()
    context = {**(sample_context() if has_context else {}), **designs}
    problem.context = mapped(context, lambda array: np.broadcast_to(array, leading + array.shape))
    problem.has_analog_matrix = MATRIX in designs
    return problem


def _sample_designs(designers: Designers, streams: Streams, antennas: int) -> dict[str, np.ndarray]:
    """Return arrays of the sizes that the designs will have in a problem's context."""
    designs: dict[str, np.ndarray] = {}
    shape = (streams.users, streams.user_antennas)
    if (chains := designers.array.chain_count(streams.count, antennas)) < antennas:
        designs[MATRIX] = designs[BASIS] = np.eye(antennas, chains)
    if designers.combines(streams):
        designs[COMBINERS] = np.tile(np.eye(streams.user_antennas, streams.per_user), (streams.users, 1, 1))
        designs[USER_CHANNELS] = np.eye(math.prod(shape), antennas).reshape(*shape, antennas)
    return designs


def case_features(
    scenario: Scenario, grid: Grid, scheme: Precoder, receiver: Receiver, evaluator: type[Evaluator]
) -> dict[Feature, object]:
    """Return those features of a case that a link does not know."""
    drawn = [column for panel in scenario.figures for column in (panel.x, panel.y) if column in UNWEIGHTABLE]
    lacks_llrs = (is_users(receiver, "detect") or is_users(receiver, "decode")) and not is_users(receiver, "llr")
    lacks_llrs &= not detects_jointly(receiver)
    return {
        Feature.IMPORTANCE: bool(scenario.sampling),
        Feature.TARGET_ERRORS: scenario.target_errors,
        Feature.SAMPLES: scenario.samples,
        Feature.UNWEIGHTED_FIGURE: " and ".join(drawn),
        Feature.TRACE: getattr(scheme, "trace", None) is True and type(scheme).__name__,
        Feature.OWN_UPDATE: evaluator.update is not Evaluator.update and evaluator.__name__,
        Feature.RATE: "rate" in (scenario.metrics or []),
        Feature.SHORT_BLOCK: grid.data_slots < LEAST_SLOTS,
        Feature.NO_LLRS: lacks_llrs and type(receiver).__name__,
    }


def yardstick_features(scenario: Scenario, model: Channel, doppler: float, array: Array) -> dict[Feature, object]:
    metrics = scenario.metrics or []
    return {
        Feature.CAPACITY: "capacity" in metrics,
        Feature.GAUSSIAN_RATE: "gaussian_rate" in metrics,
        Feature.POWER_GROUPS: scenario.power_groups not in (None, [[1]]),
        Feature.NO_BUDGET: not scenario.budget_key,
        Feature.OWN_SIGNAL: overrides(model, Channel, "apply", "noise") and type(model).__name__,
        Feature.SCHEMES_DESIGN: design_of(model) and not model.follows_context and type(array) is Fixed,
        Feature.ARRAY: type(array) is not Fixed,
        Feature.PATTERN: scenario.design_context(),
        Feature.DOPPLER: doppler,
        Feature.SLOT_BUDGET: scenario.budget == "slot",
    }


def ignores_target(case: Case) -> bool:
    """Return whether a built-in scheme is known to spend the whole budget on the same signal at every SINR target."""
    if not (case.choice.built_in and case.front_end.built_in) or (scheme := case.choice.cls).needs_target:
        return False
    front_end = case.front_end.build(**case.front_end_options)
    return scheme.fits_front_end or (scheme.homogeneous and has_constant_envelope(front_end))
