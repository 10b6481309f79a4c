"""A user's receiver that detects its streams jointly, from all its antennas and its effective channel."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from slplink import backend
from slplink.core.grid import Grid
from slplink.core.known_gain import LEAST_SLOTS, Send
from slplink.core.problem import misses as relative_misses
from slplink.errors import InputError
from slplink.link.decisions import CERTAIN_ZERO
from slplink.link.draw import Draw
from slplink.link.random_streams import Stream
from slplink.link.reception import Reception
from slplink.modulation.mixed import side_by_side
from slplink.receivers.base import Receiver
from slplink.support import returned_arrays

MOST_MIXING = 4.0
"""Streams are truly mixed if they miss their regions by this multiple of the power that a linear fit leaves."""


def refuse_short_block(grid: Grid, streams: int) -> None:
    """The channel of S streams is fitted to S pilots or more, or to enough data for it to reveal nothing of them."""
    if grid.pilots and grid.pilots < (fewest := 2 ** (streams - 1).bit_length()):
        raise InputError(f"joint_llr needs {fewest} pilots or more, to tell {streams} streams apart.")
    if not grid.pilots and grid.length < LEAST_SLOTS * streams:
        raise InputError(f"joint_llr needs a block_length of {LEAST_SLOTS * streams} or more, to learn its channel.")


@dataclass
class JointDecisions:
    """The counterpart of ``Decisions``. The combined reception only serves the measures of the signal."""

    receivers: Sequence[Receiver]
    for_detection: Reception
    draw: Draw
    train: Send

    def made(self) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        llr, groups, decoded = self.llr(), self.draw.problem.constellation.groups, []
        for receiver, (constellation, streams, _) in zip(self.receivers, groups, strict=True):
            if receiver.code is not None:
                own = llr[..., streams, : constellation.bits_per_symbol].swapaxes(1, 2)
                decoded.append(receiver.code.decode(own.reshape(*own.shape[:2], -1)))
        return llr > 0, side_by_side(groups, decoded, axis=1) if decoded else None, self.for_detection.thermal

    def llr(self) -> np.ndarray:
        return self._llr

    @functools.cached_property
    def _llr(self) -> np.ndarray:
        draw, per_user, parts = self.draw, self.draw.streams.per_user, []
        arguments, groups = self._arguments(), draw.problem.constellation.groups
        for receiver, (constellation, streams, _) in zip(self.receivers, groups, strict=True):
            users = np.arange(draw.streams.count)[streams][::per_user] // per_user
            with backend.on_cpu(), draw.seeds.for_parts(Stream.RECEIVER, receiver):
                llr = receiver.joint_llr(*(each[:, :, users] for each in arguments))
            shape = (*draw.bits.shape[:2], len(users), per_user, constellation.bits_per_symbol)
            parts.append(returned_arrays.values(receiver, "joint_llr", llr, shape).reshape(*shape[:2], -1, shape[-1]))
        return side_by_side(groups, parts, axis=2, fill=CERTAIN_ZERO).astype(float)

    def _arguments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit each user's channel on each subcarrier: to the noiseless data, or to the noisy pilots."""
        draw, arrival = self.draw, self.for_detection.arrival
        grid, thermal = draw.grid, draw.streams.noise_variance * np.eye(draw.streams.user_antennas)
        y = arrival.at_antennas[:, grid.data_places]
        misses = np.zeros((len(y), 1, draw.streams.count))
        if draw.pilots and arrival.pilots:
            heard, sent = arrival.at_antennas[:, grid.pilot_places] + draw.pilots.noise, arrival.pilots.points
        else:
            heard, (sent, misses) = y, self._intended_points()
        heard, sent = (np.moveaxis(self._by_user(each), 1, -1) for each in (heard, sent))  # [R, F, K, Nr or S, n]
        channel = heard @ np.linalg.pinv(sent)
        left = heard - channel @ sent
        covariance = left @ left.conj().mT / max(sent.shape[-1] - sent.shape[-2], 1)
        covariance += channel * misses.reshape(len(y), 1, draw.streams.users, 1, -1) @ channel.conj().mT
        if draw.pilots:  # what is left holds the noise. A receiver never assumes less than its thermal noise.
            values, vectors = np.linalg.eigh(covariance - thermal)
            covariance = (vectors * values.clip(min=0)[..., None, :]) @ vectors.conj().mT
        noisy, symbols = self._by_user(y + draw.noise), (grid.length - grid.pilots, 1, 1, 1)
        return (
            noisy.reshape(len(y), -1, *noisy.shape[3:]),
            np.tile(channel, symbols),
            np.tile(covariance + thermal, symbols),
        )

    def _intended_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points that the scheme means to send, and the power by which they miss their regions.

        A fit to the symbols takes a scheme's outward pushes for a mixing of the streams, and undoing that mixing causes
        errors. Where that happens, the channel is fitted to the combined points themselves.
        """
        reception, symbols = self.for_detection, self.draw.problem.symbols
        points, variance = reception.received, np.broadcast_to(reception.thermal, reception.received.shape)
        heard, sent, noise = (np.moveaxis(self._by_user(each), 1, -1) for each in (points, symbols, variance))
        mixing = heard @ np.linalg.pinv(sent)
        inverse = np.linalg.pinv(mixing)
        unmixed = (
            np.moveaxis(each, -1, 1).reshape(points.shape) for each in (inverse @ heard, abs(inverse) ** 2 @ noise)
        )
        misses = np.broadcast_to(reception.residual(points / reception.arrival.apex), points.shape)
        unexplained = np.mean(np.abs(heard - mixing @ sent) ** 2, axis=(1, 3, 4))
        is_pushed = self._by_user(misses).mean(axis=(1, 2, 4)) < MOST_MIXING * unexplained
        is_pushed &= self._log_errors(points, variance) < self._log_errors(*unmixed)
        is_pushed = is_pushed.repeat(self.draw.streams.per_user, axis=-1)[:, None]
        return np.where(is_pushed, points, symbols), is_pushed * misses.mean(axis=1, keepdims=True)

    def _log_errors(self, points: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the logarithm of each user's expected crossings of a decision boundary, ``[R, K]``."""
        problem = self.draw.problem
        margins = problem.margins_at(points * problem.amplitude)
        distances = (
            (1 / problem.leverage - relative_misses(margins, problem.pinned)) * problem.b / problem.amplitude.repeat(2)
        )
        tails = scipy.special.log_ndtr(-distances / np.sqrt(variance.repeat(2, axis=-1) / 2 + np.finfo(float).tiny))
        return scipy.special.logsumexp(self._by_user(tails), axis=(1, 2, 4))

    def _by_user(self, values: np.ndarray) -> np.ndarray:
        """Reshape ``[R, L F, K n]`` to ``[R, L, F, K, n]``."""
        users = self.draw.streams.users
        return values.reshape(len(values), -1, self.draw.grid.band.count, users, values.shape[-1] // users)
