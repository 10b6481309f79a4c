"""Constellations: points, Gray labels, and each point's constructive region."""

import functools
import re

import numpy as np

from slplink.errors import InputError, fold


class Constellation:
    """Points of unit mean energy, and where a noiseless received point may lie for each.

    At target amplitude t, the constructive region of point m is two half-planes, j = 0, 1::

        Re(conj(normals[m, j]) y) >= t offsets[m, j]        (= where pinned[m, j])

    Both edges pass through ``t points[m]``.

    Attributes:
        points: ``[M]``. A point's label is its index in binary, most significant bit first.
        normals: ``[M, 2]``, complex, of unit length.
        offsets, pinned: ``[M, 2]``.
    """

    def __init__(self, name: str, points: np.ndarray, normals: np.ndarray, pinned: np.ndarray) -> None:
        self.name = name
        self.order = len(points)
        self.bits_per_symbol = self.order.bit_length() - 1
        self.points, self.normals = np.asarray(points, complex), np.asarray(normals, complex)
        self.pinned = np.asarray(pinned, bool)
        if self.points.ndim != 1 or not self.normals.shape == self.pinned.shape == (self.order, 2):
            raise InputError(f"{name}: points must have the shape [M], and normals and pinned [M, 2].")
        self.offsets = (self.normals.conj() * self.points[:, None]).real.copy()

    @property
    def bits(self) -> np.ndarray:
        """Each point's label, ``[M, bits per symbol]``."""
        return (np.arange(self.order)[:, None] >> np.arange(self.bits_per_symbol)[::-1]) % 2 == 1

    @property
    def clearances(self) -> np.ndarray:
        """How far each edge lies from the decision boundary behind it, ``[M, 2]``.

        Without pinned coordinates the boundaries pass through the origin. With them they lie midway between points.
        """
        if not self.pinned.any():
            return self.offsets
        return np.full(self.offsets.shape, _least_distance(self) / 2)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The index of the point nearest to each value."""
        return np.abs(np.asarray(values)[..., None] - self.points).argmin(axis=-1)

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
        """Equal points, labels and regions. The name plays no part."""
        return isinstance(other, Constellation) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> tuple[bytes, ...]:
        return self.points.tobytes(), self.normals.tobytes(), self.pinned.tobytes()


class PSK(Constellation):
    """Gray-labelled M-PSK, M = 2 to 64, at angles (2p + 1) pi / M. BPSK is +1 and -1.

    A region is the point's decision sector, moved outward until its apex is the point.

    >>> PSK(4).points * 2**0.5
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
        turns = np.angle(values * self.points[0].conj()) / (2 * np.pi)
        return self.labels[np.rint(turns * self.order).astype(int) % self.order]


class QAM(Constellation):
    """Square QAM, M = 16, 64 or 256, with the labels of 5G NR (and of Sionna).

    An outermost coordinate may move outward. An inner one is pinned.

    Attributes:
        levels: the values of one coordinate, ascending.
        grid: ``grid[i, q]`` is the label of ``levels[i] + 1j levels[q]``.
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
        """The index of the level nearest to each real coordinate."""
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, coordinate)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return self.grid[self.level(values.real), self.level(values.imag)]


def gray(position: np.ndarray) -> np.ndarray:
    """The reflected Gray code: neighbouring positions differ in one bit."""
    return position ^ (position >> 1)


def make_constellation(name: str) -> Constellation:
    """The constellation for a name as people write it.

    >>> [make_constellation(name) for name in ("QPSK", "8-PSK", "psk8", "16 QAM")]
    [PSK(4), PSK(8), PSK(8), QAM(16)]
    """
    text = {"bpsk": "2psk", "qpsk": "4psk", "4qam": "4psk", "qam4": "4psk"}.get(fold(name), fold(name))
    if not re.fullmatch(r"\d{1,9}(psk|qam)|(psk|qam)\d{1,9}", text):
        raise InputError(f"{name!r} is not one of bpsk, qpsk, 8psk to 64psk, 16qam, 64qam, 256qam.")
    return (PSK if "psk" in text else QAM)(int(re.sub(r"\D", "", text)))


def standard(constellation: Constellation) -> PSK | QAM | None:
    """The built-in constellation with the same points, labels and regions, if there is one."""
    return _standards().get(constellation)


@functools.cache
def _standards() -> dict[Constellation, PSK | QAM]:
    known: list[PSK | QAM] = [*map(PSK, PSK.ORDERS), *map(QAM, QAM.ORDERS)]
    return {constellation: constellation for constellation in known}


@functools.lru_cache(maxsize=64)
def _least_distance(constellation: Constellation) -> float:
    distances = np.abs(constellation.points[:, None] - constellation.points)
    return float(distances[distances > 0].min())


def _checked(family: str, order: int, orders: tuple[int, ...]) -> int:
    if order not in orders:
        raise InputError(f"{family}({order!r}): the order must be one of {', '.join(map(str, orders))}.")
    return int(order)
