"""The frames that wait for one socket's reader."""

import io
import os
import threading
from collections import deque
from collections.abc import Callable

from rpnc.radio_header import RadioFrame

INBOX_FRAMES = 4096


class Inbox:
    """One reader's frames. Its descriptor is readable exactly when one waits, or the radio has gone."""

    def __init__(self, accepts: Callable[[RadioFrame], bool]) -> None:
        self.accepts = accepts
        self.dropped = 0
        self.reason = "the socket is closed"
        self._frames: deque[RadioFrame] = deque()
        self._changed = threading.Condition()
        self._ended = False
        reader, writer = os.pipe()
        self._reader, self._writer = io.FileIO(reader, "r"), io.FileIO(writer, "w")

    def fileno(self) -> int:
        return self._reader.fileno()

    def put(self, heard: RadioFrame, patient: bool) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self._frames) < INBOX_FRAMES or self._ended or not patient)
            if len(self._frames) == INBOX_FRAMES:
                self.dropped += 1
            elif not self._ended:
                self._frames.append(heard)
                if len(self._frames) == 1:
                    self._writer.write(b"!")
                self._changed.notify_all()

    def get(self) -> RadioFrame:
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
                self._writer.write(b"!")  # never read; closing wakes nobody while a forked child has the pipe too
            self._ended = True
            self._writer.close()
            self._changed.notify_all()

    def __del__(self) -> None:
        self._reader.close()
        self._writer.close()
