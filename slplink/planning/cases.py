"""The cases and the rows of a run, and the names of the columns that they reserve."""

import json
from dataclasses import dataclass, field
from typing import Any

from slplink.errors import InputError
from slplink.evaluation.columns import COLUMNS
from slplink.evaluation.evaluator import Evaluator
from slplink.link.transmitter import Transmitter
from slplink.planning.choices import Choice
from slplink.planning.keys import SYSTEM_KEYS
from slplink.receivers.base import Receiver

RESERVED_COLUMNS = {
    *(*SYSTEM_KEYS, "sinr_db", "snr_db", *COLUMNS),
    *("precoder", "front_end", "label", "family", "stop_reason", "run"),
}
"""The column names that a user's options, descriptions and metrics must not use."""


@dataclass(frozen=True)
class Parts:
    """The classes of the chain that a user may replace."""

    transmitter: type[Transmitter] = Transmitter
    receiver: type[Receiver] = Receiver
    evaluator: type[Evaluator] = Evaluator

    def __post_init__(self) -> None:
        for name, cls in vars(self).items():
            base = getattr(Parts, name)
            if not (isinstance(cls, type) and issubclass(cls, base)):
                raise InputError(f"{name} takes a subclass of slplink.{base.__name__}, the class itself, not {cls!r}.")

    @property
    def own(self) -> dict[str, type]:
        """The parts that a user has replaced."""
        return {name: cls for name, cls in vars(self).items() if cls is not getattr(Parts, name)}


@dataclass(frozen=True)
class Case:
    """One precoder behind one front end, each with its swept options, on one system."""

    system: int
    variant: int  # its place among the cases of a system
    choice: Choice
    options: dict[str, Any]
    front_end: Choice
    front_end_options: dict[str, Any]
    columns: dict[str, float] = field(default_factory=dict)  # from Precoder.describe


@dataclass(frozen=True)
class Row:
    case: int
    level: float  # the SINR target or, when balancing, the SNR
    cells: dict[str, Any]  # the columns that say which row it is
    cap_db: float | None = None  # the SNR of a budget beside the target
    ebno_db: float | None = None

    @property
    def balances(self) -> bool:
        """Whether the level is a budget, with no target."""
        return self.cells["sinr_db"] is None

    @property
    def key(self) -> str:
        """The row's name in checkpoints. It leaves out empty cells and the ideal front end."""
        stated = {name: value for name, value in self.cells.items() if value is not None}
        if stated["front_end"] == "ideal":
            del stated["front_end"]
        return json.dumps(stated, sort_keys=True)
