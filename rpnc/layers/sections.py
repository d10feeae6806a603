"""One node's data sections as a capture shows them: which are repeats, and which pieces belong together.

Pieces carry no numbers of their own, and sequence numbers wrap. So following numbers alone never join two pieces.
`rpnc/wireshark/rpnc.lua` has the same rules. See "Pieces and repeats" in docs/files.md.
"""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from rpnc import wire
from rpnc.layers import checksums
from rpnc.layers.moments import Moment, id_step, most_frames, most_slots, slots_between
from rpnc.layers.packed import MAX_ETHER_BYTES, Chunk, split_chunks
from rpnc.profiles import MAX_FRAMES

# The least time in which a node's numbers can start again
HANDSHAKE_SLOTS = 4  # in a session: a hello and its echo cross four hops
RANGING_SLOTS = 8  # for datagrams: the node starts again, and so waits for its probe to be reported
# Following slot IDs on following sequence numbers come again by chance only after two laps of the IDs.
_TWO_ID_LAPS = 2 * wire.SLOT_IDS
# So many contested numbers in one lap show that two links share the capture. One may be a gap.
_TELLING_CONTESTS = 2


class Arrival(NamedTuple):
    """A node's frame in a capture."""

    seq: int
    ack: int
    slot_id: int
    moment: Moment
    data: bytes
    packed: bool


class Joined(NamedTuple):
    """An Ethernet frame that was in pieces."""

    first_seq: int
    frame: bytes


class Reading(NamedTuple):
    is_repeat: bool
    ending: Joined | None = None  # the frame that the section's first chunk completed
    beginning: Joined | None = None  # and its last chunk


@dataclass(slots=True)
class _Section:
    arrival: Arrival
    number: int  # its sequence number, unwrapped
    run: int  # sections of one run were read with no break between them
    is_far: bool  # ahead of those before it, so it may be a late frame of the last lap
    is_contested: bool  # other data had its number, or the numbers of two links are mixed
    chunks: list[Chunk]

    @property
    def begins_a_frame(self) -> bool:
        return not self.arrival.packed or any(chunk.first for chunk in self.chunks)


def _are_neighbours(earlier: Arrival, later: Arrival) -> bool:
    """Whether they were sent too close together for a lap or a new session to lie between them."""
    slots = slots_between(earlier.moment, later.moment)
    return (slots is not None and slots < HANDSHAKE_SLOTS) or _have_following_ids(earlier, later)


def _have_following_ids(earlier: Arrival, later: Arrival) -> bool:
    return id_step(earlier.slot_id, later.slot_id) == 1 and most_frames(earlier.moment, later.moment) < _TWO_ID_LAPS


def _proofs(earlier: _Section, later: _Section) -> int:
    """How many of two signs say that one section follows the other."""
    if earlier.is_contested or later.is_contested or later.is_far:
        return 0
    if earlier.is_far:
        return int(_have_following_ids(earlier.arrival, later.arrival))
    return (earlier.run == later.run) + _are_neighbours(earlier.arrival, later.arrival)


class Sections:
    """The last lap of one session's sections, or of a node's datagrams.

    `most_frames` gives how many frames the node can have sent between two moments.
    """

    def __init__(self, modulus: int, most_frames: Callable[[Moment, Moment], float], restart_slots: int) -> None:
        self._modulus = modulus
        self._most_frames = most_frames
        self._restart_slots = restart_slots
        self._sure_step = modulus // 4
        self._sections: dict[int, _Section] = {}  # by seq
        self._newest = -1  # the highest number that is known to have been sent
        self._run = 0
        self._added = 0  # sections, in all
        self._contests: deque[int] = deque(maxlen=_TELLING_CONTESTS)  # that count, at the latest
        self._heard: Moment | None = None  # when a frame last showed where the numbers stand
        self._has_had_gap = False  # in this session
        self._is_lap_in_doubt = False  # since a gap, no frame has shown whether a lap has passed
        self._ended: tuple[Sections, Moment] | None = None  # the last session, and when it was seen to end

    def take_new_session(self, is_handshake: bool, now: Moment) -> None:
        """One that shows only in a keep-alive may have begun in a gap, and the sections since then are its own."""
        may_be_under_way = self._has_had_gap and not is_handshake
        self._has_had_gap = False
        if may_be_under_way:
            self.interrupt()
            return
        self._ended = None  # so the copy does not keep the session before it
        if self._sections:
            self._ended = copy.copy(self), now
        self._sections = {}
        self._contests = deque(maxlen=_TELLING_CONTESTS)
        self._newest = -1
        self._heard = None

    def interrupt(self) -> None:
        """What comes next may belong to another lap or session."""
        self._run += 1

    def _note_gap(self) -> None:
        self.interrupt()
        self._has_had_gap = self._is_lap_in_doubt = True

    def is_next(self, arrival: Arrival) -> bool:
        """Whether it is what the node would send now. Crafted frames may all have one sequence number."""
        step = self._step_to(arrival.seq)
        newest = self._at(self._newest)
        if step == 0 and newest:
            return 0 < id_step(newest.arrival.slot_id, arrival.slot_id) <= MAX_FRAMES
        return step == 1

    def take_ack(self, of_peer: Arrival) -> None:
        """The peer's ACKs show where the numbers stand while the node itself is not heard."""
        step = self._step_to(of_peer.ack - 1)
        if self._heard and step <= self._sure_step:
            if self._has_missed_too_much(of_peer):
                self._note_gap()
            self._heard = of_peer.moment
            self._newest += max(step, 0)

    def read(self, arrival: Arrival) -> Reading:
        if self._ended:
            # The relay may forward a session's frames after its end, with numbers out of the new one's reach.
            last_session, end = self._ended
            if arrival.seq > max(self._most_frames(end, arrival.moment), self._newest) + MAX_FRAMES:
                return last_session.read(arrival)
        step = self._step_to(arrival.seq)
        is_after_gap = self._has_missed_too_much(arrival)
        is_far = self._heard is not None and step > self._sure_step and not is_after_gap
        self._heard = arrival.moment

        # So far ahead, with no gap before it, a frame may be a late one of the last lap.
        known = self._sections.get(arrival.seq) if is_far else self._at(self._newest + step)
        if known and known.arrival.data == arrival.data:
            # A repeat proves that no lap has passed, unless it holds only the inside of a frame, which may be zeros.
            if is_after_gap and not known.begins_a_frame:
                self._note_gap()
            known.arrival = arrival
            return Reading(is_repeat=True)

        if is_after_gap:
            self._note_gap()
        section = self._add(arrival, self._newest + step, is_far)
        chunks = section.chunks
        ending = self._join(section, chunks[0]) if chunks and not chunks[0].first else None
        beginning = self._join(section, chunks[-1]) if chunks and chunks[-1].first and not chunks[-1].last else None
        return Reading(False, ending, beginning)

    def _add(self, arrival: Arrival, number: int, is_far: bool) -> _Section:
        self._added += 1
        is_contested = False
        if taken := self._at(number):  # by other data, so a lap or a session has passed unseen
            number += self._modulus
            if self._is_lap_in_doubt and taken.run != self._run:
                self._move_run_to_next_lap()
            else:
                is_contested = True
                self._contests.append(self._added)
        if is_far or is_contested:
            self.interrupt()
        if number > self._newest or not self._sections:
            self._newest = number
            self._is_lap_in_doubt = False
        chunks = (split_chunks(arrival.data) if arrival.packed else None) or []
        is_contested |= len(self._contests) == _TELLING_CONTESTS and self._added - self._contests[0] < self._modulus
        section = self._sections[arrival.seq] = _Section(arrival, number, self._run, is_far, is_contested, chunks)
        return section

    def _move_run_to_next_lap(self) -> None:
        """The frames since the gap had seemed to fill holes in the last lap."""
        for section in self._sections.values():
            if section.run == self._run:
                section.number += self._modulus

    def _step_to(self, seq: int) -> int:
        """From the newest number, forwards or backwards by at most half a lap."""
        step = (seq - self._newest) % self._modulus
        return step if step <= self._modulus // 2 else step - self._modulus

    def _at(self, number: int) -> _Section | None:
        section = self._sections.get(number % self._modulus)
        return section if section and section.number == number else None

    def _has_missed_too_much(self, arrival: Arrival) -> bool:
        """Whether the silence before a frame had room for half a lap, or for new numbers to reach the frame's."""
        if self._heard is None:
            return False
        frames = self._most_frames(self._heard, arrival.moment)
        if frames >= self._modulus // 2:
            return True
        slots = min(most_slots(self._heard, arrival.moment), frames)
        if slots <= self._restart_slots:
            return False
        return frames * (1 - self._restart_slots / slots) >= max(arrival.seq, arrival.ack)

    def _join(self, section: _Section, chunk: Chunk) -> Joined | None:
        """The frame that a chunk is a piece of, if every piece is here, and more speaks for it than against."""
        before = self._pieces_before(section, chunk)
        after = self._pieces_after(section, chunk)
        if before is None or after is None:
            return None
        sections, chunks = zip(*before, (section, chunk), *after, strict=True)
        frame = b"".join(piece.data for piece in chunks)
        if not wire.ETHER_HEADER_BYTES <= len(frame) <= MAX_ETHER_BYTES:
            return None
        proofs = min(_proofs(earlier, later) for earlier, later in pairwise(sections))
        if proofs + checksums.judge(frame, len(chunks[0].data)) <= 0:
            return None
        return Joined(sections[0].arrival.seq, frame)

    def _pieces_before(self, section: _Section, chunk: Chunk) -> list[tuple[_Section, Chunk]] | None:
        pieces: list[tuple[_Section, Chunk]] = []
        while not chunk.first:
            earlier = self._at(section.number - 1)
            if not earlier or not earlier.chunks or earlier.chunks[-1].last:
                return None
            section, chunk = earlier, earlier.chunks[-1]
            if not chunk.first and len(section.chunks) > 1:  # the inside of a frame fills its section
                return None
            pieces.append((section, chunk))
        return pieces[::-1]

    def _pieces_after(self, section: _Section, chunk: Chunk) -> list[tuple[_Section, Chunk]] | None:
        pieces: list[tuple[_Section, Chunk]] = []
        while not chunk.last:
            later = self._at(section.number + 1)
            if chunk is not section.chunks[-1] or not later or not later.chunks or later.chunks[0].first:
                return None
            section, chunk = later, later.chunks[0]
            pieces.append((section, chunk))
        return pieces
