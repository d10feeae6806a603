"""How long before its time a station must begin a burst."""

import math

from rpnc.profiles import SlotGrid
from rpnc.radio.devices.base import Device


class SendMargin:
    """The time that a burst needs for its modulation and its way to the device. Each late burst adds to it."""

    _WAY_S = 1e-4
    _MODULATION_SPEED = 16  # times real time
    _MOST_S = 0.02
    _RELAXING_STEPS = 256  # each step takes back one part in so many of what was added

    def __init__(self, device: Device, grid: SlotGrid) -> None:
        self._device = device
        self._least_samples = round(self._WAY_S * grid.rate_hz) + grid.max_payload_samples // self._MODULATION_SPEED
        self._most_samples = round(self._MOST_S * grid.rate_hz)
        self._samples = self._least_samples

    def earliest(self) -> int:
        """The time from which a burst that is not yet modulated can still go out."""
        return self._device.now() + self._samples

    def widen(self) -> None:
        self._samples = min(self._samples + self._samples // 2, self._most_samples)

    def relax(self) -> None:
        self._samples -= math.ceil((self._samples - self._least_samples) / self._RELAXING_STEPS)
