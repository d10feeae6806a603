"""Fitting the work to the host: how far ahead to transmit, and how many slots to use."""

import math
from dataclasses import dataclass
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


class Work(NamedTuple):
    """How one step of a station went."""

    busy_s: float = 0.0
    # The gap in its samples. A packet lost on the way from the radio is one too, but is too short to matter.
    lost_s: float = 0.0
    late_slots: float = 0.0  # when the work began
    has_shed: bool = False
    is_idle: bool = False  # no burst came or went, so no pace would have saved its cost


@dataclass(slots=True)
class _Period:
    served_s: float = 0.0
    busy_s: float = 0.0
    missed_s: float = 0.0
    idle_served_s: float = 0.0
    idle_busy_s: float = 0.0
    least_late_slots: float = math.inf


class Pace:
    """The flow control: a host that keeps missing slots asks the senders to use only one in `value`.

    It misses those that it sheds, and those that an overflow takes: a small buffer overflows before any is shed.

    It speeds up again as far as its load allows. The load does not show all that slows a host, such as freezes or the
    cost of reading samples. So it first tries the pace that last failed, and gives that up as soon as it falls behind.
    """

    # One freeze leaves a run of missed slots, which must not strain two periods. So a period lasts until this much
    # time has been served or worked; or, for a host that cannot even read, until so many periods have been missed.
    _PERIOD_S = 0.5
    _MOST_MISSED_PERIODS = 4
    _MISSED_SHARE = 0.15  # a period is strained if the time missed is more than this share of it
    _STRAINED_PERIODS = 2  # in a row, before it slows down: a process that was frozen once is not slow
    # A new pace must reach the senders, and a backlog must drain. What happens until then says nothing about it.
    _SETTLING_S = 0.25
    _SLOWING = 1.4
    _SLOWEST = 16
    _MOST_LOAD = 0.9  # it speeds up only if the faster pace would keep the host less busy than this
    _CAUGHT_UP_SLOTS = 1.0  # a host that is never less late than this in a whole period is falling behind
    # How long a slower pace is held: after an overload, and after a faster one has been tried in vain.
    _HOLD_S = 1.0
    _RETRY_HOLD_S = 2.5
    _TRIAL_S = 3.0  # a faster pace that fails within this time was tried in vain

    def __init__(self, slot_s: float) -> None:
        self.value = 1
        self._slot_s = slot_s
        self._failed_value = 1  # the last that was too fast, until it has worked again
        self._sped_up_s = -math.inf
        self._held_until_s = 0.0
        self._is_unproven = False  # it has sped up, and no period has ended since
        self._strained_periods = 0
        self._settling = False
        self._idle_load = 0.0
        self._last_step_s = 0.0
        self._period = _Period()

    def observe(self, now_s: float, work: Work) -> None:
        """Once a step."""
        period = self._period
        served_s = 0.0 if work.has_shed else max(now_s - self._last_step_s - work.lost_s, 0.0)
        self._last_step_s = now_s
        period.served_s += served_s
        period.busy_s += work.busy_s
        period.missed_s += work.lost_s + (self._slot_s * self.value if work.has_shed else 0.0)
        period.least_late_slots = min(period.least_late_slots, work.late_slots)
        if work.is_idle:
            period.idle_served_s += served_s
            period.idle_busy_s += work.busy_s

        period_s = max(period.served_s, period.busy_s, period.missed_s / self._MOST_MISSED_PERIODS)
        if self._settling and period_s >= self._SETTLING_S:
            self._settling = False
            self._period = _Period()
        elif period_s >= self._whole_rounds_s():
            self._end_period(now_s, period_s)
            self._period = _Period()

    def _whole_rounds_s(self) -> float:
        """A period's length. One that cut a round of used and empty slots short would misjudge the load."""
        round_s = self.value * self._slot_s
        return max(round(self._PERIOD_S / round_s), 1) * round_s

    def _end_period(self, now_s: float, period_s: float) -> None:
        period = self._period
        is_strained = period.missed_s > self._MISSED_SHARE * self._PERIOD_S
        keeps_up = not is_strained and period.least_late_slots < self._CAUGHT_UP_SLOTS
        self._strained_periods = self._strained_periods + 1 if is_strained else 0
        if period.idle_served_s:
            self._idle_load = period.idle_busy_s / period.idle_served_s
        was_unproven, self._is_unproven = self._is_unproven, False
        if self._strained_periods >= self._STRAINED_PERIODS or (was_unproven and not keeps_up):
            self._slow_down(now_s)
        elif keeps_up and now_s >= self._held_until_s:
            self._speed_up(now_s, load=period.busy_s / period_s)

    def _slow_down(self, now_s: float) -> None:
        tried_in_vain = now_s - self._sped_up_s < self._TRIAL_S
        slower = self.value + 1 if tried_in_vain else math.ceil(self._SLOWING * self.value)
        self._failed_value = self.value
        self.value = min(slower, self._SLOWEST)
        self._held_until_s = now_s + (self._RETRY_HOLD_S if tried_in_vain else self._HOLD_S)
        self._sped_up_s = -math.inf
        self._strained_periods = self._STRAINED_PERIODS - 1  # one more is enough to slow down again
        self._settling = True

    def _speed_up(self, now_s: float, load: float) -> None:
        if self._failed_value >= self.value:
            self._failed_value = 1
        idle_load = min(self._idle_load, load)
        for faster in range(self._failed_value, self.value):
            if idle_load + (load - idle_load) * self.value / faster < self._MOST_LOAD:
                self.value = faster
                self._sped_up_s = now_s
                self._is_unproven = self._settling = True
                return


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


class Latency:
    """How long after their time samples reach a host that is waiting for them.

    A busy host may have a backlog that never clears. So only a period in which it was mostly idle can raise this.
    """

    _PERIOD_S = 1.0
    _MOST_LOAD = 0.2

    def __init__(self) -> None:
        self._slots: float | None = None
        self._last_least_slots = math.inf  # a freeze can fill one period with late steps, so a rise takes two
        self._begin_period(0.0)

    @property
    def is_known(self) -> bool:
        """Until then it may still hold the backlog with which the station began."""
        return self._last_least_slots < math.inf

    @property
    def slots(self) -> float:
        return self._slots or 0.0

    def _begin_period(self, now_s: float) -> None:
        self._period_began_s = now_s
        self._least_slots = math.inf
        self._busy_s = 0.0

    def observe(self, now_s: float, behind_slots: float, busy_s: float) -> None:
        self._least_slots = min(self._least_slots, max(behind_slots, 0.0))
        self._busy_s += busy_s
        if self._slots is None or self._least_slots < self._slots:
            self._slots = self._least_slots
        period_s = now_s - self._period_began_s
        if period_s >= self._PERIOD_S:
            if self._busy_s < self._MOST_LOAD * period_s:
                self._slots = min(self._least_slots, self._last_least_slots)
            self._last_least_slots = self._least_slots
            self._begin_period(now_s)
