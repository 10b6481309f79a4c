"""Styles and markers that distinguish coinciding curves. A marker is never moved from its measured point.

A crowd is a group of curves that agree within their intervals in every panel. It shares one style and one legend entry.
Other curves that would hide each other get transparent markers of different shapes, and different dashes.
"""

import itertools
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from slplink.report.plots import Plot, Series
from slplink.report.styles import DASHES, MARKERS, Style, assign_styles

T = TypeVar("T")
HIDING_GAP = 0.02
"""A share of a panel's height. Markers nearer than this cover most of each other."""
INVISIBLE_GAP = 0.006
"""The width of a line, as a share of a panel's height. Values this near agree even if they have no interval."""
USUAL_DECADES, USUAL_DB = 6, 20
"""The heights of a usual panel on a logarithmic axis, and of one in dB."""
MOST_APART = 3
"""If more curves than this agree, they share one entry of the legend."""
TRACE_MARKERS, MARKERS_IN_A_PANEL = (2, 5), 27
"""The least and the most markers on one trace, and about how many all traces of a panel may have."""
AGREES = " ≈ "
ENTRY_WIDTH = 24
"""Characters in a line of a shared legend entry."""


def tell_apart(plots: list[Plot]) -> None:
    """Give each series its legend entry, its style and its markers. A name has the same style in all panels."""
    everyone = [series for plot in plots for series in plot.series]
    styles = assign_styles({series.name: series.family for series in everyone})
    panels = [_Heights(plot) for plot in plots if plot.kind == "curves"]
    only_curves = len(panels) == len(plots)
    crowds = _crowds(list(styles), panels) if only_curves else [[name] for name in styles]
    leaders = {name: _leader(crowd) for crowd in crowds for name in crowd}
    entries = {name: AGREES.join(crowd) for crowd in crowds for name in crowd}
    marked = {series.name for series in everyone if series.points}
    styles = _distinct({leader: styles[leader] for leader in leaders.values()}, panels, marked)
    hatches = {name: number for number, name in enumerate(entries)}
    for series in everyone:
        series.entry = entries[series.name]
        series.style = styles[leaders[series.name]]
        series.hatch = hatches[series.name]
    for plot in plots:
        for turn, series in enumerate(plot.series):
            _mark(series, plot, turn)


def entry_lines(entry: str) -> list[str]:
    """Return a legend entry, broken between the names that share it."""
    first, *others = entry.split(AGREES)
    lines = [first]
    for name in others:
        if len(lines[-1] + AGREES + name) <= ENTRY_WIDTH:
            lines[-1] += AGREES + name
        else:
            lines.append(AGREES.lstrip() + name)
    return lines


class _Heights:
    """The curves of a panel as they appear: for each name and x, the value and its interval, scaled as the axis is."""

    def __init__(self, plot: Plot) -> None:
        self.curves = {series.name: self._of(series, plot.y_log) for series in plot.series}
        self.failed = {series.name: [x for x, _ in series.failed] for series in plot.series}
        values = [value for curve in self.curves.values() for value, _, _ in curve.values()]
        if plot.y_limits and (min(plot.y_limits) > 0 or not plot.y_log):
            values = list(np.log10(plot.y_limits) if plot.y_log else plot.y_limits)
        self.height = np.ptp(values) if values else 0.0
        self.usual_height = USUAL_DECADES if plot.y_log else USUAL_DB if plot.column.endswith("_db") else None

    @staticmethod
    def _of(series: Series, log: bool) -> dict[float, np.ndarray]:
        """Return the value and its interval at each x. A bound, or a line without a point, has no interval."""
        curve = {x: np.full(3, y) for x, y in (*series.bounds, *series.line)}
        curve |= {point.x: np.array(point[1:]) for point in series.points}
        with np.errstate(divide="ignore"):
            return {x: np.log10(values.clip(0)) if log else values for x, values in curve.items()}

    def hide(self, one: str, other: str) -> bool:
        """Return whether two curves cover each other at half of their common points, or more."""
        first, second = self.curves.get(one, {}), self.curves.get(other, {})
        gaps = [abs(first[x][0] - second[x][0]) for x in first.keys() & second.keys()]
        return bool(gaps) and bool(np.median(gaps) <= HIDING_GAP * self.height)

    def agree(self, one: str, other: str) -> bool:
        """Return whether two curves agree.

        They must have the same x and the same failures, and lie close together and within each other's intervals.
        """
        if self.failed.get(one) != self.failed.get(other):
            return False
        first, second = self.curves.get(one, {}), self.curves.get(other, {})
        return first.keys() == second.keys() and all(self._agree_at(first[x], second[x]) for x in first)

    def _agree_at(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Return whether two points agree.

        An outlier may have stretched the axis. The panel's height is therefore limited to the usual height or, if there
        is none, to the magnitude of the values.
        """
        gap = abs(first[0] - second[0])
        within = first[1] <= second[0] <= first[2] and second[1] <= first[0] <= second[2]
        height = min(self.height, self.usual_height or max(abs(first[0]), abs(second[0])))
        return bool(gap <= (HIDING_GAP if within else INVISIBLE_GAP) * height)


def _crowds(names: list[str], panels: list[_Heights]) -> list[list[str]]:
    """Return the names in groups that share a legend entry. In a group, each agrees with every other."""
    groups: list[list[str]] = []
    for name in names:
        for group in groups:
            if all(panel.agree(name, member) for panel in panels for member in group):
                group.append(name)
                break
        else:
            groups.append([name])
    crowds = [group for group in groups if len(group) > MOST_APART]
    in_a_crowd = set(itertools.chain(*crowds))
    return crowds + [[name] for name in names if name not in in_a_crowd]


def _leader(crowd: list[str]) -> str:
    """Return the curve whose style the other curves of the crowd take."""
    return "ActiveSet" if "ActiveSet" in crowd else crowd[0]


def _distinct(styles: dict[str, Style], panels: list[_Heights], marked: set[str]) -> dict[str, Style]:
    """Give each curve a shape and a dash that differ from those of all curves that it covers.

    If two curves would then differ only in their colours, the later one gets another shape.
    """
    done: dict[str, Style] = {}
    for name, style in styles.items():
        covered = [other for other in done if any(panel.hide(name, other) for panel in panels)]
        dash = _least_used([style.dash, *DASHES[1:]], [done[other].dash for other in covered])
        if shapes := [done[other].marker for other in covered if other in marked]:
            style = style._replace(marker=_least_used([style.marker, *MARKERS], shapes), filled=False, see_through=True)
        style = style._replace(dash=dash)
        if _look_in_grey(style) in map(_look_in_grey, done.values()):
            style = style._replace(marker=_least_used(MARKERS, [other.marker for other in done.values()]))
        done[name] = style
    return done


def _look_in_grey(style: Style) -> tuple[str, bool, tuple[float, ...]]:
    return style.marker, style.filled, style.dash


def _least_used(choices: Iterable[T], used: list[T]) -> T:
    """Return the least used choice, or the first of them if there are several."""
    return min(choices, key=used.count)


def _mark(series: Series, plot: Plot, turn: int) -> None:
    """Choose the points that get a marker.

    A trace has too many points to mark them all, so the traces of a panel get a few markers at alternating positions.
    """
    series.marks = [(point.x, point.y) for point in series.points]
    if plot.kind != "traces" or not series.marks:
        return
    count = np.clip(MARKERS_IN_A_PANEL // len(plot.series), *TRACE_MARKERS)
    shares = (np.arange(count) + (turn + 0.5) / len(plot.series)) / count
    positions = np.unique((shares * len(series.marks)).astype(int))
    series.marks = [series.marks[position] for position in positions]
    series.failed = series.failed[-1:]  # the status is that of the whole trace
