"""What a scenario asks to be drawn in one pair of axes."""

from typing import Any, Literal

import pydantic
from pydantic import BaseModel, ConfigDict

from slplink.support.options import explain


class Panel(BaseModel):
    """One pair of axes. ``x`` and ``y`` are columns of the results, or ``x`` is "iteration" for traces."""

    model_config = ConfigDict(extra="forbid", defer_build=True)
    kind: Literal["curves", "bars", "points", "gains"] = "curves"
    x: str | None = None
    y: str = "ber"
    where: dict[str, Any] = {}  # keeps the rows with one of these values in each of these columns
    title: str = ""
    y_limits: tuple[float, float] | None = None
    best_over: list[str] | None = None  # keeps, at each point, the best of the rows that differ in these columns
    relative_to: str | None = None  # a scheme whose y is subtracted from all others; for gains, "capacity"
    at: float | None = None  # for gains: the value of y at which they are read
    x_title: str | None = None
    y_title: str | None = None
    x_log: bool | None = None  # by default, the column decides
    y_log: bool | None = None


def parse_panel(keys: dict[str, Any]) -> dict[str, Any]:
    """Check the keys of a panel, and return those that are given and not None."""
    try:
        panel = Panel.model_validate({key: value for key, value in keys.items() if value is not None})
    except pydantic.ValidationError as error:
        raise explain(error, "argument", lambda _: Panel.model_fields) from None
    return panel.model_dump(exclude_unset=True)
