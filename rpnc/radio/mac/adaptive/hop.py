"""ARQ over one hop. It does no I/O and is told the slot. See "Link-by-link ARQ" in docs/scheduling.md.

A node numbers its frames, and a frame keeps that number on both hops. Its slot ID holds the number modulo 255. Each
burst's header states a *floor*: no lower number will come again. All frames of the burst lie within 255 of that, so
their IDs give their numbers. The receiver hands frames on in order, and stops waiting for one when the floor passes it.

On the air, floors and ACKs are modulo NUMBERS. In here, numbers are unbounded.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from rpnc import wire

WINDOW_FRAMES = wire.SLOT_IDS
NUMBERS = 4 * WINDOW_FRAMES
# A frame is given up after so long. A sender of 16 frames a slot must not get three windows further in that time, or a
# receiver that has heard nothing meanwhile would take its floor for an old one.
LIFE_SLOTS = 45
# For the same reason, a receiver stops its ACKs after so long a silence. They would come to look like new ones.
_ACK_LIFE_SLOTS = 2 * LIFE_SLOTS
ACK_RUNS = 5
LONGEST_RUN = 31

Item = TypeVar("Item")


class Ack(NamedTuple):
    base: int  # all before this number have come, or been given up
    runs: tuple[int, ...]  # from the base on: so many are missing, so many have come, so many are missing...
    heard_slot: int  # what was sent after this slot cannot have come yet


def slot_id_of(number: int) -> int:
    return number % wire.SLOT_IDS + 1


def number_of(slot_id: int, floor: int) -> int:
    return floor + (slot_id - 1 - floor) % wire.SLOT_IDS


def _unwrap(stated: int, lowest: int) -> int:
    return lowest + (stated - lowest) % NUMBERS


@dataclass(slots=True)
class _Kept:
    frame: bytes
    since_slot: int
    wants_repairs: bool
    sent_slot: int | None = None  # the last in which it went out
    is_due: bool = True  # it has not gone out, or is known to be lost


class HopSender:
    def __init__(self, drops: Counter[str]) -> None:
        self.end = 0  # the number after the last
        self.repeats = 0
        self._drops = drops
        self._kept: dict[int, _Kept] = {}  # by number, from the lowest up

    @property
    def floor(self) -> int:
        return next(iter(self._kept), self.end)

    @property
    def room(self) -> int:
        """How many more frames the window takes."""
        return self.floor + WINDOW_FRAMES - self.end

    def add(self, number: int, frame: bytes, slot: int, wants_repairs: bool) -> None:
        """Numbers may be skipped, but must rise."""
        self._kept[number] = _Kept(frame, slot, wants_repairs)
        self.end = number + 1

    def due(self, slot: int) -> list[int]:
        """The numbers that should go out in this slot, the most urgent first. Those that are too old are given up."""
        while self._kept and slot - self._kept[self.floor].since_slot >= LIFE_SLOTS:
            self._drops["stale" if self._kept.pop(self.floor).sent_slot is None else "unrepaired"] += 1
        beyond_window = self.floor + WINDOW_FRAMES
        return [number for number, kept in self._kept.items() if kept.is_due and number < beyond_window]

    def send(self, numbers: list[int], slot: int) -> list[bytes]:
        """Their frames. Read the floor before, since a frame that wants no repairs is then forgotten."""
        frames = []
        for number in numbers:
            kept = self._kept[number]
            frames.append(kept.frame)
            if kept.sent_slot is not None:
                self.repeats += 1
            kept.sent_slot = slot
            kept.is_due = False
            if not kept.wants_repairs:
                del self._kept[number]
        return frames

    def take_ack(self, ack: Ack) -> None:
        if not self._kept:
            return
        first = _unwrap(ack.base, self.floor + WINDOW_FRAMES + 1 - NUMBERS)  # it may not have heard our floor
        while self._kept and self.floor < first:
            del self._kept[self.floor]
        for index, count in enumerate(ack.runs):
            numbers = range(first, min(first + count, self.end))
            if index % 2:
                self._confirm(numbers)
            else:
                self._note_missing(numbers, ack.heard_slot)
            first += count

    def _confirm(self, numbers: range) -> None:
        for number in numbers:
            self._kept.pop(number, None)

    def _note_missing(self, numbers: range, heard_slot: int) -> None:
        for number in numbers:
            kept = self._kept.get(number)
            if kept and kept.sent_slot is not None and kept.sent_slot <= heard_slot:
                kept.is_due = True

    def give_up(self) -> None:
        """Amplified frames are not put in order, so no earlier frame may follow them."""
        if overtaken := sum(kept.is_due for kept in self._kept.values()):
            self._drops["overtaken"] += overtaken
        self._kept.clear()


class HopReceiver(Generic[Item]):
    """Call `take_floor` for each header, then `take` for each of its burst's frames, and then `release`."""

    def __init__(self, drops: Counter[str]) -> None:
        self.base = 0  # the number that is awaited
        self._drops = drops
        self._floor = 0
        self._floor_slot = -math.inf  # in which it was heard
        self._held: dict[int, Item] = {}  # by number
        self._advanced_slot = -math.inf

    @property
    def has_heard_floor(self) -> bool:
        return self._floor_slot > -math.inf

    @property
    def held(self) -> list[Item]:
        """What waits behind a missing frame."""
        return list(self._held.values())

    def take_floor(self, stated: int, slot: int) -> None:
        """A floor lags the base while an ACK is on its way. But no sender keeps a frame beyond its life."""
        if slot - self._advanced_slot <= LIFE_SLOTS:
            lowest = self.base - WINDOW_FRAMES
        elif self._held and slot - self._floor_slot > LIFE_SLOTS:
            lowest = max(self._held) + 1
        else:
            lowest = self.base
        self._floor = _unwrap(stated, lowest)
        self._floor_slot = slot

    def take(self, slot_id: int, item: Item) -> None:
        number = number_of(slot_id, self._floor)
        if number < self.base or number in self._held:
            self._drops["duplicate"] += 1
        else:
            self._held[number] = item

    def release(self, slot: int) -> dict[int, Item]:
        """The frames that nothing holds back any more, by number and in order."""
        old_base = self.base
        ready = {}
        if self._floor > self.base:
            ready = {number: self._held.pop(number) for number in sorted(self._held) if number < self._floor}
            self.base = self._floor
        while self.base in self._held:
            ready[self.base] = self._held.pop(self.base)
            self.base += 1
        if self.base != old_base:
            self._advanced_slot = slot
        return ready

    def release_all(self) -> dict[int, Item]:
        """Before amplified frames, which show that the sender has given up all earlier ones."""
        ready = dict(sorted(self._held.items()))
        self.base = max(ready, default=self.base - 1) + 1
        self._held.clear()
        self._advanced_slot = -math.inf
        return ready

    def ack(self, heard_slot: int) -> Ack | None:
        if heard_slot - self._floor_slot > _ACK_LIFE_SLOTS:
            return None
        runs = []
        first = self.base
        for index in range(ACK_RUNS):
            runs.append(self._run_from(first, have_come=index % 2 == 1))
            first += runs[-1]
        return Ack(self.base % NUMBERS, tuple(runs), heard_slot)

    def _run_from(self, first: int, have_come: bool) -> int:
        if not self._held:
            return 0 if have_come else LONGEST_RUN
        ends = (count for count in range(LONGEST_RUN) if (first + count in self._held) != have_come)
        return next(ends, LONGEST_RUN)
