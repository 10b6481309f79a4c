"""An analogue matrix F between a transmitter's RF chains and its antennas: x = F v.

A scheme sees the chains as its antennas. With an ideal front end, it precodes on an orthonormal basis of F, so that its
signal has the power that the antennas radiate. Any other front end belongs to the chains. The scheme then precodes on
F itself, and linear amplifiers give the antennas the power that the chains have put out.
"""

import copy
import functools
from collections.abc import Mapping

import numpy as np

from slplink.core.combining import USER_CHANNELS, on_same_slots
from slplink.core.context import Context
from slplink.core.power_limit import PowerLimit
from slplink.core.problem import DesignedChannel, Problem, power, propagate
from slplink.core.solution import Solution
from slplink.core.transmission import amplified, transmit
from slplink.errors import UnsupportedError
from slplink.hardware.front_ends import is_limited
from slplink.support.arrays import frozen

MATRIX, BASIS = "matrix", "basis"
"""The names of F, ``[..., Nt, chains]``, and of the matrix that multiplies a scheme's signal, in a context."""
DEPENDENT = 1e-9
"""A column adds no direction if less than this share of its length lies outside the earlier columns."""


def orthonormal_basis(matrix: np.ndarray) -> np.ndarray:
    """Orthogonalise columns of the length 1, by Gram and Schmidt. A column that adds no direction becomes zero."""
    rows = matrix.mT.astype(complex, order="C")
    for number in range(1, rows.shape[-2]):
        earlier, row = rows[..., :number, :], rows[..., number, :]
        for _ in range(2):  # the second pass removes the rounding errors of the first
            row -= (np.vecdot(earlier, row[..., None, :])[..., None, :] @ earlier)[..., 0, :]
        length = np.sqrt(power(row))[..., None]
        row *= (length > DEPENDENT) / np.maximum(length, DEPENDENT)
    return rows.mT


def at_chains(problem: Problem) -> Problem:
    """Return the problem as a scheme sees it. Without an analogue matrix, that is the problem itself."""
    if not problem.has_analog_matrix:
        return problem
    context, rule = dict(problem.context), problem.power_rule
    basis = context[BASIS] = context[MATRIX if is_limited(problem.front_end) else BASIS]
    if USER_CHANNELS in context:
        context[USER_CHANNELS] = frozen(context[USER_CHANNELS] @ basis[..., None, :, :])
    total = PowerLimit(rule.mode, rule.shared_by)  # any other limit concerns the antennas
    chains = problem.with_power_rule(total, problem.before_front_end)
    chains.channel, chains.antennas = frozen(problem.channel @ basis), basis.shape[-1]
    chains.context, chains.has_analog_matrix = Context(context), False
    chains.designed_channel = problem.designed_channel and functools.partial(_through_matrix, problem.designed_channel)
    return chains


def _through_matrix(
    designed: DesignedChannel, channel: np.ndarray, context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]
) -> np.ndarray:
    matrix = _checked(extras[MATRIX], context[BASIS]) if MATRIX in extras else context[BASIS]
    return np.matmul(*on_same_slots(designed(channel, context, extras), matrix, channel.ndim - 2))


def radiated(problem: Problem, answer: Solution, fits_front_end: bool) -> Solution:
    """Do what ``transmit`` does, for an answer to ``at_chains(problem)``. The result holds the antennas' signal."""
    if not problem.has_analog_matrix:
        return transmit(problem, answer, fits_front_end)
    if not is_limited(problem.front_end):
        return transmit(problem, _at_antennas(problem, answer, problem.context[BASIS]), fits_front_end)
    from_chains = transmit(at_chains(problem), answer, fits_front_end)
    sent, rule = _at_antennas(problem, from_chains, problem.context[MATRIX]), problem.power_rule
    before, after = (_in_a_row(each) for each in (from_chains, sent))
    total = PowerLimit("keep" if rule.keeps_target else "spend", rule.shared_by)
    factor = total.factor(after, power(before))
    assert problem.power_budget is not None
    factor = factor * rule.applied("cap").factor(
        after * factor[..., None], problem.band.sample_power(problem.power_budget)
    )
    return amplified(problem, sent, factor, fits_front_end)


def _in_a_row(solution: Solution) -> np.ndarray:
    samples = solution.samples
    return solution.x if samples is None else samples.reshape(len(samples), -1, samples.shape[-1])


def _at_antennas(problem: Problem, answer: Solution, matrix: np.ndarray) -> Solution:
    """A scheme may have chosen a matrix of its own."""
    if MATRIX in answer.extras:
        matrix = _checked(answer.extras[MATRIX], matrix)
        matrix = _one_for_each_frame(matrix, answer) if problem.band.is_wideband else matrix
    sent = copy.copy(answer)
    sent.x = propagate(matrix, answer.x)
    if answer.samples is not None:
        sent.samples = answer.samples @ matrix.mT
    return sent


def _checked(matrix: np.ndarray, usual: np.ndarray) -> np.ndarray:
    if matrix.shape[-2:] != usual.shape[-2:]:
        raise UnsupportedError(f"extras[{MATRIX!r}] must end in the shape {usual.shape[-2:]}, antennas and chains.")
    return matrix


def _one_for_each_frame(matrix: np.ndarray, answer: Solution) -> np.ndarray:
    sends = answer.power > 0
    in_each_slot = np.broadcast_to(matrix, sends.shape + matrix.shape[2:])
    first = in_each_slot[np.arange(len(sends)), sends.argmax(axis=1)][:, None]
    if matrix.shape[1] > 1 and not (np.isclose(in_each_slot, first).all(axis=(2, 3)) | ~sends).all():
        raise UnsupportedError(
            f"extras[{MATRIX!r}] changes within a frame, but one analogue matrix serves all subcarriers. Choose it in "
            "solve_frame."
        )
    return first
