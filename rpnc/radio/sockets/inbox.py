"""The frames that wait for one socket's reader."""

import io
import os
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

INBOX_FRAMES = 4096
Frame = TypeVar("Frame")


class Inbox(Generic[Frame]):
    """One reader's frames. Its descriptor is readable exactly when one waits, or the radio has gone."""

    def __init__(self, most_frames: int | None = None, accepts: Callable[[Frame], bool] = lambda frame: True) -> None:
        self.accepts = accepts
        self.dropped = 0
        self.reason = "the socket is closed"
        self._most_frames = most_frames or INBOX_FRAMES
        self._frames: deque[Frame] = deque()
        self._changed = threading.Condition()
        self._ended = False
        # For `select`. The pipe holds one byte while frames wait, and another once the inbox has ended.
        reader, writer = os.pipe()
        self._reader = io.FileIO(reader, "r")
        self._writer = io.FileIO(writer, "w")

    @property
    def waiting_frames(self) -> int:
        return len(self._frames)

    def fileno(self) -> int:
        return self._reader.fileno()

    def put(self, frame: Frame, patient: bool) -> None:
        """If the inbox is full, a patient caller waits for room. Any other's frame is dropped."""
        with self._changed:
            if patient:
                self._changed.wait_for(lambda: len(self._frames) < self._most_frames or self._ended)
            if len(self._frames) == self._most_frames:
                self.dropped += 1
            elif not self._ended:
                self._frames.append(frame)
                if len(self._frames) == 1:
                    self._writer.write(b"!")
                self._changed.notify_all()

    def get(self) -> Frame:
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self._ended)
            if not self._frames:
                raise EOFError(self.reason)
            if len(self._frames) == 1:
                self._reader.read(1)
            self._changed.notify_all()
            return self._frames.popleft()

    def end(self, reason: str | None = None) -> None:
        """With a reason, what waits can still be read. The reading end stays open for a thread in `select`."""
        with self._changed:
            if reason:
                self.reason = reason
            else:
                self._frames.clear()
            if not self._ended:
                # Closing the pipe wakes nobody while a forked child has it too. So leave a byte that is never read.
                self._writer.write(b"!")
            self._ended = True
            self._writer.close()
            self._changed.notify_all()

    def __del__(self) -> None:
        self._reader.close()
        self._writer.close()
