"""Flat-fading channel models, their noise, and the transmitter's knowledge of them."""

import copy
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from slplink import backend
from slplink.core.context import LINK_GAINS
from slplink.core.problem import propagate
from slplink.errors import InputError
from slplink.support.arrays import MAX_SIZE, as_array
from slplink.support.options import options
from slplink.support.parts import is_built_in

Size = Annotated[int, Field(ge=1, le=MAX_SIZE)]


@options
class Channel:
    """A model of the channel. A new model overrides ``draw``.

    Options:
        users, antennas: K and Nt.
        csi_error: the share e of the mean gain that the transmitter's estimate misses.

    Attributes:
        user_rows: the arrays of the context, ``[R, K, ...]``, that belong to the users' rows of H. Path loss acts on
            them too. If the model has ``apply_design``, so do normalisation and Doppler.
        follows_context: True if ``apply_design`` builds H from the context alone, also without any extras. The estimate
            of H and its ageing then follow from those of the context, so they are the same for every design.

    >>> import numpy as np, slplink
    >>> class RealGaussian(slplink.Channel):
    ...     def draw(self, realizations, rng):
    ...         return rng.normal(size=(len(realizations), self.users, self.antennas))
    >>> RealGaussian(users=2, antennas=4).draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    user_rows: ClassVar[tuple[str, ...] | None] = None
    follows_context: ClassVar[bool] = False
    users: Size
    antennas: Size
    csi_error: Annotated[float, Field(ge=0, lt=1)] = 0.0

    @property
    def user_antennas(self) -> int:
        """The number Nr of antennas of each user, which a run sets from its key ``receive_antennas``."""
        return vars(self).get("_user_antennas", 1)

    @property
    def rows(self) -> int:
        """The rows of H: one for each antenna of each user, user by user. Wherever a shape says K, it means these."""
        return self.users * self.user_antennas

    def with_user_antennas(self, count: int) -> Self:
        """Return the same model for users with so many antennas."""
        if count == self.user_antennas:
            return self
        if not isinstance(count, int | np.integer) or not 1 <= count * self.users <= MAX_SIZE:
            raise InputError(
                f"receive_antennas = {count!r}: must be a whole number from 1 to {MAX_SIZE // self.users}."
            )
        other = copy.copy(self)
        vars(other)["_user_antennas"] = int(count)
        if is_built_in(self):  # its limits depend on the rows
            getattr(other, "__post_init__", lambda: None)()
        return other

    def draw(self, realizations: range, rng: np.random.Generator) -> Any:
        """Return H for the realizations of these indices, ``[R, K, Nt]``. Take random numbers from ``rng``.

        If the users have several antennas, return ``[R, K, Nr, Nt]``, where Nr is ``self.user_antennas``.

        To attach side information, return ``H, {"name": array}``. The first axis of each array has size R. A scheme
        finds the part for its realization in ``slot.context``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define draw(self, realizations, rng).")

    @property
    def mean_gain(self) -> float:
        """The mean of $|h|^2$, which sets the size of the estimate's error."""
        return 1.0

    def link_gains(self, channel: np.ndarray, context: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """Return the mean of $|h|^2$ on each link, ``[R, K, Nt]``, or None if all links have the ``mean_gain``.

        A link's error and its ageing then scale with its own gain, and the transmitter knows the gains. The arguments
        are what was drawn, with H as ``[R, F, K, Nt]``. By default the gains are the context's "link_gains".
        """
        return context.get(LINK_GAINS)

    @property
    def context_gains(self) -> Mapping[str, float] | None:
        """The arrays of the context that the transmitter must estimate, each with the mean of its $|a|^2$."""
        return None

    @property
    def distinct(self) -> int | None:
        """How many independent realizations the model holds, if that is finite."""
        return None

    def draw_bytes(self, count: int) -> int:
        """Return the memory that drawing ``count`` realizations takes, if that is far more than their matrices take.

        A run starts only as many workers as the free memory holds.
        """
        return 0

    def drop_groups(self, realizations: range) -> np.ndarray | None:
        """If the realizations depend on each other, return a small group number for each realization.

        Realizations with different numbers must be independent.
        """
        return None

    def estimate(self, channel: np.ndarray) -> np.ndarray:
        r"""Return the MMSE estimate from a noisy pilot: $(1 - e) H + \sqrt{e (1 - e) \cdot \mathrm{gain}} \, N$.

        For Rayleigh fading its error is CN(0, e) and independent of the estimate.
        """
        return estimated(as_array(channel), self.csi_error, self.mean_gain)

    def estimate_context(self, context: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
        """Return the context, ``[R, ...]``, as the transmitter knows it.

        Each array of ``context_gains`` is estimated as H is. The other arrays are known exactly.
        """
        gains = self.context_gains or {}
        return {**context, **{name: estimated(context[name], self.csi_error, gain) for name, gain in gains.items()}}

    def apply_design(
        self, channel: np.ndarray, context: Mapping[str, np.ndarray], extras: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Return the channel, ``[..., K, Nt]``, after the design that a scheme has returned in its ``extras``.

        H and all arrays of the context and of the extras have the same two leading axes. The link calls this method
        with the true arrays to send the signal, and with their estimates to precode the pilots and to derive the gain.
        """
        return channel

    def noise(self, shape: tuple[int, ...], variance: float) -> np.ndarray:
        """Return the receivers' noise, ``[R, L, K]``."""
        return backend.gaussian_noise(shape, variance)

    def apply(self, channel: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the noiseless received signal, ``[R, L, K]``, for H, ``[R, 1, K, Nt]``, and x, ``[R, L, Nt]``.

        H is the channel after any design. An override may add the arguments ``context`` and ``extras``. It then gets
        the context of the draw, ``[R, 1, ...]``, and the extras of the scheme's solution, ``[R, L or 1, ...]``.
        """
        return propagate(as_array(channel), as_array(x))


def estimated(array: np.ndarray, e: float, mean_gain: float, sizes: np.ndarray | float = 1) -> np.ndarray:
    """Return the MMSE estimate of entries whose mean gain is ``mean_gain * sizes**2``."""
    return (1 - e) * array + sizes * backend.gaussian_noise(array.shape, e * (1 - e) * mean_gain) if e else array


class RayleighChannel(Channel):
    """Independent CN(0, 1) entries.

    >>> import numpy as np, slplink
    >>> model = slplink.RayleighChannel(users=2, antennas=4)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    def spatial_correlation(self) -> Any:
        """Return Sionna's model of the correlation between the entries, if there is any."""
        return None

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        return backend.flat_fading(len(realizations), self.rows, self.antennas, self.spatial_correlation())


@options
class KroneckerChannel(RayleighChannel):
    r"""Rayleigh fading with correlated antennas.

    Antennas $m$ and $n$ have the correlation $\mathrm{correlation}^{|m - n|}$.

    Options:
        correlation: between neighbouring antennas.
        user_correlation: the same for users.
        receive_correlation: the same for the antennas of one user.

    >>> import numpy as np, slplink
    >>> model = slplink.KroneckerChannel(users=2, antennas=4, correlation=0.9)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    correlation: Annotated[float, Field(ge=0, le=0.9999)] = 0.5
    user_correlation: Annotated[float, Field(ge=0, le=0.9999)] = 0.0
    receive_correlation: Annotated[float, Field(ge=0, le=0.9999)] = 0.0

    def spatial_correlation(self) -> Any:
        at_users = (self.user_correlation, self.users), (self.receive_correlation, self.user_antennas)
        return backend.kronecker_model([(self.correlation, self.antennas)], at_users)


@options
class RicianChannel(RayleighChannel):
    """Rayleigh fading plus a line of sight from a half-wavelength linear array, within 60 degrees of broadside.

    Options:
        k_factor_db: the power of the line of sight over that of the rest.

    >>> import numpy as np, slplink
    >>> model = slplink.RicianChannel(users=2, antennas=4, k_factor_db=10)
    >>> model.draw(range(3), np.random.default_rng(0)).shape  # [R, K, Nt]
    (3, 2, 4)
    """

    k_factor_db: Annotated[float, Field(ge=-100, le=100)] = 6.0

    def draw(self, realizations: range, rng: np.random.Generator) -> np.ndarray:
        angle, phase = rng.uniform(-1, 1, (2, len(realizations), self.users, 1))
        direct = np.exp(1j * np.pi * (phase + np.sin(angle * np.pi / 3) * np.arange(self.antennas)))
        if self.user_antennas > 1:  # a user's antennas are half a wavelength apart, and may face in any direction
            arrival = np.sin(np.pi * rng.uniform(-1, 1, (len(realizations), self.users, 1, 1)))
            at_user = np.exp(1j * np.pi * arrival * np.arange(self.user_antennas)[:, None])
            direct = (direct[:, :, None] * at_user).reshape(len(realizations), self.rows, -1)
        k = 10 ** (self.k_factor_db / 10)
        return (np.sqrt(k) * direct + super().draw(realizations, rng)) / np.sqrt(k + 1)
