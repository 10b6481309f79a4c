"""Precoding the subcarriers of a resource grid: the data by a scheme, the pilots linearly, and both at one gain.

The axes are those of ``grid_parts``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slplink.blocks.grid_parts import Part, noise_for_schemes
from slplink.core.gain import with_derived_gain
from slplink.core.gain_fit import ratio
from slplink.core.power_limit import SPEND_BUDGET, PowerLimit
from slplink.core.problem import Problem, power
from slplink.core.solution import Solution
from slplink.link.learning import gain_and_error
from slplink.modulation.constellations import Constellation
from slplink.precoders.base import Precoder
from slplink.precoders.equal_powers import may_have_normalised, restoring_factors
from slplink.precoders.linear.closed_form import ZF
from slplink.precoders.pilots import insert_pilots
from slplink.precoders.target_search import answer_for_budget
from slplink.support.parts import is_built_in


class Precoded(NamedTuple):
    """Some subcarriers before the power limit."""

    x: np.ndarray  # [B, F, T, Nt]
    allowed: np.ndarray  # [B, F, T]: the power that unit-norm precoding vectors would spend
    part: Part


class _Data(NamedTuple):
    """The data symbols alone. The fields are those of ``Precoded`` and of ``Part``."""

    x: np.ndarray
    gain: np.ndarray
    error: np.ndarray
    failed: np.ndarray


@dataclass(frozen=True)
class SubcarrierPrecoder:
    """``budget`` is that of the block, and ``mean_power`` is the share of it that the front end's back-off leaves."""

    constellation: Constellation
    scheme: Precoder
    budget: str
    limit: PowerLimit
    mean_power: float

    def __call__(
        self,
        symbols: np.ndarray,
        channel: np.ndarray,
        alpha: float,
        bins: np.ndarray,
        carriers: np.ndarray,
        is_pilot: np.ndarray,
    ) -> Precoded:
        """Precode subcarriers that share a pilot pattern. The symbols and the channel have Sionna's axes."""
        symbols = symbols.transpose(0, 3, 2, 1)[:, bins]
        if channel.shape[3] == 1:
            data_channel = pilot_channel = matrices_of(channel, bins, np.array([True]))
        else:
            data_channel = matrices_of(channel, bins, ~is_pilot)
            pilot_channel = matrices_of(channel, bins, is_pilot)
        user_gains = power(data_channel[:, :, 0])
        noise = noise_for_schemes(alpha, user_gains)

        served = user_gains > 0  # [B, F, K]
        if not served.all():  # a channel that varies in time may be zero only at first
            served = np.asarray(data_channel.any(axis=(2, 4)))
        data = self._data_for_served_users(data_channel, symbols[:, :, ~is_pilot], noise, served)

        x = np.zeros((*symbols.shape[:3], data.x.shape[-1]), complex)
        x[:, :, ~is_pilot] = data.x
        allowed = np.empty(x.shape[:-1])
        allowed[:] = served.sum(axis=-1, keepdims=True)
        response = None
        if is_pilot.any():
            pilots = symbols[:, :, is_pilot].astype(complex) * served[:, :, None]
            response = insert_pilots(x, is_pilot, pilot_channel, pilots, block_gain(data.gain), noise)
            allowed[:, :, is_pilot] = power(pilots)
        size = np.sqrt(user_gains.mean(axis=-1))
        part = Part(carriers, is_pilot, data.gain, data.error, response, size, data.failed, not served.all())
        return Precoded(x, allowed, part)

    def _data_for_served_users(
        self, channel: np.ndarray, symbols: np.ndarray, noise: float, served: np.ndarray
    ) -> _Data:
        """Precode the data of the users whose channel is not zero. The other users cannot be served."""
        if served.all():
            return self._data(channel, symbols, noise)
        x = np.zeros((*symbols.shape[:3], channel.shape[-1]), complex)
        gain, error = np.zeros(symbols.shape), np.zeros((*symbols.shape[:2], 1, symbols.shape[-1]))
        failed = []
        for users in np.unique(served.reshape(-1, served.shape[-1]), axis=0):
            where = (served == users).all(axis=-1)  # the subcarriers with these users, each as a batch of its own
            data = self._data_for_some(channel[where][:, None], symbols[where][:, None], noise, users)
            x[where], gain[where], error[where] = data.x[:, 0], data.gain[:, 0], data.error[:, 0]
            failed.append(data.failed)
        return _Data(x, gain, error, np.concatenate(failed))

    def _data_for_some(self, channel: np.ndarray, symbols: np.ndarray, noise: float, users: np.ndarray) -> _Data:
        """Precode the data of the users that ``users``, ``[K]``, selects.

        The gain and the error have an entry for every user, which is 0 for those who are left out.
        """
        if not users.any():  # the scheme says that nothing can be sent
            return self._data(channel, symbols, noise)
        try:
            data = self._data(channel[..., users, :], symbols[..., users], noise)
        except Exception:  # a trained network may take only its own number of users
            if is_built_in(self.scheme):
                raise
            return self._data(channel, symbols, noise)
        gain, error = np.zeros(symbols.shape), np.zeros((len(symbols), 1, 1, len(users)))
        gain[..., users], error[..., users] = data.gain, data.error
        return data._replace(gain=gain, error=error)

    def _data(self, channel: np.ndarray, symbols: np.ndarray, noise: float) -> _Data:
        problem = self._problem(channel.reshape(-1, *channel.shape[2:]), symbols.reshape(-1, *symbols.shape[2:]), noise)
        solution = self._solve(problem)
        ok = solution.ok
        if self._meets_targets_exactly() and ok.all():
            gain, error = np.ones((*ok.shape, 1)), np.zeros((len(ok), 1, 1))
        else:
            gain, error = gain_and_error(problem, with_derived_gain(problem, solution), self._solve)
        if self.budget == "slot":
            unit = SPEND_BUDGET.factor(solution.x, 1.0)[..., None]
            error = error * unit.mean(axis=1, keepdims=True)
        else:  # the size that a scheme gives its x means nothing
            unit = ratio(np.ones(()), block_gain(gain).mean(axis=-1, keepdims=True), 0.0)
            error = error * unit
        x, gain, error = (
            each.reshape(*symbols.shape[:2], *each.shape[1:]) for each in (solution.x * unit, gain * unit, error)
        )
        return _Data(x, gain, error, solution.status[~ok])

    def _solve(self, problem: Problem) -> Solution:
        """Solve the problem. The answer is checked only if the scheme is a user's."""
        if is_built_in(self.scheme):
            return self.scheme.precode(problem)
        solution, _ = answer_for_budget(self.scheme, problem)
        if may_have_normalised(self.scheme, problem):
            return solution.amplified(restoring_factors(problem, solution))
        return solution

    def _meets_targets_exactly(self) -> bool:
        """Return whether a solved slot is known to arrive at the gain 1, so that its points need not be checked."""
        return is_built_in(self.scheme) and (self.scheme.optimal or _is_plain_zf(self.scheme))

    def _problem(self, channel: np.ndarray, symbols: np.ndarray, noise: float) -> Problem:
        """Build the problem, with a target amplitude of 1 and a budget of 1 for each stream, less any back-off."""
        sinr_db, budget = -10 * np.log10(noise), symbols.shape[-1] * self.mean_power
        problem = Problem(channel, symbols, self.constellation, sinr_db, noise, power_budget=budget)
        problem.overall_gain = noise  # so RZF is regularised by alpha, as Sionna's is
        return problem.with_power_rule(self.limit.applied(shared_by="slot" if self.budget == "slot" else "block"))


def block_gain(gain: np.ndarray) -> np.ndarray:
    """Return the mean gain over the slots of each block that are not silent, ``[..., 1, K or 1]``."""
    return ratio(gain.sum(axis=-2, keepdims=True), np.count_nonzero(gain, axis=-2, keepdims=True), 0.0)


def _is_plain_zf(scheme: Precoder) -> bool:
    return isinstance(scheme, ZF) and scheme.power == "target"


def matrices_of(channel: np.ndarray, bins: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the channel matrices of some subcarriers and symbols, ``[B, F, T, K, Nt]``.

    They are copied for one user at a time, so that the data stay in the cache.
    """
    batch, users, antennas = channel.shape[:3]
    matrices = np.empty((batch, len(bins), chosen.sum(), users, antennas), complex)
    for user in range(users):
        matrices[..., user, :] = channel[:, user].transpose(0, 3, 2, 1)[:, bins[:, None], np.flatnonzero(chosen)]
    return matrices
