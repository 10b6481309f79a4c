"""Calls the receivers for hard decisions, LLRs and decoding. A custom receiver is seeded and checked."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from slplink import backend
from slplink.core.known_gain import Send
from slplink.link.draw import Draw
from slplink.link.random_streams import Stream
from slplink.link.reception import Reception, SoftInput
from slplink.modulation.constellations import StreamGroup
from slplink.modulation.mixed import side_by_side
from slplink.receivers.base import Receiver, demapper_arguments
from slplink.support import returned_arrays
from slplink.support.parts import is_built_in, is_users

CERTAIN_ZERO = -1e30
"""The LLR of a bit that only fills up a shorter label."""
CLEAR_MAJORITY, NEARLY_ALL = 3.0, 0.75
"""An input suits a receiver better if it wins in more blocks than it loses, by this many standard deviations.

With few blocks, it must win in this share of them, and lose in none.
"""


@dataclass
class Decisions:
    """A receiver's decisions on one reception.

    A custom receiver may itself undo what another custom part has done, such as a scale or a rotation. So it is tried
    on the inputs that it might expect, without the real noise, and it gets the one that suits it.

    Attributes:
        receivers: one for each of the constellation's groups. They are of one class.
        built_in_before: whether all earlier parts are built in. They leave nothing to undo.
        train: gives the signal for training symbols.
    """

    receivers: Sequence[Receiver]
    reception: Reception
    draw: Draw
    built_in_before: bool
    train: Send

    @property
    def receiver(self) -> Receiver:
        return self.receivers[0]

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
        usual, correction = self.reception, self.reception.arrival.correction
        if correction is None or not self._may_undo("detect"):
            return usual
        other, spacing = usual.uncorrected(), usual.problem.constellation.spacing
        noisy = self._with_trial_noise(spacing**2 / 8)  # enough for some errors, whatever the SNR
        errors = [(self._detect(noisy * each) != self.draw.bits).sum(axis=(1, 3)) for each in (1, correction)]
        return other if _is_clearly_better(errors[1], errors[0]) else usual

    @functools.cached_property
    def _soft_input(self) -> SoftInput:
        reception = self.reception
        best = reception.soft_input(self.train, self._decodes)
        if not (self._may_undo("decode") or self._may_undo("llr")) or len(self.receivers) > 1:
            return best
        with self._calling():
            others = undoing_inputs(self.receiver, reception, best)
        if len(others) < 2:  # its demapper has shown what it needs
            return others[0] if others else best
        noisy = self._with_trial_noise(reception.thermal)
        least = self._losses(noisy, best)
        for other in others:
            if _is_clearly_better(losses := self._losses(noisy, other), least):
                best, least = other, losses
        return best

    def _with_trial_noise(self, variance: np.ndarray | float) -> np.ndarray:
        points = self.reception.received
        return points + np.random.default_rng(0).normal(size=(*points.shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)

    @property
    def _decodes(self) -> bool:
        return self.receiver.code is not None or is_users(self.receiver, "decode")

    def _may_undo(self, method: str) -> bool:
        is_told = self.reception.noise_level is None
        return is_told and not self.built_in_before and is_users(self.receiver, method)

    def _losses(self, noisy: np.ndarray, soft: SoftInput) -> np.ndarray:
        """Return the errors after decoding, ``[R, K]``, or without a decoder the cross-entropy of the LLRs."""
        if self._decodes and (decoded := self._decode(noisy * soft.factor, soft.variance)) is not None:
            return np.count_nonzero(decoded != self.draw.message, axis=-1)
        against = self._llr(noisy * soft.factor, soft.variance) * (1 - 2.0 * self.draw.bits)
        return np.logaddexp(0, against).sum(axis=(1, 3))

    def _detect(self, points: np.ndarray) -> np.ndarray:
        parts = []
        for receiver, (constellation, streams, _) in zip(self.receivers, self._groups, strict=True):
            own = points[..., streams]
            with self._calling():
                detected = receiver.detect(own if is_built_in(receiver) else own.copy())  # custom code may change it
            parts.append(
                returned_arrays.bits(receiver, "detect", detected, (*own.shape, constellation.bits_per_symbol))
            )
        return side_by_side(self._groups, parts, axis=2)

    def _decode(self, points: np.ndarray, variance: np.ndarray) -> np.ndarray | None:
        parts = []
        for receiver, (_, streams, _) in zip(self.receivers, self._groups, strict=True):
            with self._calling():
                decoded = receiver.decode(points[..., streams], _of_streams(variance, streams))
            if decoded is None:
                return None
            sizes = self.draw.message_sizes[streams]
            parts.append(returned_arrays.bits(receiver, "decode", decoded, (len(points), len(sizes), int(sizes[0]))))
        return side_by_side(self._groups, parts, axis=1)

    def _llr(self, points: np.ndarray, variance: np.ndarray) -> np.ndarray:
        parts = []
        for receiver, (constellation, streams, _) in zip(self.receivers, self._groups, strict=True):
            own = points[..., streams]
            with self._calling():
                llr = receiver.llr(own, _of_streams(variance, streams))
            parts.append(returned_arrays.values(receiver, "llr", llr, (*own.shape, constellation.bits_per_symbol)))
        return side_by_side(self._groups, parts, axis=2, fill=CERTAIN_ZERO)

    @property
    def _groups(self) -> list[StreamGroup]:
        return self.draw.problem.constellation.groups

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        device = contextlib.nullcontext() if is_built_in(self.receiver) else backend.on_cpu()  # built-in ones do this
        with device, self.draw.seeds.for_parts(Stream.RECEIVER, self.receiver):
            yield


def _of_streams(variance: np.ndarray, streams: slice | np.ndarray) -> np.ndarray:
    """Return a copy of the part of an array ``[..., K or 1]`` that belongs to some streams."""
    return (variance[..., streams] if variance.shape[-1] > 1 else variance).copy()


def _is_clearly_better(losses: np.ndarray, usual: np.ndarray) -> bool:
    wins, defeats = np.count_nonzero(losses < usual), np.count_nonzero(losses > usual)
    is_unanimous = not defeats and wins >= NEARLY_ALL * losses.size
    return bool(is_unanimous or wins - defeats > CLEAR_MAJORITY * np.sqrt(wins + defeats))


def undoing_inputs(receiver: Receiver, reception: Reception, usual: SoftInput) -> list[SoftInput]:
    """Return the inputs that a receiver may need, instead of the usual one, if its own code undoes something."""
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
    sent = raw.received.any(axis=-1, keepdims=True)
    after = raw.residual(processed * sent)
    with_usual, _ = demapper_arguments(receiver, reception.received * usual.factor, usual.variance) or arguments
    if np.mean(raw.residual(with_usual * sent)) < np.mean(after):  # it undoes nothing that the gain has not undone
        return []
    # The receiver may rescale the variance along with the points. It must itself count any impairment that it adds.
    return [SoftInput(factor, raw.erased(raw.thermal + np.minimum(before, after * variance / handed_on)))]
