"""The frame's own field types, and the checks of what users put in its fields."""

import operator
from typing import Any

from scapy.base_classes import SetGen
from scapy.fields import ByteField, Field, RawVal, XLEIntField, XStrField
from scapy.packet import Packet
from scapy.volatile import RandByte, RandNum, VolatileValue

from rpnc import wire
from rpnc.errors import InputError
from rpnc.layers.numbers import WIDE_BITS, WIDE_BLOCKS, WIDE_COUNT_BITS, WIDE_DISTANCE_BITS, WIDE_MODULUS, Numbers


class SlotIdField(ByteField):
    def randval(self) -> None:  # type: ignore[override]
        """`fuzz` leaves it to the sending node. The relay drops a frame whose IDs name others than its sender."""


class _RandSack(VolatileValue):
    def _fix(self) -> list[tuple[int, int]]:
        return [(int(RandByte()), int(RandByte())) for _ in range(int(RandNum(0, wire.SACK_BLOCKS)))]


class SackField(Field):
    """A list of (first seq, count) pairs."""

    islist = 1

    def randval(self) -> VolatileValue:
        return _RandSack()


class WideSackField(SackField):
    def randval(self) -> None:  # type: ignore[override]
        """`fuzz` leaves it alone, since random blocks would lie too far from `ack` to be built."""


class BytesField(XStrField):
    def i2repr(self, pkt: Packet | None, x: bytes | None) -> str:
        return "None" if x is None else f"<{len(x)} bytes>"


def width_bits(field: Field) -> int:
    return round(8 * field.sz)


def _one_value(packet: Packet, name: str) -> Any:
    """What a build would use: the first value of a list or range, or one draw of a random value."""
    field, value = packet.getfield_and_val(name)
    if not field.islist:
        value = next(iter(SetGen(value)), None)
    if isinstance(value, RawVal) and 8 * len(value) != width_bits(field):
        raise InputError(f"RPNC: {name} holds {width_bits(field)} bits, and this RawVal has {8 * len(value)}")
    return value._fix() if isinstance(value, VolatileValue) else value


def _fitting(name: str, value: Any, bits: int) -> int:
    try:
        whole = operator.index(getattr(value, "value", value))
    except TypeError:
        raise InputError(f"RPNC: {name} must be a whole number, not {value!r}") from None
    if not 0 <= whole < 1 << bits:
        raise InputError(f"RPNC: {name}={whole} does not fit in {bits} bits")
    return whole


def number(packet: Packet, name: str, if_none: int = 0) -> int:
    field, value = packet.get_field(name), _one_value(packet, name)
    if isinstance(value, RawVal):
        return int.from_bytes(bytes(value), "little" if isinstance(field, XLEIntField) else "big")
    return if_none if value is None else _fitting(name, value, width_bits(field))


def sack_blocks(
    packet: Packet, most: int = wire.SACK_BLOCKS, seq_bits: int = 8, count_bits: int = 8
) -> list[tuple[int, int]]:
    sack = _one_value(packet, "sack")
    if isinstance(sack, RawVal):
        return wire.parse_sack(bytes(sack))
    try:
        pairs = [(first, count) for first, count in sack or ()]
    except (TypeError, ValueError):
        raise InputError(f"RPNC: sack must be a list of (first seq, count) pairs, not {sack!r}") from None
    if len(pairs) > most:
        raise InputError(f"RPNC: a header holds at most {most} SACK blocks, not {len(pairs)}")
    return [
        (_fitting("a SACK block's seq", first, seq_bits), _fitting("a SACK count", count, count_bits))
        for first, count in pairs
    ]


def wide_numbers(packet: Packet) -> Numbers:
    ack = number(packet, "ack")
    sack = sack_blocks(packet, WIDE_BLOCKS, WIDE_BITS, WIDE_COUNT_BITS)
    for first, _count in sack:
        _fitting("a SACK block's distance from ack", (first - ack) % WIDE_MODULUS, WIDE_DISTANCE_BITS)
    return Numbers(number(packet, "seq"), ack, sack)
