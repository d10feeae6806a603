"""A queue before the ARQ that never drops or reorders. Its sender waits instead."""

import threading
from collections import Counter, deque

from rpnc.errors import DeviceError
from rpnc.wire import DATA_BYTES

_LIMIT_SLOTS = 16  # of full bursts: a node may fill several slots at once, and the sender may wake late
_SIGNAL_POLL_S = 0.5  # a signal that reaches another thread does not wake the main one


class PatientQueue:
    """The user's threads `send`, and the node's thread does the rest. `frames_a_slot` are radio frames."""

    def __init__(self, frames_a_slot: int) -> None:
        self.bytes = 0
        self.drops: Counter[str] = Counter()
        self._frames: deque[bytes] = deque()
        self._changed = threading.Condition()
        self._end_reason: str | None = None
        self.resize(frames_a_slot)

    def resize(self, frames_a_slot: int) -> None:
        """For another profile. What waits is kept."""
        self._limit_bytes = _LIMIT_SLOTS * frames_a_slot * DATA_BYTES

    @property
    def frames(self) -> int:
        return len(self._frames)

    def send(self, frame: bytes) -> None:
        """Waits for room."""
        with self._changed:
            while self.bytes >= self._limit_bytes and not self._end_reason:
                self._changed.wait(_SIGNAL_POLL_S)
            if self._end_reason:
                raise DeviceError(f"cannot send: {self._end_reason}")
            self._append(frame)

    def put(self, frame: bytes, now_s: float) -> None:
        """For the node's own replies to ARP and neighbour discovery. It cannot wait, so these have twice the room."""
        with self._changed:
            if self.bytes < 2 * self._limit_bytes:
                self._append(frame)
            else:
                self.drops["arp_reply_unsent"] += 1

    def _append(self, frame: bytes) -> None:
        self._frames.append(frame)
        self.bytes += len(frame)

    def get(self, now_s: float) -> bytes | None:
        with self._changed:
            if not self._frames:
                return None
            frame = self._frames.popleft()
            self.bytes -= len(frame)
            self._changed.notify_all()
            return frame

    def end(self, reason: str) -> None:
        """From now on `send` raises, also where it waits."""
        with self._changed:
            self._end_reason = reason
            self._changed.notify_all()
