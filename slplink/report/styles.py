"""Each scheme's look, the same in every figure, and distinct in greyscale too."""

import zlib
from collections import Counter

from slplink.precoders.built_in import SCHEMES
from slplink.style import DASH_DOT, DASH_DOT_DOT, DASHED, DASHES, DOTTED, LONG, SOLID, Style

FAMILIES = {scheme.name: scheme.style for scheme in SCHEMES if scheme.style}
FAMILIES["Published"] = Style("#aaaaaa", "s", 5, SOLID)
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
