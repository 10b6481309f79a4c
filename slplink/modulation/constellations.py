"""Constellations: points, Gray labels, and each point's constructive region."""

import functools
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slplink.errors import InputError, PartWarning, fold
from slplink.modulation import geometry
from slplink.modulation.labels import points_by_label
from slplink.support.arrays import as_array, in_pieces
from slplink.support.parts import declare_built_in

SAME_POINT = 1e-6
"""Two points that are nearer than this count as the same. The tolerance allows for single precision."""
DISTANCES_AT_ONCE = 2**18
"""The most distances from values to points or boundaries that are computed at once.

All distances of a long block would not fit in memory.
"""


class Constellation:
    """Points of unit mean energy, and where a noiseless received point may lie for each.

    At target amplitude t, the constructive region of point m is two half-planes, j = 0, 1::

        Re(conj(normals[m, j]) y) >= t offsets[m, j]        (= where pinned[m, j])

    Both edges pass through ``t points[m]``.

    Args:
        name: what results call it.
        points, normals, pinned: as the attributes. ``from_points`` derives the last two.

    Attributes:
        points: ``[M]``. A point's label is its index in binary, most significant bit first.
        normals: ``[M, 2]``, complex, of unit length.
        offsets, pinned: ``[M, 2]``.

    >>> import slplink
    >>> pam = slplink.Constellation.from_points([-3, -1, 1, 3], labels=["00", "01", "11", "10"])
    >>> print(pam.bits_per_symbol, pam.normals.shape)
    2 (4, 2)
    """

    def __init__(self, name: str, points: np.ndarray, normals: np.ndarray, pinned: np.ndarray) -> None:
        self.name = name
        self.order = len(points)
        self.bits_per_symbol = self.order.bit_length() - 1
        self.points, self.normals = as_array(points, complex), as_array(normals, complex)
        self.pinned = as_array(pinned, bool)
        if self.points.ndim != 1 or not self.normals.shape == self.pinned.shape == (self.order, 2):
            raise InputError(f"{name}: points must have the shape [M], and normals and pinned [M, 2].")
        self.offsets = (self.normals.conj() * self.points[:, None]).real.copy()

    @staticmethod
    def from_points(points: ArrayLike, labels: Any = None, name: str | None = None) -> "Constellation":
        """Make a constellation from any points.

        The points are scaled to a mean energy of 1, and the regions follow from their geometry. A point inside the
        convex hull is pinned. A point on an edge of the hull may move along a ray, and a point at a corner may move
        within a cone. If a region cannot be written as two half-planes that exclude the origin, a part of it is used,
        with a warning.

        Args:
            points: ``[M]``, complex. M is a power of two, up to 256.
            labels: the label of each point, as numbers from 0 to M - 1, texts such as "0110", or bits, ``[M, log2 M]``.
                By default, a point's label is its position.
            name: what results call it.

        >>> import slplink
        >>> slplink.Constellation.from_points([-3, -1, 1, 3], ["00", "01", "11", "10"]).pinned[:, 0]
        array([False,  True, False,  True])
        """
        values = points_by_label(points, labels)
        for known in _standards():
            if known.order == len(values) and np.abs(known.points - values).max() < SAME_POINT:
                return known if name is None else Constellation(name, known.points, known.normals, known.pinned)
        normals, pinned, whole = zip(*geometry.regions(values), strict=True)
        name = name or f"{len(values)}-point"
        if parts := [label for label, is_whole in enumerate(whole) if not is_whole]:
            warnings.warn(
                f"{name}: the regions of the labels {parts} have an edge through the origin or behind it. In place of "
                "such a region, only a ray or the point itself is used. This costs power, but causes no errors.",
                PartWarning,
                stacklevel=2,
            )
        return Constellation(name, values, np.array(normals), np.array(pinned))

    @property
    def carries_amplitude(self) -> bool:
        """Whether receivers must know the scale at which points arrive, as for QAM and APSK."""
        return _carries_amplitude(self)

    @property
    def is_real(self) -> bool:
        """Whether all points are real, as those of BPSK are. A receiver then reads only the real part."""
        return bool(np.abs(self.points.imag).max() < 1e-9)

    @property
    def irregular(self) -> bool:
        """Whether it carries amplitude and is not QAM, so that decision boundaries need not follow the regions."""
        return self.carries_amplitude and standard(self) is None

    @property
    def modulo_period(self) -> Any:
        """The period tau of the modulo schemes.

        It is twice the largest coordinate, plus the least distance between two points.
        """
        return _modulo_period(self)

    @property
    def spacing(self) -> float:
        """The least distance between two points."""
        return float(np.abs(self.points[:, None] - self.points)[np.triu_indices(self.order, 1)].min())

    @property
    def groups(self) -> list["StreamGroup"]:
        """The streams by their constellation. There are several groups only if the users' modulations differ."""
        return [StreamGroup(self, slice(None), 0)]

    def of_each_stream(self, name: str) -> Any:
        """Return an attribute: as one value, or as ``[K]`` if the users' modulations differ."""
        return getattr(self, name)

    def random_indices(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw the places of random symbols in ``points``. The last axis holds the streams."""
        return rng.integers(self.order, size=shape)

    @property
    def bit_order(self) -> tuple[int, ...]:
        """The places in a label, from the best protected to the worst."""
        return tuple(range(self.bits_per_symbol)) if standard(self) else _bit_order(self)

    @property
    def bits(self) -> np.ndarray:
        """Each point's label, ``[M, bits per symbol]``."""
        return (np.arange(self.order)[:, None] >> np.arange(self.bits_per_symbol)[::-1]) % 2 == 1

    @property
    def clearances(self) -> np.ndarray:
        """How far each edge lies from the decision boundary behind it, ``[M, 2]``.

        PSK's boundaries pass through the origin, and QAM's lie midway between the points. For other constellations, it
        is the distance by which both edges may move back before the region touches a boundary.
        """
        return _clearances(self) if self.carries_amplitude else self.offsets

    def safety(self, indices: np.ndarray, values: np.ndarray, gain: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the relative distance of each value from the nearest decision boundary of the point sent.

        The distance is divided by that of the point itself, and is negative outside the boundaries. Receivers that
        expect the points at a ``gain`` scale their boundaries by that gain.
        """
        normals, offsets = _boundaries(self)

        def least(indices: np.ndarray, values: np.ndarray, gain: np.ndarray) -> np.ndarray:
            return ((normals[indices].conj() * values[:, None]).real - gain[:, None] * offsets[indices]).min(axis=-1)

        return in_pieces(least, DISTANCES_AT_ONCE // self.order, *map(as_array, (indices, values, gain)))

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Return the index of the point nearest to each value."""
        size = DISTANCES_AT_ONCE // self.order
        return in_pieces(lambda piece: np.abs(piece[:, None] - self.points).argmin(axis=-1), size, as_array(values))

    def validate(self) -> None:
        """Refuse tables on which a link would give wrong numbers, as after moving the points but not the regions."""
        offsets = (self.normals.conj() * self.points[:, None]).real
        rules = {
            "the number of points must be a power of two": self.order == 2**self.bits_per_symbol > 1,
            "the points must have a mean energy of 1": np.isclose(np.mean(np.abs(self.points) ** 2), 1),
            "the normals must have length 1": np.allclose(np.abs(self.normals), 1),
            "the normals must point away from the origin": (offsets > 0).all(),
            "the regions must follow the points: give both to Constellation()": np.allclose(offsets, self.offsets),
            "nearest() must tell the points apart": np.array_equal(self.nearest(self.points), range(self.order)),
        }
        for rule, holds in rules.items():
            if not holds:
                raise InputError(f"the constellation {self.name!r} cannot be used: {rule}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.order})"

    def __eq__(self, other: object) -> bool:
        """Compare the points, the labels and the regions. The name plays no part."""
        return isinstance(other, Constellation) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> tuple[bytes, ...]:
        return self.points.tobytes(), self.normals.tobytes(), self.pinned.tobytes()


class StreamGroup(NamedTuple):
    """The streams that share a constellation. Its points begin at ``first_index`` in the points of all streams."""

    constellation: Constellation
    streams: slice | np.ndarray
    first_index: int


class PSK(Constellation):
    r"""Gray-labelled PSK with 2 to 64 points, at the angles $(2p + 1) \pi / M$. BPSK is +1 and -1.

    A region is the point's decision sector, moved outward until its apex is the point.

    Args:
        order: M, the size of ``points``, ``[M]``.

    >>> import slplink
    >>> slplink.PSK(4).points * 2**0.5
    array([ 1.+1.j, -1.+1.j,  1.-1.j, -1.-1.j])
    """

    ORDERS = (2, 4, 8, 16, 32, 64)

    def __init__(self, order: int) -> None:
        order = _checked("PSK", order, self.ORDERS)
        self.labels = gray(np.arange(order))  # counterclockwise
        half = np.pi / order
        points = np.array([1, -1], complex) if order == 2 else np.empty(order, complex)
        if order > 2:
            points[self.labels] = np.exp(1j * half * (2 * np.arange(order) + 1))
        tilt = np.sin(half) + 1j * np.sin(np.pi / 2 - half) * np.array([-1, 1])
        name = {2: "bpsk", 4: "qpsk"}.get(order, f"{order}psk")
        super().__init__(name, points, points[:, None] * tilt, np.zeros((order, 2), bool))

    def nearest(self, values: np.ndarray) -> np.ndarray:
        values = as_array(values)
        if self.order == 4:  # this is faster than finding the angles
            return 2 * (values.imag < 0) + (values.real < 0)
        turns = np.angle(values * self.points[0].conj()) / (2 * np.pi)
        return self.labels[np.rint(turns * self.order).astype(int) % self.order]


class QAM(Constellation):
    """Square QAM, M = 16, 64 or 256, with the labels of 5G NR (and of Sionna).

    An outermost coordinate may move outward. An inner one is pinned.

    Args:
        order: M, the size of ``points``, ``[M]``.

    Attributes:
        levels: the values of one coordinate, ascending.
        grid: ``grid[i, q]`` is the label of ``levels[i] + 1j levels[q]``.

    >>> import slplink
    >>> (slplink.QAM(16).levels * 10**0.5).round()
    array([-3., -1.,  1.,  3.])
    """

    ORDERS = (16, 64, 256)

    def __init__(self, order: int) -> None:
        order = _checked("QAM", order, self.ORDERS)
        side = round(order**0.5)
        self.levels = np.arange(1 - side, side, 2) / np.sqrt(2 * (order - 1) / 3)
        # Along an axis: a sign bit, then the Gray code of the distance from the origin with its
        # first bit kept and the others inverted. The two axes' bits alternate in the label.
        width = side.bit_length() - 1
        magnitude = gray(np.arange(side // 2)) ^ (side // 4 - 1)
        axis = np.concatenate([magnitude[::-1] + side // 2, magnitude])
        spread = sum((axis >> bit & 1) << 2 * bit for bit in range(width))
        self.grid = np.add.outer(2 * spread, spread)
        points = np.empty(order, complex)
        points[self.grid] = np.add.outer(self.levels, 1j * self.levels)
        coordinates = np.stack([points.real, points.imag], axis=-1)
        normals = np.sign(coordinates) * np.array([1, 1j])
        super().__init__(f"{order}qam", points, normals, np.abs(coordinates) < self.levels[-1])

    def level(self, coordinate: np.ndarray) -> np.ndarray:
        """Return the index of the level nearest to each real coordinate."""
        position = (coordinate - self.levels[0]) * (1 / (self.levels[1] - self.levels[0]))
        return np.rint(np.fmax(np.fmin(position, len(self.levels) - 1), 0)).astype(int)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        values = as_array(values)
        return self.grid[self.level(values.real), self.level(values.imag)]


class APSK(Constellation):
    """16-APSK (4 + 12 points) or 32-APSK (4 + 12 + 16), with the labels of DVB-S2.

    A point of the outermost ring may move within a cone. The others are pinned.

    Args:
        order: M, the size of ``points``, ``[M]``.
        ratios: the radii of the outer rings, divided by the innermost radius. The default is that of the code rate 3/4.

    >>> import slplink
    >>> apsk = slplink.APSK(16, ratios=[3.15])
    >>> apsk.name, apsk.points.shape
    ('16apsk 3.15', (16,))
    """

    ORDERS = (16, 32)

    def __init__(self, order: int, ratios: ArrayLike | None = None) -> None:
        order = _checked("APSK", order, self.ORDERS)
        usual = _APSK_RATIOS[order]
        rings, degrees = np.transpose(_APSK_POINTS[order])
        radii = np.append(1.0, usual if ratios is None else ratios)
        if len(radii) != len(usual) + 1 or radii.dtype.kind != "f" or not (np.diff(radii) > 0).all():
            raise InputError(f"APSK({order}): ratios must be {len(usual)} rising numbers above 1, such as {usual}.")
        name = " ".join([f"{order}apsk", *(f"{ratio:g}" for ratio in radii[1:] if tuple(radii[1:]) != usual)])
        derived = Constellation.from_points(radii[rings.astype(int)] * np.exp(1j * np.radians(degrees)), name=name)
        super().__init__(name, derived.points, derived.normals, derived.pinned)


_APSK_RATIOS = {16: (2.85,), 32: (2.84, 5.27)}
_APSK_POINTS: dict[int, list[tuple[int, float]]] = {  # the ring and the angle of each label
    16: [
        (1, 45), (1, -45), (1, 135), (1, -135), (1, 15), (1, -15), (1, 165), (1, -165),
        (1, 75), (1, -75), (1, 105), (1, -105), (0, 45), (0, -45), (0, 135), (0, -135),
    ],
    32: [
        (1, 45), (1, 75), (1, -45), (1, -75), (1, 135), (1, 105), (1, -135), (1, -105),
        (2, 22.5), (2, 67.5), (2, -45), (2, -90), (2, 135), (2, 90), (2, -157.5), (2, -112.5),
        (1, 15), (0, 45), (1, -15), (0, -45), (1, 165), (0, 135), (1, -165), (0, -135),
        (2, 0), (2, 45), (2, -22.5), (2, -67.5), (2, 157.5), (2, 112.5), (2, 180), (2, -135),
    ],
}  # fmt: skip


def gray(position: np.ndarray) -> np.ndarray:
    """Return the reflected Gray code: neighbouring positions differ in one bit."""
    return position ^ (position >> 1)


def make_constellation(name: str) -> Constellation:
    """Return the constellation for a name as people write it.

    Args:
        name: bpsk, qpsk, 8psk to 64psk, 16qam, 64qam, 256qam, 16apsk or 32apsk.

    >>> import slplink
    >>> [slplink.make_constellation(name) for name in ("QPSK", "8-PSK", "psk8", "16 QAM")]
    [PSK(4), PSK(8), PSK(8), QAM(16)]
    """
    text = {"bpsk": "2psk", "qpsk": "4psk", "4qam": "4psk", "qam4": "4psk"}.get(fold(name), fold(name))
    if not re.fullmatch(r"\d{1,9}(a?psk|qam)|(a?psk|qam)\d{1,9}", text):
        raise InputError(f"{name!r} is not one of bpsk, qpsk, 8psk to 64psk, 16qam, 64qam, 256qam, 16apsk, 32apsk.")
    family = {"psk": PSK, "qam": QAM, "apsk": APSK}[re.sub(r"\d", "", text)]
    return family(int(re.sub(r"\D", "", text)))


def standard(constellation: Constellation) -> PSK | QAM | None:
    """Return the PSK or QAM with the same points, labels and regions, if there is one."""
    return _standards().get(constellation)


@functools.cache
def _standards() -> dict[Constellation, PSK | QAM]:
    known: list[PSK | QAM] = [*map(PSK, PSK.ORDERS), *map(QAM, QAM.ORDERS)]
    return {constellation: constellation for constellation in known}


@functools.lru_cache(maxsize=64)
def _carries_amplitude(constellation: Constellation) -> bool:
    return bool(constellation.pinned.any() or np.ptp(np.abs(constellation.points)) > geometry.STRAIGHT)


@functools.lru_cache(maxsize=64)
def _modulo_period(constellation: Constellation) -> float:
    points = constellation.points
    return float(2 * max(np.abs(points.real).max(), np.abs(points.imag).max()) + constellation.spacing)


@functools.lru_cache(maxsize=64)
def _clearances(constellation: Constellation) -> np.ndarray:
    table = geometry.clearances(constellation.points, constellation.normals)[:, None].repeat(2, axis=1)
    table.setflags(write=False)
    return table


@functools.lru_cache(maxsize=64)
def _boundaries(constellation: Constellation) -> tuple[np.ndarray, np.ndarray]:
    return geometry.boundaries(constellation.points)


@functools.lru_cache(maxsize=64)
def _bit_order(constellation: Constellation) -> tuple[int, ...]:
    """Sort the bit positions by the union bound on their error rates.

    The bound is taken at an SNR where a code of rate 3/4 begins to work.
    """
    points, bits = constellation.points, constellation.bits
    snr = 2 ** (0.75 * constellation.bits_per_symbol)
    confusion = np.exp(-snr * np.abs(points[:, None] - points) ** 2 / 4)
    bounds = [confusion[bit[:, None] != bit].sum() for bit in bits.T]
    return tuple(np.argsort(np.round(bounds, 4), kind="stable").tolist())


def _checked(family: str, order: int, orders: tuple[int, ...]) -> int:
    if order not in orders:
        raise InputError(f"{family}({order!r}): the order must be one of {', '.join(map(str, orders))}.")
    return int(order)


declare_built_in(Constellation, PSK, QAM, APSK)
