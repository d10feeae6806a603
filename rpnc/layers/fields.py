"""The frame's own field types, and the checks of what users put in its fields."""

import operator
from typing import Any

from scapy.fields import Field, XStrField
from scapy.packet import Packet
from scapy.volatile import RandByte, RandNum, VolatileValue

from rpnc import wire
from rpnc.errors import InputError


class _RandSack(VolatileValue):
    def _fix(self) -> list[tuple[int, int]]:
        return [(int(RandByte()), int(RandByte())) for _ in range(int(RandNum(0, wire.SACK_BLOCKS)))]


class SackField(Field):
    """A list of (first seq, count) pairs."""

    islist = 1

    def randval(self) -> VolatileValue:
        return _RandSack()


class BytesField(XStrField):
    def i2repr(self, pkt: Packet | None, x: bytes | None) -> str:
        return "None" if x is None else f"<{len(x)} bytes>"


def number(name: str, value: Any, bits: int) -> int:
    try:
        number = operator.index(getattr(value, "value", value))
    except TypeError:
        raise InputError(f"RPNC: {name} must be a whole number, not {value!r}") from None
    if not 0 <= number < 1 << bits:
        raise InputError(f"RPNC: {name}={number} does not fit in {bits} bits")
    return number


def blocks(sack: Any) -> list[tuple[int, int]]:
    try:
        pairs = [(first, count) for first, count in sack or ()]
    except (TypeError, ValueError):
        raise InputError(f"RPNC: sack must be a list of (first seq, count) pairs, not {sack!r}") from None
    if len(pairs) > wire.SACK_BLOCKS:
        raise InputError(f"RPNC: a header holds at most {wire.SACK_BLOCKS} SACK blocks, not {len(pairs)}")
    return [(number("a SACK block's seq", first, 8), number("a SACK count", count, 8)) for first, count in pairs]
