"""The arguments that the blocks share, as users give them."""

from typing import Any

import numpy as np

from slplink import backend
from slplink.errors import InputError, UnsupportedError
from slplink.modulation.constellations import PSK, QAM, Constellation, make_constellation
from slplink.support.arrays import AMBIGUOUS_AXES, lacks_an_axis

Tensor = Any
POINT_TOLERANCE = 1e-5
"""The largest allowed distance between a symbol and its point. Symbols in single precision are within it."""
ops = backend.framework()


def as_constellation(given: Any) -> Constellation:
    """Convert one of our constellations, a name such as "16qam", or one of Sionna's constellations.

    The blocks need its points, not its labels.
    """
    if isinstance(given, str):
        return make_constellation(given)
    if isinstance(given, Constellation):
        given.validate()
        return given
    if not isinstance(given, backend.phy().mapping.Constellation):
        raise InputError(f"constellation must be Sionna's, slplink's, or a name such as 'qpsk', not {given!r}.")
    with ops.outside_graphs():
        points = ops.array(given()).astype(complex)
    for family in (PSK, QAM):
        if len(points) in family.ORDERS and _same_points(family(len(points)), points):
            return family(len(points))
    if len(points) in PSK.ORDERS and points[0] != 0:
        psk = PSK(len(points))
        turn = np.exp(1j * np.angle(points[0] / psk.points[0]))
        turned = Constellation(f"turned {psk.name}", psk.points * turn, psk.normals * turn, psk.pinned)
        if _same_points(turned, points):
            return turned
    raise UnsupportedError(
        f"Sionna's {given.constellation_type!r} constellation of {len(points)} points has no regions that slplink "
        "knows. It knows those of PSK with up to 64 points and of square QAM with up to 256, at a mean energy of 1. "
        "For another constellation, give a slplink.Constellation."
    )


def as_slots(channel: Any, symbols: Any) -> tuple[Tensor, Tensor]:
    """Return complex tensors ``[..., K, Nt]`` and ``[..., K]``, in the channel's precision."""
    channel = ops.as_complex(channel)
    symbols = ops.as_complex(symbols, channel)
    shapes = f"channel has shape {tuple(channel.shape)} and symbols {tuple(symbols.shape)}"
    if len(channel.shape) < 2 or len(symbols.shape) < 1 or channel.shape[-2] != symbols.shape[-1]:
        raise InputError(f"{shapes}: expected [..., users, antennas] and [..., users].")
    batch_shape(channel.shape[:-2], symbols.shape[:-1], shapes)
    return channel, symbols


def batch_shape(first: Any, second: Any, description: str) -> list[int | None]:
    """Broadcast two shapes. None is a size that a graph does not know yet."""
    rank = max(len(first), len(second))
    if lacks_an_axis(tuple(first), tuple(second)):
        raise InputError(f"{description}: {AMBIGUOUS_AXES}")
    padded = [[1] * (rank - len(shape)) + list(shape) for shape in (first, second)]
    sizes = []
    for pair in zip(*padded, strict=True):
        known = set(pair) - {1, None}
        if len(known) > 1:
            raise InputError(f"{description}: the leading axes do not broadcast. For blocks, give channel[:, None].")
        if known:
            sizes.append(known.pop())
        else:
            sizes.append(None if None in pair else 1)
    return sizes


def _same_points(constellation: Constellation, points: np.ndarray) -> bool:
    distances = np.abs(constellation.points[:, None] - points)
    return bool((distances.min(axis=1) < POINT_TOLERANCE).all())
