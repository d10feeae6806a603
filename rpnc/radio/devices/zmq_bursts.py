"""Timed bursts as one unbroken stream of samples, with zeros between them."""

from collections import deque
from collections.abc import Callable

import numpy as np

from rpnc.radio.devices.base import TimedBurst

_MAX_BURSTS = 64  # a station has a few waiting. More pile up only if nobody takes the stream.


class BurstStream:
    def __init__(self, report: Callable[[str, int], None]) -> None:
        """`report` gets the event's kind and the time of each burst that is dropped."""
        self.time = 0  # of the next sample to go out
        self._report = report
        self._bursts: deque[TimedBurst] = deque()

    def add(self, start: int, samples: np.ndarray) -> None:
        if self._bursts and start < self._bursts[-1].end:
            self._report("late", start)
        elif len(self._bursts) >= _MAX_BURSTS:
            self._report("tx_error", start)
        else:
            self._bursts.append(TimedBurst(start, np.array(samples, np.complex64)))

    def peek(self, count: int) -> np.ndarray:
        """The next samples. They stay the next until `advance`."""
        samples = np.zeros(count, np.complex64)
        for burst in self._bursts:
            low = max(burst.start, self.time)
            high = min(burst.end, self.time + count)
            if low < high:
                samples[low - self.time : high - self.time] = burst.samples[low - burst.start : high - burst.start]
        return samples

    def advance(self, count: int) -> None:
        self.time += count
        while self._bursts and self._bursts[0].end <= self.time:
            self._bursts.popleft()

    def jump_to(self, time: int) -> None:
        """Go on from another time. A burst that this would cut or repeat is dropped."""
        while self._bursts and self._bursts[0].start < max(time, self.time):
            self._report("late", self._bursts.popleft().start)
        self.time = time
