"""A node's own frames: which go into a burst, and what it keeps in order to repeat or subtract them."""

import math
from collections import Counter, deque
from typing import NamedTuple

from rpnc import wire
from rpnc.profiles import SlotGrid
from rpnc.radio.mac.adaptive.hop import NUMBERS, WINDOW_FRAMES, Ack, HopSender, number_of, slot_id_of
from rpnc.radio.mac.plan import Frames
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, frame_life_slots
from rpnc.radio.phy.adaptive.header import Contents
from rpnc.radio.phy.adaptive.modulator import Payload

# A node goes on sending while it works through a backlog, and its radio adds a latency each way.
_HEARD_LATE_S = 0.2


class Load(NamedTuple):
    """What one burst is to carry."""

    frames: list[bytes]
    floor: int
    is_loose: bool = False  # a frame was crafted with its own slot ID, so none of them is numbered


class _SentBurst(NamedTuple):
    contents: Contents
    payload: Payload


def _has_slot_id(frame: bytes) -> bool:
    return wire.kind(frame) != "beacon"


class Outgoing:
    def __init__(self, role: str, grid: SlotGrid, port: Port, drops: Counter[str]) -> None:
        self._role = role
        self._port = port
        self.hop = HopSender(drops)
        self.unsent_repairs = 0  # after the last load
        self.last_frames_slot: int | None = None
        self._numbered: dict[int, bytes] = {}  # by number modulo NUMBERS
        round_trip_slots = MAX_AHEAD_SLOTS + frame_life_slots(grid) + math.ceil(_HEARD_LATE_S / grid.slot_s)
        self._bursts: deque[_SentBurst] = deque(maxlen=round_trip_slots)

    def take_ack(self, ack: Ack) -> None:
        if self.last_frames_slot is None:
            # The relay may still hold frames of this node's last run. Numbers beyond its window push those out.
            self.hop.end = ack.base + WINDOW_FRAMES
        else:
            self.hop.take_ack(ack)

    def load(self, step: Frames, granted_frames: int, amplify: bool) -> Load:
        """Repairs go first, and new frames fill the rest. A slot that a frame is aimed at takes no repairs."""
        hop, port, slot = self.hop, self._port, step.slot
        if amplify:
            hop.give_up()
        due = hop.due(slot)
        is_aimed = port.aimed_slot == slot
        repairs = [] if is_aimed else due[:granted_frames]
        free_frames = min(granted_frames - len(repairs), hop.room)
        if step.early and free_frames and not port.fills(free_frames):
            return Load([], hop.floor)
        pulled = port.pull(slot, free_frames) if free_frames or is_aimed else []
        if pulled or repairs:
            self.last_frames_slot = slot
        # No receiver takes a frame with a wrong FCS. With a number, it would only hold up those behind it.
        good: list[bytes] = []
        spoilt: list[bytes] = []
        for frame in pulled:
            if wire.fcs_ok(frame):
                good.append(frame)
            else:
                spoilt.append(frame)
        if len(pulled) > hop.room or any(map(_has_slot_id, good)):
            return Load(self._unnumbered(pulled, slot), hop.floor, is_loose=True)
        self.unsent_repairs = len(due) - len(repairs)
        numbers = repairs + [self._number(frame, slot, port.wants_repairs and not amplify) for frame in good]
        floor = hop.floor
        return Load(hop.send(numbers, slot) + self._unnumbered(spoilt, slot), floor)

    def _unnumbered(self, frames: list[bytes], slot: int) -> list[bytes]:
        return [wire.stamp(frame, self._role, slot_id_of(slot + place)) for place, frame in enumerate(frames)]

    def _number(self, frame: bytes, slot: int, wants_repairs: bool) -> int:
        number = self.hop.end
        stamped = wire.stamp(frame, self._role, slot_id_of(number))
        self.hop.add(number, stamped, slot, wants_repairs)
        self._numbered[number % NUMBERS] = stamped
        return number

    def own_frame(self, slot_id: int, floor: int) -> bytes | None:
        """In an XOR whose header has this floor for our frames."""
        return self._numbered.get(number_of(slot_id, floor) % NUMBERS)

    def keep_burst(self, contents: Contents, payload: Payload) -> None:
        """One that the relay may amplify."""
        self._bursts.append(_SentBurst(contents, payload))

    def own_burst(self, contents: Contents) -> Payload | None:
        """The relay keeps their order. So it is the oldest that fits, and the ones before it will never come."""
        for index, burst in enumerate(self._bursts):
            if burst.contents == contents:
                for _ in range(index + 1):
                    self._bursts.popleft()
                return burst.payload
        return None
