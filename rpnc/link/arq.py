"""Selective repeat with SACK, end to end. It does no I/O and is told the time. See "ARQ" in docs/protocol.md.

Two things are numbered here. A section of data has a sequence number, `seq`, which it keeps however often it is sent.
Each transmission has an `order`, which only the sender knows. The radio loses frames but keeps their order, so once a
transmission has arrived, every earlier one that is still unacknowledged was lost.

On the wire a sequence number has 8 bits, so a repeat of an old frame could pass for a new frame 256 later. So the
sender never runs more than 128 ahead of its oldest unacknowledged frame. Of the 256 numbers, the 128 from the one that
the receiver expects are then new, and the others old. Numbers are unwrapped as they come in, and unbounded in here.
"""

import itertools
import math
import operator
from collections import Counter
from dataclasses import dataclass

from scapy.packet import Packet

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC
from rpnc.link.packing import Section
from rpnc.link.round_trip import RoundTrip

MAX_WINDOW = wire.SEQ_MODULUS // 2
PAPER_WINDOW = 0  # as a window: size it by the paper's formula
# Where frames get lost, so do ACKs. After a gap or a duplicate, the ACK therefore goes out this many times.
_ACK_REPEATS = 3
# One impossible ACK is a stray frame. So many in a row mean that the two ends count differently.
_OUT_OF_STEP_ACKS = 3


@dataclass(slots=True)
class _Flight:
    """A section that was sent, and that the peer's cumulative ACK has not yet passed.

    An ACK does not say which transmission of a section arrived. Crediting the latest could condemn frames that are
    still on their way. So an ACK is credited to the earliest that is not known to be lost: the `proof_` fields.
    """

    section: Section
    proof_order: int
    proof_sent_s: float
    # The latest transmission
    order: int = 0
    sent_s: float = 0.0
    repeated: bool = False


_BY_PROOF_ORDER = operator.attrgetter("proof_order")


class Arq:
    """Both directions of one session. `frames` is how many fit in a slot."""

    def __init__(
        self, slot_s: float, frames: int, window: int | None, counts: Counter[str], drops: Counter[str]
    ) -> None:
        self._slot_s = slot_s
        self._slot_frames = frames
        self._window = MAX_WINDOW if window is None else window
        self._counts = counts
        self._drops = drops
        # Sending
        self._base_seq = 0  # the peer's cumulative ACK: it has all before this
        self._next_seq = 0
        self._flights: dict[int, _Flight] = {}  # by seq, from the base up to the next
        self._unacked: dict[int, _Flight] = {}  # those that no SACK block has named, the longest-waiting first
        self._impossible_acks = 0  # in a row
        # Finding losses
        self.rtt = RoundTrip(slot_s)
        self.progress_s: float | None = None  # since when data has waited for any ACK; None if none waits
        self._next_order = 0
        self._arrived_order = -1  # this transmission, or a later one, has arrived
        self._backed_off_s = -math.inf
        # Receiving
        self._expected_seq = 0
        self._held: dict[int, Section] = {}  # by seq: those that wait behind a gap, the most recently heard last
        self._acks_owed = 0

    @property
    def window(self) -> int:
        """In sections. The paper's is as many as can be sent within one timeout."""
        if self._window != PAPER_WINDOW:
            return self._window
        timeout_slots = math.ceil(self.rtt.timeout_s / self._slot_s)
        return min(timeout_slots * self._slot_frames, MAX_WINDOW)

    @property
    def room(self) -> int:
        """How many more sections the window takes. The paper's window can shrink below what is in flight."""
        in_flight = self._next_seq - self._base_seq
        return max(self.window - in_flight, 0)

    @property
    def unconfirmed_frames(self) -> int:
        """Ethernet frames that were accepted, and may not have been delivered."""
        flights = list(self._flights.values())  # a copy, since the status is read from another thread
        return sum(flight.section.frames for flight in flights)

    @property
    def out_of_step(self) -> bool:
        """Whether the peer's numbers cannot be ours, as after a forged frame. Only a new session mends that."""
        return self._impossible_acks >= _OUT_OF_STEP_ACKS

    # Frames to the peer

    def send(self, section: Section, now_s: float) -> Packet:
        """Accept new data. The window must have room."""
        assert self.room
        if not self._flights:
            self.progress_s = now_s
        seq = self._next_seq
        self._next_seq += 1
        self._flights[seq] = _Flight(section, proof_order=self._next_order, proof_sent_s=now_s)
        return self._transmit(seq, now_s)

    def retransmission(self, now_s: float) -> Packet | None:
        """A frame that a later one has overtaken, or else one whose timeout has passed."""
        if not self._unacked:
            return None
        seq = next(iter(self._unacked))  # the longest-waiting, and so the first to fall due
        if self._is_overtaken(seq):
            # The lowest number goes first, since the peer can deliver nothing behind it.
            lowest_seq = min(itertools.takewhile(self._is_overtaken, self._unacked))
            return self._repeat(lowest_seq, now_s, surely_lost=True)
        return self._repeat_on_timeout(seq, now_s)

    def _is_overtaken(self, seq: int) -> bool:
        return self._unacked[seq].order < self._arrived_order

    def _repeat_on_timeout(self, seq: int, now_s: float) -> Packet | None:
        flight = self._unacked[seq]
        timeout_s = self.rtt.timeout_s
        # When the round trip grows, a whole window would time out though nothing is lost. So the timer restarts
        # whenever an ACK brings news.
        assert self.progress_s is not None
        if now_s - max(flight.sent_s, self.progress_s) < timeout_s:
            return None
        # One fade makes many frames time out together. They count as one reason to back off.
        if now_s - self._backed_off_s > timeout_s:
            self._backed_off_s = now_s
            self.rtt.back_off()
        self._counts["timeouts"] += 1
        # A timeout proves no loss, since the ACK may only be slow, until the longest round trip has passed.
        return self._repeat(seq, now_s, surely_lost=now_s - flight.proof_sent_s > self.rtt.longest_s)

    def _repeat(self, seq: int, now_s: float, *, surely_lost: bool) -> Packet:
        flight = self._unacked.pop(seq)  # it rejoins at the back
        flight.repeated = True
        if surely_lost:
            # The ACK of this transmission will show all before it to be lost. After a fade, that one ACK brings
            # back the whole window.
            flight.proof_order = self._next_order
            flight.proof_sent_s = now_s
        self._counts["retransmissions"] += 1
        return self._transmit(seq, now_s)

    def bare_ack(self) -> Packet | None:
        """For a slot with no data to carry the ACK."""
        if not self._acks_owed:
            return None
        self._counts["bare_acks"] += 1
        return self._frame_with_ack(b"", flags=wire.FLAG_A)

    def _transmit(self, seq: int, now_s: float) -> Packet:
        flight = self._flights[seq]
        flight.order = self._next_order
        flight.sent_s = now_s
        self._next_order += 1
        self._unacked[seq] = flight
        section = flight.section
        return self._frame_with_ack(section.data, flags=wire.FLAG_S | wire.FLAG_A, packed=section.packed, seq=seq)

    def _frame_with_ack(self, data: bytes, *, flags: int, packed: bool = False, seq: int = 0) -> Packet:
        """Every frame says what we have received so far. This is where the numbers wrap."""
        if self._acks_owed:
            self._acks_owed -= 1
        frame = wire.build(
            data,
            flags=flags,
            packed=packed,
            seq=seq % wire.SEQ_MODULUS,
            ack=self._expected_seq % wire.SEQ_MODULUS,
            sack=[(block.start % wire.SEQ_MODULUS, len(block)) for block in self._sack_blocks()],
        )
        return deferred(RPNC, frame)

    def _sack_blocks(self) -> list[range]:
        """The runs of held frames to report.

        There may be more runs than a header has room for, and always naming the lowest would hide every new arrival
        from the sender. So those with the most recently heard frames come first (RFC 2018, section 4).
        """
        blocks: list[range] = []
        for seq in reversed(self._held):
            if not any(seq in block for block in blocks):
                blocks.append(self._held_run_around(seq))
                if len(blocks) == wire.SACK_BLOCKS:
                    break
        return blocks

    def _held_run_around(self, seq: int) -> range:
        start = stop = seq
        while start - 1 in self._held:
            start -= 1
        while stop in self._held:
            stop += 1
        return range(start, stop)

    # Frames from the peer

    def receive(self, packet: Packet, now_s: float) -> list[Section]:
        """Take a frame of this session. Gives the sections that are now in order."""
        frame = bytes(packet)
        header = wire.parse_header(frame)
        if header.flags & wire.FLAG_A:
            self._take_ack(header, now_s)
        if not header.flags & wire.FLAG_S:
            return []
        seq = _unwrap(header.seq, self._expected_seq)
        return self._take_section(seq, Section(wire.data_of(frame, header), bool(header.packed)))

    def _take_section(self, seq: int, section: Section) -> list[Section]:
        if seq == self._expected_seq and not self._held:  # nothing is missing
            self._expected_seq += 1
            self._acks_owed = max(self._acks_owed, 1)
            return [section]
        self._acks_owed = _ACK_REPEATS
        if seq >= self._expected_seq + MAX_WINDOW:  # no sender is so far ahead: this is an old number
            self._drops["duplicate"] += 1
        elif seq in self._held:
            self._drops["duplicate"] += 1
            # The sender may have missed its SACK block. As the most recently heard, it leads the next ones.
            self._held[seq] = self._held.pop(seq)
        else:
            self._held[seq] = section
        ready = []
        while self._expected_seq in self._held:
            ready.append(self._held.pop(self._expected_seq))
            self._expected_seq += 1
        return ready

    def _take_ack(self, header: wire.Header, now_s: float) -> None:
        ack = _unwrap(header.ack, self._base_seq)
        if ack == self._base_seq and not header.sack:  # no news
            self._impossible_acks = 0
            return
        blocks = _unwrap_sack(header.sack, ack)
        if not self._is_possible(ack, blocks):
            self._drops["impossible_ack"] += 1
            self._impossible_acks += 1
            return
        self._impossible_acks = 0
        acked = itertools.chain(range(self._base_seq, ack), *blocks)
        arrived = [self._unacked.pop(seq) for seq in acked if seq in self._unacked]
        if arrived:
            self._note_arrivals(arrived, now_s)
        self._slide_window(ack)

    def _is_possible(self, ack: int, blocks: list[range]) -> bool:
        """Believing a stray or forged ACK would discard data that never arrived.

        A true peer acknowledges nothing that we have not sent, and does not hold the very frame that it asks for.
        """
        if ack > self._next_seq:
            return False
        return all(ack < block.start and block.stop <= self._next_seq for block in blocks)

    def _note_arrivals(self, arrived: list[_Flight], now_s: float) -> None:
        self.progress_s = now_s
        newest = max(arrived, key=_BY_PROOF_ORDER)
        if newest.proof_order > self._arrived_order:
            self._arrived_order = newest.proof_order
            # The ACK of a repeated frame may answer any of its transmissions, so it gives no sample (Karn).
            if not newest.repeated:
                self.rtt.sample(now_s - newest.sent_s)

    def _slide_window(self, ack: int) -> None:
        for seq in range(self._base_seq, ack):
            del self._flights[seq]
        self._base_seq = ack
        if not self._flights:
            self.progress_s = None
        elif ack not in self._unacked:
            # The peer asks for a frame that a SACK block once named. That block was false, and the frame would never
            # be repeated. So it counts as unacknowledged again.
            self._unacked[ack] = self._flights[ack]


def _unwrap(wire_seq: int, base_seq: int) -> int:
    """The first sequence number from `base_seq` on that has these 8 bits."""
    return base_seq + wire.seq_ahead(wire_seq, base_seq)


def _unwrap_sack(sack: wire.Sack, ack: int) -> list[range]:
    blocks = []
    for first, count in sack:
        if count:
            start = _unwrap(first, ack)
            blocks.append(range(start, start + count))
    return blocks
