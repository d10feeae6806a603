"""Frames outside a session: each is sent once, with flag S alone."""

import math
from collections import Counter, deque

from rpnc import wire
from rpnc.link.packing import Packer

# A frame in two pieces is twice as easy to lose. So splitting stops for this long after one of the peer's goes missing.
_GAP_MEMORY_S = 3.0
# After 256 lost frames the numbers would seem to follow on, and a piece would join the wrong frame.
# So a piece waits for the next one for only this many frame positions.
_PIECE_LIFE_POSITIONS = 100
_MAX_OWED_ACKS = wire.SEQ_MODULUS // 2  # any more, and a number would not say which frame it means


def is_datagram_ack(header: wire.Header) -> bool:
    """`packed` means nothing without data, so it marks these ACKs. No session may take one for a cumulative ACK."""
    return header.flags == wire.FLAG_A and bool(header.packed)


class Datagrams:
    """`position_s` is one frame's share of a slot."""

    def __init__(self, position_s: float, drops: Counter[str]) -> None:
        self._piece_life_s = _PIECE_LIFE_POSITIONS * position_s
        self._drops = drops
        self._sent_seq = 0
        # The peer's datagrams
        self._heard_seq = 0
        self._heard_s = -math.inf
        self._gap_s = -math.inf  # when their numbers last skipped
        self._owed_acks: deque[int] = deque(maxlen=_MAX_OWED_ACKS)

    def send(self, packer: Packer, now_s: float) -> bytes | None:
        section = packer.section(may_split=now_s - self._gap_s > _GAP_MEMORY_S)
        if section is None:
            return None
        self._sent_seq = (self._sent_seq + 1) % wire.SEQ_MODULUS
        return wire.build(section.data, flags=wire.FLAG_S, packed=section.packed, seq=self._sent_seq)

    def hear(self, seq: int, now_s: float) -> bool:
        """Gives whether the datagram follows straight on the last one, so that their pieces may be joined."""
        is_next = wire.seq_ahead(seq, self._heard_seq) == 1
        is_recent = now_s - self._heard_s < self._piece_life_s
        if not is_next:
            self._gap_s = now_s
        self._heard_seq = seq
        self._heard_s = now_s
        return is_next and is_recent

    def owe_ack(self, seq: int) -> None:
        """Each datagram gets an ACK of its own, so that whoever crafted it learns that it arrived."""
        if len(self._owed_acks) == _MAX_OWED_ACKS:
            self._drops["unsent_ack"] += 1  # the oldest, which the new one pushes out
        self._owed_acks.append((seq + 1) % wire.SEQ_MODULUS)

    def ack(self) -> bytes | None:
        if not self._owed_acks:
            return None
        return wire.build(flags=wire.FLAG_A, packed=1, ack=self._owed_acks.popleft())

    def forget_acks(self) -> None:
        """The peer has a session, and so no use for them."""
        self._owed_acks.clear()
