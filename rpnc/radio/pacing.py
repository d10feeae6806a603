"""Fitting the work to the host: how far ahead to transmit, and how many slots to use."""

import math
from collections import deque

_LEAD_MEMORY_S = 3.0
_PACE_PERIOD_S = 0.5
MAX_PACE = 16


class Lead:
    """How many slots ahead a busy node keeps its transmitter filled.

    It is the most that the host has needed twice of late: one hiccup does not slow the link down.
    """

    def __init__(self, slot_s: float) -> None:
        self.ahead_slots = 1
        self._memory_slots = round(_LEAD_MEMORY_S / slot_s)
        self._peaks: deque[tuple[int, int]] = deque(maxlen=16)  # slot, need
        self._last_need = 1

    def observe(self, slot: int, need_slots: int) -> None:
        rising, self._last_need = need_slots >= max(self._last_need, self.ahead_slots, 2), need_slots
        changed = rising or (self._peaks and not 0 <= slot - self._peaks[0][0] <= self._memory_slots)
        if rising:
            self._peaks.append((slot, need_slots))
        if changed:
            self._peaks = deque(
                (peak for peak in self._peaks if 0 <= slot - peak[0] <= self._memory_slots), 16
            )
            self.ahead_slots = sorted([1, 1, *(need for _, need in self._peaks)])[-2]


class Pace:
    """The flow control: a host that keeps shedding slots asks the senders to use only one in `value`."""

    def __init__(self) -> None:
        self.value = 1
        self.load = 0.0  # the share of time spent working
        self._began_s = self._busy_s = 0.0
        self._sheds = self._strained = 0

    def observe(self, now_s: float, busy_s: float, shed: bool) -> None:
        self._busy_s += busy_s
        self._sheds += shed
        if now_s - self._began_s < _PACE_PERIOD_S:
            return
        self.load = self._busy_s / (now_s - self._began_s)
        # Two periods running: a process that was frozen once is not slow.
        self._strained = self._strained + 1 if self._sheds and self.load > 0.8 else 0
        if self._strained >= 2:
            self.value = min(math.ceil(1.4 * self.value), MAX_PACE)
        elif self.value > 1 and self.load * self.value / (self.value - 1) < 0.85:
            self.value -= 1
        self._began_s, self._busy_s, self._sheds = now_s, 0.0, 0
