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
HEADER = struct.Struct(">BBHHBB8s")
FCS_AT = FRAME_BYTES - 4
DATA_BYTES = FCS_AT - HEADER.size
ETHER_HEADER_BYTES = 14
SACK_BLOCKS = 4
SEQ_MODULUS = 256
FLAG_A, FLAG_S = 1, 2
ID_BYTE = {"a": 0, "b": 1}
# pcap link types USER0 and USER1: a bare frame, and one behind the radio pseudo-header.
LINKTYPE_FRAME, LINKTYPE_RADIO = 147, 148

# CRC-32 is affine, so the XOR of two valid frames misses the plain rule by exactly this.
XOR_RESIDUE = zlib.crc32(bytes(FCS_AT))

Sack = Sequence[tuple[int, int]]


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
    used = len(raw.rstrip(b"\0"))
    return list(zip(raw[:used:2], raw[1::2], strict=False)) if used else []


def parse_header(frame: bytes) -> Header:
    return _parse_header(frame[: HEADER.size])


@functools.lru_cache(maxsize=1)  # each layer of the link reads it in turn
def _parse_header(start: bytes) -> Header:
    slot_a, slot_b, check, word, seq, ack, sack = HEADER.unpack(start)
    return Header(slot_a, slot_b, check, word >> 5, word >> 3 & 3, word >> 1 & 3, word & 1, seq, ack, parse_sack(sack))


def pack_header(header: Header) -> bytes:
    word = header.len << 5 | header.flags << 3 | header.nsack << 1 | header.packed
    sack = b"".join(map(bytes, header.sack))
    return HEADER.pack(header.slot_a, header.slot_b, header.check, word, header.seq, header.ack, sack)


def data_of(frame: bytes, header: Header) -> bytes:
    return frame[HEADER.size : HEADER.size + min(header.len, DATA_BYTES)]


def kind(frame: bytes) -> str:
    """Whose frame this is, by its slot IDs: "beacon", "a", "b" or "xor"."""
    return ("beacon", "a", "b", "xor")[(frame[0] != 0) + 2 * (frame[1] != 0)]


def fcs(frame: bytes) -> int:
    """The right FCS, by the rule that the slot IDs choose."""
    return zlib.crc32(frame[:FCS_AT]) ^ (XOR_RESIDUE if frame[0] and frame[1] else 0)


def fcs_ok(frame: bytes) -> bool:
    return len(frame) == FRAME_BYTES and fcs(frame) == int.from_bytes(frame[FCS_AT:], "little")


def _digests(frame: bytes) -> int:
    return int.from_bytes(hashlib.sha256(frame[4:FCS_AT]).digest()[:4], "big")


_BEACON_DIGESTS = _digests(bytes(FRAME_BYTES))


def _checks(frame: bytes) -> tuple[int, int]:
    """For A and for B. Were they alike, a collision of equal frames would pass any wrong partner."""
    return divmod(_digests(frame) ^ _BEACON_DIGESTS, 1 << 16)


def check(frame: bytes) -> int:
    """The right `check`: a non-linear digest, which exposes a frame XORed with the wrong partner."""
    return _checks(frame)[frame[1] != 0]


def check_ok(frame: bytes) -> bool:
    return check(frame) == int.from_bytes(frame[2:4], "big")


def seal(frame: bytes, *, keep_check: bool = False, keep_fcs: bool = False) -> bytes:
    """Fill in `check` and the FCS."""
    if not keep_check:
        frame = frame[:2] + check(frame).to_bytes(2, "big") + frame[4:]
    return frame if keep_fcs else frame[:FCS_AT] + fcs(frame).to_bytes(4, "little")


def build(data: bytes = b"", *, flags: int = 0, packed: int = 0, seq: int = 0, ack: int = 0, sack: Sack = ()) -> bytes:
    """A valid frame with no slot ID yet."""
    header = pack_header(Header(0, 0, 0, len(data), flags, max(len(sack) - 1, 0), packed, seq, ack, sack))
    return seal((header + data).ljust(FRAME_BYTES, b"\0"))


def stamp(frame: bytes, role: str, slot_id: int) -> bytes:
    """Give a frame its sender's slot ID. A given ID stays, as does a wrong `check` or FCS."""
    if frame[0] or frame[1]:
        return frame
    start = bytes((slot_id, 0) if role == "a" else (0, slot_id)) + frame[2:4]
    if role == "b" and (checks := _checks(frame))[0] == int.from_bytes(frame[2:4], "big"):
        start = start[:2] + checks[1].to_bytes(2, "big")
    body = start + frame[4:FCS_AT]
    return body + (int.from_bytes(frame[FCS_AT:], "little") ^ fcs(frame) ^ fcs(body)).to_bytes(4, "little")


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
