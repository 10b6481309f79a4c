"""Plots drawn with Matplotlib."""

import io
import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from slplink.report import notebook
from slplink.report.plots import Plot, Series, reach
from slplink.report.styles import Style

COLUMN_WIDTH = 3.5
"""Of an IEEE journal, in inches."""
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----")
_DOT: Any = {"marker": ".", "markersize": 3.5, "zorder": 2.5}
_RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both ship with Matplotlib
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # embedded TrueType: publishers refuse Type 3
    "savefig.dpi": 200,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.titlesize": "medium",
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    "text.usetex": False,
}


class PaperFigure(Figure):
    """Keeps its fonts when saved, and shows itself in a notebook, without touching global settings."""

    settings: Any = _RC

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(self.settings):
            super().savefig(*args, **options)

    def show(self, warn: bool = True) -> None:
        """Show it under a notebook's cell, or else in a window as ``pyplot.show`` does."""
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
    """The panels in a grid, or one above another at column width, over a shared legend."""
    across = 1 if column or len(plots) == 1 else 3 if len(plots) == 3 else 2
    down = math.ceil(len(plots) / across)
    width, height = (COLUMN_WIDTH, 2.6) if column else {1: (5.6, 4.2), 2: (7.6, 3.1), 3: (10.2, 3.1)}[across]
    settings = _RC | {"font.size": 8 if column else 10}
    with mpl.rc_context(settings):
        figure = PaperFigure(layout="constrained")
        figure.settings = settings
        handles: dict[str, Any] = {}
        for position, plot in enumerate(plots):
            axes = figure.add_subplot(down, across, position + 1)
            if plot.kind == "points":
                _scatter(axes, plot, reach(plots))
            else:
                handles |= (_bars if plot.kind == "bars" else _curves)(axes, plot, 0.8 if column else 1.0)
            _label(axes, plot, f"({chr(ord('a') + position % 26)}) " if len(plots) > 1 else "")
        figure.set_size_inches(width, down * height)
        if any(series.bounds for plot in plots for series in plot.series):
            handles["no errors: upper bound"] = Line2D(
                [], [], color="0.3", marker="$\\downarrow$", markersize=7, linestyle=""
            )
        if any(series.marks for plot in plots if plot.kind == "curves" for series in plot.series):
            handles["measured point"] = Line2D([], [], color="0.3", linestyle="", **_DOT)
        if handles:
            figure.set_size_inches(width, down * height + _legend(figure, handles))
    return figure


def _text(text: str) -> str:
    return text.replace("$", r"\$")


def _legend(figure: Figure, handles: dict[str, Any]) -> float:
    """Add a legend with as many columns as fit. Returns its height in inches."""
    for columns in range(min(len(handles), 6), 0, -1):
        # Names are set afterwards, since Matplotlib may drop those that start with an underscore.
        legend = figure.legend(
            list(handles.values()),
            ["-"] * len(handles),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=3,
            columnspacing=1.2,
            fontsize="small",
        )
        for text, name in zip(legend.get_texts(), handles, strict=True):
            text.set_text(_text(name))
        box = legend.get_window_extent()
        if box.width <= 0.98 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    return box.height / figure.dpi


def _label(axes: Axes, plot: Plot, letter: str) -> None:
    axes.set(xlabel=_text(plot.x_label), ylabel=_text(plot.y_label), title=_text(f"{letter}{plot.title}".strip()))
    if plot.y_log:
        axes.set_yscale("log")
    spots = sorted({point[0] for series in plot.series for point in (*series.line, *series.bounds)})
    if plot.x_log:
        axes.set_xscale("log")
    if plot.categories:
        crowded = sum(map(len, plot.categories)) > 40
        slant: Any = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axes.set_xticks(range(len(plot.categories)), map(_text, plot.categories), **slant)
        axes.set_xlim(-0.6, len(plot.categories) - 0.4)
    elif 0 < len(spots) <= 9 and (np.diff(np.log(spots) if plot.x_log else spots, 2).round(6) == 0).all():
        axes.set_xticks(spots, [f"{spot:g}".replace("-", "\u2212") for spot in spots])
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    if plot.y_limits:
        axes.set_ylim(*plot.y_limits)
    elif plot.y_log:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, top * 1e-14), top)


def _marks(style: Style, scale: float) -> dict[str, Any]:
    face = style.colour if style.filled else "white"
    return {
        "marker": style.marker,
        "markersize": scale * style.size,
        "markerfacecolor": face,
        "markeredgewidth": 0.8,
        "zorder": 3,
    }


def _curves(axes: Axes, plot: Plot, scale: float) -> dict[str, Any]:
    handles = {}
    for series in plot.series:
        style = series.style
        stroke: dict[str, Any] = {
            "color": style.colour,
            "linewidth": 0.9,
            "linestyle": (0, style.dash) if style.dash else "-",
        }
        axes.plot(*np.reshape(series.line, (-1, 2)).T, **stroke)
        x, y, errors = _columns(series)
        axes.plot(*np.reshape(series.marks, (-1, 2)).T, linestyle="", color=style.colour, **_marks(style, scale))
        if len(x) and plot.kind != "traces":
            marks = _DOT if series.marks else _marks(style, scale)
            axes.errorbar(x, y, errors, linestyle="", color=style.colour, elinewidth=0.6, **marks)
        for spot, bound in series.bounds:
            axes.plot(
                spot, bound, color=style.colour, marker="$\\downarrow$", markersize=7 * scale, markeredgewidth=0.2
            )
        handles[series.name] = Line2D([], [], **stroke, **_marks(style, scale))
    return handles


def _bars(axes: Axes, plot: Plot, scale: float) -> dict[str, Any]:
    handles, width = {}, 0.8 / max(len(plot.series), 1)
    for position, series in enumerate(plot.series):
        x, y, errors = _columns(series)
        handles[series.name] = axes.bar(
            x - 0.4 + (position + 0.5) * width,
            y,
            width,
            yerr=errors,
            facecolor=(series.style.colour, 0.55),
            edgecolor="black",
            linewidth=0.5,
            hatch=HATCHES[position % len(HATCHES)],
            error_kw={"elinewidth": 0.7 * scale},
        )
    axes.xaxis.grid(False)
    return handles


def _scatter(axes: Axes, plot: Plot, half_width: float) -> None:
    for corners in plot.regions:
        axes.fill(corners.real, corners.imag, facecolor="0.92", edgecolor="0.55", linewidth=0.6)
    x, y, _ = _columns(plot.series[0])
    alike = len(set(zip(x.round(3), y.round(3), strict=True))) <= len(plot.regions)  # as ZF's are
    axes.scatter(x, y, s=22 if alike else 4, color=plot.series[0].style.colour, linewidths=0, zorder=3)
    axes.set(xlim=(-half_width, half_width), ylim=(-half_width, half_width), aspect="equal")
    axes.grid(False)


def _columns(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, y, low, high = np.reshape(series.points, (-1, 4)).T
    return x, y, np.maximum([y - low, high - y], 0)
