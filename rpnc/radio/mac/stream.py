"""A device's samples, addressed by time."""

import numpy as np

from rpnc.radio.devices.base import Device

# Moving the kept samples to the buffer's front keeps the reads on memory that is still in the cache. That pays if
# the read is more than so many times as long as they are.
_MOVE_RATIO = 8


class SampleStream:
    """Holds the unbroken run of samples from `start` to `end`. A gap begins a new run.

    They lie in its own buffer; or, to save a copy, in memory that the device has lent until its next read.
    """

    def __init__(self, device: Device, capacity: int) -> None:
        self.device = device
        self.start = 0
        self.end = 0
        self.running = False  # whether any samples have come since the last restart
        self._buffer = np.zeros(capacity, np.complex64)
        self._held = self._buffer  # or what the device has lent
        self._origin = 0  # the time of the first sample of `_held`

    def restart(self) -> None:
        self.running = False

    def missing(self, low: int, high: int) -> int:
        """How many samples the next `fill` will ask the device for."""
        kept = max(self.end - max(low, self.start), 0)
        lacking = max(high - self.end, 0)
        return min(lacking, self._buffer.size - kept)

    def fill(self, low: int, high: int) -> int:
        """Forget what lies before `low`, and read once towards `high`. Gives how far time has moved."""
        wanted = self.missing(low, high)
        if not wanted:
            return 0
        self.start = min(max(low, self.start), self.end)
        time, count = self._read(wanted)
        if not count:
            return 0
        skipped = time - self.end if self.running else 0
        if skipped or not self.running:  # the new samples stay where they lie, but begin a new run
            self._origin += time - self.end
            self.start = time
            self.running = True
        self.end = time + count
        return skipped + count

    def _read(self, count: int) -> tuple[int, int]:
        """Put up to `count` samples where those from `end` on belong. Gives their true time, and how many came."""
        if self.start == self.end and (lent := self.device.borrow(count)):
            time, self._held = lent
            self._origin = self.end
            return time, self._held.size
        self._make_room(count)
        at = self.end - self._origin
        return self.device.recv(self._buffer[at : at + count])

    def _make_room(self, count: int) -> None:
        kept = self.end - self.start
        is_lent = self._held is not self._buffer
        would_overrun = self.end - self._origin + count > self._buffer.size
        if is_lent or would_overrun or count > _MOVE_RATIO * kept:
            self._buffer[:kept] = self.view(self.start, self.end)
            self._held = self._buffer
            self._origin = self.start

    def view(self, low: int, high: int) -> np.ndarray:
        return self._held[low - self._origin : high - self._origin]
