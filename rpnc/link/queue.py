"""The queue before the ARQ. The kernel never sees a TAP's backlog, so the policy has to live here.

It is first in, first out until a backlog has stood for a while. Then it is FQ-CoDel (RFC 8290)
until the backlog has gone.
"""

import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from rpnc.link.flows import Flows
from rpnc.wire import DATA_BYTES

_MAX_FRAMES, _BATCH_FRAMES = 4096, 64
_LIMIT_S, _LEAST_LIMIT_BYTES = 1.0, 256 << 10


class _Entry(NamedTuple):
    number: int
    since_s: float
    frame: bytes


@dataclass
class _Flow:
    entries: deque[_Entry] = field(default_factory=deque)
    bytes: int = 0
    deficit: int = DATA_BYTES
    # CoDel (RFC 8289)
    above_s: float | None = None
    drop_s: float = -math.inf
    drops: int = 0
    dropping: bool = False


class FairQueue:
    def __init__(self, slot_s: float, frames: int, drops: Counter[str]) -> None:
        self.bytes = self.frames = 0
        self._target_s, self._interval_s = max(4 * slot_s, 0.02), max(20 * slot_s, 0.1)
        self._limit_bytes = max(_LIMIT_S / slot_s * frames * DATA_BYTES, _LEAST_LIMIT_BYTES)
        self._drops, self._classifier = drops, Flows()
        self._flows: dict[bytes, _Flow] = {}
        self._new: deque[bytes] = deque()
        self._old: deque[bytes] = deque()
        self._order: dict[int, bytes] = {}  # each waiting frame's flow, oldest first
        self._number = 0
        self._fair = False
        self._served_s = -math.inf
        self._settled_s = 0.0  # when the backlog last suited the present mode

    def put(self, frame: bytes, now_s: float) -> None:
        key = self._classifier.key(frame)
        if key not in self._flows:
            self._flows[key] = _Flow()
            if self._fair:
                self._new.append(key)
        flow = self._flows[key]
        flow.entries.append(_Entry(self._number, now_s, frame))
        self._order[self._number] = key
        self._number += 1
        flow.bytes, self.bytes, self.frames = (flow.bytes + len(frame), self.bytes + len(frame), self.frames + 1)
        while self.bytes > self._limit_bytes or self.frames > _MAX_FRAMES:
            self._make_room()

    def _make_room(self) -> None:
        """From the fattest flow. Finding it is slow, so a flood of tiny flows loses its oldest frames by the batch."""
        fattest = max(self._flows, key=lambda key: self._flows[key].bytes)
        if len(self._flows) < _BATCH_FRAMES:
            victims = [fattest]
        elif len(self._flows[fattest].entries) > _BATCH_FRAMES:
            victims = [fattest] * _BATCH_FRAMES
        else:
            victims = list(itertools.islice(self._order.values(), _BATCH_FRAMES))
        for key in victims:
            self._take(key)
            self._drops["queue_full"] += 1

    def get(self, now_s: float) -> bytes | None:
        oldest = next(iter(self._order.values()), None)
        standing = oldest is not None and now_s - self._flows[oldest].entries[0].since_s > self._target_s
        # A backlog that grew while the link was down has not yet shown that it is congested.
        resumed, self._served_s = now_s - self._served_s > self._interval_s, now_s
        if standing == self._fair or resumed:
            self._settled_s = now_s
        elif now_s - self._settled_s > self._interval_s * (5 if self._fair else 1):
            self._fair, self._settled_s = standing, now_s
            self._flows = {key: flow for key, flow in self._flows.items() if flow.entries}
            self._new, self._old = deque(self._flows if standing else ()), deque()
            for flow in self._flows.values():
                flow.above_s = now_s - self._interval_s  # it has stood that long already
        if self._fair:
            return self._round_robin(now_s)
        return None if oldest is None else self._take(oldest).frame

    def _take(self, key: bytes) -> _Entry:
        flow = self._flows[key]
        entry = flow.entries.popleft()
        del self._order[entry.number]
        flow.bytes, self.bytes, self.frames = (
            flow.bytes - len(entry.frame),
            self.bytes - len(entry.frame),
            self.frames - 1,
        )
        if not flow.entries and not self._fair:
            del self._flows[key]
        elif len(self._flows) > 2 * _MAX_FRAMES:  # empty flows pile up while nothing is served
            self._flows = {key: flow for key, flow in self._flows.items() if flow.entries}
            self._new, self._old = deque(), deque(self._flows)
        return entry

    def _round_robin(self, now_s: float) -> bytes | None:
        while turns := self._new or self._old:
            flow = self._flows[turns[0]]
            if flow.deficit <= 0:
                flow.deficit += DATA_BYTES
                self._old.append(turns.popleft())
            elif not flow.entries:
                key = turns.popleft()
                if turns is self._new and self._old:
                    self._old.append(key)
                else:
                    del self._flows[key]
            elif self._condemned(flow, (entry := self._take(turns[0])), now_s):
                self._drops["codel"] += 1
            else:
                flow.deficit -= len(entry.frame)
                return entry.frame
        return None

    def _condemned(self, flow: _Flow, entry: _Entry, now_s: float) -> bool:
        if now_s - entry.since_s < self._target_s or flow.bytes <= DATA_BYTES:
            flow.above_s, flow.dropping = None, False
            return False
        if flow.above_s is None:
            flow.above_s = now_s
        if now_s - flow.above_s < self._interval_s or (flow.dropping and now_s < flow.drop_s):
            return False
        if flow.dropping:
            flow.drops += 1
        else:
            flow.drops = max(flow.drops - 2, 1) if now_s - flow.drop_s < 16 * self._interval_s else 1
            flow.drop_s, flow.dropping = now_s, True
        flow.drop_s += self._interval_s / math.sqrt(flow.drops)
        return True
