"""A user's receiver that detects its streams jointly, from all its antennas and its effective channel."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slplink import backend
from slplink.core.grid import Grid
from slplink.core.known_gain import LEAST_SLOTS, Send
from slplink.errors import InputError
from slplink.link.decisions import CERTAIN_ZERO
from slplink.link.draw import Draw
from slplink.link.random_streams import Stream
from slplink.link.reception import Reception
from slplink.modulation.mixed import side_by_side
from slplink.receivers.base import Receiver
from slplink.support import returned_arrays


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
        if draw.pilots and arrival.pilots:
            heard, sent = arrival.at_antennas[:, grid.pilot_places] + draw.pilots.noise, arrival.pilots.points
        else:
            heard, sent = y, draw.problem.symbols
        heard, sent = (np.moveaxis(self._by_user(each), 1, -1) for each in (heard, sent))  # [R, F, K, Nr or S, n]
        channel = heard @ np.linalg.pinv(sent)
        left = heard - channel @ sent
        covariance = left @ left.conj().mT / max(sent.shape[-1] - sent.shape[-2], 1)
        if draw.pilots:  # what is left holds the noise. A receiver never assumes less than its thermal noise.
            values, vectors = np.linalg.eigh(covariance - thermal)
            covariance = (vectors * values.clip(min=0)[..., None, :]) @ vectors.conj().mT
        noisy, symbols = self._by_user(y + draw.noise), (grid.length - grid.pilots, 1, 1, 1)
        return (
            noisy.reshape(len(y), -1, *noisy.shape[3:]),
            np.tile(channel, symbols),
            np.tile(covariance + thermal, symbols),
        )

    def _by_user(self, values: np.ndarray) -> np.ndarray:
        """Reshape ``[R, L F, K n]`` to ``[R, L, F, K, n]``."""
        users = self.draw.streams.users
        return values.reshape(len(values), -1, self.draw.grid.band.count, users, values.shape[-1] // users)
