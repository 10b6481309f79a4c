"""Channels that change over frequency. On a flat link, each model gives its channel at the carrier."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from slplink import backend
from slplink.channels.models import Channel
from slplink.channels.responses import PathResponse, Response
from slplink.channels.side_information import with_rows
from slplink.core.subcarriers import Subcarriers
from slplink.errors import InputError
from slplink.support import returned_arrays
from slplink.support.arrays import as_array
from slplink.support.options import options

ENTRIES_PER_DROP = 8192
"""The number of entries of H that Sionna draws at once. Each entry needs hundreds of rays.

This number affects the random draws.
"""
LAST_DELAYS = {"A": 9.6586, "B": 4.7834, "C": 8.6523, "D": 12.525, "E": 20.6519}
"""The delay of the last path of each profile in TR 38.901, in delay spreads.

The last path of CDL-E comes 0.01 earlier than that of TDL-E.
"""
MAX_PATH_ENTRIES = 2**26
"""The most path gains that are drawn at once. They then take 1 GiB."""
PIECE_ENTRIES = 2**22
"""A chunk that has more is drawn in pieces of about this many. This number affects the random draws."""
BYTES_PER_PATH_ENTRY = 48
"""While the gains are drawn and weighted, there are three complex copies of them."""


class SelectiveChannel(Channel):
    """The methods that a wideband link needs from a frequency-selective channel.

    Attributes:
        has_last_path: False if the delays have no bound, so that ``delay_in_samples`` only sets the default prefix.
    """

    has_last_path: ClassVar[bool] = True

    @property
    def has_paths(self) -> bool:
        """Whether the response holds delays. Only then can a prefix be simulated that does not cover the channel."""
        return True

    @property
    def has_rayleigh_taps(self) -> bool:
        """Whether all draws have the same delays, and independent Rayleigh gains. Ageing then keeps their profile."""
        return False

    def draw_response(self, realizations: range, rng: np.random.Generator, grid: Subcarriers) -> Response:
        raise NotImplementedError

    def delay_in_samples(self, grid: Subcarriers) -> float | None:
        """Return the delay of the last path, which the default prefix covers, or None if it is not known."""
        return None


class MultipathChannel(SelectiveChannel):
    """A channel of several paths, each with a gain and a delay. A new model overrides ``draw_paths``.

    Attributes:
        delay_unit: "seconds", or "samples" of the link's transform.
        longest_delay: in that unit. The default cyclic prefix covers it. With None, that prefix is 5G's usual one.

    >>> import numpy as np, slplink
    >>> class TwoPaths(slplink.MultipathChannel):
    ...     longest_delay = 1e-6
    ...     def draw_paths(self, realizations, rng):
    ...         parts = rng.normal(size=(len(realizations), self.users, self.antennas, 2, 2)) / 2
    ...         return parts @ [1, 1j], [0, 1e-6]  # [R, K, Nt, P] and [P]
    >>> results = slplink.run(channel=TwoPaths, precoders="ZF", users=2, antennas=4, subcarriers=48, realizations=2)
    >>> results.rows[0]["cyclic_prefix"]  # in samples, at 256 times 30 kHz
    8
    """

    delay_unit: ClassVar[Literal["seconds", "samples"]] = "seconds"

    @property
    def longest_delay(self) -> float | None:
        return None

    def draw_paths(self, realizations: range, rng: np.random.Generator) -> tuple[Any, Any]:
        """Return the gains of P paths, ``[R, K, Nt, P]``, and their delays, ``[P]`` or ``[R, K, P]``."""
        raise NotImplementedError(f"{type(self).__name__} must define draw_paths(self, realizations, rng).")

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        """Return the channel at the carrier, which is the sum of the paths."""
        return self._checked_paths(realizations, rng)[0].sum(axis=-1).astype(complex)

    def draw_response(self, realizations: range, rng: np.random.Generator, grid: Subcarriers) -> Response:
        gains, delays = self._checked_paths(realizations, rng)
        return PathResponse(gains.astype(complex), delays[:, :, None] * (self._samples_in_unit(grid) / grid.fft_size))

    def delay_in_samples(self, grid: Subcarriers) -> float | None:
        return None if self.longest_delay is None else self.longest_delay * self._samples_in_unit(grid)

    def _samples_in_unit(self, grid: Subcarriers) -> float:
        if self.delay_unit not in ("seconds", "samples"):
            raise InputError(f"{type(self).__name__}.delay_unit must be 'seconds' or 'samples'.")
        return grid.spacing_hz * grid.fft_size if self.delay_unit == "seconds" else grid.oversampling

    def _checked_paths(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        name, drawn = f"{type(self).__name__}.draw_paths", self.draw_paths(realizations, rng)
        if not isinstance(drawn, tuple) or len(drawn) != 2:
            raise InputError(f"{name} must return two arrays: the gains, [R, K, Nt, P], and the delays.")
        gains, delays = map(as_array, drawn)
        links, paths = (len(realizations), self.rows), gains.shape[-1:]
        gains = with_rows(self, "draw_paths", gains)
        if delays.shape == (len(realizations), self.users, *paths):  # a user's antennas share their delays
            delays = delays.repeat(self.user_antennas, axis=1)
        gains = returned_arrays.values(self, "draw_paths", gains, (*links, self.antennas, *paths))
        if delays.shape not in (paths, links + paths) or delays.dtype.kind not in "iuf":
            raise InputError(f"{name} must return real delays of shape {paths} or {links + paths}, not {delays.shape}.")
        if not ((delays >= 0) & (delays < np.inf)).all():
            raise InputError(f"{name} returned delays that are negative, NaN or infinite.")
        return gains, np.broadcast_to(delays.astype(float), links + paths)


@options
class TapsChannel(MultipathChannel):
    """Independent Rayleigh taps, one sample apart, with a total variance of 1.

    Options:
        count: the number of taps.
        decay_db: how much weaker each tap is than the one before it.

    >>> import numpy as np, slplink
    >>> model = slplink.TapsChannel(users=2, antennas=4, count=5)
    >>> gains, delays = model.draw_paths(range(3), np.random.default_rng(0))
    >>> print(gains.shape, delays)  # [R, K, Nt, P] and [P]
    (3, 2, 4, 5) [0 1 2 3 4]
    """

    delay_unit = "samples"
    count: Annotated[int, Field(ge=1, le=1024)] = 10
    decay_db: Annotated[float, Field(ge=0, le=100)] = 0.0

    def __post_init__(self) -> None:
        if self._entries > MAX_PATH_ENTRIES:
            raise InputError(f"users x antennas x count is {self._entries:,}, and the limit is {MAX_PATH_ENTRIES:,}.")

    @property
    def _entries(self) -> int:
        return self.rows * self.antennas * self.count

    @property
    def longest_delay(self) -> float:
        return self.count - 1

    @property
    def has_rayleigh_taps(self) -> bool:
        return True

    def draw_bytes(self, count: int) -> int:
        return BYTES_PER_PATH_ENTRY * min(count * self._entries, MAX_PATH_ENTRIES)

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        fits = len(realizations) * self._entries <= MAX_PATH_ENTRIES
        size = max(len(realizations) if fits else PIECE_ENTRIES // self._entries, 1)
        sum_of_paths = super().draw
        pieces = [realizations[start : start + size] for start in range(0, max(len(realizations), 1), size)]
        return np.concatenate([sum_of_paths(piece, rng) for piece in pieces])

    def draw_paths(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        delays = np.arange(self.count)
        powers = 10 ** (-self.decay_db * delays / 10)
        taps = backend.flat_fading(len(realizations), self.rows, self.antennas * self.count)
        return taps.reshape(-1, self.rows, self.antennas, self.count) * np.sqrt(powers / powers.sum()), delays


@options
class DelayLineChannel(MultipathChannel):
    """A delay profile of 3GPP TR 38.901 from Sionna, on a half-wavelength linear array.

    The profiles describe a single link, so all users would share their directions. Each user's channel is therefore
    steered to an angle of its own, within 60 degrees of broadside.

    Options:
        profile: "A", "B" or "C", or "D" or "E" with a line of sight.
        delay_spread_ns: the root mean square delay spread.
    """

    model: ClassVar[str]
    profile: Annotated[Literal["A", "B", "C", "D", "E"], BeforeValidator(lambda text: str(text).upper())] = "A"
    delay_spread_ns: Annotated[float, Field(ge=0.1, le=10**5)] = 100.0

    @property
    def longest_delay(self) -> float:
        return LAST_DELAYS[self.profile] * self.delay_spread_ns * 1e-9

    def draw_paths(self, realizations: range, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        links = (len(realizations), self.users)
        setting = self.model, self.profile, self.delay_spread_ns * 1e-9, links[0] * links[1], self.user_antennas
        gains, delays = backend.delay_line_paths(
            *setting, self.antennas, max(ENTRIES_PER_DROP // (self.antennas * self.user_antennas), 1)
        )
        angles = rng.uniform(-np.pi / 3, np.pi / 3, (*links, 1, 1))
        steering = np.exp(1j * np.pi * np.sin(angles) * np.arange(self.antennas)[:, None])
        steered = gains.reshape(*links, *gains.shape[1:]) * steering[:, :, None]
        return steered.reshape(links[0], self.rows, self.antennas, -1), delays.reshape(*links, -1)


class TDLChannel(DelayLineChannel):
    """A tapped delay line of 3GPP TR 38.901. Apart from a line of sight, the antennas fade independently.

    >>> import numpy as np, slplink
    >>> model = slplink.TDLChannel(users=2, antennas=4, profile="C", delay_spread_ns=300)
    >>> model.draw_paths(range(3), np.random.default_rng(0))[0].shape  # [R, K, Nt, P]
    (3, 2, 4, 24)
    """

    model = "TDL"

    @property
    def has_rayleigh_taps(self) -> bool:
        return self.profile in "ABC"


class CDLChannel(DelayLineChannel):
    """A clustered delay line of 3GPP TR 38.901. Each cluster has a direction, so the antennas are correlated.

    >>> import numpy as np, slplink
    >>> model = slplink.CDLChannel(users=2, antennas=4, profile="B")
    >>> model.draw_paths(range(3), np.random.default_rng(0))[0].shape  # [R, K, Nt, P]
    (3, 2, 4, 23)
    """

    model = "CDL"
