"""Pilots that arrive at their exact points, whatever the scheme.

A scheme precodes the pilots with its block, as if they were data. That is enough for a linear scheme. But a point
that is pushed outward would mislead the receivers. So:

- if a constellation has inner points, which no scheme pushes, these are the pilots, amplified to an energy of 1;
- otherwise, regularised zero forcing sends the pilots instead, at the gain of the data.

Neither is possible for a scheme that chooses the output of a limited front end itself, or the time samples of
a frame. Its signal stays as it is. So does that of a modulo scheme: its receivers expect shifted pilots.
"""

import copy
from typing import NamedTuple

import numpy as np

from slplink.core.gain import with_derived_gain
from slplink.core.known_gain import Blocks, turns
from slplink.core.problem import Problem, heard, propagate
from slplink.core.solution import Solution
from slplink.hardware.front_ends import is_limited
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.methods import innermost, receiver_of
from slplink.precoders.on_frames import takes_whole_frames

APEX_QUANTILE = 0.4
"""The quantile of the margins that estimates the apex.

SLP usually leaves this share of the points at the apex. For a linear scheme, the quantile lies near the mean margin.
"""
AT_THE_WORST, GATHERED_SHARE = 0.05, 0.2
"""Margins count as gathered if more than ``GATHERED_SHARE`` of them lie near the worst margin.

Near means within ``AT_THE_WORST`` times the distance from the worst margin to the mean margin.
"""
MOST_INWARD_SHARE = 0.15
"""A scheme pushes its points if less than this share of their squared error lies inward of the estimated apex.

The share is 0.31 for interference, and 0 for constructive pushes.
"""
EXACT = 1e-12
"""A mean squared error below this value counts as rounding error."""
LEAST_RIDGE = 1e-9
"""This share of a user's channel gain keeps the matrix of the pilots invertible."""
RIDGE_WITHOUT_LEAKS = 1e-3
"""A share of the usual ridge. A joint receiver would take the leakage of the pilots for a mixing of the data."""


class PilotAlphabet(NamedTuple):
    indices: list[np.ndarray]  # of the points that serve as pilots, for each of the constellation's groups
    boost: float  # the factor on the amplitude of a slot of pilots
    inner: bool  # whether they are points that no scheme pushes


def _keeps_its_signal(problem: Problem, precoder: Precoder) -> bool:
    fits = innermost(precoder).fits_front_end and is_limited(problem.front_end)
    return fits or receiver_of(precoder).folds or takes_whole_frames(precoder, problem)


def pilot_alphabet(problem: Problem, precoder: Precoder) -> PilotAlphabet:
    """Return the points from which a scheme's pilots are drawn."""
    groups, scheme, is_final = problem.constellation.groups, innermost(precoder), _keeps_its_signal(problem, precoder)
    inner = [_inner_points(group.constellation) for group in groups]
    are_inner = all(map(len, inner))
    if (is_final and not scheme.pushes_points) or receiver_of(scheme).folds or not (are_inner or is_final):
        inner, are_inner = [points[:0] for points in inner], False
    indices = [
        first + (points if len(points) else np.arange(kind.order))
        for (kind, _, first), points in zip(groups, inner, strict=True)
    ]
    radius = np.abs(problem.constellation.points[np.concatenate(indices)]).max()
    return PilotAlphabet(indices, 1 / radius if are_inner and not is_final else 1.0, are_inner)


def _inner_points(constellation: Constellation) -> np.ndarray:
    """Return the strongest points that are pinned, unless their mean is not 0. That averages out the interference."""
    radii = np.abs(constellation.points) * constellation.pinned.all(axis=-1)
    inner = np.flatnonzero(radii > 0.99 * radii.max())
    return inner if abs(constellation.points[inner].sum()) < 1e-6 else inner[:0]


def with_exact_pilots(problem: Problem, answer: Solution, precoder: Precoder) -> Solution:
    """Return the answer for blocks ``[R, L]``, with pilots that do not mislead the receivers."""
    is_whole_batch = problem.pilot_slots and len(problem.batch_shape) == 2  # and not a sample for the warm-up
    if not is_whole_batch or _keeps_its_signal(problem, precoder):
        return answer
    problem, alphabet = problem.with_design(answer.extras), pilot_alphabet(problem, precoder)
    slots = np.array(problem.pilot_slots)
    data_slots = np.setdiff1d(np.arange(problem.batch_shape[1]), slots)
    data_problem, data = problem.part(1, data_slots), answer.part(data_slots, axis=1)
    if alphabet.inner:
        gain = (data if problem.power_rule.keeps_target else with_derived_gain(data_problem, data)).user_gain
        # A scheme that maximises a margin may move even the inner points.
        misleading = np.full((len(data.x), 1), innermost(precoder).fits_front_end)
    else:
        gain, misleading = _gain_and_pushes(problem, answer)
        gain = gain if gain.shape[1] == 1 else gain[:, data_slots]
    answer = copy.copy(answer)
    answer.x = answer.x.copy()
    sent = data.power[..., None] > 0
    replaced = (misleading | ~answer.x[:, slots].any(axis=-1)) & sent.any(axis=1)  # a pilot may have had no solution
    if replaced.any():
        block_gain = (gain * sent).sum(axis=1, keepdims=True) / np.maximum(sent.sum(axis=1, keepdims=True), 1)
        spends_budget = not problem.power_rule.keeps_target
        power = np.full(len(sent), problem.power_budget) if spends_budget else data.power.mean(axis=1)
        noise = (problem.noise_with_error if spends_budget else problem.noise_variance) * np.ones(problem.users)
        ridge = noise.sum(axis=-1).ravel() / np.where(power > 0, power, 1)  # that of MMSE
        ridge = ridge * (RIDGE_WITHOUT_LEAKS if problem.has_joint_receivers else 1)
        pilots, amplitudes = problem.part(1, slots), block_gain * problem.amplitude
        insert_pilots(answer.x, slots, pilots.channel, pilots.symbols, amplitudes, ridge[:, None, None], replaced)
    answer.x[:, slots] *= alphabet.boost
    return answer


def insert_pilots(
    x: np.ndarray,
    slots: np.ndarray,
    channel: np.ndarray,
    pilots: np.ndarray,
    amplitudes: np.ndarray,
    ridge: np.ndarray | float,
    replaced: np.ndarray | bool = True,
) -> np.ndarray:
    """Precode pilots by regularised zero forcing, and write them into some slots of the blocks x, ``[..., L, Nt]``.

    Each user's own pilot arrives at exactly that user's amplitude.

    Args:
        slots: the places of the pilots in a block.
        channel: that of those slots, ``[..., pilots or 1, K, Nt]``.
        pilots, amplitudes, ridge: they broadcast to ``[..., pilots, K]``.
        replaced: ``[..., pilots]``. Where it is false, x keeps its signal.

    Returns:
        The channel times the precoding matrix, ``[..., pilots or 1, K, K]``.
    """
    adjoint = channel.conj().mT
    gram = channel @ adjoint
    ridge = np.maximum(ridge, LEAST_RIDGE * gram.diagonal(axis1=-2, axis2=-1).real)
    inverse = np.linalg.inv(gram + ridge[..., None] * np.eye(channel.shape[-2]))
    response = gram @ inverse
    own = response.diagonal(axis1=-2, axis2=-1).real
    weights = np.divide(amplitudes, own, out=np.zeros(own.shape), where=own > 0)
    signals = propagate(adjoint, propagate(inverse, weights * pilots))
    x[..., slots, :] = np.where(np.expand_dims(replaced, -1), signals, x[..., slots, :])
    return response * weights[..., None, :]


def _gain_and_pushes(problem: Problem, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain of the apex, ``[R, L, K or 1]``, and whether each block's points are pushed, ``[R, 1]``."""
    y = problem.received(solution.x) / solution.user_gain
    margins = problem.margins_at(y)
    one_scale = problem.power_rule.keeps_target or problem.shares_budget
    apex = _apex(margins, (1, 2) if one_scale else (2,))
    counted = (apex > 0) & y.any(axis=-1, keepdims=True)
    apex = np.where(apex > 0, apex, 1.0)
    offsets = problem.b / problem.amplitude.repeat(2)
    inward = (counted * (np.maximum(1 - margins / apex, 0) * offsets) ** 2).sum(axis=(1, 2))
    weights = counted * (1 + problem.constellation.of_each_stream("is_real"))  # both its constraints count an error
    errors = (weights * np.abs(heard(problem, y) / (apex * problem.amplitude) - problem.symbols) ** 2).sum(axis=(1, 2))
    pushes = (inward < MOST_INWARD_SHARE * errors) & (errors > EXACT * y[0].size)
    is_turned = (turns(Blocks.of(problem, y)) != 1).any(axis=(1, 2))  # the pilots must show that to the receivers
    is_turned &= (inward > EXACT * y[0].size) | (not problem.has_joint_receivers)  # pushes would look like a mixing
    return apex * solution.user_gain, (pushes & ~is_turned)[:, None]


def _apex(margins: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return the worst margin if many margins lie near it, as with exact SLP. Otherwise return a low quantile."""
    worst, mean = margins.min(axis=axes, keepdims=True), margins.mean(axis=axes, keepdims=True)
    at_worst = margins <= worst + AT_THE_WORST * (mean - worst)
    gathered = at_worst.sum(axis=axes, keepdims=True) > max(GATHERED_SHARE * margins.size / worst.size, 2)
    return np.where(gathered, worst, np.quantile(margins, APEX_QUANTILE, axis=axes, keepdims=True))
