"""The exceptions that slplink raises on purpose, its classes of warnings, and help with wording them."""

import difflib
import re
import warnings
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


class OutOfMemoryError(SlplinkError, MemoryError):
    """A run has used up the memory. The message says what may be the cause."""


class FileInUseError(SlplinkError):
    """A file cannot be replaced, most likely because another program has it open. The old file is whole."""


class WarningText(str):
    """The text of a warning, as it is stored and sent between processes. It knows the class of the warning."""

    category: type["SlplinkWarning"]


class SlplinkWarning(UserWarning):
    """The root of all slplink's warnings. Each says that a result may not mean what it seems to mean.

    Python's ``warnings`` module filters them by class. A run obeys only the filters that name one of these classes,
    and keeps its warnings in its notes even if they are ignored.

    >>> import warnings, slplink
    >>> with warnings.catch_warnings(action="ignore", category=slplink.LevelWarning):
    ...     results = slplink.run(precoders="ZF", users=1, antennas=1, snr_db=0, path_loss_db=80, realizations=8)
    >>> results.record["notes"]
    ['snr_db is measured at the transmitter, ...']
    """

    @classmethod
    def text(cls, message: str) -> WarningText:
        """Return a message that will be issued as a warning of this class."""
        text = WarningText(message)
        text.category = cls
        return text


class ChannelWarning(SlplinkWarning):
    """The channels may not be the intended ones, as when a file's axes are misread or draws repeat."""


class LevelWarning(SlplinkWarning):
    """A row is not at the SNR or the SINR target that it shows."""


class GainWarning(SlplinkWarning):
    """The receivers expect the points at another scale than the one at which they arrive."""


class PartWarning(SlplinkWarning):
    """A scheme, front end, receiver or constellation does not act as the link assumes."""


class FailedSlotsWarning(SlplinkWarning):
    """A block of ``slplink.blocks`` has met slots that its scheme could not solve."""


class ResultsWarning(SlplinkWarning):
    """The results mix different things, or a figure cannot show them as it was asked to."""


def category_of(text: str) -> type[SlplinkWarning]:
    return text.category if isinstance(text, WarningText) else SlplinkWarning


def warn(text: str) -> None:
    """Issue a warning in the class that its text carries, from the line that called the caller."""
    warnings.warn(str(text), category_of(text), stacklevel=3)


def fold(name: str) -> str:
    """Return a name without letter case or separators, so that ``pslp_la`` equals ``PSLP-LA``."""
    return re.sub(r"[\s_-]", "", name).lower()


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the known ones. It suggests the nearest."""
    spellings = {fold(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(fold(name), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(spellings.values()) or 'none'}.")
