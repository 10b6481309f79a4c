"""A code for each of the users' constellations."""

from collections.abc import Callable
from typing import Any

from slplink.modulation.constellations import Constellation
from slplink.support.parts import declare_built_in


class UserCodes:
    """Each stream's codeword fills the same slots, so its length follows from its constellation.

    Attributes:
        k: the mean number of message bits of a stream.
    """

    def __init__(self, constellation: Constellation, code_for: Callable[[Constellation], Any]) -> None:
        self.codes = {group.constellation: code_for(group.constellation) for group in constellation.groups}
        members = getattr(constellation, "members", [constellation])
        self.k = sum(self.codes[member].k for member in members) / len(members)


def code_of(code: Any, constellation: Constellation) -> Any:
    """Return the code of the streams with this constellation."""
    return code.codes[constellation] if isinstance(code, UserCodes) else code


declare_built_in(UserCodes)
