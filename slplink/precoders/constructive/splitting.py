"""What the ADMM family shares: the penalty, the scaling of the rows, and the blocks of x."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from slplink.core.problem import Problem
from slplink.errors import InputError
from slplink.modulation.constellations import PSK, standard
from slplink.precoders.constructive.iterative import Iterative
from slplink.support.options import Count, options

ROW_NORM = 128**0.5
"""The typical norm of a channel row at the paper's size, for which its rho = 0.06 was chosen."""
PAPER_BLOCKS = 64


def _partition(value: object) -> object:
    if isinstance(value, str):
        if value not in ("adjacent", "antenna", "per-antenna"):
            raise InputError(f"{value!r} is not 'adjacent', 'antenna' or a list of lists of entries.")
        return value.removeprefix("per-")
    try:
        return [[int(entry.__index__()) for entry in block] for block in value]  # type: ignore[attr-defined]
    except (TypeError, AttributeError):
        raise InputError("give a list of blocks, each a list of whole numbers.") from None


@options
class Penalised(Iterative):
    r"""A method on the augmented Lagrangian.

    Options:
        rho: the penalty.
        scaling: "rows" gives every row of $A$ the norm $\sqrt{128}$, so that one $\rho$ fits any size and any
            path loss. "none" follows the paper exactly.
    """

    rho: Annotated[float, Field(ge=1e-30, le=1e30)] = 0.06
    scaling: Literal["rows", "none"] = "rows"

    def row_factor(self, problem: Problem) -> float:
        """Return the factor that turns unit normals into the paper's rows, or 0 if rows are scaled to ``ROW_NORM``."""
        if self.scaling == "rows":
            return 0.0
        constellation = standard(problem.constellation)
        return float(1 / np.sin(np.pi / constellation.order)) if isinstance(constellation, PSK) else 1.0

    def row_scale(self, problem: Problem, norms: np.ndarray) -> np.ndarray:
        """Return the factor for each row of A, given the norms of these rows."""
        return np.full(len(norms), self.row_factor(problem) or ROW_NORM / norms)


@options
class Split(Penalised):
    """A method that splits ``[Re x; Im x]`` into blocks.

    Options:
        blocks: the number of blocks, 1 to 2Nt. Their sizes differ by at most one. The default is min(64, 2Nt).
        partition: "adjacent" cuts ``[Re x; Im x]`` into consecutive pieces. "antenna" keeps each antenna's two entries
            together, by default with one antenna per block. You can also give a list of blocks, each a list of entries.
    """

    blocks: Count | None = None
    partition: Annotated[str | list[list[int]], BeforeValidator(_partition)] = "adjacent"

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.split(problem.antennas)

    def split(self, antennas: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the entries of ``[Re x; Im x]`` in block order, and where each block starts (and the last ends)."""
        if not isinstance(self.partition, str):
            given = [entry for block in self.partition for entry in block]
            if sorted(given) != list(range(2 * antennas)) or not all(self.partition):
                raise InputError(
                    f"partition: its blocks must be non-empty and hold each of 0 to {2 * antennas - 1} once."
                )
            if self.blocks not in (None, len(self.partition)):
                raise InputError(f"blocks = {self.blocks}, but the partition has {len(self.partition)}.")
            return np.array(given), np.cumsum([0, *map(len, self.partition)])
        whole = self.partition == "antenna"
        most = antennas if whole else 2 * antennas
        blocks = self.blocks or (most if whole else min(PAPER_BLOCKS, most))
        if blocks > most:
            reason = "whole antennas" if whole else "two real entries each"
            raise InputError(f"blocks = {blocks}: at most {most} blocks fit {antennas} antennas ({reason}).")
        entries = np.arange(2 * antennas)
        starts = even_cuts(most, blocks)
        return (entries.reshape(2, -1).T.ravel(), 2 * starts) if whole else (entries, starts)


def even_cuts(total: int, parts: int) -> np.ndarray:
    """Return where each part of a nearly even split starts, and where the last part ends.

    The larger parts come first.
    """
    index = np.arange(parts + 1)
    return index * (total // parts) + np.minimum(index, total % parts)
