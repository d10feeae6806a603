"""How long before its time a station must begin a burst."""

import math
from collections import deque
from typing import NamedTuple

from rpnc.profiles import SlotGrid
from rpnc.radio.devices.base import Device

MOST_LATENCY_S = 0.02  # between a radio and its host, each way
_LEAST_WAY_S = 1e-4
_MODULATION_SPEED = 16  # times real time
# Failed bursts widen the margin up to the longer of these.
_MOST_S = 0.02
_MOST_SLOTS = 2
_RELAXING_STEPS = 256  # each step takes back one part in so many of what a failed burst added
_KEPT_HANDOVERS = 16  # more than can be on their way
# One late burst may be the doing of a stall. Two within so many steps show the way to be longer than their leads.
_RECURRING_STEPS = 1024
_WAY_HEADROOM = 1.25
_WAY_RELAXING_STEPS = 1 << 14  # a shorter way is tried again only so slowly, since each try costs bursts
# One stall makes all the bursts late that the device held. So those within so many steps are one occasion.
_OCCASION_STEPS = 16
_TOO_LONG_OCCASIONS = 3


class _Handover(NamedTuple):
    start: int
    lead_samples: int  # by which the device had the burst before its start


class SendMargin:
    """The time that a burst needs for its modulation and its way to the radio.

    Each failed burst widens it for a moment, which covers a busy spell of the host. A radio's own latency would outlast
    that, and go on costing bursts. It shows in those that were handed over in time and still came late.
    """

    def __init__(self, device: Device, grid: SlotGrid) -> None:
        self.sent_bursts = 0
        self._device = device
        self._least_samples = round(_LEAST_WAY_S * grid.rate_hz) + grid.max_payload_samples // _MODULATION_SPEED
        self._most_samples = max(round(_MOST_S * grid.rate_hz), _MOST_SLOTS * grid.slot_samples)
        self._samples = self._least_samples
        # The way
        self.way_samples = 0.0
        self._most_latency_samples = MOST_LATENCY_S * grid.rate_hz
        self._handovers: deque[_Handover] = deque(maxlen=_KEPT_HANDOVERS)
        self._last_late_lead_samples = 0
        self._steps_since_late = 0
        # Bursts that came late although their lead was longer than any latency that is allowed for
        self._occasions = 0
        self._steps_since_occasion = _RECURRING_STEPS

    @property
    def is_way_too_long(self) -> bool:
        return self._occasions >= _TOO_LONG_OCCASIONS and self._steps_since_occasion < _RECURRING_STEPS

    def earliest(self) -> int:
        """The time from which a burst that is not yet modulated can still go out."""
        return self._device.now() + self._samples + int(self.way_samples)

    def note_sent(self, start: int) -> None:
        """The device has just been given a burst."""
        self.sent_bursts += 1
        self._handovers.append(_Handover(start, start - self._device.now()))

    def note_late(self, time: int) -> None:
        """The burst that starts nearest to `time` came late."""
        if not self._handovers:
            return
        lead_samples = min(self._handovers, key=lambda handover: abs(handover.start - time)).lead_samples
        if self._steps_since_late < _RECURRING_STEPS:
            shown_samples = min(lead_samples, self._last_late_lead_samples, self._most_latency_samples)
            rise_samples = max(_WAY_HEADROOM * shown_samples - self.way_samples, 0.0)
            self.way_samples += rise_samples
            self._samples = max(self._samples - int(rise_samples), self._least_samples)  # it was widened for the same
        if lead_samples > self._most_latency_samples and self._steps_since_occasion >= _OCCASION_STEPS:
            self._occasions = self._occasions + 1 if self._steps_since_occasion < _RECURRING_STEPS else 1
            self._steps_since_occasion = 0
        self._last_late_lead_samples = lead_samples
        self._steps_since_late = 0

    def widen(self) -> None:
        self._samples = min(self._samples + self._samples // 2, self._most_samples)

    def relax(self) -> None:
        """Once a step."""
        self._samples -= math.ceil((self._samples - self._least_samples) / _RELAXING_STEPS)
        self.way_samples -= self.way_samples / _WAY_RELAXING_STEPS
        self._steps_since_late += 1
        self._steps_since_occasion += 1
