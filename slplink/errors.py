"""The exceptions that slplink raises on purpose, and help with wording them."""

import difflib
import re
from collections.abc import Iterable


class SlplinkError(Exception):
    """The root of all slplink's exceptions.

    >>> import slplink
    >>> try:
    ...     slplink.run(users=0)
    ... except slplink.SlplinkError as error:
    ...     print(error)
    users = 0: must be greater than or equal to 1.
    """


class InputError(SlplinkError, ValueError):
    """A value, option or file that cannot be used. The message names the cause.

    >>> import slplink
    >>> slplink.PSK(3)
    Traceback (most recent call last):
    slplink.errors.InputError: PSK(3): the order must be one of 2, 4, 8, 16, 32, 64.
    """


class UnsupportedError(InputError):
    """A scheme that does not exist for the setting, such as ZF with more users than antennas.

    >>> import slplink
    >>> slplink.ZF().precode(slplink.Problem([[1], [2]], [1, 1], slplink.PSK(2)))
    Traceback (most recent call last):
    slplink.errors.UnsupportedError: ZF inverts the channel...
    """


class PrecoderError(SlplinkError):
    """A precoder returned something that is not a transmit signal.

    >>> import slplink
    >>> class Transposed(slplink.Precoder):
    ...     def solve(self, slot):
    ...         return slot.symbols
    >>> Transposed().precode(slplink.Problem([[1, 2, 3]], [1], slplink.PSK(2)))
    Traceback (most recent call last):
    slplink.errors.PrecoderError: Transposed returned shape (1,); expected (3,), one entry per antenna.
    """


def fold(name: str) -> str:
    """A name without letter case or separators, so that ``pslp_la`` equals ``PSLP-LA``."""
    return re.sub(r"[\s_-]", "", name).lower()


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones. It suggests the nearest."""
    spellings = {fold(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(fold(name), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(spellings.values()) or 'none'}.")
