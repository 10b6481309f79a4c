"""Arrays whose entries are the vectors of ``vectors``, and the way between them and NumPy's arrays.

They are indexed as usual, by whole numbers that are not negative. Nothing checks the bounds.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from slplink.solvers.kernels.jit import rule
from slplink.solvers.kernels.vectors import BYTES, LANES, VectorType, shuffled

Vectors = Any
"""The annotation for an array of vectors."""
_ALIGNMENT = 4  # that is promised to LLVM. Memory that starts on a cache line is faster, but not required.


class VectorsType(types.Type):
    """Numba's type of an array of vectors, in C order."""

    def __init__(self, entry: VectorType, ndim: int) -> None:
        self.entry, self.ndim = entry, ndim
        super().__init__(f"Vectors({entry}, {ndim})")

    def indexed(self, index: Any) -> Any:
        """Return the type of an entry, or of a part of the array if the index leaves some axes out."""
        left = self.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return VectorsType(self.entry, left) if left else self.entry


@register_model(VectorsType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: VectorsType) -> None:
        members = [
            ("meminfo", types.MemInfoPointer(types.voidptr)),  # keeps the memory alive
            ("data", types.CPointer(kind.entry)),
            ("shape", types.UniTuple(types.intp, kind.ndim)),
        ]
        super().__init__(manager, kind, members)


make_attribute_wrapper(VectorsType, "shape", "shape")


def _made(context: Any, builder: Any, kind: VectorsType, meminfo: Any, data: Any, shape: list[Any]) -> Any:
    array = context.make_helper(builder, kind)
    array.meminfo, array.data = meminfo, builder.bitcast(data, array.data.type)
    array.shape = cgutils.pack_array(builder, shape)
    return array._getvalue()


@intrinsic
def new_vectors(typing: Any, shape: Any, number: Any) -> Any:
    """Return an array like ``np.empty(shape, number)``, with a vector of such numbers in each entry."""
    kind = VectorsType(VectorType.of(number.dtype), len(shape))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes, size = cgutils.unpack_tuple(builder, values[0]), cgutils.intp_t(BYTES * (1 + kind.entry.is_complex))
        for each in sizes:
            size = builder.mul(size, each)
        meminfo = context.nrt.meminfo_alloc_aligned(builder, size, BYTES)
        return _made(context, builder, kind, meminfo, context.nrt.meminfo_data(builder, meminfo), sizes)

    return kind(types.UniTuple(types.intp, len(shape)), number), generate


def _view(is_complex: bool) -> Any:
    @intrinsic
    def view(typing: Any, array: Any) -> Any:
        lanes = VectorType.of(array.dtype).lanes
        kind = VectorsType(VectorType(array.dtype, lanes, is_complex), array.ndim)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = context.make_array(array)(context, builder, values[0])
            *leading, last = cgutils.unpack_tuple(builder, given.shape)
            shape = [*leading, builder.udiv(last, last.type(lanes * (1 + is_complex)))]
            made = _made(context, builder, kind, given.meminfo, given.data, shape)
            return impl_ret_borrowed(context, builder, kind, made)

        return (kind(array), generate) if array.layout == "C" else None

    return view


as_vectors, as_complex_vectors = _view(False), _view(True)
"""Views of a real array whose last axis holds whole vectors. A complex vector is its real lanes, then its imaginary."""


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, list[Any]]:
    """Return the array, the address that the index selects, and the sizes of the axes that the index leaves out."""
    kind, index = signature.args[:2]
    array = context.make_helper(builder, kind, values[0])
    is_tuple = isinstance(index, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True) if is_tuple else [(values[1], index)]
    places = [context.cast(builder, value, own, types.intp) for value, own in given]
    sizes, offset = cgutils.unpack_tuple(builder, array.shape), places[0]
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, sizes[axis], flags=["nsw"])
        offset = builder.add(offset, places[axis], flags=["nsw"]) if axis < len(places) else offset
    return array, builder.gep(array.data, [offset], inbounds=True), sizes[len(places) :]


@type_callable(operator.getitem)
def _type_of_get(typing: Any) -> Any:
    return lambda array, index: array.indexed(index) if isinstance(array, VectorsType) else None


@type_callable(operator.setitem)
def _type_of_set(typing: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, VectorsType) else None


@lower_builtin(operator.getitem, VectorsType, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, address, sizes = _locate(context, builder, signature, values)
    if not sizes:
        return builder.load(address, align=_ALIGNMENT)
    part = _made(context, builder, signature.return_type, array.meminfo, address, sizes)
    return impl_ret_borrowed(context, builder, signature.return_type, part)


@lower_builtin(operator.setitem, VectorsType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> None:
    entry = context.cast(builder, values[2], signature.args[2], signature.args[0].indexed(signature.args[1]))
    builder.store(entry, _locate(context, builder, signature, values)[1], align=_ALIGNMENT)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose a square of vectors, by exchanging blocks of 1, 2, 4 and so on lanes."""
    count, width = len(rows), 1
    while width < count:
        low = [count + lane - width if lane & width else lane for lane in range(count)]
        high = [count + lane if lane & width else lane + width for lane in range(count)]
        for row in (row for row in range(count) if not row & width):
            pair = rows[row], rows[row + width]
            rows[row], rows[row + width] = shuffled(builder, *pair, low), shuffled(builder, *pair, high)
        width *= 2
    return rows


def _mover(to_lanes: bool) -> Any:
    """Make the function that copies rows of a NumPy array into the lanes of vectors, or the one that copies back."""

    @intrinsic
    def move(typing: Any, array: Any, rows: Any, vectors: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            number, vector = ir.DoubleType(), ir.VectorType(ir.DoubleType(), LANES)
            side_by_side = context.make_helper(builder, vectors, values[2])
            length = cgutils.intp_t(1 + vectors.entry.is_complex)  # of a row, in real numbers
            for size in cgutils.unpack_tuple(builder, side_by_side.shape):
                length = builder.mul(length, size)
            first = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, number.as_pointer())
            chosen = context.make_array(rows)(context, builder, values[1]).data
            offsets = [builder.mul(builder.load(cgutils.gep(builder, chosen, lane)), length) for lane in range(LANES)]
            starts = [builder.gep(first, [offset]) for offset in offsets]
            entries = builder.bitcast(side_by_side.data, vector.as_pointer())

            def copy(in_rows: list[Any], in_lanes: list[Any], arrange: Any) -> None:
                sources, targets = (in_rows, in_lanes) if to_lanes else (in_lanes, in_rows)
                loaded = arrange([builder.load(source, align=_ALIGNMENT) for source in sources])
                for value, target in zip(loaded, targets, strict=True):
                    builder.store(value, target, align=_ALIGNMENT)

            in_squares = builder.and_(length, length.type(-LANES))
            with cgutils.for_range_slice(builder, length.type(0), in_squares, length.type(LANES)) as (column, _):
                in_rows = [builder.bitcast(builder.gep(start, [column]), vector.as_pointer()) for start in starts]
                in_lanes = [cgutils.gep(builder, builder.gep(entries, [column]), lane) for lane in range(LANES)]
                copy(in_rows, in_lanes, lambda loaded: _transposed(builder, loaded))
            with cgutils.for_range_slice(builder, in_squares, length, length.type(1)) as (column, _):
                entry = builder.bitcast(builder.gep(entries, [column]), number.as_pointer())
                in_lanes = [cgutils.gep(builder, entry, lane) for lane in range(LANES)]
                copy([builder.gep(start, [column]) for start in starts], in_lanes, list)

        return (types.none(array, rows, vectors), generate) if array.layout == "C" else None

    return move


rows_to_lanes, lanes_to_rows = _mover(True), _mover(False)
"""``(array, rows, vectors)``: lane l of the vectors is row ``rows[l]`` of an array in double precision.

The array is read as a flat list of rows, each of which has as many numbers as there are vectors.
"""


@rule
def next_rows(first: int, count: int, rows: np.ndarray) -> None:
    """Give the lanes the rows from ``first`` on. The last of all rows is repeated in the lanes that stay empty."""
    for lane in range(LANES):
        rows[lane] = min(first + lane, count - 1)


@rule
def fill_vectors(target: Vectors, value: Any) -> None:
    for i in range(target.shape[0]):
        target[i] = value
