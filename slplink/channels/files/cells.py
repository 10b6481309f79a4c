"""Cell arrays and struct arrays, joined into plain arrays as MATLAB's ``cat`` would join them."""

from collections.abc import Iterable

import numpy as np

from slplink.channels.files.variable import Box, Variable, shape_of


def joined(name: str, grid: tuple[int, ...], cells: Iterable[list[Variable]]) -> list[Variable]:
    """Return one variable for each variable that the cells hold, with the cells' axes last.

    Args:
        grid: the shape of the cell array.
        cells: what each cell holds, in column-major order. That is one variable, or several for a struct.
    """
    found = list(cells)
    if len(found) < 2:
        return found[0] if found else [Variable(name, grid, "no cells")]
    by_name: dict[str, list[Variable]] = {}
    for variables in found:
        for variable in variables:
            by_name.setdefault(variable.name, []).append(variable)
    grid = tuple(size for size in grid if size > 1)
    return [_refused(parts, len(found)) or _stacked(parts, grid) for parts in by_name.values()]


def _refused(parts: list[Variable], count: int) -> Variable | None:
    """If the parts do not form one array, return a variable that says why."""
    first = parts[0]
    odd = next((number for number, part in enumerate(parts) if part.shape != first.shape), None)
    other = next((part for part in parts if not part.numeric), None)
    if len(parts) < count:
        cause = f"in only {len(parts)} of {count} cells"
    elif other:
        cause = other.kind if "cells" in other.kind else "cells that do not all hold numbers"
    elif odd is not None:
        sizes = [" x ".join(map(str, part.shape)) for part in (first, parts[odd])]
        cause = f"cells of unequal size: cell 1 is {sizes[0]}, and cell {odd + 1} is {sizes[1]}"
    else:
        return None
    holds_complex = any(part.kind == "complex" or part.may_be_channel for part in parts)
    return Variable(first.name, (), cause, may_be_channel=holds_complex)


def _stacked(parts: list[Variable], grid: tuple[int, ...]) -> Variable:
    first = parts[0]
    inner = len(first.shape)
    numbers = np.arange(len(parts)).reshape(grid, order="F")
    cell_axes = tuple(range(inner, inner + len(grid)))

    def read(box: Box) -> np.ndarray:
        within_cells = box[:inner]
        of_cells = box[inner:]
        pieces = [parts[number].read(within_cells) for number in numbers[of_cells].flat]
        return np.moveaxis(np.array(pieces), 0, -1).reshape(shape_of(box))

    return Variable(
        first.name,
        first.shape + grid,
        "complex" if any(part.kind == "complex" for part in parts) else "real",
        read,
        storage_order=cell_axes + (first.storage_order or tuple(range(inner))),
        chunk=first.chunk + (1,) * len(grid) if first.chunk else (),
        cell_axes=cell_axes + first.cell_axes,
    )
