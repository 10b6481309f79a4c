"""Checks of the first outcomes of a link that has a user's part: does it simulate what the user meant?"""

import math
from collections.abc import Iterator

import numpy as np

from slplink import backend
from slplink.channels.models import Channel
from slplink.channels.side_information import wanted_by
from slplink.core.combining import combined
from slplink.core.gain import mean_scale, nearest_scale
from slplink.core.known_gain import LEAST_SLOTS
from slplink.core.problem import Problem, heard, misses
from slplink.core.solution import Solution
from slplink.diagnostics.draws import STANDARD_ERRORS
from slplink.diagnostics.wideband import refuse_turned_subcarriers, undeclared_frame_fit
from slplink.errors import GainWarning, InputError, PartWarning
from slplink.hardware.drive import ROUNDING
from slplink.hardware.front_ends import is_limited
from slplink.link.outcome import Outcome
from slplink.modulation.folding import fold
from slplink.precoders.answers import checked
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost
from slplink.precoders.on_frames import as_scheme_sees, takes_whole_frames
from slplink.precoders.target_search import TRIED_SLOTS, TargetUse, target_use
from slplink.receivers.base import Receiver, detects_jointly
from slplink.support.parts import is_built_in, is_users, overrides

BEYOND_THE_EDGE = 1.02
"""A signal lies on the edge of a set if this multiple of it lies outside."""
LEAST_SLACK, MOST_SLACK = 1.02, 10 ** (1 / 20)
"""The limits of the allowed ratio between the points' scale and the assumed one. A worse fit allows up to 1 dB."""
MIN_SLOTS = 16
"""With fewer slots than this, all of them may share a property by chance."""
FOLDED_NOISE = 0.33
"""A root mean square error, in modulo periods. It is nearly the 0.41 of points that lie anywhere."""
OTHER_DECISIONS = 0.05
"""A receiver that decides against the nearest point more often than this works on another principle."""


def outcome_warnings(precoder: Precoder, model: Channel, receiver: Receiver, outcome: Outcome) -> Iterator[str]:
    scheme = innermost(precoder)
    if is_built_in(receiver):
        refuse_turned_subcarriers(precoder, outcome)
    if takes_whole_frames(scheme, outcome.draw.problem):
        yield from undeclared_frame_fit(precoder, outcome)
    else:
        yield from _undeclared_fit(precoder, outcome, scheme)
        yield from _shaped_by_target(precoder, outcome, scheme)
    if detects_jointly(receiver):  # it is given its whole channel, and no gain
        return
    if np.ndim(outcome.gain_error):  # the receivers estimate their gain
        yield from _misleading_pilots(model, outcome, scheme)
        return
    if outcome.folded:
        yield from _off_the_lattice(outcome, scheme)
        return
    yield from _wrong_scale(model, receiver, outcome, scheme)
    if is_users(receiver, "detect"):
        yield from _unusual_receiver(receiver, outcome, scheme)


def _could_state_gain(outcome: Outcome, scheme: Precoder) -> bool:
    """Return whether the user could state the gain. A user cannot change what a built-in scheme states."""
    return not is_built_in(scheme) and not outcome.solution.gain_stated.any()


def _misleading_pilots(model: Channel, outcome: Outcome, scheme: Precoder) -> Iterator[str]:
    """Warn of pilots that mislead the receivers.

    A scheme that gives each slot the same power sends the weak inner points of the pilots too strongly.
    """
    if not outcome.pilot_slots or is_built_in(scheme) or not outcome.draw.problem.constellation.carries_amplitude:
        return
    if (
        overrides(model, Channel, "apply") or outcome.draw.channels.ageing or model.csi_error
    ):  # they change the gain too
        return
    errors = np.mean(np.real(outcome.gain_error), axis=(1, 2))
    if abs(np.median(errors) - 1) > MOST_SLACK - 1 + STANDARD_ERRORS * errors.std() / np.sqrt(len(errors)):
        yield GainWarning.text(
            f"With {type(scheme).__name__} the pilots arrive at another gain than the data. Leave the slots of a "
            "block unnormalised. If the scheme fits the front end and never aims beyond the constellation points, "
            "declare pushes_points = False."
        )


def _off_the_lattice(outcome: Outcome, scheme: Precoder) -> Iterator[str]:
    problem, points = outcome.draw.problem, heard(outcome.draw.problem, outcome.received)
    period = problem.constellation.modulo_period
    error = np.sqrt(np.mean(np.abs(fold(points - problem.symbols, period) / period) ** 2 * (points != 0)))
    if error > FOLDED_NOISE and not is_built_in(scheme):
        yield GainWarning.text(
            f"The points of {type(scheme).__name__} do not arrive at gain * amplitude * (s + tau l), with tau = "
            f"{np.round(period, 3)}. Check the gain, which a modulo receiver must know exactly."
        )


def _wrong_scale(model: Channel, receiver: Receiver, outcome: Outcome, scheme: Precoder) -> Iterator[str]:
    """Warn of a short block, in which the receivers rely on a stated gain, and cannot learn what the channel does."""
    problem, solution = outcome.draw.problem, outcome.solution
    if not (
        problem.constellation.carries_amplitude and outcome.received.shape[1] < LEAST_SLOTS and outcome.has_margins
    ):
        return
    cause, scale = "that the stated gain is wrong", None
    if overrides(model, Channel, "apply") and "extras" not in wanted_by(model.apply):
        designs = outcome.draw.designs
        plain = outcome.draw.channels.received(solution.x, designs.of_channel(solution.extras))
        plain = solution.turned_back(combined(designs.combiners_with(solution.extras, 1), plain))
        y = outcome.received * np.sqrt(problem.noise_variance / outcome.noise_variance)
        factor = np.vdot(plain, y).real / (np.vdot(plain, plain).real or 1)
        if factor and not 1 / LEAST_SLACK < factor < LEAST_SLACK:
            cause, scale = f"what {type(model).__name__}.apply does", factor
    if scale is None and not is_built_in(scheme) and solution.gain_stated.any():
        scale = misjudged_scale(problem, outcome.received)
    if scale is None:
        return
    if is_users(receiver, "detect") and _decides_otherwise(outcome):  # it may estimate the scale itself
        return
    yield GainWarning.text(
        f"With {type(scheme).__name__} the points arrive {'stronger' if scale > 1 else 'weaker'} than the "
        f"receivers assume, which causes errors. They need a block_length of {LEAST_SLOTS} or more to learn {cause}."
    )


def _undeclared_fit(precoder: Precoder, outcome: Outcome, scheme: Precoder) -> Iterator[str]:
    if is_built_in(scheme) or scheme.fits_front_end or not outcome.balanced or not is_limited(outcome.front_end):
        return
    if outcome.emission or outcome.draw.problem.has_analog_matrix:  # the front end does not act on these signals
        return
    problem, answer = _asked_again(precoder, outcome.problem, MIN_SLOTS)
    if was_made_to_fit(problem, answer.x, outcome.solution.x):
        yield PartWarning.text(
            f"{type(scheme).__name__}'s signal already fits the front end, but it was scaled to the budget and passed "
            "through again. Unless you mean that, declare fits_front_end = True."
        )


def _shaped_by_target(precoder: Precoder, outcome: Outcome, scheme: Precoder) -> Iterator[str]:
    if is_built_in(scheme) or scheme.fits_front_end or not outcome.balanced:
        return
    use, name = target_use_in(precoder, outcome.problem), type(scheme).__name__
    if use is TargetUse.SHAPE_AND_POWER:
        yield PartWarning.text(
            f"The direction of {name}'s x depends on the SINR target, so it is solved several times, to find the "
            "target that spends the budget. time_ms counts all those solves."
        )


def target_use_in(precoder: Precoder, problem: Problem) -> TargetUse:
    """Return what the target does to the answers of a scheme, in the first slots of a problem."""
    first, answer = _asked_again(precoder, problem, TRIED_SLOTS)
    with backend.seeded(np.random.SeedSequence(0)):
        return target_use(precoder, first, answer)


def _asked_again(precoder: Precoder, problem: Problem, slots: int) -> tuple[Problem, Solution]:
    """Solve again the first blocks that hold ``slots`` slots, and return their problem and its solution.

    The solution is the scheme's own answer, which the outcome no longer has.
    """
    blocks = as_scheme_sees(precoder, problem)
    problem = blocks.part(0, slice(math.ceil(slots / blocks.batch_shape[-1])))
    problem = problem.with_power_rule(problem.power_rule, before_front_end=True)
    with backend.seeded(np.random.SeedSequence(0)):
        return problem, checked(precoder, problem, precoder.precode(problem))


def _unusual_receiver(receiver: Receiver, outcome: Outcome, scheme: Precoder) -> Iterator[str]:
    constellation, name = outcome.draw.problem.constellation, type(receiver).__name__
    if not _decides_otherwise(outcome):
        return
    misses_regions = np.mean(misses(outcome.margins, outcome.draw.problem.pinned) > 1) > OTHER_DECISIONS
    if constellation.carries_amplitude and outcome.balanced and _could_state_gain(outcome, scheme) and misses_regions:
        raise InputError(
            f"the points of {type(scheme).__name__} lie far from their symbols, and {name} does not pick the nearest "
            "point, so the gain cannot be measured. State it, as in slplink.Solution(x, gain=1)."
        )
    if outcome.decoded is not None and not is_users(receiver, "decode"):
        yield PartWarning.text(f"{name}.detect changes ber alone: decoding starts from y again. Override decode too.")


def _decides_otherwise(outcome: Outcome) -> bool:
    """Return whether the receiver often decides for another point than the nearest."""
    constellation = outcome.draw.problem.constellation
    nearest = constellation.bits[constellation.nearest(outcome.noisy)]
    return bool(np.mean((outcome.detected != nearest).any(axis=-1)) > OTHER_DECISIONS)


def was_made_to_fit(problem: Problem, asked: np.ndarray, sent: np.ndarray) -> bool:
    """Return whether the first slots' signals lay on the edge of the front end's set, and yet were changed."""
    front_end, budget = problem.front_end, problem.power_budget
    assert budget is not None
    count = min(MIN_SLOTS, asked[..., 0].size)
    asked, sent = (x.reshape(-1, x.shape[-1])[:count] for x in (asked, sent))
    unit = np.sqrt(budget / problem.antennas)
    larger = BEYOND_THE_EDGE * asked / unit
    on_edge = (np.abs(front_end.checked(front_end.project, larger) - larger) > ROUNDING).any(axis=-1).all()
    changed = not np.allclose(asked, sent, rtol=0, atol=1e-3 * unit)
    return bool(front_end.allows(asked, budget).all() and on_edge and changed)


def misjudged_scale(problem: Problem, received: np.ndarray) -> float | None:
    """Return the scale of the points in the receivers' units, or None if it may be close to 1.

    The scale is estimated both as for a linear and as for a constructive scheme. Both estimates must be far from 1.
    """
    margins = problem.margins_at(received * problem.amplitude)
    wanted = problem.constellation.offsets[problem.indices].reshape(margins.shape)
    sent = np.repeat(received != 0, 2, axis=-1)
    if not sent.any():
        return None
    reached = (margins * wanted)[sent]
    wanted = wanted[sent]
    pinned = problem.pinned[sent]
    if pinned.any():
        constructive = float(nearest_scale(reached, wanted, pinned))
        misfit = np.std(reached[pinned] / constructive - wanted[pinned])
        slack = min(LEAST_SLACK + misfit, MOST_SLACK)
    else:
        constructive = float(np.quantile(reached / wanted, 0.25))
        slack = MOST_SLACK
    low, high = sorted((constructive, float(mean_scale(reached, wanted))))
    if low > slack:
        return low
    return high if high < 1 / slack else None
