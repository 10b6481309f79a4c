"""How a curve looks."""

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
