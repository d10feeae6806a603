"""Operations on vectors of int8, beside those of simd.py. Both sides of each are vectors."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rpnc.jit.lanes import Lanes
from rpnc.jit.simd import VectorType, lowered


def _of_two(body: Callable[[Lanes, Lanes], Lanes]) -> Any:
    @intrinsic
    def function(context: Any, x: Any, y: Any) -> Any:
        return x(x, y), lowered(body)

    return function


xor = _of_two(lambda x, y: x.emit("xor", y.value))
add_saturated = _of_two(lambda x, y: x.call("sadd.sat", y))
subtract_saturated = _of_two(lambda x, y: x.call("ssub.sat", y))
# x, negated where y is negative
with_sign_of = _of_two(lambda x, y: y.compare("<", 0).emit("select", (-x).value, x.value))

# These take their lanes as sizes, from 0 to 255.
smaller = _of_two(lambda x, y: x.call("umin", y))
larger = _of_two(lambda x, y: x.call("umax", y))
excess = _of_two(lambda x, y: x.call("usub.sat", y))  # x - y, or 0 if y is larger
shifted_down = _of_two(lambda x, y: x.emit("lshr", y.value))


@intrinsic
def size_of(context: Any, x: Any) -> Any:
    """The absolute value, from 0 to 128."""
    return x(x), lowered(lambda v: v.compare("<", 0).emit("select", (-v).value, v.value))


@intrinsic
def where_equal(context: Any, x: Any, y: Any, if_equal: Any, otherwise: Any) -> Any:
    def body(left: Lanes, right: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
        return left.compare("==", right).emit("select", chosen.value, other.value)

    return x(x, y, if_equal, otherwise), lowered(body)


@intrinsic
def any_negative(context: Any, x: Any) -> Any:
    def body(v: Lanes) -> Any:
        mask = ir.IntType(len(v))
        return v.builder.icmp_unsigned("!=", v.builder.bitcast(v.compare("<", 0).value, mask), mask(0))

    return types.boolean(x), lowered(body)


@intrinsic(prefer_literal=True)
def filled(context: Any, value: Any, lanes: Any) -> Any:
    """A vector with the same whole number in each lane. `lanes` must be a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        return Lanes.splat(builder, context.cast(builder, values[0], value, types.int8), lanes.literal_value).value

    return VectorType(types.int8, lanes.literal_value)(value, lanes), generate
