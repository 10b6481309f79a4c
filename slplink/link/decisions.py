"""Calls the receivers for hard decisions, LLRs and decoding. A custom receiver is seeded and checked."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from slplink import backend
from slplink.link.decoder_input import Reception, left_by_receiver
from slplink.link.draw import Draw
from slplink.link.random_streams import Stream
from slplink.receivers.base import Receiver
from slplink.support import returned_arrays
from slplink.support.parts import is_built_in, is_users


@dataclass
class Decisions:
    """A receiver's decisions on one reception. ``built_in_before`` says that all earlier parts are built in."""

    receiver: Receiver
    reception: Reception
    draw: Draw
    built_in_before: bool
    notify: Callable[[str], None]

    def made(self) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Return the detected bits, the decoded messages, and the noise variance that a decoder is given.

        The messages are None if the receiver does not decode.
        """
        receiver, reception, draw = self.receiver, self.reception, self.draw
        decodes = receiver.code is not None or is_users(receiver, "decode")
        points, variance = self._soft_input if decodes else (reception.noisy, reception.thermal)
        with self._calling():
            noisy = reception.noisy if is_built_in(receiver) else reception.noisy.copy()  # custom code may change it
            detected = returned_arrays.bits(receiver, "detect", receiver.detect(noisy), draw.bits.shape)
            decoded = receiver.decode(points.copy(), variance.copy()) if decodes else None
        if decoded is not None:
            decoded = returned_arrays.bits(receiver, "decode", decoded, draw.message.shape)
        return detected, decoded, variance

    def llr(self) -> np.ndarray:
        points, variance = self._soft_input
        with self._calling():
            llr = self.receiver.llr(points.copy(), variance.copy())
        return returned_arrays.values(self.receiver, "llr", llr, self.draw.bits.shape)

    @functools.cached_property
    def _soft_input(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and the variance for a demapper, which is told of interference and distortion too."""
        receiver, reception = self.receiver, self.reception
        if reception.noise_level is not None:
            return reception.noisy, reception.noise_level
        residual = reception.residual(reception.received)
        may_undo = is_users(receiver, "decode") or is_users(receiver, "llr")
        if may_undo and residual.power.any() and not self.built_in_before:  # built-in parts leave nothing to undo
            with self._calling():
                residual = left_by_receiver(receiver, reception, residual, self.notify)
        if receiver.code is None and not is_users(receiver, "decode"):
            residual = reception.pooled_if_short(residual)
        return reception.decoder_input(residual)

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        device = contextlib.nullcontext() if is_built_in(self.receiver) else backend.on_cpu()  # built-in ones do this
        with device, self.draw.seeds.for_parts(Stream.RECEIVER, self.receiver):
            yield
