"""Calls the receivers for hard decisions, LLRs and decoding. A custom receiver is seeded and checked."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slplink import backend
from slplink.core.known_gain import Send
from slplink.link.draw import Draw
from slplink.link.random_streams import Stream
from slplink.link.reception import Reception, SoftInput
from slplink.receivers.base import Receiver, demapper_arguments
from slplink.support import returned_arrays
from slplink.support.parts import is_built_in, is_users

CLEARLY_FEWER = 0.9
"""A custom receiver gets another input than the usual one only if its errors then fall below this share."""


@dataclass
class Decisions:
    """A receiver's decisions on one reception.

    A custom receiver may itself undo what another custom part has done, such as a scale or a rotation. So it is tried
    on the inputs that it might expect, without the real noise, and it gets the one that suits it.

    Attributes:
        built_in_before: whether all earlier parts are built in. They leave nothing to undo.
        train: gives the signal for training symbols.
    """

    receiver: Receiver
    reception: Reception
    draw: Draw
    built_in_before: bool
    train: Send

    def made(self) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Return the detected bits, the decoded messages, and the noise variance that a decoder is given.

        The messages are None if the receiver does not decode.
        """
        detected = self._detect(self.for_detection.noisy)
        if not self._decodes:
            return detected, None, self.for_detection.thermal
        factor, variance = self._soft_input
        return detected, self._decode(self.reception.noisy * factor, variance), variance

    def llr(self) -> np.ndarray:
        factor, variance = self._soft_input
        return self._llr(self.reception.noisy * factor, variance)

    @functools.cached_property
    def for_detection(self) -> Reception:
        usual = self.reception
        if not (self._may_undo("detect") and usual.arrival.correction is not None):
            return usual
        other = usual.uncorrected()
        errors = [np.count_nonzero(self._detect(each.received) != self.draw.bits) for each in (usual, other)]
        return other if errors[1] < CLEARLY_FEWER * errors[0] else usual

    @functools.cached_property
    def _soft_input(self) -> SoftInput:
        usual = self.reception.soft_input(self.train, self._decodes)
        if not (self._may_undo("decode") or self._may_undo("llr")):
            return usual
        with self._calling():
            others = undoing_inputs(self.receiver, self.reception, usual)
        if not others:
            return usual
        noise = np.random.default_rng(0).normal(size=(*self.reception.received.shape, 2)) @ [1, 1j]
        points = self.reception.received + noise * np.sqrt(self.reception.thermal / 2)
        losses = [self._loss(points * factor, variance) for factor, variance in (usual, *others)]
        return (usual, *others)[int(np.argmin([CLEARLY_FEWER * losses[0], *losses[1:]]))]

    @property
    def _decodes(self) -> bool:
        return self.receiver.code is not None or is_users(self.receiver, "decode")

    def _may_undo(self, method: str) -> bool:
        is_told = self.reception.noise_level is None
        return is_told and not self.built_in_before and is_users(self.receiver, method)

    def _loss(self, points: np.ndarray, variance: np.ndarray) -> float:
        """Return the errors after decoding or, if the receiver does not decode, the cross-entropy of its LLRs."""
        if self._decodes and (decoded := self._decode(points, variance)) is not None:
            return float(np.count_nonzero(decoded != self.draw.message))
        return float(np.logaddexp(0, self._llr(points, variance) * (1 - 2.0 * self.draw.bits)).sum())

    def _detect(self, points: np.ndarray) -> np.ndarray:
        receiver = self.receiver
        with self._calling():
            detected = receiver.detect(points if is_built_in(receiver) else points.copy())  # custom code may change it
        return returned_arrays.bits(receiver, "detect", detected, self.draw.bits.shape)

    def _decode(self, points: np.ndarray, variance: np.ndarray) -> np.ndarray | None:
        with self._calling():
            decoded = self.receiver.decode(points, variance.copy())
        if decoded is None:
            return None
        return returned_arrays.bits(self.receiver, "decode", decoded, self.draw.message.shape)

    def _llr(self, points: np.ndarray, variance: np.ndarray) -> np.ndarray:
        with self._calling():
            llr = self.receiver.llr(points, variance.copy())
        return returned_arrays.values(self.receiver, "llr", llr, self.draw.bits.shape)

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        device = contextlib.nullcontext() if is_built_in(self.receiver) else backend.on_cpu()  # built-in ones do this
        with device, self.draw.seeds.for_parts(Stream.RECEIVER, self.receiver):
            yield


def undoing_inputs(receiver: Receiver, reception: Reception, usual: SoftInput) -> list[SoftInput]:
    """Return the inputs that a receiver would need if its own ``decode`` or ``llr`` undoes something."""
    raw, correction = reception.uncorrected(), reception.arrival.correction
    factor, before = 1.0 if correction is None else correction, raw.residual(raw.received)
    if correction is None and not before.any() and np.allclose(usual.factor, 1):
        return []
    variance = raw.thermal + before
    arguments = demapper_arguments(receiver, raw.received, variance)
    if arguments is None:  # it has a demapper of its own, and may undo a gain, or everything
        without_gain_error = usual.variance * np.abs(factor / usual.factor) ** 2
        return [SoftInput(factor, without_gain_error), SoftInput(factor, raw.erased(raw.thermal))]
    processed, handed_on = arguments
    if np.allclose(processed, raw.received):
        return []
    after = raw.residual(processed * raw.received.any(axis=-1, keepdims=True))
    # The receiver may rescale the variance along with the points. It must itself count any impairment that it adds.
    return [SoftInput(factor, raw.erased(raw.thermal + np.minimum(before, after * variance / handed_on)))]
