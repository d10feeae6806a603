"""A node's port, guarded against the time that pulling from it takes."""

from collections import deque
from collections.abc import Callable

from rpnc.radio.mac.port import Port, PortWrapper

_BRIEF_PULL_S = 0.0005  # the send margin covers this much


class SlotPassed(Exception):
    """The node must plan again."""


class PunctualPort(PortWrapper):
    """Frames are pulled after their slot is chosen, and a user's hook may then take long over them.

    Sent anyway, they would be late, and so would each repeat. So frames that have lost their slot wait for the next.
    `now_s` is the radio's time, and `can_make` tells whether a burst can still make a slot.
    """

    def __init__(self, port: Port, now_s: Callable[[], float], can_make: Callable[[int], bool]) -> None:
        super().__init__(port)
        self._now_s = now_s
        self._can_make = can_make
        self._held: deque[bytes] = deque()  # no more than one burst's

    @property
    def waiting_frames(self) -> int:
        return len(self._held) + self._port.waiting_frames

    def fills(self, count: int) -> bool:
        return bool(self._held) or self._port.fills(count)

    def pull(self, slot: int, count: int) -> list[bytes]:
        """Raises `SlotPassed`. A frame that is aimed at a slot is never moved to another."""
        if slot == self._port.aimed_slot:
            return self._port.pull(slot, count)
        if self._held:
            return [self._held.popleft() for _ in range(min(count, len(self._held)))]
        began_s = self._now_s()
        frames = self._port.pull(slot, count)
        if self._now_s() - began_s > _BRIEF_PULL_S and not self._can_make(slot):
            self._held += frames
            raise SlotPassed
        return frames
