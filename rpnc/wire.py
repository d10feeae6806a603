"""The frame as bytes: sizes, both CRC rules, the `check` digest and XOR. See docs/protocol.md.

The Scapy layers, the modem and the link all take these from here, so the relay needs no Scapy.
"""

import functools
import hashlib
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from rpnc.errors import InputError

FRAME_BYTES = 1536
# Slot IDs of A and B, check, a word of bit fields, seq, ack, SACK blocks
HEADER = struct.Struct(">BBHHBB8s")
_CHECK_AT = 2
_CHECK_BYTES = 2
_CHECKED_AT = _CHECK_AT + _CHECK_BYTES  # the digest covers all from here up to the FCS
_FCS_BYTES = 4
FCS_AT = FRAME_BYTES - _FCS_BYTES
DATA_BYTES = FCS_AT - HEADER.size
ETHER_HEADER_BYTES = 14
SACK_BLOCKS = 4
SEQ_MODULUS = 256
SLOT_IDS = 255  # from 1 up; 0 means that this node did not send
_SLOT_A_AT = 0
_SLOT_B_AT = 1
ID_BYTE = {"a": _SLOT_A_AT, "b": _SLOT_B_AT}
PEERS = {"a": "b", "b": "a"}

# The word of bit fields, from the top: len (11 bits), flags (2), nsack (2), packed (1)
_LEN_SHIFT = 5
_FLAGS_SHIFT = 3
_NSACK_SHIFT = 1
_FLAGS_MASK = 0b11
_NSACK_MASK = 0b11
_PACKED_MASK = 0b1
FLAG_A = 1  # acknowledges
FLAG_S = 2  # carries data

# pcap link types
LINKTYPE_FRAME = 147  # USER0: a bare frame
LINKTYPE_RADIO = 148  # USER1: a frame behind the radio pseudo-header

# CRC-32 is affine, so the XOR of two valid frames misses the plain rule by exactly this.
XOR_RESIDUE = zlib.crc32(bytes(FCS_AT))

Sack = Sequence[tuple[int, int]]  # each block's first number and count


class Header(NamedTuple):
    slot_a: int
    slot_b: int
    check: int
    len: int
    flags: int
    nsack: int
    packed: int
    seq: int
    ack: int
    sack: Sack


def parse_sack(raw: bytes) -> list[tuple[int, int]]:
    """The blocks up to the last one that holds any set bit, so that rebuilding gives the same bytes."""
    used_bytes = len(raw.rstrip(b"\0"))
    if not used_bytes:
        return []
    firsts = raw[:used_bytes:2]
    counts = raw[1::2]
    return list(zip(firsts, counts, strict=False))


def parse_header(frame: bytes) -> Header:
    return _parse_header(frame[: HEADER.size])


@functools.lru_cache(maxsize=1)  # each layer of the link reads it in turn
def _parse_header(start: bytes) -> Header:
    slot_a, slot_b, check, word, seq, ack, sack = HEADER.unpack(start)
    length = word >> _LEN_SHIFT
    flags = (word >> _FLAGS_SHIFT) & _FLAGS_MASK
    nsack = (word >> _NSACK_SHIFT) & _NSACK_MASK
    packed = word & _PACKED_MASK
    return Header(slot_a, slot_b, check, length, flags, nsack, packed, seq, ack, parse_sack(sack))


def pack_header(header: Header) -> bytes:
    word = (header.len << _LEN_SHIFT) | (header.flags << _FLAGS_SHIFT) | (header.nsack << _NSACK_SHIFT) | header.packed
    sack = b"".join(map(bytes, header.sack))
    return HEADER.pack(header.slot_a, header.slot_b, header.check, word, header.seq, header.ack, sack)


def data_of(frame: bytes, header: Header) -> bytes:
    return frame[HEADER.size : HEADER.size + min(header.len, DATA_BYTES)]


def kind(frame: bytes) -> str:
    """Whose frame this is, by its slot IDs: "beacon", "a", "b" or "xor"."""
    from_a = frame[_SLOT_A_AT] != 0
    from_b = frame[_SLOT_B_AT] != 0
    if from_a and from_b:
        return "xor"
    if from_a:
        return "a"
    if from_b:
        return "b"
    return "beacon"


def fcs(frame: bytes) -> int:
    """The right FCS, by the rule that the slot IDs choose."""
    plain = zlib.crc32(frame[:FCS_AT])
    if frame[_SLOT_A_AT] and frame[_SLOT_B_AT]:
        return plain ^ XOR_RESIDUE
    return plain


def _stated_fcs(frame: bytes) -> int:
    return int.from_bytes(frame[FCS_AT:], "little")


def _with_fcs(frame: bytes, value: int) -> bytes:
    return frame[:FCS_AT] + value.to_bytes(_FCS_BYTES, "little")


def fcs_ok(frame: bytes) -> bool:
    return len(frame) == FRAME_BYTES and fcs(frame) == _stated_fcs(frame)


def _digest(frame: bytes) -> int:
    """As long as two checks."""
    return int.from_bytes(hashlib.sha256(frame[_CHECKED_AT:FCS_AT]).digest()[: 2 * _CHECK_BYTES], "big")


_BEACON_DIGEST = _digest(bytes(FRAME_BYTES))  # taken out of every digest, so that a beacon's check is 0


def _checks(frame: bytes) -> tuple[int, int]:
    """The right `check` if the frame is A's, and if it is B's.

    Were they alike, equal frames from A and B would cancel in their XOR, and any frame subtracted from that would
    come back with a right check. So each node takes its own half of the digest.
    """
    return divmod(_digest(frame) ^ _BEACON_DIGEST, 1 << (8 * _CHECK_BYTES))


def check(frame: bytes) -> int:
    """The right `check`.

    The XOR of any three valid frames has a right FCS, so the FCS cannot tell that the wrong frame was subtracted from
    an XOR. This digest is not linear, and can.
    """
    for_a, for_b = _checks(frame)
    return for_b if frame[_SLOT_B_AT] else for_a


def _stated_check(frame: bytes) -> int:
    return int.from_bytes(frame[_CHECK_AT:_CHECKED_AT], "big")


def _with_check(frame: bytes, value: int) -> bytes:
    return frame[:_CHECK_AT] + value.to_bytes(_CHECK_BYTES, "big") + frame[_CHECKED_AT:]


def check_ok(frame: bytes) -> bool:
    return check(frame) == _stated_check(frame)


def seal(frame: bytes, *, keep_check: bool = False, keep_fcs: bool = False) -> bytes:
    """Fill in `check` and the FCS."""
    if not keep_check:
        frame = _with_check(frame, check(frame))
    if not keep_fcs:
        frame = _with_fcs(frame, fcs(frame))
    return frame


def build(data: bytes = b"", *, flags: int = 0, packed: int = 0, seq: int = 0, ack: int = 0, sack: Sack = ()) -> bytes:
    """A valid frame with no slot ID yet."""
    slot_a = slot_b = unsealed_check = 0
    nsack = max(len(sack) - 1, 0)
    header = pack_header(Header(slot_a, slot_b, unsealed_check, len(data), flags, nsack, packed, seq, ack, sack))
    return seal((header + data).ljust(FRAME_BYTES, b"\0"))


def stamp(frame: bytes, role: str, slot_id: int) -> bytes:
    """Give a frame its sender's slot ID.

    Sealing it afresh would mend a frame that was crafted to be wrong. So a given ID stays, as does a wrong `check`,
    and a wrong FCS stays wrong in the same bits.
    """
    if frame[_SLOT_A_AT] or frame[_SLOT_B_AT]:
        return frame
    slot_ids = (slot_id, 0) if role == "a" else (0, slot_id)
    stamped = bytes(slot_ids) + frame[_CHECK_AT:]
    if role == "b":  # without an ID, it was sealed with A's check
        for_a, for_b = _checks(frame)
        if _stated_check(frame) == for_a:
            stamped = _with_check(stamped, for_b)
    wrong_bits = _stated_fcs(frame) ^ fcs(frame)
    return _with_fcs(stamped, fcs(stamped) ^ wrong_bits)


def xor(one: bytes, other: bytes) -> bytes:
    return (int.from_bytes(one, "little") ^ int.from_bytes(other, "little")).to_bytes(len(one), "little")


def subtract(coded: bytes, half: bytes) -> bytes | None:
    """The other half of an XOR frame, or None if `half` was not part of it."""
    other = xor(coded, half)
    return other if check_ok(other) else None


def whole_frame(frame: bytes) -> bytes:
    if len(frame) != FRAME_BYTES:
        raise InputError(f"an RPNC frame is {FRAME_BYTES} bytes, not {len(frame)}; build one with RPNC()/payload")
    return frame


def seq_ahead(seq: int, base: int) -> int:
    """How far `seq` is past `base`, from 0 to 255."""
    return (seq - base) % SEQ_MODULUS


BEACON = build()
