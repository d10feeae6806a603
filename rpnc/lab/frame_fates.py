"""Which of one node's radio frames reach its peer. Comparing two counters would take those in flight for lost."""

from collections import deque
from typing import NamedTuple

from rpnc import wire

# The radio writes the slot IDs, `check` and the FCS, so a frame is known by what lies between those.
_UNCHANGED = slice(4, wire.FCS_AT)


class _InFlight(NamedTuple):
    content: bytes
    sent_s: float
    is_counted: bool


class FrameFates:
    """The radio keeps the frames' order. So one is lost once a later one arrives, or `life_s` after it was sent."""

    def __init__(self, life_s: float) -> None:
        self.counting = False  # only the frames that are sent meanwhile count, whenever they arrive
        self.sent = 0
        self.arrived = 0
        self._life_s = life_s
        self._in_flight: deque[_InFlight] = deque()

    def note_sent(self, frames: list[bytes], now_s: float) -> None:
        self._forget_expired(now_s)
        self._in_flight.extend(_InFlight(frame[_UNCHANGED], now_s, self.counting) for frame in frames)
        if self.counting:
            self.sent += len(frames)

    def note_arrived(self, frames: list[bytes], now_s: float) -> None:
        self._forget_expired(now_s)
        for frame in frames:
            content = frame[_UNCHANGED]
            place = next((place for place, sent in enumerate(self._in_flight) if sent.content == content), None)
            if place is not None:
                for _ in range(place):
                    self._in_flight.popleft()
                if self._in_flight.popleft().is_counted:
                    self.arrived += 1

    def is_settled(self, now_s: float) -> bool:
        """Whether every frame that counts has arrived or is lost."""
        self._forget_expired(now_s)
        return not any(sent.is_counted for sent in self._in_flight)

    def _forget_expired(self, now_s: float) -> None:
        while self._in_flight and now_s - self._in_flight[0].sent_s > self._life_s:
            self._in_flight.popleft()
