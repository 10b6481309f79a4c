"""Plots drawn with Matplotlib."""

import io
import math
import re
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from slplink.errors import ResultsWarning, warn
from slplink.report import formulas, notebook
from slplink.report.overlap import entry_lines
from slplink.report.plots import (
    BOUND_NOTE,
    EXPECTED_NOTE,
    FAILED_MARK,
    FAILED_NOTE,
    UNFOUNDED_NOTE,
    Y_MARGIN,
    Plot,
    Series,
    Spot,
    letter,
    notes,
    reach,
)
from slplink.report.styles import MARKER_SIZE, Style
from slplink.support.terminal import printable

COLUMN_WIDTH = 3.5
"""The width of a column in an IEEE journal, in inches."""
COLUMN_HEIGHT, COLUMN_MARKER_SCALE = 2.4, 0.75
ROW_SIZES = {1: (5.6, 4.2), 2: (7.6, 3.3), 3: (10.2, 3.3)}
"""The width and height of a row of this many panels, in inches."""
MAX_LEGEND_COLUMNS = 6
MAX_OWN_TICKS = 9
"""Up to this many evenly spaced values of x get a tick each."""
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----")
ARROW = r"$\downarrow$"
NOTE_MARKERS = {BOUND_NOTE: ARROW, UNFOUNDED_NOTE: ARROW, EXPECTED_NOTE: "None", FAILED_NOTE: r"$\dagger$"}
_RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both ship with Matplotlib
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # embedded TrueType: publishers refuse Type 3
    "savefig.dpi": 200,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.ymargin": Y_MARGIN,
    "axes.titlesize": "medium",
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    "text.usetex": False,
    "text.parse_math": True,
}
MISSING_GLYPH = r"Glyph (\d+) .*missing"
"""Matplotlib warns once for each character. One warning says it all."""


class PaperFigure(Figure):
    """A figure that keeps its fonts when saved and shows itself in a notebook, without changing global settings."""

    settings: Any = _RC

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(self.settings), warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", MISSING_GLYPH)
            super().savefig(*args, **options)
        missing = [re.match(MISSING_GLYPH, str(each.message)) for each in caught]
        for each in (each for each, glyph in zip(caught, missing, strict=True) if not glyph):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        if characters := dict.fromkeys(chr(int(glyph[1])) for glyph in missing if glyph):
            warn(ResultsWarning.text(f"The figure's font lacks {''.join(characters)}, so it shows boxes instead."))

    def show(self, warn: bool = True) -> None:
        """Show the figure under a notebook's cell, or else in a window as ``pyplot.show`` does."""
        if notebook.in_notebook():
            notebook.display({"image/png": self._repr_png_(), "text/plain": repr(self)}, raw=True)
            return
        from matplotlib import pyplot

        # Only a figure that pyplot made has a window, so this one takes the place of a blank one.
        canvas = pyplot.figure(figsize=self.get_size_inches()).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        with mpl.rc_context(self.settings):
            pyplot.show()

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=120)
        return content.getvalue()


def draw(plots: list[Plot], column: bool = False) -> Figure:
    """Draw the panels in a grid, or one above another at column width, over a shared legend."""
    across = 1 if column else _panels_in_a_row(len(plots))
    down = math.ceil(len(plots) / across)
    width, height = (COLUMN_WIDTH, COLUMN_HEIGHT) if column else ROW_SIZES[across]
    marker_scale = COLUMN_MARKER_SCALE if column else 1.0
    settings = _RC | {"font.size": 8 if column else 10}
    with mpl.rc_context(settings):
        figure = PaperFigure(figsize=(width, down * height), layout="constrained")
        figure.settings = settings
        lines: dict[str, Any] = {}
        swatches: dict[str, Any] = {}
        for position, plot in enumerate(plots):
            axes = figure.add_subplot(down, across, position + 1)
            if plot.kind == "points":
                _scatter(axes, plot, reach(plots))
            elif plot.kind == "bars":
                swatches |= _bars(axes, plot, marker_scale)
            else:
                lines |= _curves(axes, plot, marker_scale)
            _label(axes, plot, letter(position, plots))
        handles = lines | swatches | {entry: (lines[entry], swatches[entry]) for entry in lines.keys() & swatches}
        entries = [(_entry(text, plots[0].typeset), handle) for text, handle in handles.items()] + _notes(plots)
        if entries:
            figure.set_figheight(down * height + _legend(figure, entries))
    return figure


def _panels_in_a_row(count: int) -> int:
    return count if count in ROW_SIZES else 2


def _text(label: str, typeset: bool) -> str:
    pieces = formulas.parts(label, typeset)
    text = "".join(f"${part.text}$" if part.is_formula else part.text.replace("$", r"\$") for part in pieces)
    return printable(text).replace("\t", " ")


def _entry(entry: str, typeset: bool) -> str:
    return "\n".join(_text(line, typeset) for line in entry_lines(entry))


def _notes(plots: list[Plot]) -> list[tuple[str, Line2D]]:
    """Return the legend's entries that explain arrows, daggers and lines, where a figure needs them."""
    look: dict[str, Any] = {"color": "0.2", "markersize": 6, "markeredgewidth": 0.1, "linestyle": ""}
    return [(note, Line2D([], [], marker=NOTE_MARKERS[note], **look)) for note in notes(plots)]


def _legend(figure: Figure, entries: list[tuple[str, Any]]) -> float:
    """Add a legend with as many columns as fit. Returns its height in inches."""
    names, handles = zip(*entries, strict=True)
    for columns in range(min(len(entries), MAX_LEGEND_COLUMNS), 0, -1):
        # Names are set afterwards, since Matplotlib may drop those that start with an underscore.
        legend = figure.legend(
            handles,
            ["-"] * len(entries),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handler_map={tuple: HandlerTuple(ndivide=None)},  # a line beside its bar
            handlelength=3.2,
            labelspacing=0.7,
            columnspacing=1.2,
            fontsize="small",
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        box = legend.get_window_extent()
        if box.width <= 0.98 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    return box.height / figure.dpi


def _label(axes: Axes, plot: Plot, prefix: str) -> None:
    axes.set_xlabel(_text(plot.x_label, plot.typeset))
    axes.set_ylabel(_text(plot.y_label, plot.typeset))
    axes.set_title(f"{prefix}{_text(plot.title, plot.typeset)}".strip())
    if plot.x_log:
        axes.set_xscale("log")
    if plot.y_log:
        axes.set_yscale("log")
    _x_ticks(axes, plot)
    if limits := plot.y_range:
        axes.set_ylim(*limits)


def _x_ticks(axes: Axes, plot: Plot) -> None:
    if plot.categories:
        slant: Any = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if plot.crowded else {}
        axes.set_xticks(range(len(plot.categories)), [_text(name, plot.typeset) for name in plot.categories], **slant)
        axes.set_xlim(*plot.category_limits)
        return
    if plot.kind == "points":
        return
    spots = sorted({x for series in plot.series for x, *_ in (*series.points, *series.line, *series.bounds)})
    change_of_step = np.diff(np.log(spots) if plot.x_log else spots, 2)
    if 0 < len(spots) <= MAX_OWN_TICKS and np.allclose(change_of_step, 0, atol=1e-6):
        axes.set_xticks(spots, [f"{spot:g}".replace("-", "\u2212") for spot in spots])
        axes.xaxis.set_minor_locator(ticker.NullLocator())


def _curves(axes: Axes, plot: Plot, scale: float) -> dict[str, Any]:
    handles = {}
    for series in plot.series:
        style = series.style
        stroke = _stroke(style)
        marker = _marker(style, scale)
        axes.plot(*_xy(series.line), **stroke)
        if series.points and plot.kind != "traces":
            x, y, errors = _columns(series)
            axes.errorbar(x, y, errors, fmt="none", color=style.colour, elinewidth=0.6, zorder=2.5)
        axes.plot(*_xy(series.marks), linestyle="", color=style.colour, **marker)
        _arrows(axes, series.bounds, style.colour, scale)
        _daggers(axes, series.failed, style.colour, distance=scale * MARKER_SIZE / 2)
        handles[series.entry] = Line2D([], [], **stroke | (marker if series.marks else {}))
    return handles


def _stroke(style: Style) -> dict[str, Any]:
    """Return the options of a line. Dashed lines are drawn over solid lines, which stay visible in the gaps."""
    dashes = (0, style.dash) if style.dash else "-"
    return {"color": style.colour, "linewidth": 0.9, "linestyle": dashes, "zorder": 2.1 if style.dash else 2}


def _marker(style: Style, scale: float) -> dict[str, Any]:
    face = style.colour if style.filled else "white"
    return {
        "marker": style.marker,
        "markersize": scale * MARKER_SIZE,
        "markerfacecolor": "none" if style.see_through else face,
        "markeredgewidth": 0.7,
        "zorder": 3,
    }


def _arrows(axes: Axes, spots: list[Spot], colour: str, scale: float) -> None:
    axes.plot(*_xy(spots), linestyle="", color=colour, marker=ARROW, markersize=7 * scale, markeredgewidth=0.2)


def _daggers(axes: Axes, spots: list[Spot], colour: str, distance: float) -> None:
    """Draw a dagger above and to the right of each spot, at a distance that is given in points."""
    for spot in spots:
        offset: dict[str, Any] = {"xytext": (distance, distance), "textcoords": "offset points"}
        axes.annotate(FAILED_MARK, spot, color=colour, fontsize="small", in_layout=False, zorder=4, **offset)


def _bars(axes: Axes, plot: Plot, scale: float) -> dict[str, Any]:
    handles = {}
    for position, series in enumerate(plot.series):
        x, y, errors = _columns(series)
        shift = plot.bar_shift(position)
        look: dict[str, Any] = {
            "facecolor": (series.style.colour, 0.55),
            "edgecolor": "black",
            "linewidth": 0.5,
            "hatch": HATCHES[series.hatch % len(HATCHES)],
        }
        if series.points:
            axes.bar(x + shift, y, plot.bar_width, yerr=errors, error_kw={"elinewidth": 0.7}, **look)
        _arrows(axes, [(place + shift, bound) for place, bound in series.bounds], series.style.colour, scale)
        _daggers(axes, [(place + shift, top) for place, top in series.failed_tops], "black", distance=1)
        handles[series.entry] = Patch(**look)
    axes.xaxis.grid(False)
    return handles


def _scatter(axes: Axes, plot: Plot, half_width: float) -> None:
    for corners in plot.regions:
        axes.fill(corners.real, corners.imag, facecolor="0.92", edgecolor="0.55", linewidth=0.6)
    x, y, _ = _columns(plot.series[0])
    distinct = len(np.unique((x + 1j * y).round(3)))
    size = 22 if distinct <= len(plot.regions) else 4  # ZF's points all fall on the symbols
    axes.scatter(x, y, s=size, color=plot.series[0].style.colour, linewidths=0, zorder=3)
    axes.set(xlim=(-half_width, half_width), ylim=(-half_width, half_width), aspect="equal")
    axes.grid(False)


def _xy(spots: list[Spot]) -> np.ndarray:
    return np.reshape(spots, (-1, 2)).T


def _columns(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x, y, and the lengths of the error bars below and above each point."""
    x, y, low, high = np.reshape(series.points, (-1, 4)).T
    return x, y, np.maximum([y - low, high - y], 0)
