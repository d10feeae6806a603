"""Selective repeat with SACK, end to end. It does no I/O and is told the time. See "ARQ" in docs/protocol.md.

Two things are numbered here. A section of data has a sequence number, `seq`, which it keeps however often it is sent.
Each transmission has an `order`, which only the sender knows. The radio loses frames but keeps their order, so once a
transmission has arrived, every earlier one that is still unacknowledged was lost.

On the wire a sequence number has 8 bits, so a repeat of an old frame could pass for a new frame 256 later. So the
sender never runs more than 128 ahead of its oldest unacknowledged frame. Of the 256 numbers, the 128 from the one that
the receiver expects are then new, and the others old. Numbers are unwrapped as they come in, and unbounded in here.
A wide ARQ, for many frames a slot, has numbers of 12 bits and a window of up to 1024.
"""

import itertools
import math
import operator
from collections import Counter, deque
from dataclasses import dataclass

from scapy.packet import Packet

from rpnc import wire
from rpnc.layers.deferred import deferred
from rpnc.layers.frame import RPNC
from rpnc.layers.numbers import WIDE_MODULUS, Numbers, is_wide, read_wide, write_narrow, write_wide
from rpnc.link.ack_check import AckCheck
from rpnc.link.packing import Section
from rpnc.link.reception import WIDE_PAGES, Reception
from rpnc.link.round_trip import RoundTrip

MAX_WINDOW = wire.SEQ_MODULUS // 2
MAX_WIDE_WINDOW = 1024
PAPER_WINDOW = 0  # as a window: size it by the paper's formula
# Probes are few, so they can go often. The first that follows a fade then comes within an eighth of a second.
_PROBINGS_A_TIMEOUT = 4
_SOONEST_ACK_TRIPS = 0.75  # of the mean round trip, which leaves room for jitter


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
        self,
        slot_s: float,
        frames: int,
        window: int | None,
        counts: Counter[str],
        drops: Counter[str],
        *,
        wide: bool = False,
    ) -> None:
        self._slot_s = slot_s
        self._slot_frames = frames
        self._wide = wide
        self._modulus = WIDE_MODULUS if wide else wire.SEQ_MODULUS
        self._max_window = MAX_WIDE_WINDOW if wide else MAX_WINDOW
        self._window = self._max_window if window is None else window
        self._counts = counts
        self._drops = drops
        # Sending
        self._base_seq = 0  # the peer's cumulative ACK: it has all before this
        self._next_seq = 0
        self._flights: dict[int, _Flight] = {}  # by seq, from the base up to the next
        # Each that no SACK block has named is in one of these two.
        self._awaited: dict[int, _Flight] = {}  # it may be on its way; the longest-waiting first
        self._lost: set[int] = set()  # a later transmission has overtaken it
        self._ack_check = AckCheck(slot_s, drops)
        # The frames of one slot repeat a few sets of blocks. These have been read since the base last moved.
        self._sacks_taken: deque[wire.Sack] = deque(maxlen=WIDE_PAGES)
        # Finding losses
        self.rtt = RoundTrip(slot_s, wide=wide)
        self.progress_s: float | None = None  # since when data has waited for any ACK; None if none waits
        self._next_order = 0
        self._arrived_order = -1  # this transmission, or a later one, has arrived
        self._backed_off_s = -math.inf
        self._probed_s = -math.inf
        self._probes: list[int] = []  # by seq: those of the latest probing that have yet to leave
        # Receiving
        self._reception = Reception(self._max_window, wide, drops)

    @property
    def window(self) -> int:
        """In sections. The paper's is as many as can be sent within one timeout."""
        if self._window != PAPER_WINDOW:
            return self._window
        timeout_slots = math.ceil(self.rtt.timeout_s / self._slot_s)
        return min(timeout_slots * self._slot_frames, self._max_window)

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
    def unconfirmed_seq(self) -> int | None:
        """The oldest of our frames that the peer has yet to confirm."""
        return self._base_seq if self._flights else None

    @property
    def missing_seq(self) -> int | None:
        """The peer's frame that its later ones wait for."""
        return self._reception.missing_seq

    @property
    def out_of_step(self) -> bool:
        """Whether the peer's numbers cannot be ours, as after a forged frame. Only a new session mends that."""
        return self._ack_check.out_of_step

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

    def due_repairs(self, now_s: float) -> int:
        """About how many frames `retransmission` has to give."""
        if not self._has_timed_out(now_s):
            return len(self._lost)
        if self._wide:
            return len(self._lost) + len(self._due_probes(now_s))
        return len(self._lost) + len(self._awaited)

    def retransmission(self, now_s: float) -> Packet | None:
        """A frame that a later one has overtaken, or else one that a timeout calls for."""
        self._find_losses()
        if self._lost:
            # The lowest number goes first, since the peer can deliver nothing behind it.
            return self._repeat(min(self._lost), now_s, surely_lost=True)
        if not self._has_timed_out(now_s):
            return None
        if self._wide:
            return self._probe(now_s)
        seq = next(iter(self._awaited))
        self._note_timeout(now_s)
        # A timeout proves no loss, since the ACK may only be slow, until the longest round trip has passed.
        return self._repeat(seq, now_s, surely_lost=now_s - self._flights[seq].proof_sent_s > self.rtt.longest_s)

    def _find_losses(self) -> None:
        while self._awaited:
            seq = next(iter(self._awaited))
            if self._awaited[seq].order >= self._arrived_order:
                return
            del self._awaited[seq]
            self._lost.add(seq)

    def _has_timed_out(self, now_s: float) -> bool:
        """When the round trip grows, a whole window would time out though nothing is lost.

        So the timer restarts whenever an ACK brings news.
        """
        if not self._awaited:
            return False
        assert self.progress_s is not None
        longest_waiting = next(iter(self._awaited.values()))
        return now_s - max(longest_waiting.sent_s, self.progress_s) >= self.rtt.timeout_s

    def _note_timeout(self, now_s: float) -> None:
        # One fade makes many frames time out together. They count as one reason to back off.
        if now_s - self._backed_off_s > self.rtt.timeout_s:
            self._backed_off_s = now_s
            self.rtt.back_off()
        self._counts["timeouts"] += 1

    def _due_probes(self, now_s: float) -> list[int]:
        """A wide window would take seconds to repeat if the rate has fallen, and only its ACKs may be missing.

        So a timeout repeats just two frames. The peer can deliver the lowest at once. The ACK of the newest,
        whichever transmission it answers, shows which of all the others were lost.
        """
        if now_s - self._probed_s < self.rtt.timeout_s / _PROBINGS_A_TIMEOUT:
            return [seq for seq in self._probes if seq in self._awaited]
        newest = max(self._awaited, key=lambda seq: self._awaited[seq].proof_order)
        return sorted({min(self._awaited), newest})

    def _probe(self, now_s: float) -> Packet | None:
        self._probes = self._due_probes(now_s)
        if not self._probes:
            return None
        self._probed_s = now_s
        self._note_timeout(now_s)
        return self._repeat(self._probes.pop(0), now_s, surely_lost=False)

    def _repeat(self, seq: int, now_s: float, *, surely_lost: bool) -> Packet:
        self._stop_awaiting(seq)  # it rejoins at the back
        flight = self._flights[seq]
        flight.repeated = True
        if surely_lost:
            # The ACK of this transmission will show all before it to be lost. After a fade, that one ACK brings
            # back the whole window.
            flight.proof_order = self._next_order
            flight.proof_sent_s = now_s
        self._counts["retransmissions"] += 1
        return self._transmit(seq, now_s)

    def _stop_awaiting(self, seq: int) -> None:
        self._awaited.pop(seq, None)
        self._lost.discard(seq)

    def bare_ack(self) -> Packet | None:
        """For a slot with no data to carry the ACK."""
        return self._ack_alone() if self._reception.acks_owed else None

    def further_ack(self) -> Packet | None:
        """For room that is left in a slot, if its frames were too few to carry all the SACK blocks."""
        return self._ack_alone() if self._reception.owes_pages else None

    def _ack_alone(self) -> Packet:
        self._counts["bare_acks"] += 1
        return self._frame_with_ack(b"", flags=wire.FLAG_A)

    def _transmit(self, seq: int, now_s: float) -> Packet:
        flight = self._flights[seq]
        flight.order = self._next_order
        flight.sent_s = now_s
        self._next_order += 1
        self._awaited[seq] = flight
        section = flight.section
        return self._frame_with_ack(section.data, flags=wire.FLAG_S | wire.FLAG_A, packed=section.packed, seq=seq)

    def _frame_with_ack(self, data: bytes, *, flags: int, packed: bool = False, seq: int = 0) -> Packet:
        """Every frame says what we have received so far. This is where the numbers wrap."""
        numbers = Numbers(seq, self._reception.expected_seq, self._reception.next_sack())
        stated = write_wide(numbers) if self._wide else write_narrow(numbers)
        frame = wire.build(data, flags=flags, packed=packed, seq=stated.seq, ack=stated.ack, sack=stated.sack)
        return deferred(RPNC, frame)

    # Frames from the peer

    def receive(self, packet: Packet, now_s: float, takes_data: bool = True) -> list[Section]:
        """Take a frame of this session. Gives the sections that are now in order."""
        frame = bytes(packet)
        header = wire.parse_header(frame)
        if self._wide and not is_wide(frame):
            self._drops["narrow_frame"] += 1
            return []
        numbers = read_wide(header) if self._wide else Numbers(header.seq, header.ack, header.sack)
        if header.flags & wire.FLAG_A:
            self._take_ack(numbers, now_s)
        if not header.flags & wire.FLAG_S:
            return []
        if not takes_data:
            self._drops["held_back"] += 1
            return []
        seq = self._unwrap(numbers.seq, self._reception.expected_seq)
        return self._reception.take(seq, Section(wire.data_of(frame, header), bool(header.packed)))

    def _unwrap(self, wire_seq: int, base_seq: int) -> int:
        """The first sequence number from `base_seq` on that has these low bits."""
        return base_seq + (wire_seq - base_seq) % self._modulus

    def _take_ack(self, numbers: Numbers, now_s: float) -> None:
        ack = self._unwrap(numbers.ack, self._base_seq)
        if ack == self._base_seq and (not numbers.sack or numbers.sack in self._sacks_taken):  # no news
            self._ack_check.note_usable()
            return
        earlier_ack = ack - self._modulus  # the other number with these low bits
        if ack > self._next_seq and earlier_ack >= max(self._base_seq - self._modulus // 2, 0):
            self._ack_check.note_stale(earlier_ack, 0.0 if self.progress_s is None else now_s - self.progress_s)
            return
        blocks = []
        for first, count in numbers.sack:
            if count:
                start = self._unwrap(first, ack)
                blocks.append(range(start, start + count))
        if not self._ack_check.accepts(ack, blocks, self._next_seq):
            return
        acked = set(itertools.chain(range(self._base_seq, ack), *blocks))
        arrived = (self._awaited.keys() & acked) | (self._lost & acked)
        if arrived:
            self._note_arrivals(arrived, now_s)
        self._slide_window(ack)
        self._sacks_taken.append(numbers.sack)
        self._find_losses()

    def _note_arrivals(self, arrived: set[int], now_s: float) -> None:
        self.progress_s = now_s
        for seq in arrived:
            self._stop_awaiting(seq)
        flights = [self._flights[seq] for seq in arrived]
        proofs = [flight for flight in flights if not self._is_acked_too_soon(flight, now_s)]
        if not proofs:
            return
        newest = max(proofs, key=_BY_PROOF_ORDER)
        if newest.proof_order > self._arrived_order:
            self._arrived_order = newest.proof_order
            # The ACK of a repeated frame may answer any of its transmissions, so it gives no sample (Karn).
            if not newest.repeated:
                self.rtt.sample(now_s - newest.sent_s)

    def _is_acked_too_soon(self, flight: _Flight, now_s: float) -> bool:
        """A frame whose SACK block went missing is repeated, and a later block may then name its first transmission.

        Crediting that to the repeat would condemn a round trip's frames, which are hundreds in a wide window. So an
        ACK that comes too soon to answer the repeat proves nothing.
        """
        if not self._wide or not flight.repeated or self.rtt.mean_s is None:
            return False
        return now_s - flight.proof_sent_s < _SOONEST_ACK_TRIPS * self.rtt.mean_s

    def _slide_window(self, ack: int) -> None:
        for seq in range(self._base_seq, ack):
            del self._flights[seq]
        if ack != self._base_seq:
            self._sacks_taken.clear()
        self._base_seq = ack
        if not self._flights:
            self.progress_s = None
        elif ack not in self._awaited and ack not in self._lost:
            # The peer asks for a frame that a SACK block once named. That block was false, and the frame would never
            # be repeated. So it counts as unacknowledged again.
            self._awaited[ack] = self._flights[ack]
