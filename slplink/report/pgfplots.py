"""Plots as pgfplots source."""

import math
from dataclasses import replace

from slplink.report.latex import escape
from slplink.report.overlap import entry_lines
from slplink.report.plots import (
    BOUND_NOTE,
    EXPECTED_NOTE,
    FAILED_NOTE,
    MOST_DECADES,
    UNFOUNDED_NOTE,
    Plot,
    Series,
    Spot,
    letter,
    notes,
    reach,
)
from slplink.report.styles import MARKER_SIZE, Style

NEEDS = r"% Needs \usepackage{pgfplots} \pgfplotsset{compat=1.16} \usetikzlibrary{patterns}"
MARKS = {"o": "o", "s": "square", "D": "diamond", "d": "diamond", "p": "pentagon", "h": "oplus"}
STROKED_MARKS = {"P": "+", "X": "x", "*": "star"}
TRIANGLE_TURNS = {"^": 0, "<": 90, "v": 180, ">": 270}
"""Matplotlib's markers in the terms of pgfplots."""
PATTERNS = ("", "north east lines", "dots", "crosshatch", "north west lines", "horizontal lines")
ROOM_IN_LEGEND = (24, 10)
"""The characters that an entry may have in two columns, and in three."""
SHORT_LOG_RATIO = 30
RADIUS_PER_SIZE, POINTS_PER_DASH = 0.4, 0.7
ARROW = r"mark=text, text mark={$\downarrow$}"
DAGGER = r"mark=text, text mark={$\dagger$}"
NOTE_MARKS = {BOUND_NOTE: ARROW, UNFOUNDED_NOTE: ARROW, EXPECTED_NOTE: "mark=none", FAILED_NOTE: DAGGER}
ERROR_BARS = "error bars/.cd, y dir=both, y explicit, error mark=none"


def source(plots: list[Plot]) -> str:
    """Return one ``tikzpicture`` for each panel. Each is one column wide, and holds its own data."""
    needs = NEEDS + (r" \usepackage{amsmath,amssymb}" if plots[0].typeset else "")
    titled = [replace(plot, title=f"{letter(place, plots)}{plot.title}".strip()) for place, plot in enumerate(plots)]
    return f"{needs}\n" + "\\par\n".join(_picture(plot, reach(plots)) for plot in titled)


def _picture(plot: Plot, half_width: float) -> str:
    options = ",\n  ".join([*_frame_options(plot), *_range_options(plot, half_width)])
    lines = [r"\begin{tikzpicture}", f"\\begin{{axis}}[\n  {options}\n]", *_body(plot), r"\end{axis}"]
    return "\n".join([*lines, r"\end{tikzpicture}", ""])


def _frame_options(plot: Plot) -> list[str]:
    texts = {"xlabel": plot.x_label, "ylabel": plot.y_label, "title": plot.title}
    legend = [line for series in plot.series for line in entry_lines(series.entry)] + notes([plot])
    longest = max(map(len, legend), default=0)
    columns = 1 + sum(longest <= room for room in ROOM_IN_LEGEND)
    drop = "5.2em" if plot.crowded else "3.2em"
    return [
        r"width=0.98\columnwidth, height=0.75\columnwidth, font=\footnotesize, grid=major, grid style={black!12}",
        ", ".join(f"{key}={{{escape(text, plot.typeset)}}}" for key, text in texts.items()),
        f"legend columns={columns}, legend cell align=left",
        f"legend style={{at={{(0.5,0)}}, yshift=-{drop}, anchor=north, draw=none, font=\\scriptsize}}",
    ]


def _range_options(plot: Plot, half_width: float) -> list[str]:
    if plot.kind == "points":
        square = ", ".join(f"{axis}min={-half_width:g}, {axis}max={half_width:g}" for axis in "xy")
        return ["axis equal image, axis on top, grid=none", square]
    options = []
    if plot.x_log:
        options.append("xmode=log")
    if plot.y_log:
        options.append("ymode=log, log origin=infty")
        options += _short_log_ticks(plot)
    positive = all(point.y >= 0 for series in plot.series for point in series.points)
    if limits := plot.y_range:
        options.append("ymin={:g}, ymax={:g}".format(*sorted(limits)) + ", y dir=reverse" * (limits[0] > limits[1]))
    elif plot.kind == "bars" and positive and not plot.y_log:
        options.append("ymin=0")
    if plot.categories:
        ticks = ",".join(str(position) for position in range(len(plot.categories)))
        names = ",".join(f"{{{escape(name, plot.typeset)}}}" for name in plot.categories)
        options.append(f"xtick={{{ticks}}}, xticklabels={{{names}}}")
        options.append("xmin={:g}, xmax={:g}".format(*plot.category_limits))
    if plot.crowded:
        options.append("xticklabel style={rotate=25, anchor=east}")
    return options


def _short_log_ticks(plot: Plot) -> list[str]:
    """Return ticks for a short logarithmic axis, on which pgfplots would put ticks at powers such as 10^-0.6."""
    values = plot.y_range or [y for series in plot.series for _, y, *_ in series.points + series.line + series.bounds]
    if not values or not 0 < max(values) < SHORT_LOG_RATIO * min(values):
        return []
    digits = range(1, 10) if max(values) < SHORT_LOG_RATIO**0.5 * min(values) else (1, 2, 5)
    exponents = range(math.floor(math.log10(min(values))) - 1, math.ceil(math.log10(max(values))) + 1)
    ticks = [(digit, exponent) for exponent in exponents for digit in digits]
    places = ",".join(f"{digit}e{exponent}" for digit, exponent in ticks)
    names = ",".join(f"${digit}\\times10^{{{exponent}}}$" for digit, exponent in ticks)
    return [f"ytick={{{places}}}, yticklabels={{{names}}}"]


def _body(plot: Plot) -> list[str]:
    if plot.kind == "points":
        return _scatter(plot)
    lines = []
    if plot.kind == "bars":
        for position, series in enumerate(plot.series):
            lines += _bars(plot, series, position)
    else:
        for series in {series.entry: series for series in plot.series}.values():
            look = _stroke(series.style) + (f", {_marker(series.style)}" if series.marks else "")
            lines += [f"\\addlegendimage{{{look}}}", _legend_entry(series.entry, plot)]
        for series in sorted(plot.series, key=lambda series: bool(series.style.dash)):  # dashes over solid lines
            lines += _curve(plot, series)
    for note in notes([plot]):
        lines += [f"\\addlegendimage{{only marks, {NOTE_MARKS[note]}}}", _legend_entry(note, plot)]
    return lines


def _legend_entry(entry: str, plot: Plot) -> str:
    lines = ["{}" + escape(line, plot.typeset) for line in entry_lines(entry)]
    text = lines[0] if len(lines) == 1 else "\\shortstack[l]{" + "\\\\".join(lines) + "}"
    return f"\\addlegendentry{{{text}}}"


def _scatter(plot: Plot) -> list[str]:
    (series,) = plot.series
    polygons = [_coordinates([(corner.real, corner.imag) for corner in corners]) for corners in plot.regions]
    points = _coordinates([(point.x, point.y) for point in series.points])
    return [
        *(f"\\addplot[fill=black!8, draw=black!45] {polygon} -- cycle;" for polygon in polygons),
        f"\\addplot[{_colour(series.style)}, only marks, mark size=0.6pt] {points};",
    ]


def _bars(plot: Plot, series: Series, position: int) -> list[str]:
    shift = plot.bar_shift(position)
    colour = _colour(series.style)
    look = f"{colour}, fill, fill opacity=0.55, draw=black"
    if pattern := PATTERNS[series.hatch % len(PATTERNS)]:
        look += f", postaction={{pattern={pattern}}}"
    lines = [f"\\addlegendimage{{area legend, {look}}}", _legend_entry(series.entry, plot)]
    if series.points:
        shape = f"ybar, bar width={plot.bar_width:.3f}, bar shift=0, forget plot"
        lines.append(f"\\addplot[{look}, {shape}, {ERROR_BARS}] {_with_errors(series, shift)};")
    lines += _marks([(x + shift, y) for x, y in series.bounds], f"{colour}, {ARROW}")
    above = f"black, {DAGGER}, text mark style={{bottom}}"
    return lines + _marks([(x + shift, y) for x, y in series.failed_tops], above)


def _curve(plot: Plot, series: Series) -> list[str]:
    style = series.style
    colour = _colour(series.style)
    lines = [f"% {escape(series.name)}"]
    # TeX cannot compute with a point that lies very far below the axis.
    floor = limits[0] / 10**MOST_DECADES if plot.y_log and (limits := plot.y_range) else -math.inf
    if line := [(x, y) for x, y in series.line if y >= floor]:
        lines.append(f"\\addplot[{_stroke(style)}, no marks, forget plot] {_coordinates(line)};")
    if plot.kind == "traces":
        lines += _marks(series.marks, f"{colour}, {_marker(style)}")
    elif series.points:
        look = f"{colour}, only marks, {_marker(style)}, forget plot"
        lines.append(f"\\addplot[{look}, {ERROR_BARS}] {_with_errors(series)};")
    lines += _marks(series.bounds, f"{colour}, {ARROW}")
    beside = f"text mark style={{left, base, x={RADIUS_PER_SIZE * MARKER_SIZE:.1f}pt, y=3pt}}"
    return lines + _marks(series.failed, f"{colour}, {DAGGER}, {beside}")


def _marks(spots: list[Spot], look: str) -> list[str]:
    return [f"\\addplot[only marks, {look}, forget plot] {_coordinates(spots)};"] if spots else []


def _colour(style: Style) -> str:
    red, green, blue = bytes.fromhex(style.colour.removeprefix("#"))
    return f"color={{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _stroke(style: Style) -> str:
    if not style.dash:
        return f"{_colour(style)}, solid"
    pairs = zip(style.dash[::2], style.dash[1::2], strict=True)
    pattern = " ".join(f"on {POINTS_PER_DASH * on:.2f}pt off {POINTS_PER_DASH * off:.2f}pt" for on, off in pairs)
    return f"{_colour(style)}, dash pattern={pattern}"


def _marker(style: Style) -> str:
    shape = STROKED_MARKS.get(style.marker) or MARKS.get(style.marker, "triangle")
    if style.filled and style.marker not in STROKED_MARKS:
        shape = "*" if shape == "o" else f"{shape}*"
    turn = TRIANGLE_TURNS.get(style.marker, 0)
    return f"mark={shape}, mark size={RADIUS_PER_SIZE * MARKER_SIZE:.2f}pt, mark options={{solid, rotate={turn}}}"


def _coordinates(spots: list[Spot]) -> str:
    return "coordinates {" + " ".join(f"({x:g},{y:g})" for x, y in spots) + "}"


def _with_errors(series: Series, shift: float = 0.0) -> str:
    entries = (f"({x + shift:g},{y:g}) += (0,{high - y:g}) -= (0,{y - low:g})" for x, y, low, high in series.points)
    return "coordinates {" + " ".join(entries) + "}"
