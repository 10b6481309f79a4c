"""Plots as pgfplots source, and results as a booktabs table."""

import re
from typing import Any

from slplink.report.plots import Plot, Series, reach
from slplink.report.quantities import quantity, show

ROWS_PER_TABLE = 48
_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
_ESCAPES |= {chr(0x3B1 + n): f"$\\{name}$" if name != "o" else "o" for n, name in enumerate(_GREEK.split())}
_MARKS = {
    "o": "o",
    "s": "square",
    "D": "diamond",
    "d": "diamond",
    "p": "pentagon",
    "h": "oplus",
    "P": "+",
    "X": "x",
    "*": "star",
}
_TURNS = {"^": 0, "<": 90, "v": 180, ">": 270}
_PATTERNS = ("", "north east lines", "dots", "crosshatch", "north west lines", "horizontal lines")


def escape(text: str) -> str:
    """Text that pdflatex prints as it is. A character that it has no glyph for is shown by its code point."""
    return "".join(_ESCAPES.get(c, c if " " <= c <= "~" or "\xc0" <= c <= "\xff" else f"U+{ord(c):04X}") for c in text)


def tables(rows: list[dict[str, Any]], columns: list[str]) -> list[str]:
    """``tabular`` environments of at most a page each."""

    def cell(row: dict[str, Any], column: str) -> str:
        text = show(row, column)
        if isinstance(row.get(column), str | bool) or not text:
            return escape(text)
        return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"

    head = [
        f"\\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
        r"\toprule",
        " & ".join(escape(quantity(column).heading) for column in columns) + r" \\",
        r"\midrule",
    ]
    lines = [" & ".join(cell(row, column) for column in columns) + r" \\" for row in rows]
    pages = (lines[start : start + ROWS_PER_TABLE] for start in range(0, len(lines), ROWS_PER_TABLE))
    return ["\n".join([*head, *page, r"\bottomrule", r"\end{tabular}", ""]) for page in pages]


def pgfplots(plots: list[Plot]) -> str:
    """One ``tikzpicture`` a panel, each a column wide, with the data inside."""
    needs = "% Needs \\usepackage{pgfplots} \\pgfplotsset{compat=1.16} \\usetikzlibrary{patterns}\n"
    return needs + "\\par\n".join(_picture(plot, reach(plots)) for plot in plots)


def page(table_files: list[str]) -> str:
    """A document that shows the exports, and how to include them."""
    packages = [
        r"\usepackage[T1]{fontenc}",
        r"\usepackage[margin=18mm]{geometry}",
        r"\usepackage{times,booktabs,pgfplots}",
    ]
    head = [
        r"\documentclass[twocolumn]{article}",
        *packages,
        r"\pgfplotsset{compat=1.16}",
        r"\usetikzlibrary{patterns}",
    ]
    body = [r"\begin{center}\input{figure}\end{center}", r"\onecolumn"]
    body += [f"\\begin{{center}}\\footnotesize\\input{{{name}}}\\end{{center}}" for name in table_files]
    return "\n".join([*head, r"\begin{document}", *body, r"\end{document}", ""])


def _picture(plot: Plot, half_width: float) -> str:
    longest = max((len(series.name) for series in plot.series), default=0)
    drop = 5.2 if sum(map(len, plot.categories)) > 40 else 3.2
    options = [
        r"width=0.98\columnwidth, height=0.75\columnwidth, font=\footnotesize, grid=major, grid style={black!12}",
        f"xlabel={{{escape(plot.x_label)}}}, ylabel={{{escape(plot.y_label)}}}, title={{{escape(plot.title)}}}",
        f"legend columns={3 if longest <= 10 else 2 if longest <= 22 else 1}, legend cell align=left",
        f"legend style={{at={{(0.5,0)}}, yshift=-{drop}em, anchor=north, draw=none, font=\\scriptsize}}",
        *["xmode=log"] * plot.x_log,
        *["ymode=log, log origin=infty"] * plot.y_log,
    ]
    if plot.y_limits:
        options.append("ymin={:g}, ymax={:g}".format(*plot.y_limits))
    elif plot.kind == "bars" and not plot.y_log and all(point[1] >= 0 for each in plot.series for point in each.points):
        options.append("ymin=0")
    if plot.categories:
        names = ",".join(f"{{{escape(name)}}}" for name in plot.categories)
        options.append(f"xtick={{{','.join(map(str, range(len(plot.categories))))}}}, xticklabels={{{names}}}")
        options.append(f"xmin=-0.6, xmax={len(plot.categories) - 0.4}")
        options += ["xticklabel style={rotate=25, anchor=east}"] * (drop > 4)
    body = []
    if plot.kind == "points":
        options.append(f"axis equal image, axis on top, grid=none, xmin={-half_width:g}, xmax={half_width:g}")
        options.append(f"ymin={-half_width:g}, ymax={half_width:g}")
    for corners in plot.regions:
        polygon = _coordinates([(z.real, z.imag) for z in corners])
        body.append(f"\\addplot[fill=black!8, draw=black!45] {polygon} -- cycle;")
    for position, series in enumerate(plot.series):
        body += _commands(plot, series, position)
    lines = [r"\begin{tikzpicture}", "\\begin{axis}[\n  " + ",\n  ".join(options) + "\n]", *body, r"\end{axis}"]
    return "\n".join([*lines, r"\end{tikzpicture}", ""])


def _commands(plot: Plot, series: Series, position: int) -> list[str]:
    style, entry = series.style, f"\\addlegendentry{{{{}}{escape(series.name)}}}"
    colour = "color={{rgb,255:red,{};green,{};blue,{}}}".format(*bytes.fromhex(style.colour[1:]))
    bare = _coordinates([point[:2] for point in series.points])
    if plot.kind == "points":
        return [f"\\addplot[{colour}, only marks, mark size=0.6pt] {bare};"]
    width = 0.8 / len(plot.series)
    shift = (position + 0.5) * width - 0.4 if plot.kind == "bars" else 0
    data = " ".join(
        f"({x + shift:g},{y:g}) += (0,{high - y:g}) -= (0,{y - low:g})" for x, y, low, high in series.points
    )
    errors = f"error bars/.cd, y dir=both, y explicit, error mark=none] coordinates {{{data}}};"
    if plot.kind == "bars":
        pattern = _PATTERNS[position % len(_PATTERNS)]
        bars = f"ybar, area legend, bar width={width:.3f}, bar shift=0"
        hatch = f", postaction={{pattern={pattern}}}" if pattern else ""
        return [f"\\addplot[{colour}, fill, fill opacity=0.55, draw=black, {bars}{hatch}, {errors}", entry]
    shape = _MARKS.get(style.marker, "triangle")
    if style.filled and style.marker not in "PX*":
        shape = "*" if shape == "o" else f"{shape}*"
    turn = _TURNS.get(style.marker, 0)
    mark = f"mark={shape}, mark size={0.4 * style.size:.2f}pt, mark options={{solid, rotate={turn}}}"
    dash = " ".join(f"{('on', 'off')[n % 2]} {0.7 * length:.2f}pt" for n, length in enumerate(style.dash))
    stroke = f"{colour}, {f'dash pattern={dash}' if dash else 'solid'}"
    lines = [f"\\addlegendimage{{{stroke}, {mark}}}", entry]
    if series.line:
        lines.append(f"\\addplot[{stroke}, no marks, forget plot] {_coordinates(series.line)};")
    if series.marks:
        lines.append(f"\\addplot[{colour}, only marks, {mark}, forget plot] {_coordinates(series.marks)};")
    if series.points and plot.kind != "traces":
        mark = "mark size=0.6pt" if series.marks else mark
        lines.append(f"\\addplot[{colour}, only marks, {mark}, forget plot, {errors}")
    if series.bounds:
        arrow = r"mark=text, text mark={$\downarrow$}"
        lines.append(f"\\addplot[{colour}, only marks, {arrow}, forget plot] {_coordinates(series.bounds)};")
    return lines


def _coordinates(points: list[tuple[float, float]]) -> str:
    return "coordinates {" + " ".join(f"({x:g},{y:g})" for x, y in points) + "}"
