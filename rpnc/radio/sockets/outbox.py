"""The frames that sockets have sent, and the radio has not yet taken."""

import logging
import threading
from collections import Counter, deque

from rpnc.errors import DeviceError, InputError

log = logging.getLogger("rpnc.radio")
OUTBOX_FRAMES = 256
_FULL_WAIT_S = 5.0  # for room, before the radio is taken to send nothing
_DRAIN_WAIT_S = 2.0  # for the next frame to leave


class Outbox:
    """The port of a radio that sockets use."""

    pace = 1
    wants_repairs = True

    def __init__(self) -> None:
        self.drops: Counter[str] = Counter()
        self._frames: deque[bytes] = deque()  # for the next free slots
        self._aimed: dict[int, list[bytes]] = {}  # by slot
        self._changed = threading.Condition()

    # These two are read without the lock. They copy `_aimed` first, since another thread may change it meanwhile.
    def __len__(self) -> int:
        return len(self._frames) + sum(len(frames) for frames in list(self._aimed.values()))

    @property
    def aimed_slot(self) -> int | None:
        return min(list(self._aimed), default=None)

    @property
    def waiting_frames(self) -> int:
        return len(self._frames)

    def fills(self, count: int) -> bool:
        return len(self._frames) >= count

    def deliver(self, frames: list[bytes], now_s: float, pace: int) -> None:
        """Sockets get their frames as observers, with the metadata."""

    def put(self, frame: bytes, slot: int | None, positions: int) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: len(self) < OUTBOX_FRAMES, _FULL_WAIT_S):
                raise DeviceError(f"{OUTBOX_FRAMES} frames wait and none is leaving; is the relay running?")
            if slot is None:
                self._frames.append(frame)
            elif len(self._aimed.get(slot, ())) < positions:
                self._aimed.setdefault(slot, []).append(frame)
            else:
                raise InputError(f"slot {slot} is full: it holds {positions} frame(s)")

    def pull(self, slot: int, count: int) -> list[bytes]:
        with self._changed:
            for passed in [aimed for aimed in self._aimed if aimed < slot]:
                self.drops["aimed_slot_missed"] += len(self._aimed.pop(passed))
                log.warning("missed slot %d, which a frame was aimed at", passed)
            if slot in self._aimed:
                frames = self._aimed.pop(slot)
            else:
                frames = [self._frames.popleft() for _ in range(min(count, len(self._frames)))]
            if frames:
                self._changed.notify_all()
            return frames

    def drain(self) -> None:
        """Wait for as long as frames keep leaving."""
        with self._changed:
            while len(self) and self._changed.wait(_DRAIN_WAIT_S):
                pass
            if len(self):
                log.warning("closed with %d frames unsent", len(self))
