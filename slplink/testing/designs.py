"""Testing an array or a combiner."""

from collections.abc import Iterator

import numpy as np

from slplink.arrays.base import Array, Fixed
from slplink.arrays.combiners import Combiner, Dominant
from slplink.channels.geometric import GeometricChannel
from slplink.channels.models import Channel
from slplink.core.analog import at_chains
from slplink.errors import InputError
from slplink.link.chain import Link
from slplink.link.draw import Draw
from slplink.link.transmitter import Transmitter
from slplink.modulation.constellations import PSK
from slplink.precoders.linear.closed_form import MRT
from slplink.receivers.base import Receiver
from slplink.simulation.failure_guard import own_traceback
from slplink.testing.report import Finding, Report, agreement

BLOCKS = 32


def check_design(
    part: Array | Combiner, users: int = 3, antennas: int = 8, channel: Channel | None = None, receive_antennas: int = 2
) -> Report:
    """Test an array or a combiner on 32 blocks. In a test, write ``assert check_design(...)``.

    Args:
        part: an object of either class.
        users, antennas: K and Nt, of channels ``[R, K, Nt]``.
        channel: the model, whose size then replaces those two. The default is Geometric.
        receive_antennas: for a combiner.

    >>> import slplink
    >>> bool(slplink.testing.check_design(slplink.Hybrid(phase_bits=2)))
    True
    """
    model, report = (
        channel or GeometricChannel(users=users, antennas=antennas, paths=8),
        Report(type(part).__name__, []),
    )
    is_array, qpsk = isinstance(part, Array), PSK(4)

    def link(designer: Array | Combiner) -> Link:
        keys: dict = {"array": designer} if is_array else {"combiner": designer, "receive_antennas": receive_antennas}
        return Link(Transmitter(qpsk, MRT()), model, Receiver(qpsk), **keys)

    try:
        for finding in _findings(link(part), link(Fixed() if is_array else Dominant())):
            report.findings.append(finding)
    except Exception as error:
        text = str(error) if isinstance(error, InputError) else own_traceback(error)
        report.findings.append(Finding("shapes and finiteness", False, text))
    return report


def _findings(link: Link, plain: Link) -> Iterator[Finding]:
    draw = link.draw(range(BLOCKS), seed=1)
    next(link.send(draw, [0.0]))  # the channel must read the design
    yield Finding("shapes and finiteness", True, "each block has a design that the link can use.")
    draws = draw, link.draw(range(BLOCKS), 1), link.draw(range(1), 1)
    first, again, alone = (at_chains(each.problem).channel for each in draws)
    yield agreement("determinism", again, first, "a second call agrees.", "a second call differs")
    same = agreement("batched against alone", alone, first[:1], "they agree.", "a block alone gets another design")
    yield (
        same if same.passed else same._replace(passed=None, text=f"{same.text} That is right only for a random design.")
    )
    saving_db = _power_db(plain.draw(range(BLOCKS), 1)) - _power_db(draw)
    reference = "a fixed array" if type(link.array) is not Fixed else "the dominant combiner"
    yield Finding(
        "power", None, f"ZF needs {abs(saving_db):.1f} dB {'less' if saving_db > 0 else 'more'} than with {reference}."
    )
    yield Finding("time", None, f"{1e3 * draw.designs.seconds:.3g} ms for each block.")


def _power_db(draw: Draw) -> float:
    """Return the mean over the blocks, in dB."""
    return float(
        np.mean(10 * np.log10(np.sum(np.abs(np.linalg.pinv(at_chains(draw.problem).channel)) ** 2, axis=(1, 2, 3))))
    )
