"""When a captured frame was on the air, and how much a capture can have missed between two frames.

Sequence numbers and slot IDs wrap, so only time can tell that a capture has missed a whole lap of them.
"""

import math
from typing import NamedTuple

from rpnc import wire
from rpnc.profiles import MAX_FRAMES, PROFILES

# Without slot numbers, the link is taken to be as fast as the fastest named profile.
_FASTEST = PROFILES["max"].grid
_FASTEST_FRAMES_A_SECOND = _FASTEST.max_frames / _FASTEST.slot_s
_LONGEST_SLOT_S = 0.1
HALF_ID_LAP = wire.SLOT_IDS // 2


class Moment(NamedTuple):
    time_s: float
    slot: int | None = None  # both of these come from the radio pseudo-header
    link: int | None = None


def seconds_between(one: Moment, other: Moment) -> float:
    return abs(other.time_s - one.time_s)


def slots_between(one: Moment, other: Moment) -> float | None:
    """None without slot numbers. Another relay counts afresh, so close numbers count only if the times agree."""
    if one.slot is None or other.slot is None:
        return None
    return max(abs(other.slot - one.slot), seconds_between(one, other) / _LONGEST_SLOT_S)


def most_slots(one: Moment, other: Moment) -> float:
    slots = slots_between(one, other)
    return seconds_between(one, other) / _FASTEST.slot_s if slots is None else slots


def most_frames(one: Moment, other: Moment) -> float:
    """That one node can have sent between two moments, in any profile."""
    slots = slots_between(one, other)
    return seconds_between(one, other) * _FASTEST_FRAMES_A_SECOND if slots is None else slots * MAX_FRAMES


def id_step(earlier_id: int, later_id: int) -> int:
    return (later_id - earlier_id) % wire.SLOT_IDS


class IdRate:
    """How fast one node's slot IDs run. In a fixed profile they count every position, so no frames come faster."""

    def __init__(self) -> None:
        self._ids_a_second = 0.0  # the highest seen
        self._last: dict[int | None, tuple[int, Moment]] = {}  # by link, since the relay delays each frame

    def observe(self, slot_id: int, now: Moment) -> None:
        last_id, then = self._last.get(now.link, (slot_id, now))
        self._last[now.link] = slot_id, now
        step = id_step(last_id, slot_id)
        if now.time_s > then.time_s and max(step, most_frames(then, now)) <= HALF_ID_LAP:
            self._ids_a_second = max(self._ids_a_second, step / (now.time_s - then.time_s))

    def most_frames(self, one: Moment, other: Moment) -> float:
        """Like the function of this name, for a fixed profile."""
        at_this_rate = self._ids_a_second * seconds_between(one, other) if self._ids_a_second else math.inf
        return min(at_this_rate, most_frames(one, other))
