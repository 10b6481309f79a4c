"""``channel_normalize`` for a channel model. A file is normalised separately, since its gain is known exactly."""

import functools
import math

import numpy as np

from slplink import backend
from slplink.channels import side_information
from slplink.channels.models import Channel
from slplink.errors import InputError
from slplink.support.parts import is_built_in

MEASURED_CHUNKS = 4
"""If a model states no mean gain, the gain is measured on this many chunks, with a seed that no run uses."""


class Normalization:
    """Scales a model's draws to a mean gain of 1: ``how`` is "overall", or "user" for each row."""

    def __init__(self, how: str, model: Channel, chunk_size: int) -> None:
        self.how, self._model, self._chunk_size = how, model, chunk_size

    def factors(self, user_gains: np.ndarray) -> np.ndarray:
        """Return the factor on the row of each user, given the users' mean gains. This may draw from the model."""
        if self.how == "user":
            user_gains = mean_of_each_user(user_gains, self._model.user_antennas)
            return 1 / np.sqrt(np.where(user_gains > 0, user_gains, 1))
        return np.full(user_gains.shape, 1 / np.sqrt(self.measured[0] if self.measured else self._model.mean_gain))

    @functools.cached_property
    def measured(self) -> tuple[float, float] | None:
        """The mean gain and its relative standard error, or None if the model's own ``mean_gain`` is used."""
        model, size = self._model, self._chunk_size
        if self.how == "user" or model.mean_gain != 1 or is_built_in(model):
            return None
        gains: list[float] = []
        chunks = min(MEASURED_CHUNKS, math.ceil(model.distinct / size)) if model.distinct else MEASURED_CHUNKS
        for chunk in range(chunks):
            with backend.seeded(np.random.SeedSequence(0, spawn_key=(chunk,))) as rng:
                drawn, _ = side_information.drawn(model, range(chunk * size, (chunk + 1) * size), rng)
            gains += np.mean(np.abs(drawn) ** 2, axis=(1, 2)).tolist()
        if not any(gains):
            raise InputError(f"channel_normalize: every channel that {type(model).__name__} draws is zero.")
        return float(np.mean(gains)), float(np.std(gains) / np.mean(gains) / math.sqrt(len(gains)))


def mean_of_each_user(row_gains: np.ndarray, user_antennas: int) -> np.ndarray:
    """Replace the gain of each row, along the last axis, by the mean over its user's antennas."""
    return row_gains.reshape(*row_gains.shape[:-1], -1, user_antennas).mean(axis=-1).repeat(user_antennas, axis=-1)


def with_unit_gains(channels: np.ndarray, user_antennas: int = 1) -> np.ndarray:
    """Scale each user's rows to a mean gain of 1. A row of zeros stays as it is."""
    gain = mean_of_each_user(np.mean(np.abs(channels) ** 2, axis=-1), user_antennas)[..., None]
    return channels / np.sqrt(np.where(gain > 0, gain, 1))
