"""Fitting the work to the host: how far ahead to transmit, and how many slots to use."""

import math

_LEAD_MEMORY_S = 3.0
_SLACK_PERIOD_S = 0.4
_PACE_PERIOD_S, _SHED_SHARE = 0.5, 0.15
_LEAST_HOLD_S, _MOST_HOLD_S = 1.0, 8.0
MAX_PACE = 16
_BACKLOG_PERIOD_S, _BACKLOG_SHARE = 2.0, 0.35
_BACKLOG_FRAMES = 8  # at each of three stations, twice in a round trip, this takes up a third of the ARQ's window


class Lead:
    """How many slots ahead a busy node keeps its transmitter filled.

    It is the most that the host has needed twice of late: one hiccup does not slow the link down.
    """

    def __init__(self, slot_s: float) -> None:
        self.ahead_slots = 1
        self._memory_slots = round(_LEAD_MEMORY_S / slot_s)
        self._last_need = 1
        self._spike = (-math.inf, 0)  # the slot and size of the last need above ours
        self._needed_slot = 0

    def observe(self, slot: int, need_slots: int) -> None:
        fresh, self._last_need = need_slots >= self._last_need, need_slots  # or it is a backlog, shrinking
        if fresh and need_slots >= self.ahead_slots:
            self._needed_slot = slot
            if need_slots > self.ahead_slots:
                if 0 < slot - self._spike[0] < self._memory_slots:
                    self.ahead_slots = max(self.ahead_slots, min(need_slots, self._spike[1]))
                self._spike = (slot, need_slots)
        elif self.ahead_slots > 1 and abs(slot - self._needed_slot) > self._memory_slots:
            self.ahead_slots, self._needed_slot = self.ahead_slots - 1, slot - 3 * self._memory_slots // 4


class Slack:
    """A stall shifts a busy relay's output later for good. This finds when to have the nodes leave it gaps."""

    def __init__(self, slot_s: float) -> None:
        self._period_slots = max(round(_SLACK_PERIOD_S / slot_s), 40)
        self._began_slot = self._least_slots = self._until_slot = 0

    def wants_gaps(self, slot: int, slack_slots: int) -> bool:
        """`slack_slots` is how much later `slot` is than the first that the host could make."""
        self._least_slots = min(self._least_slots, slack_slots)
        if not 0 <= slot - self._began_slot < self._period_slots:
            self._until_slot = slot + 2 * self._least_slots * (self._least_slots >= 2)
            self._began_slot, self._least_slots = slot, slack_slots
        return slot < self._until_slot


class Pace:
    """The flow control: a host that keeps shedding slots asks the senders to use only one in `value`."""

    def __init__(self, slot_s: float) -> None:
        self.value = 1
        self._slot_s = slot_s
        self._began_s = self._busy_s = self._changed_s = 0.0
        self._hold_s = _LEAST_HOLD_S
        self._sheds = self._strained = 0

    def observe(self, now_s: float, busy_s: float, shed: bool) -> None:
        self._busy_s += busy_s
        self._sheds += shed
        if (period_s := now_s - self._began_s) < _PACE_PERIOD_S:
            return
        # Two periods running: a process that was frozen once is not slow.
        strained = self._sheds * self._slot_s * self.value > _SHED_SHARE * _PACE_PERIOD_S
        self._strained = self._strained + 1 if strained else 0
        since_s = now_s - self._changed_s
        if self._strained >= 2:
            # Where going faster has just failed again, the next try waits longer.
            self._hold_s = min(2 * self._hold_s, _MOST_HOLD_S) if since_s < self._hold_s else _LEAST_HOLD_S
            self.value, self._changed_s, self._strained = min(math.ceil(1.4 * self.value), MAX_PACE), now_s, 1
        elif (
            self.value > 1 and since_s > self._hold_s and self._busy_s * self.value < 0.9 * period_s * (self.value - 1)
        ):
            self.value, self._changed_s = self.value - 1, now_s
        self._began_s, self._busy_s, self._sheds = now_s, 0.0, 0


class Backlog:
    """Notices a host that sheds nothing, but often has a backlog of samples.

    Its round trip is then several times what it could be, and the ARQ's window holds the senders back.
    """

    def __init__(self, frames: int) -> None:
        self._tolerance_slots = max(_BACKLOG_FRAMES / frames, 1)
        self.standing = self._was_strained = False
        self._began_s = 0.0
        self._steps = self._late_steps = 0
        # A radio's own latency is no backlog, so each step is set against the quickest of the last period.
        self._usual_slots = self._least_slots = math.inf

    def observe(self, now_s: float, behind_slots: float) -> None:
        self._least_slots = min(self._least_slots, behind_slots)
        self._steps += 1
        if behind_slots > min(self._usual_slots, self._least_slots) + self._tolerance_slots:
            self._late_steps += 1
        if now_s - self._began_s >= _BACKLOG_PERIOD_S:
            strained = self._late_steps > _BACKLOG_SHARE * self._steps
            self.standing = strained and self._was_strained  # one bad period may be another program's doing
            self._was_strained = strained
            self._began_s = now_s
            self._steps = self._late_steps = 0
            self._usual_slots, self._least_slots = self._least_slots, math.inf
