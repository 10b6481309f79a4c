"""The exceptions that slplink raises on purpose, and help with wording them."""

import difflib
import re
from collections.abc import Iterable


class SlplinkError(Exception):
    """The root of all slplink's exceptions."""


class InputError(SlplinkError, ValueError):
    """A value, option or file that cannot be used. The message names the cause."""


class UnsupportedError(InputError):
    """A scheme that does not exist for the setting, such as ZF with more users than antennas."""


class PrecoderError(SlplinkError):
    """A precoder returned something that is not a transmit signal."""


def fold(name: str) -> str:
    """A name without letter case or separators, so that ``pslp_la`` equals ``PSLP-LA``."""
    return re.sub(r"[\s_-]", "", name).lower()


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones. It suggests the nearest."""
    spellings = {fold(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(fold(name), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(spellings.values()) or 'none'}.")
