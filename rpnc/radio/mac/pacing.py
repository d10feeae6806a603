"""Fitting the work to the host: how far ahead to transmit, and how many slots to use."""

import math
from typing import NamedTuple

from rpnc.radio.mac.schedule import CATCH_UP_PACE


class _Spike(NamedTuple):
    slot: int
    need_slots: int


class Lead:
    """How many slots ahead a busy node keeps its transmitter filled.

    Too few lose a slot whenever the host is late, and too many delay every frame. So it is the most that the host
    has needed twice of late: one hiccup does not slow the link down.
    """

    _MEMORY_S = 3.0

    def __init__(self, slot_s: float) -> None:
        self.ahead_slots = 1
        self._memory_slots = round(self._MEMORY_S / slot_s)
        self._last_need_slots = 1
        self._spike: _Spike | None = None  # the last need above `ahead_slots`
        self._needed_slot = 0  # the last in which all of `ahead_slots` was needed

    def observe(self, slot: int, need_slots: int) -> None:
        """`need_slots` is how far after `slot` the first lies that the host could make."""
        # After one stall the need stays high for several slots, shrinking. Those must not count as more stalls.
        recovering = need_slots < self._last_need_slots
        self._last_need_slots = need_slots
        if not recovering and need_slots >= self.ahead_slots:
            self._needed_slot = slot
            if need_slots > self.ahead_slots:
                self._note_spike(_Spike(slot, need_slots))
        elif self.ahead_slots > 1 and abs(slot - self._needed_slot) > self._memory_slots:
            self.ahead_slots -= 1
            self._needed_slot = slot - 3 * self._memory_slots // 4  # each further step down waits a quarter as long

    def _note_spike(self, spike: _Spike) -> None:
        last = self._spike
        if last and 0 < spike.slot - last.slot < self._memory_slots:
            needed_twice_slots = min(spike.need_slots, last.need_slots)
            self.ahead_slots = max(self.ahead_slots, needed_twice_slots)
        self._spike = spike


class Slack:
    """A stall shifts a busy relay's output later for good. This finds when to have the nodes leave it gaps."""

    _PERIOD_S = 0.4
    _LEAST_PERIOD_SLOTS = 40
    _TOLERATED_SLOTS = 1

    def __init__(self, slot_s: float) -> None:
        self._period_slots = max(round(self._PERIOD_S / slot_s), self._LEAST_PERIOD_SLOTS)
        self._period_began_slot = 0
        self._least_slack_slots = 0  # in this period. Only slack that was there all through it is surely needless.
        self._gaps_until_slot = 0

    def wants_gaps(self, slot: int, slack_slots: int) -> bool:
        """`slack_slots` is how much later `slot` is than the first that the host could make."""
        self._least_slack_slots = min(self._least_slack_slots, slack_slots)
        if not 0 <= slot - self._period_began_slot < self._period_slots:
            self._gaps_until_slot = slot
            if self._least_slack_slots > self._TOLERATED_SLOTS:
                self._gaps_until_slot += CATCH_UP_PACE * self._least_slack_slots
            self._period_began_slot = slot
            self._least_slack_slots = slack_slots
        return slot < self._gaps_until_slot


class Pace:
    """The flow control: a host that keeps missing slots asks the senders to use only one in `value`.

    It misses those that it sheds, and those that an overflow takes: a small buffer overflows before any is shed.
    """

    # One freeze leaves a run of missed slots, which must not strain two periods. So a period lasts until this much
    # time has been served or worked; or, for a host that cannot even read, until so many periods have been missed.
    _PERIOD_S = 0.5
    _MOST_MISSED_PERIODS = 4
    _MISSED_SHARE = 0.15  # a period is strained if the time missed is more than this share of it
    _STRAINED_PERIODS = 2  # in a row, before it slows down: a process that was frozen once is not slow
    # A slower pace must reach the senders, and the backlog must drain. Misses until then would slow it too far.
    _SETTLING_S = 0.25
    _SLOWING = 1.4
    _SLOWEST = 16
    _MOST_LOAD = 0.9  # it speeds up only if the faster pace would keep the host less busy than this
    # How long a pace is held before a faster one is tried.
    _LEAST_HOLD_S = 1.0
    _MOST_HOLD_S = 8.0

    def __init__(self, slot_s: float) -> None:
        self.value = 1
        self._slot_s = slot_s
        self._changed_s = 0.0
        self._hold_s = self._LEAST_HOLD_S
        self._strained_periods = 0
        self._settling = False
        self._last_step_s = 0.0
        self._begin_period()

    def _begin_period(self) -> None:
        self._served_s = 0.0
        self._busy_s = 0.0
        self._missed_s = 0.0

    def observe(self, now_s: float, busy_s: float, shed: bool, lost_s: float) -> None:
        """Once a step: how long its work took, whether it shed its slot, and how long a gap its samples had.

        A packet lost on the way from the radio is a gap too, but no sign of a slow host. It is too short to matter.
        """
        moved_s = now_s - self._last_step_s
        self._last_step_s = now_s
        self._busy_s += busy_s
        self._missed_s += lost_s
        if shed:
            self._missed_s += self._slot_s * self.value
        else:
            self._served_s += max(moved_s - lost_s, 0.0)
        period_s = max(self._served_s, self._busy_s, self._missed_s / self._MOST_MISSED_PERIODS)
        if self._settling and period_s >= self._SETTLING_S:
            self._settling = False
            self._begin_period()
        elif period_s >= self._PERIOD_S:
            self._end_period(now_s, period_s)

    def _end_period(self, now_s: float, period_s: float) -> None:
        if self._missed_s > self._MISSED_SHARE * self._PERIOD_S:
            self._strained_periods += 1
        else:
            self._strained_periods = 0
        if self._strained_periods >= self._STRAINED_PERIODS:
            self._slow_down(now_s)
        elif now_s - self._changed_s > self._hold_s and self._could_go_faster(period_s):
            self.value -= 1
            self._changed_s = now_s
        self._begin_period()

    def _slow_down(self, now_s: float) -> None:
        if now_s - self._changed_s < self._hold_s:  # the last change has failed at once, so the next try waits longer
            self._hold_s = min(2 * self._hold_s, self._MOST_HOLD_S)
        else:
            self._hold_s = self._LEAST_HOLD_S
        self.value = min(math.ceil(self._SLOWING * self.value), self._SLOWEST)
        self._changed_s = now_s
        self._strained_periods = self._STRAINED_PERIODS - 1  # one more is enough to slow down again
        self._settling = True

    def _could_go_faster(self, period_s: float) -> bool:
        if self.value == 1:
            return False
        faster_busy_s = self._busy_s * self.value / (self.value - 1)
        return faster_busy_s < self._MOST_LOAD * period_s


class Backlog:
    """Notices a host that sheds nothing, but often has a backlog of samples.

    Its round trip is then several times what it could be, and the ARQ's window holds the senders back.
    """

    _PERIOD_S = 2.0
    _LATE_SHARE = 0.35  # a period is strained if more of its steps than this are late

    def __init__(self, max_frames: int, tolerated_frames: int) -> None:
        self.standing = False
        self._tolerated_slots = max(tolerated_frames / max_frames, 1)
        self._was_strained = False
        # A radio's own latency is no backlog, so each step is set against the quickest of this period and the last.
        self._last_least_slots = math.inf
        self._begin_period(0.0)

    def _begin_period(self, now_s: float) -> None:
        self._period_began_s = now_s
        self._least_slots = math.inf
        self._steps = 0
        self._late_steps = 0

    def observe(self, now_s: float, behind_slots: float) -> float:
        """Gives how much of `behind_slots` is the host's doing."""
        self._least_slots = min(self._least_slots, behind_slots)
        self._steps += 1
        late_slots = behind_slots - min(self._last_least_slots, self._least_slots)
        if late_slots > self._tolerated_slots:
            self._late_steps += 1
        if now_s - self._period_began_s >= self._PERIOD_S:
            strained = self._late_steps > self._LATE_SHARE * self._steps
            self.standing = strained and self._was_strained  # one bad period may be another program's doing
            self._was_strained = strained
            self._last_least_slots = self._least_slots
            self._begin_period(now_s)
        return late_slots
