"""Each scheme's look, the same in every figure, and distinct in greyscale too."""

import zlib
from typing import NamedTuple

SOLID, DASHED, DOTTED, DASH_DOT, LONG, DASH_DOT_DOT = (
    (),
    (4, 2),
    (1, 1.6),
    (5, 1.5, 1, 1.5),
    (8, 3),
    (4, 1.4, 1, 1.4, 1, 1.4),
)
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
    "CI-MMSE": Style("#882255", "p", 6, LONG),
    "SCF": Style("#8c564b", "<", 5, DASH_DOT_DOT),
    "ISCF": Style("#999933", ">", 5, DOTTED),
    "IPM": Style("#777777", "s", 5, LONG),
    "EGPA": Style("#cc79a7", "h", 5.5, DOTTED),
    "PSLP-SA": Style("#009e73", "D", 4.5, DASHED),
    "PSLP-SC": Style("#332288", "P", 5.5, DASH_DOT_DOT),
    "PSLP-LA": Style("#d55e00", "o", 5, SOLID),
    "PSLP-LC": Style("#e69f00", "X", 5.5, DASH_DOT),
    "ActiveSet": Style("#000000", "*", 7.5, SOLID),
    "Robust": Style("#117733", "s", 5, DASH_DOT),
    "ALM": Style("#0072b2", "s", 5, LONG),
    "GS-ADMM": Style("#117733", "^", 5, DASHED),
    "Jacobian-ADMM": Style("#aa4499", "v", 5, DOTTED),
    "Published": Style("#aaaaaa", "s", 5, SOLID),
    "PJ-ALM": Style("#8c564b", "p", 5, DASH_DOT),
    "MaxMargin": Style("#d55e00", "o", 5, SOLID),
    "SQUID": Style("#009e73", "s", 5, DASH_DOT),
    "C2PO": Style("#cc79a7", "D", 4.5, LONG),
    "MSM": Style("#332288", "^", 5, DASH_DOT_DOT),
    "MixedInteger": Style("#777777", "P", 5.5, DOTTED),
    "CI-BLP": Style("#d55e00", "o", 5, DASH_DOT),
    "ISAC": Style("#0072b2", "D", 4.5, DASH_DOT),
    "Radar": Style("#000000", "s", 5, DASHED),
    "RIS-SLP": Style("#d55e00", "o", 5, SOLID),
    "RIS-ZF": Style("#0072b2", "v", 5, DASH_DOT),
}
OTHERS = [
    Style(colour, marker, size, dash)
    for colour, marker, size, dash in zip(
        ("#cc0033", "#6633cc", "#008080", "#aa4499", "#665500", "#b03060"),
        "dpDs^P",
        (6.5, 6.5, 6, 6.5, 7, 7),
        (DASH_DOT, LONG, DASH_DOT_DOT, DASHED, DOTTED, SOLID),
        strict=True,
    )
]


def assign_styles(families: dict[str, str]) -> dict[str, Style]:
    """A style for each series, given its scheme. A scheme's variants keep its hue and marker."""
    bases, spare, seen, styles = dict(FAMILIES), list(OTHERS), dict[str, int](), {}
    for name, family in families.items():
        if family not in bases:
            spare = spare or list(OTHERS)
            bases[family] = spare.pop(zlib.crc32(family.encode()) % len(spare))
        base, n = bases[family], seen.get(family, 0)
        seen[family] = n + 1
        styles[name] = base._replace(
            colour=_shade(base.colour, (0, -0.45, 0.35, -0.2, 0.2)[n % 5]),
            size=base.size + 1.5 * (n // 2 % 4),
            dash=DASHES[(DASHES.index(base.dash) + n) % len(DASHES)],
            filled=n % 2 == 1,
        )
    return styles


def _shade(colour: str, amount: float) -> str:
    """Towards white for a positive amount, and towards black for a negative one."""
    parts = (int(colour[at : at + 2], 16) for at in (1, 3, 5))
    return "#" + "".join(f"{round(part + abs(amount) * (255 * (amount > 0) - part)):02x}" for part in parts)
