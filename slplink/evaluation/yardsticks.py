"""The metrics that set a scheme beside theory: the sum capacity, and a linear scheme's rate with Gaussian symbols."""

import numpy as np

from slplink.channels.responses import PathResponse
from slplink.core.analog import MATRIX
from slplink.core.combining import combined_channel
from slplink.core.problem import Problem, power
from slplink.evaluation.capacity import sum_capacity
from slplink.hardware.front_ends import is_limited
from slplink.link.outcome import Outcome

SPARE_SLOTS = 8
"""A matrix is fitted to this many slots more than twice its columns."""
NEGLIGIBLE = 0.01
"""Interference below this share of the noise changes a rate by under 0.015 bits."""
LINEAR = 1e-8
"""A signal is linear in its symbols if the fit leaves less than this share of its power."""


def capacity(outcome: Outcome) -> dict[str, np.ndarray]:
    """Return the capacity for each user, and the most by which the true value exceeds it. All schemes share both."""
    draw, budget = outcome.draw, outcome.power_budget
    assert budget is not None
    designs = draw.designs
    if (draw.channels.designed and designs.of_scheme(outcome.solution.extras)) or (
        designs.matrix is not None and MATRIX in outcome.solution.extras
    ):  # the scheme has sent over another channel
        return dict.fromkeys(("capacity", "capacity_gap"), np.full(len(draw), np.nan))
    if budget not in draw.capacities:
        channel = draw.channels.matrix(designs.for_channel)
        channel = channel[:, :1] if (channel == channel[:, :1]).all() else channel
        channel = channel if designs.basis is None else channel @ designs.basis
        draw.capacities[budget] = sum_capacity(
            channel, budget / draw.streams.noise_variance, draw.streams.user_antennas
        )
    bits, gap = draw.capacities[budget]
    return {"capacity": bits / draw.streams.users, "capacity_gap": gap / draw.streams.users}


def gaussian_rate(outcome: Outcome) -> dict[str, np.ndarray]:
    """Return the users' mean of log2(1 + SINR) on the true channel, or NaN unless the scheme is linear."""
    problem, grid, count = outcome.problem, outcome.draw.grid, len(outcome.draw)
    rates = np.full(count, np.nan)
    draw, extras = outcome.draw, outcome.solution.extras
    design = draw.designs.of_channel(extras)
    has_many_designs = draw.channels.designed and any(each.shape[1] > 1 for each in design.values())
    if is_limited(problem.front_end) or has_many_designs or _late_paths_matter(outcome):
        return {"gaussian_rate": rates}
    channel = combined_channel(draw.designs.combiners_with(extras, grid.band.count), draw.channels.matrix(design))
    # The first realization is tried alone, which spares a slow scheme that is not linear.
    for rows in np.split(np.arange(count), range(1, count if grid.band.is_wideband else min(count, 2))):
        matrix = _matrix(outcome, problem.take(rows), outcome.solution.x[rows])
        if matrix is None:
            break
        rates[rows] = _mean_rate(channel[rows] @ matrix, problem)
    return {"gaussian_rate": rates * draw.streams.per_user * grid.data_slots / (grid.slots * grid.band.stretch)}


def _late_paths_matter(outcome: Outcome) -> bool:
    """A path that is late by a share e of the FFT window turns at most 2 e of its power into interference."""
    response, band = outcome.draw.channels.response, outcome.draw.grid.band
    if not (outcome.draw.has_late_paths and isinstance(response, PathResponse)):
        return False
    shares = 2 * np.sum(np.abs(response.gains) ** 2 * response.excess(band) / band.fft_size, axis=(2, 3))
    interference = shares.mean(axis=1) * outcome.solution.power.mean(axis=1)
    return bool(interference.mean() > NEGLIGIBLE * outcome.draw.problem.noise_variance)


def _matrix(outcome: Outcome, problem: Problem, x: np.ndarray) -> np.ndarray | None:
    """Return the W of x = W s, ``[R, F, Nt, K]``, as training symbols show it, or None if no W explains the signal."""
    assert outcome.train
    subcarriers, users, rule = problem.band.count, problem.users, problem.power_rule
    indices = _training_indices(problem)
    training = problem.with_indices(
        np.broadcast_to(indices.repeat(subcarriers, axis=0), (len(x), len(indices) * subcarriers, users))
    )
    sent = outcome.train(training).x.reshape(len(x), len(indices), subcarriers, -1).swapaxes(1, 2)
    symbols = problem.constellation.points[indices]
    rows = np.linalg.pinv(symbols) @ sent  # [R, F, K, Nt]
    data = (
        (problem.symbols.reshape(len(x), -1, subcarriers, users).swapaxes(1, 2) @ rows)
        .swapaxes(1, 2)
        .reshape(len(x), -1)
    )
    if not (
        _is_parallel((symbols @ rows).reshape(len(x), -1), sent.reshape(len(x), -1))
        and _is_parallel(data, x.reshape(len(x), -1))
    ):
        return None
    if problem.power_budget is not None:  # Gaussian symbols spend the power of W, and not that of these symbols
        as_slots = np.sqrt(users) * rows.reshape(len(x), -1, problem.antennas)
        was_scaled = (
            rule.applied("spend").factor(sent.reshape(len(x), -1, problem.antennas), problem.power_budget) < 1 + 1e-9
        )
        factor = rule.applied("spend").factor(as_slots, problem.power_budget)
        rows = rows * np.where(was_scaled, factor, np.minimum(factor, 1))[..., None, None]
    return rows.mT


def _training_indices(problem: Problem) -> np.ndarray:
    """Return symbols ``[slots, K]`` of full rank."""
    rng, constellation = np.random.default_rng(0), problem.constellation
    while True:
        indices = constellation.random_indices(rng, (2 * problem.users + SPARE_SLOTS, problem.users))
        if np.linalg.matrix_rank(constellation.points[indices]) == problem.users:
            return indices


def _is_parallel(first: np.ndarray, second: np.ndarray) -> bool:
    return bool((np.abs(np.vecdot(first, second)) ** 2 >= (1 - LINEAR) * power(first) * power(second)).all())


def _mean_rate(response: np.ndarray, problem: Problem) -> np.ndarray:
    """``response`` is H W. A real constellation has real symbols, half the noise, and half a complex dimension."""
    is_real = np.full(problem.users, problem.constellation.of_each_stream("is_real"))
    share, in_real_part = np.where(is_real, 1 / 2, 1), np.where(is_real, response.real**2, np.abs(response) ** 2 / 2)
    powers = np.where(is_real[:, None], in_real_part, np.abs(response) ** 2)
    interference = np.sum(powers * ~np.eye(problem.users, dtype=bool), axis=-1)
    sinr = powers.diagonal(axis1=-2, axis2=-1) / (interference + share * problem.noise_variance)
    return np.mean(share * np.log2(1 + sinr), axis=(1, 2))


YARDSTICKS = {"capacity": capacity, "gaussian_rate": gaussian_rate}
