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


class Style(NamedTuple):
    colour: str
    marker: str  # Matplotlib's code
    size: float  # in points
    dash: tuple[float, ...]  # in line widths
    filled: bool = False
    ring: int = 0  # its place, from the inside, among the markers of curves that coincide

    @property
    def solid_inside(self) -> bool:
        """Whether no other marker could show inside this one."""
        return self.filled or self.marker in "*PX"


FAMILIES = {
    "ZF": Style("#0072b2", "v", 5, DASHED),
    "RZF": Style("#56b4e9", "^", 5, DASH_DOT),
    "MRT": Style("#999933", "<", 5, DOTTED),
    "MMSE": Style("#44aa99", ">", 5, DASH_DOT),
    "SLNR": Style("#8c564b", "h", 5.5, DOTTED),
    "OptimalLinear": Style("#009e73", "s", 5, DASH_DOT_DOT),
    "WMMSE": Style("#cc79a7", "d", 5.5, DASHED),
    "THP": Style("#e69f00", "^", 5.5, DASH_DOT),
    "VP": Style("#d55e00", "D", 4.5, SOLID),
    "IPM": Style("#777777", "s", 5, LONG),
    "EGPA": Style("#cc79a7", "h", 5.5, DOTTED),
    "SCF": Style("#8c564b", "<", 5, DASH_DOT_DOT),
    "ISCF": Style("#999933", ">", 5, DOTTED),
    "ActiveSet": Style("#000000", "*", 7.5, SOLID),
    "Robust": Style("#117733", "s", 5, DASH_DOT),
    "ALM": Style("#0072b2", "s", 5, LONG),
    "PSLP-SA": Style("#009e73", "D", 4.5, DASHED),
    "PSLP-SC": Style("#332288", "P", 5.5, DASH_DOT_DOT),
    "PSLP-LA": Style("#d55e00", "o", 5, SOLID),
    "PSLP-LC": Style("#e69f00", "X", 5.5, DASH_DOT),
    "GS-ADMM": Style("#117733", "^", 5, DASHED),
    "Jacobian-ADMM": Style("#aa4499", "v", 5, DOTTED),
    "PJ-ALM": Style("#8c564b", "p", 5, DASH_DOT),
    "CI-MMSE": Style("#882255", "p", 6, LONG),
    "MaxMargin": Style("#d55e00", "o", 5, SOLID),
    "SQUID": Style("#009e73", "s", 5, DASH_DOT),
    "C2PO": Style("#cc79a7", "D", 4.5, LONG),
    "MSM": Style("#332288", "^", 5, DASH_DOT_DOT),
    "MixedInteger": Style("#777777", "P", 5.5, DOTTED),
    "ClipFilter": Style("#cc79a7", "d", 5.5, LONG),
    "FITRA": Style("#332288", "^", 5, DOTTED),
    "CI-OFDM": Style("#d55e00", "o", 5, SOLID),
    "CI-BLP": Style("#d55e00", "o", 5, DASH_DOT),
    "ISAC": Style("#0072b2", "D", 4.5, DASH_DOT),
    "Radar": Style("#000000", "s", 5, DASHED),
    "RIS-SLP": Style("#d55e00", "o", 5, SOLID),
    "RIS-ZF": Style("#0072b2", "v", 5, DASH_DOT),
    "Published": Style("#aaaaaa", "s", 5, SOLID),
}
"""A scheme that is not listed here gets one of ``OTHERS``."""
OTHERS = [
    Style("#cc0033", "d", 6.5, DASH_DOT),
    Style("#6633cc", "p", 6.5, LONG),
    Style("#008080", "D", 6, DASH_DOT_DOT),
    Style("#aa4499", "s", 6.5, DASHED),
    Style("#665500", "^", 7, DOTTED),
    Style("#b03060", "P", 7, SOLID),
]
SHADES = (0, -0.45, 0.35, -0.2, 0.2)
GROWTHS = (0, 0, 1.5, 1.5, 3, 3, 4.5, 4.5)
"""For a scheme's variants in turn: how far the colour moves towards white, and the points that the marker gains."""


def assign_styles(families: dict[str, str]) -> dict[str, Style]:
    """A style for each series, given its scheme. A scheme's variants keep its hue and marker."""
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
    return base._replace(
        colour=_shade(base.colour, SHADES[number % len(SHADES)]),
        size=base.size + GROWTHS[number % len(GROWTHS)],
        dash=DASHES[(DASHES.index(base.dash) + number) % len(DASHES)],
        filled=number % 2 == 1,
    )


def _shade(colour: str, amount: float) -> str:
    """Towards white for a positive amount, and towards black for a negative one."""
    goal = 255 if amount > 0 else 0
    parts = bytes.fromhex(colour.removeprefix("#"))
    return "#" + bytes(round(part + abs(amount) * (goal - part)) for part in parts).hex()
