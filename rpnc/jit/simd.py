"""Vectors as values inside numba kernels.

They become portable LLVM vector types, which LLVM maps to whatever the CPU has. No operation is
fused or reordered, so results are the same on every CPU. bounds.py says when bounds are checked.

    x = load(samples, i, 8)             # 8 lanes of the array's type; the index may be a tuple
    store(out, i, x * conj(h) + 1j)     # + - * work between vectors, and with a scalar on the right
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rpnc.jit.bounds import check_vector
from rpnc.jit.lanes import I32, ComplexLanes, Lanes

Vector = Any  # how kernels annotate a vector
F32 = ir.FloatType()


class VectorType(types.Type):
    """numba's type for a vector."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"vector({dtype}, {lanes})")

    @property
    def is_complex(self) -> bool:
        return self.dtype == types.complex64


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    """A real vector is one LLVM vector. A complex one is a struct of two: the real parts, and the imaginary."""

    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = F32 if kind.is_complex else manager.lookup(kind.dtype).get_value_type()
        vector = ir.VectorType(element, kind.lanes)
        super().__init__(manager, kind, ir.LiteralStructType([vector] * 2) if kind.is_complex else vector)


def _unwrap(builder: Any, kind: Any, value: Any) -> Any:
    """An LLVM value as `Lanes` or `ComplexLanes`, if its numba type is a vector. `_wrap` is the way back."""
    if not isinstance(kind, VectorType):
        return value
    if kind.is_complex:
        return ComplexLanes(*(Lanes(builder, builder.extract_value(value, i)) for i in range(2)))
    return Lanes(builder, value)


def _wrap(builder: Any, result: Any) -> Any:
    if isinstance(result, ComplexLanes):
        return cgutils.make_anonymous_struct(builder, [result.real.value, result.imag.value])
    return result.value if isinstance(result, Lanes) else result


def lowered(body: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic's code generator, from a function of `Lanes` and `ComplexLanes`."""

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        arguments = [_unwrap(builder, *pair) for pair in zip(signature.args, values, strict=True)]
        return _wrap(builder, body(*arguments))

    return generate


def _splat(context: Any, builder: Any, kind: Any, value: Any, like: VectorType) -> Any:
    """A scalar in each lane, at the precision of `like`. A real one stays real, which halves a complex product."""
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, types.complex64, context.cast(builder, value, kind, like.dtype))
        return ComplexLanes(*(Lanes.splat(builder, part, like.lanes) for part in (number.real, number.imag)))
    element = types.float32 if like.is_complex else like.dtype
    return Lanes.splat(builder, context.cast(builder, value, kind, element), like.lanes)


def _binary(function: Any, body: Callable[[Any, Any], Any]) -> None:
    """Let `function` take a vector and either another vector or a scalar."""

    @type_callable(function)
    def _(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, VectorType) else None

    @lower_builtin(function, VectorType, VectorType)
    @lower_builtin(function, VectorType, types.Number)
    def _(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        left, right = signature.args
        if isinstance(right, VectorType):
            other = _unwrap(builder, right, values[1])
        else:
            other = _splat(context, builder, right, values[1], left)
        return _wrap(builder, body(_unwrap(builder, left, values[0]), other))


for _operator in (operator.add, operator.sub, operator.mul):
    _binary(_operator, _operator)
_binary(operator.iadd, operator.add)
_binary(operator.imul, operator.mul)
# Not compare and select: LLVM would turn a running minimum into masked stores, which are slow on AMD.
_binary(min, lambda x, y: x.call("minnum", y))
_binary(max, Lanes.maximum)


def _unary(body: Callable[[Any], Any], dtype: Any = None, lanes: int | None = None) -> Any:
    """An intrinsic of one vector. Its result has the same type and length, unless `dtype` or `lanes` is given."""

    @intrinsic
    def function(context: Any, vector: Any) -> Any:
        return VectorType(dtype or vector.dtype, lanes or vector.lanes)(vector), lowered(body)

    return function


def _to_int8(x: Lanes) -> Lanes:
    """The conversion cuts towards zero. With 128.5 added each lane is positive, so the cut rounds to the nearest."""
    shifted = (x.maximum(-127.0).minimum(127.0) + 128.5).convert("fptosi", I32)
    return (shifted - 128).convert("trunc", ir.IntType(8))


real = _unary(lambda x: x.real, types.float32)
imag = _unary(lambda x: x.imag, types.float32)
conj = _unary(lambda x: ComplexLanes(x.real, -x.imag))
norm = _unary(lambda x: x.real * x.real + x.imag * x.imag, types.float32)  # the squared magnitude
magnitude = _unary(lambda x: x.call("fabs"))  # of a real vector
reciprocal = _unary(lambda x: x.like(1.0).emit("fdiv", x.value))  # of a real vector
square_root = _unary(lambda x: x.call("sqrt"))  # of a real vector
to_float = _unary(lambda x: x.convert("sitofp", F32), types.float32)
whole_part = _unary(lambda x: x.convert("fptosi", I32).convert("sitofp", F32))  # of numbers that fit in int32
to_int8 = _unary(_to_int8, types.int8)  # rounds and saturates; NaN is safe
swap = _unary(lambda x: ComplexLanes(x.imag, x.real))  # the real and imaginary parts


def picker(indices: Any) -> Any:
    """A function that takes these lanes of a vector."""
    return _unary(lambda x: x.take(indices), lanes=len(indices))


@intrinsic
def join(context: Any, re: Any, im: Any) -> Any:
    """A complex vector from its parts."""
    return VectorType(types.complex64, re.lanes)(re, im), lowered(ComplexLanes)


@intrinsic
def pairs(context: Any, x: Any) -> Any:
    """A real vector of alternating I and Q as a complex vector."""

    def body(v: Lanes) -> ComplexLanes:
        return ComplexLanes(v.take(range(0, len(v), 2)), v.take(range(1, len(v), 2)))

    return VectorType(types.complex64, x.lanes // 2)(x), lowered(body)


@intrinsic
def total(context: Any, x: Any) -> Any:
    """The sum of the lanes, whose number is a power of two."""

    def body(v: Any) -> Any:
        if x.is_complex:
            return cgutils.make_anonymous_struct(v.real.builder, [v.real.total(), v.imag.total()])
        return v.total()

    return x.dtype(x), lowered(body)


@intrinsic(prefer_literal=True)
def splat(context: Any, scalar: Any, lanes: Any) -> Any:
    """A float32 or complex64 vector with the same number in each lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = VectorType(types.complex64 if isinstance(scalar, types.Complex) else types.float32, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        return _wrap(builder, _splat(context, builder, scalar, values[0], kind))

    return kind(scalar, lanes), generate


def _pointer(context: Any, builder: Any, signature: Any, values: Sequence[Any], vector: Any, lanes: int) -> Any:
    """The address of array[index], which are an intrinsic's first two arguments, as a pointer to an LLVM `vector`."""
    array, index = signature.args[:2]
    if isinstance(index, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True))
    else:
        parts = [(values[1], index)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    view = context.make_array(array)(context, builder, values[0])
    if context.enable_boundscheck:
        check_vector(context, builder, cgutils.unpack_tuple(builder, view.shape), indices, lanes)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, array, view, indices), vector.as_pointer())


@intrinsic(prefer_literal=True)
def load(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """So many elements of a C-contiguous array, from `index` on. `lanes` must be a constant."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    kind = VectorType(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        vector = ir.VectorType(F32, 2 * kind.lanes) if kind.is_complex else context.get_value_type(kind)
        flat = Lanes(builder, builder.load(_pointer(context, builder, signature, values, vector, kind.lanes), align=1))
        if kind.is_complex:
            return _wrap(builder, ComplexLanes(*(flat.take(range(i, len(flat), 2)) for i in range(2))))
        return flat.value

    return kind(array, index, lanes), generate


@intrinsic
def store(context: Any, array: Any, index: Any, x: Any) -> Any:
    """Write a vector into a C-contiguous array of its own type, from `index` on."""
    if array.dtype != x.dtype or array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        lanes = _unwrap(builder, x, values[2])
        flat = (lanes.real.interleave(lanes.imag) if x.is_complex else lanes).value
        builder.store(flat, _pointer(context, builder, signature, values, flat.type, x.lanes), align=1)

    return types.none(array, index, x), generate
