"""CoDel (RFC 8289), which decides when one flow's queue drops a frame.

TCP sends faster until it loses something, so it fills any queue, and the delay then stays for good. A burst also makes
a queue, but that one drains by itself, and should lose nothing. CoDel tells them apart by how long frames wait. Once
every frame has waited beyond the target for a whole interval, it drops one, and then more at ever shorter gaps, until
a frame gets through within the target.
"""

import math
from dataclasses import dataclass

from rpnc.wire import DATA_BYTES

# A flow that needs drops again within so many intervals resumes near its last rate: only so many drops further back.
_MEMORY_INTERVALS = 16
_RESUME_BACK_DROPS = 2


@dataclass(slots=True)
class CoDel:
    target_s: float
    interval_s: float
    _late_since_s: float | None = None  # since when every frame has waited beyond the target
    _dropping: bool = False
    _drop_count: int = 0  # the gap between drops is the interval over its square root
    _next_drop_s: float = -math.inf

    def should_drop(self, waited_s: float, backlog_bytes: int, now_s: float) -> bool:
        """Call it for each frame that leaves the queue. `backlog_bytes` are those behind the frame."""
        # With no more than a section's worth behind it, a drop could leave the link idle.
        if waited_s < self.target_s or backlog_bytes <= DATA_BYTES:
            self._late_since_s = None
            self._dropping = False
            return False
        if self._late_since_s is None:
            self._late_since_s = now_s
        if now_s - self._late_since_s < self.interval_s:
            return False
        if not self._dropping:
            self._start_dropping(now_s)
        elif now_s < self._next_drop_s:
            return False
        else:
            self._drop_count += 1
        self._next_drop_s += self.interval_s / math.sqrt(self._drop_count)
        return True

    def _start_dropping(self, now_s: float) -> None:
        if now_s - self._next_drop_s < _MEMORY_INTERVALS * self.interval_s:
            self._drop_count = max(self._drop_count - _RESUME_BACK_DROPS, 1)
        else:
            self._drop_count = 1
        self._dropping = True
        self._next_drop_s = now_s
