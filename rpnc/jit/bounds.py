"""Keeping kernels inside their arrays.

A check at each access would be slow. So a kernel begins with `require`, which states the sizes that it relies on. To
prove that those are enough, `make bounds-test` sets NUMBA_BOUNDSCHECK. Each access is then checked too: plain indexing
by numba, and vectors by `check_vector`.
"""

from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rpnc.errors import RPNCError


class SizeError(RPNCError, ValueError):
    """A kernel was given an array or a count that does not fit its other arguments."""


def _raise_unless(context: Any, builder: Any, condition: Any, error: type[Exception], message: str) -> None:
    """The message follows the name of the function that is being compiled."""
    with cgutils.if_unlikely(builder, builder.not_(condition)):
        function = f"{context.fndesc.modname}.{context.fndesc.qualname}"
        context.call_conv.return_user_exc(builder, error, (f"{function} {message}",))


@intrinsic
def require(context: Any, condition: Any) -> Any:
    """Raise SizeError unless the condition holds. Unlike `assert`, it stays under `python -O`."""

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        _raise_unless(context, builder, values[0], SizeError, "was given an array or a count of the wrong size")
        return context.get_dummy_value()

    return types.none(types.boolean), generate


def check_vector(context: Any, builder: Any, shape: Sequence[Any], indices: Sequence[Any], lanes: int) -> None:
    """Emit code that raises IndexError unless so many elements from these indices on lie within one row."""
    extents = [1] * (len(shape) - 1) + [lanes]
    is_inside = cgutils.true_bit
    for size, index, extent in zip(shape, indices, extents, strict=True):
        last_start = builder.sub(size, size.type(extent))
        is_inside = builder.and_(is_inside, builder.icmp_signed(">=", index, index.type(0)))
        is_inside = builder.and_(is_inside, builder.icmp_signed("<=", index, last_start))
    _raise_unless(context, builder, is_inside, IndexError, "reached outside an array with a vector")
