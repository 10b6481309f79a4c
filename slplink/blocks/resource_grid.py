"""Precoding a resource grid in NumPy: the data by a scheme, the pilots linearly, and both at one gain.

B is the batch, K the streams, T the OFDM symbols and F the subcarriers. Inside, arrays are ``[B, F, T, ...]``,
so that the symbols of a subcarrier form a coherence block.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from slplink.blocks.waveform import Distortion, distortion_of, through_front_end
from slplink.core.gain import typical_gain, with_derived_gain
from slplink.core.power_rules import SPEND_BUDGET, SpendBudget
from slplink.core.problem import Problem, power, propagate
from slplink.core.residual import measure_residual
from slplink.core.solution import Solution
from slplink.errors import InputError, UnsupportedError
from slplink.hardware.base import FrontEnd
from slplink.hardware.front_ends import IDEAL, is_limited
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.common_gain import block_gain, factors_for_unit_gain
from slplink.precoders.linear.closed_form import ZF
from slplink.precoders.methods import receiver_of
from slplink.precoders.requirements import refuse_slots_behind_front_end
from slplink.precoders.target_search import answer_for_budget
from slplink.receivers.base import Receiver
from slplink.support.parts import is_built_in

Budget = Literal["slot", "block", "grid"]
NOISELESS, SMALLEST_NOISE = 1e-9, 1e-29
"""The noise variance that stands for none, relative to the weakest user's gain."""
SILENT_GAIN, SMALLEST_GAIN = 1e-6, 1e-15
"""Sionna's equaliser divides by the gain. Where nothing is sent, it gets this share of the channel's magnitude."""
LEAST_DATA_SHARE = 0.1
"""The smallest share of the budget that the pilots should leave to the data. A smaller share causes a warning."""
UNTOLD_ERROR = 0.05
"""A mean error of this share of the gain causes a warning, if the receiver cannot be told of the error."""


@dataclass(frozen=True)
class Grid:
    fft_size: int
    subcarriers: np.ndarray  # [F]: those that are neither guards nor the null carrier
    pilots: np.ndarray  # [T, F]: True where all streams send pilots
    streams: int
    streams_per_receiver: int


@dataclass
class Sent:
    x: np.ndarray  # [B, Nt, T, fft_size]
    effective_channel: np.ndarray | None  # [B, K, K, T, F]
    slots: int
    failures: Counter[str]  # by status
    warnings: list[str]  # on what makes the link worse than its scheme
    pathless: bool  # whether some user was left out, since its channel is zero


class _Data(NamedTuple):
    """The precoded data of some subcarriers. The fields are those of ``_Part``, for the data symbols alone."""

    x: np.ndarray
    gain: np.ndarray
    distortion: np.ndarray | None
    failed: np.ndarray


@dataclass
class _Part:
    """Subcarriers that have their pilots in the same symbols, precoded but not yet scaled to the budget."""

    carriers: np.ndarray  # positions among the effective subcarriers
    is_pilot: np.ndarray  # [T]
    x: np.ndarray  # [B, F, T, Nt]
    gain: np.ndarray  # [B, F, data symbols, K or 1], and 0 where nothing is sent
    distortion: np.ndarray | None  # [B, F, 1, K]: the RMS error of the noiseless points
    pilot_channel: np.ndarray  # [B, F, pilot symbols or 1, K, K]
    channel_size: np.ndarray  # [B, F]
    allowed: np.ndarray  # [B, F, T]: the power that unit-norm precoding vectors would spend
    failed: np.ndarray  # the statuses that are not ok
    pathless: bool  # whether some user's channel is zero on some subcarrier


class GridPrecoder:
    """Precodes whole resource grids, and scales each slot, subcarrier or grid to the budget."""

    def __init__(
        self, grid: Grid, constellation: Constellation, scheme: Precoder, budget: Budget, front_end: FrontEnd = IDEAL
    ) -> None:
        if budget not in get_args(Budget):
            raise InputError(f"budget = {budget!r}: must be 'slot', 'block' or 'grid'.")
        if budget == "slot" and constellation.carries_amplitude:
            raise UnsupportedError("QAM needs one gain for many slots: set budget to 'block' or 'grid'.")
        require_plain_receiver(scheme)
        refuse_slots_behind_front_end(scheme, front_end)
        self.grid = grid
        self.front_end = front_end
        self.constellation = constellation
        self.scheme = scheme
        self.budget = budget
        self._power_rule = SpendBudget("frame" if budget == "grid" else "block")  # for data and pilots together
        patterns, pattern_of = np.unique(grid.pilots.T, axis=0, return_inverse=True)
        if patterns.all(axis=1).any():
            raise UnsupportedError(
                "a subcarrier holds only pilots. Pilots are sent with the gain of the data, so it needs data too."
            )
        self._groups = [(np.flatnonzero(pattern_of.ravel() == n), pattern) for n, pattern in enumerate(patterns)]

    def __call__(self, symbols: np.ndarray, channel: np.ndarray, alpha: float, effective: bool) -> Sent:
        """Precode symbols ``[B, K, T, fft_size]`` for a channel ``[B, K, Nt, T or 1, fft_size]``."""
        grid = self.grid
        batch, users, antennas = channel.shape[:3]
        if is_constant_in_time(channel):
            channel = channel[:, :, :, :1]
        parts = [self._precode(symbols, channel, alpha, *group) for group in self._groups]
        x = np.zeros((batch, antennas, *symbols.shape[2:]), symbols.dtype)
        effective_channel = np.zeros((batch, users, users, *grid.pilots.shape), symbols.dtype) if effective else None
        warnings = []
        spent = np.hstack([power(part.x) for part in parts])
        allowed = np.hstack([part.allowed for part in parts]) * spent.any(axis=-1, keepdims=True)
        factors = np.broadcast_to(self._power_rule.factor(spent, allowed), (*spent.shape[:2], 1))
        starts = np.cumsum([len(part.carriers) for part in parts[:-1]], dtype=int)
        scaled_parts = list(zip(parts, np.split(factors[..., None], starts, axis=1), strict=True))
        for part, factor in scaled_parts:
            part.x *= factor
            x.transpose(0, 3, 2, 1)[:, grid.subcarriers[part.carriers]] = part.x
        if is_limited(self.front_end):
            intended, x = x, through_front_end(self.front_end, x, (spent * factors**2).sum(axis=(1, 2)))
            if effective:
                distortion = distortion_of(*(each[..., grid.subcarriers] for each in (channel, intended, x)))
                scaled_parts = [_distorted(part, factor, distortion) for part, factor in scaled_parts]
        if effective_channel is not None:
            for part, factor in scaled_parts:
                self._describe(part, factor, effective_channel)
                warnings += on_untold_errors(grid, part.gain, part.distortion)
        warnings += self._on_pilots(parts, spent)
        failures = Counter(str(status) for part in parts for status in part.failed)
        slots = batch * int(np.sum(~grid.pilots))
        return Sent(x, effective_channel, slots, failures, warnings, any(part.pathless for part in parts))

    def _precode(
        self, symbols: np.ndarray, channel: np.ndarray, alpha: float, carriers: np.ndarray, is_pilot: np.ndarray
    ) -> _Part:
        """Precode the data and the pilots of subcarriers that share a pilot pattern."""
        bins = self.grid.subcarriers[carriers]
        symbols = symbols.transpose(0, 3, 2, 1)[:, bins]
        if channel.shape[3] == 1:
            data_channel = pilot_channel = _matrices(channel, bins, np.array([True]))
        else:
            data_channel = _matrices(channel, bins, ~is_pilot)
            pilot_channel = _matrices(channel, bins, is_pilot)
        user_gains = power(data_channel[:, :, 0])
        noise = noise_for_schemes(alpha, user_gains)

        served = user_gains > 0  # [B, F, K]
        if not served.all():  # a channel that varies in time may be zero only at first
            served = np.asarray(data_channel.any(axis=(2, 4)))
        data = self._data_for_served_users(data_channel, symbols[:, :, ~is_pilot], noise, served)

        pilots = symbols[:, :, is_pilot].astype(complex) * served[:, :, None]
        x = np.empty((*symbols.shape[:3], data.x.shape[-1]), complex)
        x[:, :, ~is_pilot] = data.x
        x[:, :, is_pilot], pilot_response = _precode_pilots(pilot_channel, pilots, block_gain(data.gain), noise)
        allowed = np.empty(x.shape[:-1])
        allowed[:] = served.sum(axis=-1, keepdims=True)
        allowed[:, :, is_pilot] = power(pilots)
        channel_size = np.sqrt(user_gains.mean(axis=-1))
        measured = data.gain, data.distortion, pilot_response, channel_size
        return _Part(carriers, is_pilot, x, *measured, allowed, data.failed, pathless=not served.all())

    def _data_for_served_users(
        self, channel: np.ndarray, symbols: np.ndarray, noise: float, served: np.ndarray
    ) -> _Data:
        """Precode the data of the users whose channel is not zero. The other users cannot be served."""
        if served.all():
            return self._data(channel, symbols, noise)
        x = np.zeros((*symbols.shape[:3], channel.shape[-1]), complex)
        gain, distortion = np.zeros(symbols.shape), np.zeros((*symbols.shape[:2], 1, symbols.shape[-1]))
        failed = []
        for users in np.unique(served.reshape(-1, served.shape[-1]), axis=0):
            where = (served == users).all(axis=-1)  # the subcarriers with these users, each as a batch of its own
            data = self._data_for_some(channel[where][:, None], symbols[where][:, None], noise, users)
            x[where], gain[where], distortion[where] = data.x[:, 0], data.gain[:, 0], _or_zero(data.distortion)[:, 0]
            failed.append(data.failed)
        return _Data(x, gain, distortion, np.concatenate(failed))

    def _data_for_some(self, channel: np.ndarray, symbols: np.ndarray, noise: float, users: np.ndarray) -> _Data:
        """Precode the data of the users that ``users``, ``[K]``, selects.

        The gain and the distortion have an entry for every user, which is 0 for those who are left out.
        """
        if not users.any():  # the scheme says that nothing can be sent
            return self._data(channel, symbols, noise)
        try:
            data = self._data(channel[..., users, :], symbols[..., users], noise)
        except Exception:  # a trained network may take only its own number of users
            if is_built_in(self.scheme):
                raise
            return self._data(channel, symbols, noise)
        gain, distortion = np.zeros(symbols.shape), np.zeros((len(symbols), 1, 1, len(users)))
        gain[..., users], distortion[..., users] = data.gain, _or_zero(data.distortion)
        return data._replace(gain=gain, distortion=distortion)

    def _data(self, channel: np.ndarray, symbols: np.ndarray, noise: float) -> _Data:
        problem = self._problem(channel, symbols, noise)
        solution = self._solve(problem)
        ok = solution.ok
        exact = self._meets_targets_exactly() and ok.all()
        gain = np.ones((*ok.shape, 1)) if exact else typical_gain(problem, solution)
        unit = self._unit(solution, gain)
        gain, distortion = (gain * unit, None) if exact else _with_residual(problem, solution, gain * unit, unit)
        return _Data(solution.x * unit, gain, distortion, solution.status[~ok])

    def _solve(self, problem: Problem) -> Solution:
        """Solve the problem. The answer is checked only if the scheme is a user's."""
        if is_built_in(self.scheme):
            return self.scheme.precode(problem)
        solution, _ = answer_for_budget(self.scheme, problem)
        return solution

    def _meets_targets_exactly(self) -> bool:
        """Return whether a solved slot is known to arrive at the gain 1, so that its points need not be checked."""
        return is_built_in(self.scheme) and (self.scheme.optimal or _is_plain_zf(self.scheme))

    def _unit(self, solution: Solution, gain: np.ndarray) -> np.ndarray:
        """Return the factor that gives each slot the same power, or each subcarrier the same gain.

        The size that a scheme gives its x means nothing.
        """
        if self.budget == "slot":
            return SPEND_BUDGET.factor(solution.power, 1.0)[..., None]
        return factors_for_unit_gain(gain)

    def _problem(self, channel: np.ndarray, symbols: np.ndarray, noise: float) -> Problem:
        """Build the problem, with a target amplitude of 1 and a budget of 1 for each stream, less any back-off."""
        sinr_db, budget = -10 * np.log10(noise), symbols.shape[-1] * self.front_end.mean_power
        problem = Problem(channel, symbols, self.constellation, sinr_db, noise, power_budget=budget)
        return problem.with_power_rule(SpendBudget("slot" if self.budget == "slot" else "block"))

    def _on_pilots(self, parts: list[_Part], spent: np.ndarray) -> list[str]:
        """Warn if the pilots take most of the power.

        Zero forcing at the gain of SLP needs much power where a channel is nearly singular.
        """
        if not self.grid.pilots.any():
            return []
        is_data = ~self.grid.pilots.T[np.hstack([part.carriers for part in parts])]
        if (self._power_rule.mean(spent * is_data) >= LEAST_DATA_SHARE * self._power_rule.mean(spent)).all():
            return []
        return [
            f"on some channels the pilots take over {1 - LEAST_DATA_SHARE:.0%} of the power, so that little is left "
            "for the data. Pass the noise variance as alpha, whatever the scheme."
        ]

    def _describe(self, part: _Part, factor: np.ndarray, effective_channel: np.ndarray) -> None:
        """Write a part's entries of the effective channel."""
        grid = self.grid
        carriers = part.carriers
        by_element = effective_channel.transpose(0, 4, 3, 1, 2)  # [B, F, T, K, K]
        users = np.arange(grid.streams)
        data = carriers[:, None, None], np.flatnonzero(~part.is_pilot)[:, None]
        silent = np.maximum(SILENT_GAIN * part.channel_size, SMALLEST_GAIN)[..., None, None]
        by_element[:, *data, users, users] = np.where(part.gain > 0, factor * part.gain, silent)
        if part.distortion is not None and grid.streams_per_receiver < grid.streams:
            # The equaliser counts another receiver's stream as noise.
            others = (users + grid.streams_per_receiver) % grid.streams
            by_element[:, *data, users, others] = factor * part.distortion
        if part.is_pilot.any():
            response = factor[..., None] * part.pilot_channel
            response[..., users, users] = np.maximum(response[..., users, users].real, silent)
            by_element[:, carriers[:, None], np.flatnonzero(part.is_pilot)] = response


def on_untold_errors(grid: Grid, gain: np.ndarray, distortion: np.ndarray | None) -> list[str]:
    several_receivers = grid.streams_per_receiver < grid.streams
    if several_receivers or distortion is None or distortion.mean() <= UNTOLD_ERROR * gain.mean():
        return []
    return [
        "the scheme's points miss their regions, which the effective channel of a single receiver cannot show. The "
        "receiver's LLRs are therefore too confident."
    ]


def _distorted(part: _Part, factor: np.ndarray, distortion: Distortion) -> tuple[_Part, np.ndarray]:
    """Return a part and its factor, as they arrive behind a front end."""
    factor = factor * distortion.kept[:, None, None, None]
    added = distortion.error[:, None, None] / np.where(factor > 0, factor, 1)
    return replace(part, distortion=np.hypot(_or_zero(part.distortion), added)), factor


def _with_residual(
    problem: Problem, solution: Solution, gain: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each user's own gain and the RMS error of its noiseless points, once x has been multiplied by ``unit``."""
    y = propagate(problem.channel, solution.x) * unit
    apex = gain if problem.constellation.carries_amplitude else with_derived_gain(problem, solution).user_gain * unit
    residual = measure_residual(problem, y, gain, np.where(apex > 0, apex, 1))
    return gain * residual.relative_gain, np.sqrt(residual.power)


def _or_zero(distortion: np.ndarray | None) -> np.ndarray:
    return np.zeros((1, 1, 1, 1)) if distortion is None else distortion


def require_plain_receiver(scheme: Precoder) -> None:
    if (receiver := receiver_of(scheme)) is not Receiver:
        raise UnsupportedError(f"{type(scheme).__name__} needs a {receiver.__name__}, which Sionna's chain lacks.")


def is_constant_in_time(channel: np.ndarray) -> bool:
    """Return whether a channel ``[B, K, Nt, T, fft_size]`` is the same in all OFDM symbols.

    The users are checked one by one, so a channel that varies is noticed early.
    """
    return all((rows == rows[:, :, :1]).all() for rows in channel.swapaxes(0, 1))


def noise_for_schemes(alpha: float, user_gains: np.ndarray) -> float:
    """Return ``alpha``.

    If it is 0, return a noise variance that is negligible even for the weakest user whose gain is not zero.
    """
    strongest = user_gains.max(initial=0)
    weakest = user_gains.min(initial=strongest, where=user_gains > 0)
    return max(alpha or NOISELESS * weakest, SMALLEST_NOISE)


def _is_plain_zf(scheme: Precoder) -> bool:
    return isinstance(scheme, ZF) and scheme.power == "target"


def _matrices(channel: np.ndarray, bins: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the channel matrices of some subcarriers and symbols, ``[B, F, T, K, Nt]``.

    They are copied for one user at a time, so that the data stay in the cache.
    """
    batch, users, antennas = channel.shape[:3]
    matrices = np.empty((batch, len(bins), chosen.sum(), users, antennas), complex)
    for user in range(users):
        matrices[..., user, :] = channel[:, user].transpose(0, 3, 2, 1)[:, bins[:, None], np.flatnonzero(chosen)]
    return matrices


def _precode_pilots(
    channel: np.ndarray, pilots: np.ndarray, gain: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Precode the pilots by regularised zero forcing, so that each user's pilot arrives at the gain of its data.

    Return x and HG.
    """
    if not pilots.size:
        return np.zeros((*pilots.shape[:-1], channel.shape[-1])), np.zeros(0)
    identity = np.eye(channel.shape[-2])
    adjoint = channel.conj().swapaxes(-1, -2)
    gram = channel @ adjoint
    ridge = np.maximum(noise, NOISELESS * gram.diagonal(axis1=-2, axis2=-1).real)  # which keeps it invertible
    inverse = np.linalg.inv(gram + ridge[..., None] * identity)
    response = gram @ inverse
    own = response.diagonal(axis1=-2, axis2=-1).real
    weights = np.divide(gain, own, out=np.zeros(own.shape), where=own > 0)
    x = propagate(adjoint, propagate(inverse, weights * pilots))
    return x, response * weights[..., None, :]
