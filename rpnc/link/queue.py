"""The queue before the ARQ. The kernel never sees a TAP's backlog, so the policy has to live here.

In a plain queue, one bulk flow would delay every other by the length of the backlog. As in FQ-CoDel (RFC 8290), flows
therefore take turns, CoDel keeps each one short, and a sparse flow need not wait for its turn.

The RFC lets a flow pass only once in a round. On a slow link a round outlasts the gap between two packets of a call, so
here a flow passes for as long as it stays within its share of the round.
"""

import heapq
import itertools
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from rpnc.link.codel import CoDel
from rpnc.link.flows import Flows
from rpnc.link.queue_limit import QueueLimit
from rpnc.wire import DATA_BYTES

# CoDel's target and interval. Frames leave only once a slot, so both grow with it.
_TARGET_SLOTS = 4
_LEAST_TARGET_S = 0.02
_INTERVAL_SLOTS = 20
_LEAST_INTERVAL_S = 0.1
_TURN_BYTES = DATA_BYTES  # a flow's share of each round

_MAX_FRAMES = 4096
# With so many flows, a full queue sheds one frame in so many at once.
_MANY_FLOWS = 64
_BATCH_DIVISOR = 64
_SPARE_RECORDS = 128  # of flows and passes, beyond two for each frame that waits


class _Entry(NamedTuple):
    number: int  # in the order of arrival
    since_s: float
    frame: bytes


class _Pass(NamedTuple):
    """A frame's right to go before the round. Passes sort by these fields, so the sparsest flow goes first."""

    used_bytes: int  # of its flow's share, once this frame has gone
    number: int


@dataclass(slots=True)
class _Flow:
    codel: CoDel
    entries: deque[_Entry] = field(default_factory=deque)
    bytes: int = 0
    credit_bytes: int = _TURN_BYTES  # what is left of its share; the RFC's deficit


class FairQueue:
    """`frames` is how many radio frames fit in a slot at the top rate.

    Frames leave a flow only at its head, so within a flow the order never changes.
    """

    def __init__(self, slot_s: float, frames: int, drops: Counter[str]) -> None:
        self._target_s = max(_TARGET_SLOTS * slot_s, _LEAST_TARGET_S)
        self._interval_s = max(_INTERVAL_SLOTS * slot_s, _LEAST_INTERVAL_S)
        self._limit = QueueLimit(slot_s, top_rate_bytes_s=frames * DATA_BYTES / slot_s)
        self._drops = drops
        self._classifier = Flows()
        # What waits
        self.bytes = 0
        self.frames = 0
        self._flows: dict[bytes, _Flow] = {}  # by key. An empty one stays until its turn, so that its credit does.
        self._arrivals: dict[int, _Flow] = {}  # each waiting frame's flow by the frame's number, oldest first
        self._next_number = 0
        # Who is next
        self._round: deque[bytes] = deque()  # every flow's key
        self._passes: list[_Pass] = []  # a heap. Some are of frames that have gone.

    def put(self, frame: bytes, now_s: float) -> None:
        if not self.frames:
            self._limit.begin_backlog()
            self._forget_what_has_gone()  # every flow begins a backlog with its whole share
        self._limit.on_arrival(len(frame))
        flow = self._flow_of(frame)
        number = self._next_number
        self._next_number += 1
        flow.entries.append(_Entry(number, now_s, frame))
        flow.bytes += len(frame)
        self._arrivals[number] = flow
        self.bytes += len(frame)
        self.frames += 1
        if self._is_sparse(flow):
            heapq.heappush(self._passes, _Pass(_TURN_BYTES - flow.credit_bytes + flow.bytes, number))
        self._shed_excess()
        if max(len(self._flows), len(self._passes)) > 2 * self.frames + _SPARE_RECORDS:
            self._forget_what_has_gone()

    def _flow_of(self, frame: bytes) -> _Flow:
        key = self._classifier.key(frame)
        if key not in self._flows:
            self._flows[key] = _Flow(CoDel(self._target_s, self._interval_s))
            self._round.append(key)
        return self._flows[key]

    @staticmethod
    def _is_sparse(flow: _Flow) -> bool:
        """Whether all that the flow holds is within its share. A lone frame may overdraw that, as in its turn."""
        return flow.bytes <= flow.credit_bytes or (len(flow.entries) == 1 and flow.credit_bytes > 0)

    def _forget_what_has_gone(self) -> None:
        """Serving the round does this too. But if the link is down, or serves only passes, they would pile up."""
        self._flows = {key: flow for key, flow in self._flows.items() if flow.entries}
        self._round = deque(key for key in self._round if key in self._flows)
        self._passes = sorted(one for one in self._passes if one.number in self._arrivals)

    def _shed_excess(self) -> None:
        while self.bytes > self._limit.bytes or self.frames > _MAX_FRAMES:
            for flow in self._victims():
                self._take(flow)
                self._drops["queue_full"] += 1

    def _victims(self) -> list[_Flow]:
        """Who loses a frame, at the head: the fattest flow.

        Finding that means looking at every flow, which a flood of flows would make us do for each frame. So among
        many flows a whole batch goes: the fattest's if it has that many, and otherwise the oldest frames of all.
        """
        fattest = max(self._flows.values(), key=lambda flow: flow.bytes)
        if len(self._flows) < _MANY_FLOWS:
            return [fattest]
        batch_frames = max(self.frames // _BATCH_DIVISOR, 1)
        if len(fattest.entries) > batch_frames:
            return [fattest] * batch_frames
        return list(itertools.islice(self._arrivals.values(), batch_frames))

    def get(self, now_s: float) -> bytes | None:
        # What fits one radio frame leaves together. Then nobody needs to pass, and nobody's share is charged.
        is_contended = self.bytes > DATA_BYTES
        next_flow = self._next_flow if is_contended else self._oldest_flow
        while flow := next_flow():
            entry = self._take(flow)
            if flow.codel.should_drop(now_s - entry.since_s, flow.bytes, now_s):
                self._drops["codel"] += 1
                continue
            if is_contended:
                flow.credit_bytes -= len(entry.frame)
            self._limit.on_departure(len(entry.frame), now_s)
            self._shed_excess()  # the rate may have fallen
            return entry.frame
        return None

    def _oldest_flow(self) -> _Flow | None:
        return next(iter(self._arrivals.values()), None)

    def _next_flow(self) -> _Flow | None:
        while self._passes:
            if flow := self._arrivals.get(heapq.heappop(self._passes).number):
                return flow
        return self._next_in_round()

    def _next_in_round(self) -> _Flow | None:
        """Deficit round robin."""
        while self._round:
            flow = self._flows[self._round[0]]
            if flow.credit_bytes <= 0:
                flow.credit_bytes += _TURN_BYTES
                self._round.rotate(-1)
            elif flow.entries:
                return flow
            else:
                del self._flows[self._round.popleft()]
        return None

    def _take(self, flow: _Flow) -> _Entry:
        """Remove a flow's oldest frame."""
        entry = flow.entries.popleft()
        flow.bytes -= len(entry.frame)
        del self._arrivals[entry.number]
        self.bytes -= len(entry.frame)
        self.frames -= 1
        return entry
