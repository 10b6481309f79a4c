"""A vector type for the kernels: 8 numbers in double precision, or 16 in single precision, side by side.

Each place in a vector is a *lane*. Arithmetic and comparisons work lane by lane, and a plain number stands for itself
in every lane. A complex vector is a pair of real vectors. A comparison gives a *mask*, which is a vector of Booleans.

The code is portable. LLVM turns one operation into one instruction with AVX-512, into two with AVX2, and into four
with SSE2 or on ARM. No sum is reordered, so the result in a lane never depends on the other lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_cast, lower_getattr, models, register_model, type_callable

BYTES = 64
LANES, SINGLE_LANES = BYTES // 8, BYTES // 4
Vector = Any
Mask = Any
"""Annotations for values that exist only in compiled code."""
_FLAGS = ("contract", "nsz")  # a product and a sum may become one fused instruction
_INDEX = ir.IntType(32)


class VectorType(types.Type):
    """Numba's type of a vector. ``part`` is the type of a real lane."""

    def __init__(self, part: Any, lanes: int, is_complex: bool = False) -> None:
        self.part, self.lanes, self.is_complex = part, lanes, is_complex
        super().__init__(f"Vector({part}, {lanes}, complex={is_complex})")

    @classmethod
    def of(cls, number: Any) -> "VectorType":
        """Return the type of a vector whose lanes have the type of this number."""
        part = getattr(number, "underlying_float", number)
        return cls(part, 8 * BYTES // part.bitwidth, isinstance(number, types.Complex))

    @property
    def real(self) -> "VectorType":
        return VectorType(self.part, self.lanes)

    @property
    def mask(self) -> "VectorType":
        return VectorType(types.boolean, self.lanes)

    def unify(self, typing: Any, other: Any) -> "VectorType | None":
        """Let a sum start as ``0.0`` or ``0j``, and become a vector."""
        return common_type(self, other)

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if common_type(self, other) == self else None


def common_type(*kinds: Any) -> VectorType | None:
    """Return the type in which vectors and plain numbers can be combined, or None if there is no such type."""
    real = {kind.real for kind in kinds if isinstance(kind, VectorType)}
    if len(real) != 1 or not all(isinstance(kind, VectorType | types.Number | types.Boolean) for kind in kinds):
        return None
    (found,) = real
    is_complex = any(isinstance(kind, types.Complex) or getattr(kind, "is_complex", False) for kind in kinds)
    return VectorType(found.part, found.lanes, is_complex)


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        real = ir.VectorType(manager.lookup(kind.part).get_value_type(), kind.lanes)
        super().__init__(manager, kind, ir.ArrayType(real, 2) if kind.is_complex else real)


def _parts(builder: Any, value: Any) -> list[Any]:
    """Return the one real vector of a real value, or the two of a complex value."""
    return cgutils.unpack_tuple(builder, value) if isinstance(value.type, ir.ArrayType) else [value]


def _joined(builder: Any, parts: list[Any]) -> Any:
    return cgutils.pack_array(builder, parts) if len(parts) == 2 else parts[0]


def shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    """Return the lanes at these places, counted through the first vector and then through the second."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(places)), places))


@lower_cast(types.Number, VectorType)
@lower_cast(types.Boolean, VectorType)
@lower_cast(VectorType, VectorType)
def _widen(context: Any, builder: Any, given: Any, wanted: VectorType, value: Any) -> Any:
    """Repeat a number in every lane, and give a real value the imaginary part 0 if a complex one is wanted."""
    zero = ir.Constant(context.get_value_type(wanted.real), None)
    if isinstance(given, VectorType):
        parts = _parts(builder, value)
    else:
        numbers = cgutils.unpack_tuple(builder, value, 2) if isinstance(given, types.Complex) else [value]
        numbers = [
            context.cast(builder, each, getattr(given, "underlying_float", given), wanted.part) for each in numbers
        ]
        firsts = [builder.insert_element(zero, number, _INDEX(0)) for number in numbers]
        parts = [shuffled(builder, first, first, [0] * wanted.lanes) for first in firsts]
    return _joined(builder, [*parts, zero][: 1 + wanted.is_complex])


def _operation(*functions: Any, arity: int = 2, result: Callable[[VectorType], Any] = lambda kind: kind) -> Any:
    """Define functions for vectors. ``emit(builder, *arguments)`` gets and returns each value as its list of parts."""

    def define(emit: Callable[..., list[Any]]) -> None:
        def typer(*kinds: Any) -> Any:
            found = common_type(*kinds)
            return found and result(found)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            real = common_type(*signature.args).real  # type: ignore[union-attr]
            arguments = [
                _parts(builder, context.cast(builder, value, kind, common_type(real, kind)))
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return _joined(builder, emit(builder, *arguments))

        pairs = [
            (VectorType, VectorType),
            (VectorType, types.Any),
            (types.Number, VectorType),
            (types.Boolean, VectorType),
        ]
        for function in functions:
            type_callable(function)(lambda _: (lambda a, b: typer(a, b)) if arity == 2 else (lambda a: typer(a)))
            for kinds in pairs if arity == 2 else [(VectorType,)]:
                lower_builtin(function, *kinds)(lower)

    return define


def _declared(name: str, text: str) -> Any:
    """Return a new function that only compiled code can call."""

    def function(*arguments: Any) -> Any:
        raise NotImplementedError(f"{name} exists only in compiled code.")

    function.__name__ = function.__qualname__ = name
    function.__doc__ = text
    return function


as_complex = _declared("as_complex", "Join a real and an imaginary part.")
conj = _declared("conj", "Return the complex conjugate.")
inner = _declared("inner", "Return Re(conj(a) b), the inner product of two points of the plane.")
larger = _declared("larger", "Return a where a > b. Otherwise, and so also for NaN, return b.")
smaller = _declared("smaller", "Return a where a < b. Otherwise, and so also for NaN, return b.")
sqrt = _declared("sqrt", "Return the square root.")
floor = _declared("floor", "Round down to a whole number.")
power_of_two = _declared("power_of_two", "Return 2^n in double precision, for whole numbers n from -1022 to 1023.")
any_lane = _declared("any_lane", "Return whether a mask is true in some lane.")
sum_of_lanes = _declared("sum_of_lanes", "Return the sum over the lanes of a real vector.")


@_operation(operator.add, operator.iadd)
def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    both = [builder.fadd(*pair, flags=_FLAGS) for pair in zip(a, b, strict=False)]
    return both + a[len(b) :] + b[len(a) :]


@_operation(operator.sub, operator.isub)
def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    both = [builder.fsub(*pair, flags=_FLAGS) for pair in zip(a, b, strict=False)]
    return both + a[len(b) :] + [builder.fneg(part) for part in b[len(a) :]]


@_operation(operator.mul, operator.imul)
def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(first, second, flags=_FLAGS) for first in a for second in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3], flags=_FLAGS), builder.fadd(*products[1:3], flags=_FLAGS)]


@_operation(operator.truediv)
def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (real_divisor,) = b
    return [builder.fdiv(part, real_divisor, flags=_FLAGS) for part in a]


@_operation(inner, result=lambda kind: kind.real)
def _inner(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    first, second = (builder.fmul(*pair, flags=_FLAGS) for pair in zip(a, b, strict=True))
    return [builder.fadd(first, second, flags=_FLAGS)]


@_operation(any_lane, arity=1, result=lambda kind: types.boolean)
def _any_lane(builder: Any, mask: list[Any]) -> list[Any]:
    bits = ir.IntType(mask[0].type.count)
    return [builder.icmp_unsigned("!=", builder.bitcast(mask[0], bits), bits(0))]


@_operation(sum_of_lanes, arity=1, result=lambda kind: kind.part)
def _sum_of_lanes(builder: Any, a: list[Any]) -> list[Any]:
    (total,) = a
    while half := total.type.count // 2:
        halves = (shuffled(builder, total, total, list(range(start, start + half))) for start in (0, half))
        total = builder.fadd(*halves, flags=_FLAGS)
    return [builder.extract_element(total, _INDEX(0))]


@_operation(power_of_two, arity=1)
def _power_of_two(builder: Any, n: list[Any]) -> list[Any]:
    """Write n into the exponent of a number. Adding 2^52 moves a whole number into the lowest bits."""
    (real,) = n
    words = ir.VectorType(ir.IntType(64), LANES)
    biased = builder.fadd(real, ir.Constant(real.type, [2.0**52 + 1023] * LANES), flags=_FLAGS)
    return [builder.bitcast(builder.shl(builder.bitcast(biased, words), ir.Constant(words, [52] * LANES)), real.type)]


def _define_library_call(function: Any, name: str) -> None:
    @_operation(function, arity=1)
    def emit(builder: Any, a: list[Any]) -> list[Any]:
        (real,) = a
        symbol = f"llvm.{name}.v{real.type.count}{real.type.element.intrinsic_name}"
        prototype = ir.FunctionType(real.type, [real.type])
        return [builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), a)]


def _define_comparison(function: Any, sign: str) -> None:
    _operation(function, result=lambda kind: kind.mask)(lambda builder, a, b: [builder.fcmp_ordered(sign, *a, *b)])


for _function, _name in ((sqrt, "sqrt"), (abs, "fabs"), (floor, "floor")):
    _define_library_call(_function, _name)
for _function, _name in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define_comparison(_function, _name)
_define_comparison(operator.eq, "==")
_operation(operator.neg, arity=1)(lambda builder, a: [builder.fneg(part) for part in a])
_operation(conj, arity=1)(lambda builder, a: [a[0], builder.fneg(a[1])])
_operation(as_complex, result=lambda kind: VectorType(kind.part, kind.lanes, True))(lambda builder, a, b: a + b)
_operation(larger)(lambda builder, a, b: [builder.select(builder.fcmp_ordered(">", *a, *b), *a, *b)])
_operation(smaller)(lambda builder, a, b: [builder.select(builder.fcmp_ordered("<", *a, *b), *a, *b)])
_operation(operator.and_, operator.iand)(lambda builder, a, b: [builder.and_(*a, *b)])
_operation(operator.or_, operator.ior)(lambda builder, a, b: [builder.or_(*a, *b)])
_operation(operator.xor, operator.ixor)(lambda builder, a, b: [builder.xor(*a, *b)])
_operation(operator.invert, arity=1)(lambda builder, a: [builder.not_(*a)])


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return a in the lanes where the mask is true, and b in the others."""
    if not isinstance(mask, VectorType):
        return None  # the mask may have started as True or False, and Numba asks again once it is a vector
    kind = common_type(VectorType.of(types.float64 if mask.lanes == LANES else types.float32), a, b)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = zip(_parts(builder, values[1]), _parts(builder, values[2]), strict=True)
        return _joined(builder, [builder.select(values[0], *pair) for pair in choices])

    return kind(mask, kind, kind), generate  # type: ignore[misc]


@intrinsic
def in_lane(typing: Any, vector: Any, lane: Any) -> Any:
    """Return the value in one lane of a real vector or of a mask."""
    if not isinstance(vector, VectorType):
        return None  # as in ``where``
    return vector.part(vector, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = VectorType

    def resolve_real(self, kind: VectorType) -> VectorType:
        return kind.real

    resolve_imag = resolve_real


lower_getattr(VectorType, "real")(lambda context, builder, kind, value: _parts(builder, value)[0])
lower_getattr(VectorType, "imag")(lambda context, builder, kind, value: _parts(builder, value)[1])
