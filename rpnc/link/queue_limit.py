"""How many bytes the queue may hold: a second of traffic, at the rate that the link carries.

The profile gives only the top rate. The SNR, the scheme, losses, the window and a slow host can each leave a tenth of
it, so the rate is measured as the queue drains. That works only while frames wait: with none, the sender sets the rate.
So each backlog is measured afresh, and has the top rate's limit until it has lasted long enough to tell.
"""

import math
from collections import deque

_LIMIT_S = 1.0
_BURST_BYTES = 256 << 10  # a backlog that has taken in no more than this is a burst, and fits at any rate
# However slow the link, there is room for so many bytes, or for so many frames if those are fewer bytes.
_LEAST_BYTES = 32 << 10
_LEAST_FRAMES = 32
# The rate is the mean over this window, which spans several turns of the slowest schedule.
_WINDOW_SLOTS = 8
_LEAST_WINDOW_S = 0.4
# A fade says nothing of the rate after it. So a pause counts for no more than this share of the window.
_LONGEST_PAUSE_SHARE = 0.5


class QueueLimit:
    """The queue reports what comes and goes, and reads `bytes`."""

    def __init__(self, slot_s: float, top_rate_bytes_s: float) -> None:
        self._window_s = max(_WINDOW_SLOTS * slot_s, _LEAST_WINDOW_S)
        self._most_bytes = max(_LIMIT_S * top_rate_bytes_s, _BURST_BYTES)
        self.begin_backlog()

    def begin_backlog(self) -> None:
        """A frame is about to enter an empty queue."""
        self._arrived_bytes = 0
        self._arrived_frames = 0
        self._rate_bytes_s = math.inf
        # A clock that starts as the first frame leaves, and cuts pauses short
        self._draining_s = 0.0
        self._last_departure_s: float | None = None
        # Within the window
        self._departures: deque[tuple[float, int]] = deque()  # the time on that clock, and the bytes
        self._departed_bytes = 0

    @property
    def bytes(self) -> float:
        if self._arrived_bytes <= _BURST_BYTES:
            return self._most_bytes
        least_bytes = min(_LEAST_FRAMES * self._arrived_bytes / self._arrived_frames, _LEAST_BYTES)
        return min(max(_LIMIT_S * self._rate_bytes_s, least_bytes), self._most_bytes)

    def on_arrival(self, size_bytes: int) -> None:
        self._arrived_bytes += size_bytes
        self._arrived_frames += 1

    def on_departure(self, size_bytes: int, now_s: float) -> None:
        """The link has taken a frame. One that the queue drops does not count."""
        if self._last_departure_s is not None:
            pause_s = max(now_s - self._last_departure_s, 0.0)
            self._draining_s += min(pause_s, _LONGEST_PAUSE_SHARE * self._window_s)
        is_slots_first = now_s != self._last_departure_s
        self._last_departure_s = now_s
        if is_slots_first and self._draining_s >= self._window_s:  # so the window holds whole slots
            self._measure()
        self._departures.append((self._draining_s, size_bytes))
        self._departed_bytes += size_bytes

    def _measure(self) -> None:
        while self._departures[0][0] < self._draining_s - self._window_s:
            _, size_bytes = self._departures.popleft()
            self._departed_bytes -= size_bytes
        self._rate_bytes_s = self._departed_bytes / (self._draining_s - self._departures[0][0])
