"""Each scheme's look, the same in every figure, and distinct in greyscale too."""

import zlib
from collections import Counter
from typing import NamedTuple

SOLID = ()
DASHED = (4, 2)
DOTTED = (1, 1.6)
DASH_DOT = (5, 1.5, 1, 1.5)
LONG = (8, 3)
DASH_DOT_DOT = (4, 1.4, 1, 1.4, 1, 1.4)
DASHES: tuple[tuple[float, ...], ...] = (SOLID, DASHED, DOTTED, DASH_DOT, LONG, DASH_DOT_DOT)
MARKER_SIZE = 5.5
"""The size of all markers, in points."""
MARKERS = "osv^D<>pXP"
"""The shapes that a curve takes in turn, if its own is in use."""


class Style(NamedTuple):
    colour: str
    marker: str  # Matplotlib's code
    dash: tuple[float, ...]  # in line widths
    filled: bool = False
    see_through: bool = False  # for a marker that would otherwise hide that of another curve


FAMILIES = {
    "ZF": Style("#0072b2", "v", DASHED),
    "RZF": Style("#56b4e9", "^", DASH_DOT),
    "MRT": Style("#999933", "<", DOTTED),
    "MMSE": Style("#44aa99", ">", DASH_DOT),
    "SLNR": Style("#8c564b", "h", DOTTED),
    "OptimalLinear": Style("#009e73", "s", DASH_DOT_DOT),
    "Capacity": Style("#000000", "_", SOLID),
    "BD": Style("#332288", "P", LONG),
    "MinBER": Style("#6a3d9a", "X", DASHED),
    "WMMSE": Style("#cc79a7", "d", DASHED),
    "THP": Style("#e69f00", "^", DASH_DOT),
    "VP": Style("#d55e00", "D", SOLID),
    "IPM": Style("#777777", "s", LONG),
    "EGPA": Style("#cc79a7", "h", DOTTED),
    "SCF": Style("#8c564b", "<", DASH_DOT_DOT),
    "ISCF": Style("#999933", ">", DOTTED),
    "ActiveSet": Style("#000000", "*", SOLID),
    "Robust": Style("#117733", "s", DASH_DOT),
    "ALM": Style("#0072b2", "s", LONG),
    "PSLP-SA": Style("#009e73", "D", DASHED),
    "PSLP-SC": Style("#332288", "P", DASH_DOT_DOT),
    "PSLP-LA": Style("#d55e00", "o", SOLID),
    "PSLP-LC": Style("#e69f00", "X", DASH_DOT),
    "GS-ADMM": Style("#117733", "^", DASHED),
    "Jacobian-ADMM": Style("#aa4499", "v", DOTTED),
    "PJ-ALM": Style("#8c564b", "p", DASH_DOT),
    "CI-MMSE": Style("#882255", "p", LONG),
    "MaxMargin": Style("#d55e00", "o", SOLID),
    "SQUID": Style("#009e73", "s", DASH_DOT),
    "C2PO": Style("#cc79a7", "D", LONG),
    "MSM": Style("#332288", "^", DASH_DOT_DOT),
    "MixedInteger": Style("#777777", "P", DOTTED),
    "ClipFilter": Style("#cc79a7", "d", LONG),
    "FITRA": Style("#332288", "^", DOTTED),
    "CI-OFDM": Style("#d55e00", "o", SOLID),
    "CI-BLP": Style("#d55e00", "o", DASH_DOT),
    "ISAC": Style("#0072b2", "D", DASH_DOT),
    "Radar": Style("#000000", "s", DASHED),
    "RIS-SLP": Style("#d55e00", "o", SOLID),
    "RIS-ZF": Style("#0072b2", "v", DASH_DOT),
    "Published": Style("#aaaaaa", "s", SOLID),
}
"""A scheme that is not listed here gets one of ``OTHERS``."""
OTHERS = [
    Style("#cc0033", "d", DASH_DOT),
    Style("#6633cc", "p", LONG),
    Style("#008080", "D", DASH_DOT_DOT),
    Style("#aa4499", "s", DASHED),
    Style("#665500", "^", DOTTED),
    Style("#b03060", "P", SOLID),
]
SHADES = (0, -0.45, 0.35, -0.2, 0.2)
"""For each variant of a scheme in turn, how far its colour moves towards white."""


def assign_styles(families: dict[str, str]) -> dict[str, Style]:
    """Return a style for each series, given its scheme.

    The variants of a scheme keep its hue. Every two variants share a marker shape, once hollow and once filled.
    """
    bases = dict(FAMILIES)
    spare: list[Style] = []
    seen: Counter[str] = Counter()
    styles = {}
    for name, family in families.items():
        if family not in bases:
            spare = spare or list(OTHERS)
            bases[family] = spare.pop(zlib.crc32(family.encode()) % len(spare))  # so a name tends to keep its look
        styles[name] = _variant(bases[family], seen[family])
        seen[family] += 1
    return styles


def _variant(base: Style, number: int) -> Style:
    shapes = [base.marker, *MARKERS.replace(base.marker, "")]
    return base._replace(
        colour=_shade(base.colour, SHADES[number % len(SHADES)]),
        marker=shapes[number // 2 % len(shapes)],
        dash=DASHES[(DASHES.index(base.dash) + number) % len(DASHES)],
        filled=number % 2 == 1,
    )


def _shade(colour: str, amount: float) -> str:
    """Move a colour towards white for a positive amount, and towards black for a negative one."""
    goal = 255 if amount > 0 else 0
    parts = bytes.fromhex(colour.removeprefix("#"))
    return "#" + bytes(round(part + abs(amount) * (goal - part)) for part in parts).hex()
