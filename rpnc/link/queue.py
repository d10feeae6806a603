"""The queue before the ARQ. The kernel never sees a TAP's backlog, so the policy has to live here.

Under overload, one bulk flow would delay every other by the length of the queue. FQ-CoDel (RFC 8290) prevents that:
flows take turns, and CoDel keeps each one short. But it reorders and drops, which a link that keeps up has no need of.
So the queue is first in, first out until a backlog has stood for a while, and fair only until the backlog has gone.
"""

import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from rpnc.link.codel import CoDel
from rpnc.link.flows import Flows
from rpnc.wire import DATA_BYTES

# CoDel's target and interval. Frames leave only once a slot, so both grow with it.
_TARGET_SLOTS = 4
_LEAST_TARGET_S = 0.02
_INTERVAL_SLOTS = 20
_LEAST_INTERVAL_S = 0.1
# A backlog that dips for a moment has not gone. Fairness begins after one interval, and ends only after so many.
_CALM_INTERVALS = 5
_TURN_BYTES = DATA_BYTES  # what a flow may send in each round

# What the queue holds at most
_LIMIT_S = 1.0  # of traffic at the link's rate
_LEAST_LIMIT_BYTES = 256 << 10
_MAX_FRAMES = 4096
_MAX_FLOWS = 2 * _MAX_FRAMES  # with those that are empty
# A full queue sheds so many frames at once, if it has so many flows.
_BATCH_FRAMES = 64
_MANY_FLOWS = 64


class _Entry(NamedTuple):
    number: int  # in the order of arrival
    since_s: float
    frame: bytes


@dataclass(slots=True)
class _Flow:
    codel: CoDel
    entries: deque[_Entry] = field(default_factory=deque)
    bytes: int = 0
    credit_bytes: int = _TURN_BYTES  # what is left of its turn; the RFC's deficit


class FairQueue:
    """`frames` is how many radio frames fit in a slot. Within a flow, the order never changes."""

    def __init__(self, slot_s: float, frames: int, drops: Counter[str]) -> None:
        self._target_s = max(_TARGET_SLOTS * slot_s, _LEAST_TARGET_S)
        self._interval_s = max(_INTERVAL_SLOTS * slot_s, _LEAST_INTERVAL_S)
        self._limit_bytes = max(_LIMIT_S / slot_s * frames * DATA_BYTES, _LEAST_LIMIT_BYTES)
        self._drops = drops
        self._classifier = Flows()
        # What waits. Frames lie in their flows in either mode, so that a change of mode moves none.
        self.bytes = 0
        self.frames = 0
        self._flows: dict[bytes, _Flow] = {}  # by key
        self._arrivals: dict[int, bytes] = {}  # each waiting frame's number and its flow's key, oldest first
        self._next_number = 0
        # The mode
        self._fair = False
        self._suited_s = 0.0  # when the backlog last suited it
        self._served_s = -math.inf  # when a frame was last asked for
        # While fair, each flow's key is in one of these two lines.
        self._new_flows: deque[bytes] = deque()
        self._old_flows: deque[bytes] = deque()

    def put(self, frame: bytes, now_s: float) -> None:
        key = self._classifier.key(frame)
        if key not in self._flows:
            self._flows[key] = _Flow(CoDel(self._target_s, self._interval_s))
            if self._fair:
                self._new_flows.append(key)
        flow = self._flows[key]
        flow.entries.append(_Entry(self._next_number, now_s, frame))
        flow.bytes += len(frame)
        self._arrivals[self._next_number] = key
        self._next_number += 1
        self.bytes += len(frame)
        self.frames += 1
        while self.bytes > self._limit_bytes or self.frames > _MAX_FRAMES:
            self._make_room()

    def _make_room(self) -> None:
        """Drop from the head of the fattest flow.

        Finding that means looking at every flow, which a flood of flows would make us do for each frame. So among
        many flows a whole batch goes: the fattest's if it has that many, and otherwise the oldest frames of all.
        """
        fattest = max(self._flows, key=lambda key: self._flows[key].bytes)
        if len(self._flows) < _MANY_FLOWS:
            victims = [fattest]
        elif len(self._flows[fattest].entries) > _BATCH_FRAMES:
            victims = [fattest] * _BATCH_FRAMES
        else:
            victims = list(itertools.islice(self._arrivals.values(), _BATCH_FRAMES))
        for key in victims:
            self._take(key)
            self._drops["queue_full"] += 1

    def get(self, now_s: float) -> bytes | None:
        oldest_key = next(iter(self._arrivals.values()), None)
        longest_wait_s = 0.0 if oldest_key is None else now_s - self._flows[oldest_key].entries[0].since_s
        self._choose_mode(longest_wait_s > self._target_s, now_s)
        if self._fair:
            return self._get_in_turn(now_s)
        if oldest_key is None:
            return None
        return self._take(oldest_key).frame

    def _choose_mode(self, has_backlog: bool, now_s: float) -> None:
        """Fairness suits a backlog, and first in, first out suits none. The mode changes once a mismatch has lasted.

        A backlog that grew while the link was down says nothing of congestion. So after a pause, the wait starts anew.
        """
        was_paused = now_s - self._served_s > self._interval_s
        self._served_s = now_s
        if has_backlog == self._fair or was_paused:
            self._suited_s = now_s
            return
        patience_s = _CALM_INTERVALS * self._interval_s if self._fair else self._interval_s
        if now_s - self._suited_s > patience_s:
            self._change_mode(now_s)

    def _change_mode(self, now_s: float) -> None:
        self._fair = not self._fair
        self._suited_s = now_s
        self._forget_empty_flows()
        self._new_flows = deque(self._flows) if self._fair else deque()
        self._old_flows = deque()
        for flow in self._flows.values():
            flow.codel.assume_standing(now_s)

    def _get_in_turn(self, now_s: float) -> bytes | None:
        """Deficit round robin. New flows go first, so a sparse one, such as a ping, gets past the bulk ones."""
        while self._new_flows or self._old_flows:
            line = self._new_flows or self._old_flows
            key = line[0]
            flow = self._flows[key]
            if flow.credit_bytes <= 0:
                flow.credit_bytes += _TURN_BYTES
                self._old_flows.append(line.popleft())
            elif not flow.entries:
                self._retire_first(line)
            else:
                entry = self._take(key)
                if not flow.codel.should_drop(now_s - entry.since_s, flow.bytes, now_s):
                    flow.credit_bytes -= len(entry.frame)
                    return entry.frame
                self._drops["codel"] += 1
        return None

    def _retire_first(self, line: deque[bytes]) -> None:
        """The first flow in this line is empty.

        Were a new flow forgotten at once, it could return as new with every frame, and starve the old ones. So it
        first waits out a round among them.
        """
        key = line.popleft()
        if line is self._new_flows and self._old_flows:
            self._old_flows.append(key)
        else:
            del self._flows[key]

    def _take(self, key: bytes) -> _Entry:
        """Remove a flow's oldest frame."""
        flow = self._flows[key]
        entry = flow.entries.popleft()
        flow.bytes -= len(entry.frame)
        del self._arrivals[entry.number]
        self.bytes -= len(entry.frame)
        self.frames -= 1
        if not flow.entries and not self._fair:
            del self._flows[key]
        elif len(self._flows) > _MAX_FLOWS:
            # While fair, an empty flow stays until its turn. If no turns come, a flood would pile them up for ever.
            self._forget_empty_flows()
            self._new_flows = deque()
            self._old_flows = deque(self._flows)
        return entry

    def _forget_empty_flows(self) -> None:
        self._flows = {key: flow for key, flow in self._flows.items() if flow.entries}
