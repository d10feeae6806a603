"""A device's samples, addressed by time."""

from collections.abc import Callable

import numpy as np

from rpnc.radio.devices.base import Device
from rpnc.radio.phy.spurs import SpurFilter

# Moving the kept samples to the buffer's front keeps the reads on memory that is still in the cache. That pays if
# the read is more than so many times as long as they are.
_MOVE_RATIO = 8


class SampleStream:
    """Holds the unbroken run of samples from `start` to `end`. A gap begins a new run.

    They lie in its own buffer; or, to save a copy, in memory that the device has lent until its next read.
    Interfering tones have been taken out of them. `capacity` is two slots and a little more.
    """

    def __init__(self, device: Device, capacity: int) -> None:
        self.device = device
        self.start = 0
        self.end = 0
        self.running = False  # whether any samples have come since the last restart
        self.skipped_samples = 0  # by the device, in the last `fill`
        self.spurs = SpurFilter(slot_samples=capacity // 2)
        self.listeners: list[Callable[[np.ndarray], None]] = []  # get each read as it came, good until the next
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
        """Forget what lies before `low`, and read towards `high`. Gives how far time has moved."""
        self.skipped_samples = 0
        wanted = self.missing(low, high)
        if not wanted:
            return 0
        self.start = min(max(low, self.start), self.end)
        if self.spurs.is_busy:
            return self._extend_and_clean(wanted)
        count = self._extend(wanted, may_borrow=True)
        self.spurs.pass_over(count)
        return self.skipped_samples + count

    def _extend_and_clean(self, wanted: int) -> int:
        """A spur cannot be told from the signal in a short piece. So read on to the end, or to a timeout or a gap."""
        continues = self.running
        fresh = 0  # the samples at the end that are still as they came
        moved = 0
        try:
            while fresh < wanted:
                count = self._extend(wanted - fresh, may_borrow=False)  # lent memory is not ours to change
                moved += self.skipped_samples + count
                if self.skipped_samples:
                    continues = False
                    fresh = count
                    break
                if not count:
                    break
                fresh += count
        finally:  # at a file's end or gap too, since the monitor goes on to decode what has come
            if fresh:
                self.spurs.clean(self.view(self.end - fresh, self.end), continues)
        return moved

    def _extend(self, wanted: int, may_borrow: bool) -> int:
        """Read once. Gives how many samples came."""
        time, count = self._read(wanted, may_borrow)
        if not count:
            return 0
        self.skipped_samples = time - self.end if self.running else 0
        if self.skipped_samples or not self.running:  # the new samples stay where they lie, but begin a new run
            self._origin += time - self.end
            self.start = time
            self.running = True
        self.end = time + count
        for listener in self.listeners:
            listener(self.view(time, self.end))
        return count

    def _read(self, count: int, may_borrow: bool) -> tuple[int, int]:
        """Put up to `count` samples where those from `end` on belong. Gives their true time, and how many came."""
        if may_borrow and self.start == self.end and (lent := self.device.borrow(count)):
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
