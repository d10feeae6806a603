"""A device's samples, addressed by time."""

import numpy as np

from rpnc.radio.devices.base import Device


class SampleStream:
    """Holds the unbroken run of samples from `start` to `end`. A gap begins a new run."""

    def __init__(self, device: Device, capacity: int) -> None:
        self.device = device
        self.start = self.end = 0
        self.running = False
        self._held = self._buffer = np.zeros(capacity, np.complex64)
        self._origin = 0  # the time of the first sample held

    def restart(self) -> None:
        self.running = False

    def missing(self, low: int, high: int) -> int:
        """How many samples the next `fill` will ask the device for."""
        return min(max(high - self.end, 0), self._buffer.size - max(self.end - max(low, self.start), 0))

    def fill(self, low: int, high: int) -> int:
        """Forget what lies before `low`, and read once towards `high`. Gives how far time has moved."""
        count = self.missing(low, high)
        if not count:
            return 0
        self.start = min(max(low, self.start), self.end)
        kept = self.end - self.start
        if not kept and (lent := self.device.borrow(count)):
            (time, self._held), at = lent, 0
            count, self._origin = self._held.size, self.end
        else:
            if (
                self._held is not self._buffer
                or 8 * kept < count
                or self.end - self._origin + count > self._buffer.size
            ):
                self._buffer[:kept] = self.view(self.start, self.end)
                self._held, self._origin = self._buffer, self.start
            at = self.end - self._origin
            time, count = self.device.recv(self._buffer[at : at + count])
        if not count:
            return 0
        skipped = time - self.end if self.running else 0
        if time != self.end or not self.running:
            self.start, self._origin, self.running = time, time - at, True
        self.end = time + count
        return skipped + count

    def view(self, low: int, high: int) -> np.ndarray:
        return self._held[low - self._origin : high - self._origin]
