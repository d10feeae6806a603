"""Selective repeat with SACK, end to end. It does no I/O and is told the time."""

import itertools
import math
import operator
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from scapy.packet import Packet

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC

MAX_WINDOW = wire.SEQ_MODULUS // 2
PAPER_WINDOW = 0  # as a window: size it by the paper's formula
_ALPHA, _BETA = 1 / 8, 1 / 4
_FIRST_TIMEOUT_SLOTS = 20
_MAX_BACKOFF_S = 0.5
# No queue on the way holds a frame this long. An ACK that takes longer was held up by a fade or a freeze.
_LONGEST_TRIP_SLOTS, _LEAST_LONGEST_TRIP_S = 100, 0.5
_ACK_REPEATS = 3
# One impossible ACK is a stray frame. So many in a row mean that the two ends count differently.
_OUT_OF_STEP_ACKS = 3
_PROOF = operator.attrgetter("proof")


class Section(NamedTuple):
    """One frame's data."""

    data: bytes
    packed: bool = False
    frames: int = 1  # Ethernet frames that end in it


@dataclass(slots=True)
class _Flight:
    section: Section
    order: int = 0  # of its latest transmission, among all
    proof: int = 0  # the order of its earliest transmission that may have arrived
    proof_s: float = 0.0  # when that one was sent
    sent_s: float = 0.0
    repeated: bool = False


class RoundTrip:
    """The paper's estimator, which is TCP's: the timeout is the mean and four deviations."""

    def __init__(self, slot_s: float) -> None:
        self.mean_s: float | None = None
        self.longest_s = max(_LONGEST_TRIP_SLOTS * slot_s, _LEAST_LONGEST_TRIP_S)
        self._backoff = 1.0
        self._slot_s, self._deviation_s = slot_s, 0.0

    def sample(self, rtt_s: float) -> None:
        if rtt_s > self.longest_s:
            return
        self._backoff = 1.0
        if self.mean_s is None:
            self.mean_s, self._deviation_s = rtt_s, rtt_s / 2
        self._deviation_s += _BETA * (abs(rtt_s - self.mean_s) - self._deviation_s)
        self.mean_s += _ALPHA * (rtt_s - self.mean_s)

    def back_off(self) -> None:
        """Until the next sample (Karn). Gently: on a radio, a timeout means noise more often than delay."""
        self._backoff = min(1.25 * self._backoff, 16)

    @property
    def timeout_s(self) -> float:
        if self.mean_s is None:
            return _FIRST_TIMEOUT_SLOTS * self._slot_s * min(self._backoff, 4)
        # Slots make steady round trips identical, and then one slot of jitter must not look like a loss.
        slack_s = max(4 * self._deviation_s, 2.5 * self._slot_s)
        # Nor may one slow ACK put off the next repair for long.
        timeout_s = min(self.mean_s + slack_s, max(2 * self.mean_s, _MAX_BACKOFF_S))
        return max(timeout_s, min(timeout_s * self._backoff, _MAX_BACKOFF_S))


class Arq:
    """One session. Sequence numbers are unbounded here, and wrap only on the wire."""

    def __init__(
        self, slot_s: float, frames: int, window: int | None, counts: Counter[str], drops: Counter[str]
    ) -> None:
        self.rtt = RoundTrip(slot_s)
        self._slot_s, self._frames, self._counts, self._drops = slot_s, frames, counts, drops
        self._window = MAX_WINDOW if window is None else window
        # Sending
        self._flights: dict[int, _Flight] = {}
        self._waiting: dict[int, _Flight] = {}  # those not yet acknowledged, the longest-waiting first
        self._base = self._next = self._order = 0
        self._acked_order = -1
        self._timed_out_s = -math.inf
        self._impossible_acks = 0  # in a row
        self.progress_s: float | None = None  # since when data has waited for any ACK
        # Receiving
        self._expected = 0
        self._held: dict[int, Section] = {}  # the most recently heard last
        self._acks_owed = 0

    @property
    def window(self) -> int:
        if self._window != PAPER_WINDOW:
            return self._window
        return min(math.ceil(self.rtt.timeout_s / self._slot_s) * self._frames, MAX_WINDOW)

    @property
    def room(self) -> int:
        return max(self.window - (self._next - self._base), 0)

    @property
    def unconfirmed_frames(self) -> int:
        """Ethernet frames that were accepted, and may not have been delivered."""
        return sum(flight.section.frames for flight in list(self._flights.values()))

    @property
    def out_of_step(self) -> bool:
        """Whether the peer's numbers cannot be ours, as after a forged frame. Only a new session mends that."""
        return self._impossible_acks >= _OUT_OF_STEP_ACKS

    def send(self, section: Section, now_s: float) -> Packet:
        """Accept new data. The window must have room."""
        assert self.room
        if not self._flights:
            self.progress_s = now_s
        seq, self._next = self._next, self._next + 1
        self._flights[seq] = _Flight(section, proof=self._order, proof_s=now_s)
        return self._transmit(seq, now_s)

    def retransmission(self, now_s: float) -> Packet | None:
        """The radio keeps order, so a frame is lost once a later one is acknowledged; or else on a timeout."""
        seq = next(iter(self._waiting), None)
        if seq is None:
            return None
        flight = self._waiting[seq]
        if flight.order < self._acked_order:
            # Of the lost frames the oldest goes first, since the peer can deliver nothing without it.
            seq = min(itertools.takewhile(lambda n: self._waiting[n].order < self._acked_order, self._waiting))
            flight = self._waiting[seq]
            surely_lost = True
        else:
            # While ACKs keep coming, a frame's turn has just not come yet.
            timeout_s = self.rtt.timeout_s
            if now_s - max(flight.sent_s, self.progress_s or 0.0) < timeout_s:
                return None
            if now_s - self._timed_out_s > timeout_s:
                self._timed_out_s = now_s
                self.rtt.back_off()
            self._counts["timeouts"] += 1
            surely_lost = now_s - flight.proof_s > self.rtt.longest_s
        if surely_lost:  # so an ACK can only be for this transmission, and will prove all before it lost
            flight.proof, flight.proof_s = self._order, now_s
        self._counts["retransmissions"] += 1
        flight.repeated = True
        del self._waiting[seq]
        return self._transmit(seq, now_s)

    def bare_ack(self) -> Packet | None:
        """For a slot with no data to carry the ACK."""
        if not self._acks_owed:
            return None
        self._counts["bare_acks"] += 1
        return self._frame(b"", flags=wire.FLAG_A)

    def _transmit(self, seq: int, now_s: float) -> Packet:
        flight = self._waiting[seq] = self._flights[seq]
        flight.order, flight.sent_s, self._order = self._order, now_s, self._order + 1
        data, packed, _ = flight.section
        return self._frame(data, flags=wire.FLAG_S | wire.FLAG_A, packed=packed, seq=seq % wire.SEQ_MODULUS)

    def _frame(self, data: bytes, **fields: int) -> Packet:
        self._acks_owed = max(self._acks_owed - 1, 0)
        return deferred(RPNC, wire.build(data, ack=self._expected % wire.SEQ_MODULUS, sack=self._sack(), **fields))

    def _sack(self) -> list[tuple[int, int]]:
        """The blocks around the most recently heard frames (RFC 2018, section 4)."""
        blocks: list[range] = []
        for seq in reversed(self._held):
            if not any(seq in block for block in blocks):
                low = high = seq
                while low - 1 in self._held:
                    low -= 1
                while high in self._held:
                    high += 1
                blocks.append(range(low, high))
                if len(blocks) == wire.SACK_BLOCKS:
                    break
        return [(block.start % wire.SEQ_MODULUS, len(block)) for block in blocks]

    def receive(self, packet: Packet, now_s: float) -> list[Section]:
        """Take a frame of this session. Gives the sections that are now in order."""
        frame = bytes(packet)
        header = wire.parse_header(frame)
        if header.flags & wire.FLAG_A:
            self._take_ack(header, now_s)
        if not header.flags & wire.FLAG_S:
            return []
        section = Section(wire.data_of(frame, header), bool(header.packed))
        seq = self._expected + wire.seq_ahead(header.seq, self._expected)
        if seq == self._expected and not self._held:
            self._expected, self._acks_owed = seq + 1, self._acks_owed or 1
            return [section]
        self._drops["duplicate"] += seq >= self._expected + MAX_WINDOW or seq in self._held
        if seq < self._expected + MAX_WINDOW:
            self._held[seq] = self._held.pop(seq, section)
        ready = []
        while self._expected in self._held:
            ready.append(self._held.pop(self._expected))
            self._expected += 1
        # Where frames get lost, so do ACKs.
        self._acks_owed = _ACK_REPEATS
        return ready

    def _take_ack(self, header: wire.Header, now_s: float) -> None:
        ack = self._base + wire.seq_ahead(header.ack, self._base)
        if ack == self._base and not header.sack:
            self._impossible_acks = 0
            return
        starts = [(ack + wire.seq_ahead(first, header.ack), count) for first, count in header.sack if count]
        if ack > self._next or any(first == ack or first + count > self._next for first, count in starts):
            self._drops["impossible_ack"] += 1
            self._impossible_acks += 1
            return
        self._impossible_acks = 0
        news = [*range(self._base, ack), *(seq for first, count in starts for seq in range(first, first + count))]
        if flights := [self._waiting.pop(seq) for seq in news if seq in self._waiting]:
            self.progress_s = now_s
            newest = max(flights, key=_PROOF)
            if newest.proof > self._acked_order:
                self._acked_order = newest.proof
                if not newest.repeated:
                    self.rtt.sample(now_s - newest.sent_s)
        for seq in range(self._base, ack):
            del self._flights[seq]
        self._base = ack
        if not self._flights:
            self.progress_s = None
        elif ack not in self._waiting:  # a peer cannot hold the very frame that it asks for
            self._waiting[ack] = self._flights[ack]
