"""The wall-clock time of a file's samples. Each segment may have been dated by itself."""

from collections import deque

# A pcap file's seconds have 32 bits, which last until 2106.
_END_OF_TIME_NS = (1 << 32) * 10**9
# Our own recordings are dated to the microsecond, so within this, counting samples is more exact.
_ROUNDING_NS = 2000
# A burst that opens a segment may be timed a little before it.
_EARLY_SAMPLES = 64
_MAX_EPOCHS = 1024


def can_be_stamped(time_ns: int) -> bool:
    return 0 <= time_ns < _END_OF_TIME_NS


class Timeline:
    """Keeps the recent epochs, since a burst is decoded after later samples were read."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._epochs = deque([(0, 0)], maxlen=_MAX_EPOCHS)  # from this device time on, time 0 had this wall clock

    @property
    def dated(self) -> bool:
        return len(self._epochs) > 1

    def time_ns(self, time: float) -> int:
        """By the newest epoch."""
        return self._epochs[-1][1] + round(time * 1e9 / self._rate_hz)

    def move(self, time: float, by_ns: int) -> None:
        """From `time` on, the wall clock is later by so much."""
        if abs(by_ns) > _ROUNDING_NS:
            self._epochs.append((round(time) - _EARLY_SAMPLES, self._epochs[-1][1] + by_ns))

    def epoch_ns(self, time: int) -> int:
        return next((epoch_ns for start, epoch_ns in reversed(self._epochs) if start <= time), self._epochs[0][1])
