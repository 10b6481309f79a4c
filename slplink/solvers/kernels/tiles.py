"""Dense linear algebra for matrices of some hundred rows, for which a call of LAPACK is slower.

Products are computed in *tiles* of the result, which stay in the processor's registers. All arrays are real and in C
order, and their sizes are multiples of ``LANES``.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from slplink.solvers.kernels.jit import has_wide_registers, rule
from slplink.solvers.kernels.vector_arrays import as_vectors
from slplink.solvers.kernels.vectors import LANES, VectorType, in_lane, sum_of_lanes

TILE_ROWS, TILE_VECTORS = (8, 3) if has_wide_registers() else (4, 1)
"""The size of a tile. AVX-512 has room for 32 vectors, and AVX2 and ARM have room for 8."""


def _tile_update(width: int) -> Any:
    """Make ``update(C, i, j, A, B, first, stop)`` for tiles of this many vectors.

    It subtracts A[first:stop].T @ B[first:stop] from the tile of C that starts in the row i and the column j. The loops
    over the tile run while the code is compiled, so that each of its vectors gets a register of its own.
    """

    @intrinsic
    def update(typing: Any, C: Any, i: Any, j: Any, A: Any, B: Any, first: Any, stop: Any) -> Any:
        kind = VectorType.of(types.float64)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            vector, flags = context.get_value_type(kind), ("contract", "nsz")
            _, top, left, _, _, begin, end = values

            def address(argument: int, row: Any, column: Any, offset: int) -> Any:
                array = context.make_array(signature.args[argument])(context, builder, values[argument])
                start = builder.mul(row, builder.extract_value(array.shape, 1))
                return cgutils.gep(builder, builder.gep(array.data, [builder.add(start, column)]), offset)

            def vectors_at(argument: int, row: Any) -> list[Any]:
                places = (address(argument, row, left, LANES * each) for each in range(width))
                return [builder.bitcast(place, vector.as_pointer()) for place in places]

            tile = [vectors_at(0, builder.add(top, top.type(row))) for row in range(TILE_ROWS)]
            sums = [[cgutils.alloca_once_value(builder, builder.load(each, align=8)) for each in row] for row in tile]
            with cgutils.for_range_slice(builder, begin, end, end.type(1)) as (k, _):
                right = [builder.load(place, align=8) for place in vectors_at(4, k)]
                for row, totals in enumerate(sums):
                    factor = context.cast(builder, builder.load(address(3, k, top, row)), types.float64, kind)
                    for total, other in zip(totals, right, strict=True):
                        product = builder.fmul(factor, other, flags=flags)
                        builder.store(builder.fsub(builder.load(total), product, flags=flags), total)
            for places, totals in zip(tile, sums, strict=True):
                for place, total in zip(places, totals, strict=True):
                    builder.store(builder.load(total), place, align=8)

        return types.none(C, types.intp, types.intp, A, B, types.intp, types.intp), generate

    return update


_update_wide, _update_narrow = _tile_update(TILE_VECTORS), _tile_update(1)


@rule
def subtract_product(C: np.ndarray, top: int, left: int, A: np.ndarray, B: np.ndarray, first: int, stop: int) -> None:
    """Subtract A[first:stop].T @ B[first:stop] from the LANES rows of C that start at ``top``, from a column on."""
    while left < C.shape[1]:
        is_wide = left + TILE_VECTORS * LANES <= C.shape[1]
        for row in range(top, top + LANES, TILE_ROWS):
            if is_wide:
                _update_wide(C, row, left, A, B, first, stop)
            else:
                _update_narrow(C, row, left, A, B, first, stop)
        left += TILE_VECTORS * LANES if is_wide else LANES


@rule
def factor(U: np.ndarray, inverse_pivots: np.ndarray) -> None:
    """Replace the upper triangle of a positive definite matrix by U, such that the matrix is U' U.

    A pivot that rounding has made too small gets the inverse 0, so that its variable drops out of the solution.
    """
    rows = as_vectors(U)
    for top in range(0, len(U), LANES):
        subtract_product(U, top, top, U, U, 0, top)
        own = top // LANES
        for i in range(top, top + LANES):  # the block on the diagonal
            row = rows[i, own]
            pivot = in_lane(row, i - top)
            inverse = 1 / pivot if pivot > 0 else 0.0
            for later in range(i + 1, top + LANES):
                rows[later, own] -= (in_lane(row, later - top) * inverse) * row
            inverse_pivots[i] = np.sqrt(inverse)
            rows[i, own] = inverse_pivots[i] * row
        block, inverses = U[top : top + LANES], inverse_pivots[top : top + LANES]
        for j in range(own + 1, rows.shape[1]):  # the blocks beside it
            for i in range(LANES):
                total = rows[top + i, j]
                for k in range(i):
                    total -= block[k, top + i] * rows[top + k, j]
                rows[top + i, j] = inverses[i] * total


@rule
def solve_factored(U: np.ndarray, inverse_pivots: np.ndarray, z: np.ndarray) -> None:
    """Solve U' U x = z, and write x to z."""
    rows, parts = as_vectors(U), as_vectors(z)
    for top in range(0, len(z), LANES):
        own = top // LANES
        for i in range(top, top + LANES):
            total = z[i]
            for k in range(top, i):
                total -= U[k, i] * z[k]
            z[i] = total * inverse_pivots[i]
        for j in range(own + 1, parts.shape[0]):
            rest = parts[j]
            for k in range(top, top + LANES):
                rest -= z[k] * rows[k, j]
            parts[j] = rest
    for top in range(len(z) - LANES, -1, -LANES):
        for i in range(top, top + LANES):
            known = 0.0
            for j in range(top // LANES + 1, parts.shape[0]):
                known += rows[i, j] * parts[j]
            z[i] -= sum_of_lanes(known)
        for i in range(top + LANES - 1, top - 1, -1):
            total = z[i]
            for k in range(top + LANES - 1, i, -1):
                total -= U[i, k] * z[k]
            z[i] = total * inverse_pivots[i]
