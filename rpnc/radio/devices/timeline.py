"""The wall-clock time of a file's samples. Each segment may have been dated by itself."""

from collections import deque
from typing import NamedTuple

# A pcap file's seconds have 32 bits, which last until 2106.
_END_OF_TIME_NS = (1 << 32) * 10**9
# Our own recordings are dated to the microsecond, so within this, counting samples is more exact.
_ROUNDING_NS = 2000
# A burst that opens a segment may be timed a little before it.
_EARLY_SAMPLES = 64
_MAX_EPOCHS = 1024


def can_be_stamped(time_ns: int) -> bool:
    return 0 <= time_ns < _END_OF_TIME_NS


class _Epoch(NamedTuple):
    start: int  # the device time from which it holds
    zero_ns: int  # the wall clock at device time 0


class Timeline:
    """Keeps the recent epochs, since a burst is decoded after later samples were read."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._epochs = deque([_Epoch(0, 0)], maxlen=_MAX_EPOCHS)

    @property
    def dated(self) -> bool:
        return len(self._epochs) > 1

    def time_ns(self, time: float) -> int:
        """By the newest epoch."""
        return self._epochs[-1].zero_ns + round(time * 1e9 / self._rate_hz)

    def move(self, time: float, by_ns: int) -> None:
        """From `time` on, the wall clock is later by so much."""
        if abs(by_ns) > _ROUNDING_NS:
            self._epochs.append(_Epoch(round(time) - _EARLY_SAMPLES, self._epochs[-1].zero_ns + by_ns))

    def epoch_ns(self, time: int) -> int:
        for epoch in reversed(self._epochs):
            if epoch.start <= time:
                return epoch.zero_ns
        return self._epochs[0].zero_ns
