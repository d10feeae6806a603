"""The two forms of a header's `seq`, `ack` and SACK blocks. See "Frame" in docs/protocol.md.

A narrow frame's numbers have 8 bits, and a wide frame's 12. `wire.Header` holds the bytes as a narrow frame means them.
"""

from typing import NamedTuple

from rpnc import wire

WIDE_BITS = 12
WIDE_MODULUS = 1 << WIDE_BITS
WIDE_BLOCKS = wire.SACK_BLOCKS - 1  # the last block's place holds the high bits and the mark
# A wide block is 16 bits: how far past `ack` it begins, and its count.
WIDE_DISTANCE_BITS = 10
WIDE_COUNT_BITS = 6
# As the last block's count. A narrow window holds no run that is so long.
_WIDE_MARK = 255
# Every frame is asked whether it is wide, so `nsack` is read without parsing the header.
_NSACK_AT = 5
_NSACK_BITS = 0b110
_BYTE = 256
_NIBBLE = 16


class Numbers(NamedTuple):
    seq: int
    ack: int
    sack: wire.Sack


def is_wide(frame: bytes) -> bool:
    return frame[wire.HEADER.size - 1] == _WIDE_MARK and frame[_NSACK_AT] & _NSACK_BITS == _NSACK_BITS


def read_wide(header: wire.Header) -> Numbers:
    """Gives the blocks up to the last one that holds any set bit, so that rebuilding gives the same bytes."""
    *pairs, (high_bits, _mark) = header.sack
    seq_high, ack_high = divmod(high_bits, _NIBBLE)
    ack = ack_high * _BYTE + header.ack
    while pairs and pairs[-1] == (0, 0):
        pairs.pop()
    sack = []
    for high, low in pairs:
        distance, count = divmod(high * _BYTE + low, 1 << WIDE_COUNT_BITS)
        sack.append(((ack + distance) % WIDE_MODULUS, count))
    return Numbers(seq_high * _BYTE + header.seq, ack, sack)


def write_wide(numbers: Numbers) -> Numbers:
    """What `wire.Header` must hold to say these numbers. They wrap here."""
    seq_high, seq_low = divmod(numbers.seq % WIDE_MODULUS, _BYTE)
    ack_high, ack_low = divmod(numbers.ack % WIDE_MODULUS, _BYTE)
    pairs = [(0, 0)] * WIDE_BLOCKS
    for index, (first, count) in enumerate(numbers.sack):
        distance = (first - numbers.ack) % WIDE_MODULUS
        pairs[index] = divmod(distance << WIDE_COUNT_BITS | count, _BYTE)
    return Numbers(seq_low, ack_low, [*pairs, (seq_high * _NIBBLE + ack_high, _WIDE_MARK)])


def write_narrow(numbers: Numbers) -> Numbers:
    """Like `write_wide`."""
    sack = [(first % wire.SEQ_MODULUS, count) for first, count in numbers.sack]
    return Numbers(numbers.seq % wire.SEQ_MODULUS, numbers.ack % wire.SEQ_MODULUS, sack)
