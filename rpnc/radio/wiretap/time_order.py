"""Frames in the order in which they were on the air.

A station tells of its own frames some slots before they leave, and of its peer's only after a hop's repairs.
"""

import heapq
import itertools
from collections.abc import Callable

from rpnc.radio_header import RadioFrame

_LONGEST_WAIT_NS = 5 * 10**9  # a hop gives up on a frame after 45 slots, of at most 100 ms
_MOST_FRAMES = 4096  # beyond this, the earliest goes without waiting
_CLOCK_STEP_NS = 10**9  # a station whose time goes back further has a new clock


class TimeOrder:
    """Frames with equal times stay in the order in which they came."""

    def __init__(self, take: Callable[[RadioFrame], None]) -> None:
        self._take = take
        self._waiting: list[tuple[int, int, RadioFrame]] = []  # a heap
        self._arrivals = itertools.count()
        self._latest_ns = 0  # of the frames that wait
        self._released_ns = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, frame: RadioFrame) -> None:
        self._latest_ns = max(self._latest_ns, frame.time_ns) if self._waiting else frame.time_ns
        heapq.heappush(self._waiting, (frame.time_ns, next(self._arrivals), frame))
        if len(self._waiting) > _MOST_FRAMES:
            self._release_earliest()

    def release(self, until_ns: int) -> None:
        """No frame will come that is earlier than `until_ns`."""
        if until_ns < self._released_ns - _CLOCK_STEP_NS:
            self.release_all()
        self._released_ns = until_ns
        until_ns = max(until_ns, self._latest_ns - _LONGEST_WAIT_NS)
        while self._waiting and self._waiting[0][0] < until_ns:
            self._release_earliest()

    def release_all(self) -> None:
        while self._waiting:
            self._release_earliest()

    def _release_earliest(self) -> None:
        self._take(heapq.heappop(self._waiting)[-1])
