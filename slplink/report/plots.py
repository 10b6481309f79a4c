"""What a figure shows, apart from how it is drawn. Matplotlib and pgfplots both start from here."""

from dataclasses import dataclass, field
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np

from slplink.report.quantities import ERROR_RATES
from slplink.report.styles import OTHERS, Style

FAILED_MARK = "†"
FAILED_NOTE = "some slots not solved"
BOUND_NOTE = "no errors: upper bound"
UNFOUNDED_NOTE = "too few bad channels: upper bound"
EXPECTED_NOTE = "lines: expected BER"
VISIBLE_MISS = 0.25
"""A line visibly misses a marker if their values differ by more than this share."""
BARS_WIDTH = 0.8
"""The total width of all bars of one category. The categories are 1 apart."""
CATEGORY_MARGIN = 0.6
ROOM_FOR_NAMES = 48
"""The number of characters that fit along the x axis of a figure that is one column wide."""
LEAST_REACH, REACH_MARGIN = 1.4, 1.08
"""A scatter panel shows at least the constellation itself, and a little more than its farthest point."""

MOST_DECADES, FEW_DECADES = 14, 4
"""The most decades on a logarithmic y axis (lower values are rounding errors), and a span that needs no limits."""
Y_MARGIN = 0.08
"""The room for markers and daggers, as a share of the span of the values."""
TOP_OF_A_RATE = 1.5
"""The highest upper limit for the axis of an error rate. It leaves just enough room for a marker at 1."""

Spot = tuple[float, float]


class Point(NamedTuple):
    """A measurement, with the ends of its interval."""

    x: float
    y: float
    low: float
    high: float


@dataclass
class Series:
    """One curve.

    Attributes:
        points: as measured.
        line: joins the points, or follows their expectation.
        bounds, bound_note: upper bounds that replace points, and the legend's reason for them.
        failed: the points and bounds that include slots which are not ok.
        marks: the points that get a marker: all of them, or on a trace a few.
        entry: its text in the legend, which is shared by curves that coincide.
        hatch: the index of its pattern, if it is drawn as bars.
    """

    name: str
    family: str
    points: list[Point] = field(default_factory=list)
    line: list[Spot] = field(default_factory=list)
    bounds: list[Spot] = field(default_factory=list)
    failed: list[Spot] = field(default_factory=list)
    marks: list[Spot] = field(default_factory=list)
    entry: str = ""
    style: Style = OTHERS[0]
    hatch: int = 0
    bound_note: str = BOUND_NOTE

    @property
    def failed_tops(self) -> list[Spot]:
        """The spots of ``failed``, moved to the upper ends of their intervals."""
        highs = {point.x: point.high for point in self.points}
        return [(x, highs.get(x, y)) for x, y in self.failed]

    @property
    def leaves_its_points(self) -> bool:
        """Whether the line visibly misses a marker, or goes on where no error was counted. The legend then says why."""
        line = dict(self.line)
        misses = any(abs(line[x] - y) > VISIBLE_MISS * abs(y) for x, y, *_ in self.points if x in line)
        return misses or any(x in line for x, _ in self.bounds)


@dataclass
class Plot:
    """One panel.

    Attributes:
        kind: "curves", "traces" (no error bars, few markers), "bars" or "points".
        column: what the y axis shows.
        categories, category_values: the names and the values that stand at x = 0, 1, ...
        regions: polygons, as complex corners.
        typeset: whether text between dollar signs is a formula.
    """

    kind: str
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    column: str = ""
    x_log: bool = False
    y_log: bool = False
    categories: list[str] = field(default_factory=list)
    y_limits: tuple[float, float] | None = None
    regions: list[np.ndarray] = field(default_factory=list)
    typeset: bool = False
    category_values: list[Any] = field(default_factory=list)

    @property
    def y_range(self) -> tuple[float, float] | None:
        """The bottom and the top of the y axis, or None to leave them to the library.

        A logarithmic axis cannot reach a limit of zero or less, so the values decide that end.
        """
        if not self.y_log or (self.y_limits and min(self.y_limits) > 0):
            return self.y_limits
        decades = np.log10([y for y in self._drawn_values if y > 0])
        if not len(decades) or (np.ptp(decades) <= FEW_DECADES and not self.y_limits):
            return None
        span = np.clip(np.ptp(decades), 1, MOST_DECADES)
        top = float(10 ** (decades.max() + Y_MARGIN * span))
        bottom = float(10 ** (decades.max() - (1 + Y_MARGIN) * span))
        top = min(top, TOP_OF_A_RATE) if self.column in ERROR_RATES else top
        asked_bottom, asked_top = self.y_limits or (0, 0)
        return asked_bottom if asked_bottom > 0 else bottom, asked_top if asked_top > 0 else top

    @property
    def _drawn_values(self) -> list[float]:
        """The y of every line, marker and arrow, and the ends of the error bars. A trace has no error bars."""
        spots = [spot for series in self.series for spot in (*series.line, *series.bounds)]
        points = [point for series in self.series for point in series.points]
        ends = [] if self.kind == "traces" else [end for point in points for end in (point.low, point.high)]
        return [*(y for _, y in spots), *(point.y for point in points), *ends]

    @property
    def bar_width(self) -> float:
        return BARS_WIDTH / max(len(self.series), 1)

    @property
    def crowded(self) -> bool:
        """Whether the names along x must be slanted to fit."""
        return len(self.categories) * max(map(len, self.categories), default=0) > ROOM_FOR_NAMES

    @property
    def category_limits(self) -> tuple[float, float]:
        return -CATEGORY_MARGIN, len(self.categories) - 1 + CATEGORY_MARGIN

    def shows_any(self, spots: list[Spot]) -> bool:
        """Return whether any of these spots lies within the limits of the y axis."""
        if not spots or not (limits := self.y_range):
            return bool(spots)
        return any(min(limits) <= y <= max(limits) for _, y in spots)

    def bar_shift(self, position: int) -> float:
        """Return how far the bars of one series stand from the middle of their category."""
        return (position + 0.5) * self.bar_width - BARS_WIDTH / 2


def notes(plots: list[Plot]) -> list[str]:
    """Return what a legend must explain about these panels, beside the names of their curves."""
    everyone = [series for plot in plots for series in plot.series]
    with_arrows = [series for plot in plots for series in plot.series if plot.shows_any(series.bounds)]
    needed = {
        **{series.bound_note: True for series in with_arrows},
        EXPECTED_NOTE: any(series.leaves_its_points for series in everyone),
        FAILED_NOTE: any(series.failed for series in everyone),
    }
    return [note for note, is_needed in needed.items() if is_needed]


def letter(position: int, plots: list[Plot]) -> str:
    """Return the letter before a panel's title, such as "(a) ". A single panel has none."""
    return f"({ascii_lowercase[position % len(ascii_lowercase)]}) " if len(plots) > 1 else ""


def reach(plots: list[Plot]) -> float:
    """Return the half-width that all scatter panels of a figure share."""
    points = [point for plot in plots if plot.kind == "points" for point in plot.series[0].points]
    farthest = max((max(abs(point.x), abs(point.y)) for point in points), default=0)
    return REACH_MARGIN * max(farthest, LEAST_REACH)
