"""Where a sniffer's frames go: to a capture file, or to the terminal."""

import errno
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from rpnc.errors import InputError
from rpnc.radio.formats.capture import Capture
from rpnc.radio_header import RadioFrame


class FrameSink:
    """It is full once it has kept `limit` frames. 0 is no limit. Unless the source `is_live`, it waits for the disk."""

    def __init__(self, keep_bad: bool, limit: int, is_live: bool) -> None:
        self.frames: Counter[str] = Counter()  # heard, by CRC status
        self.kept = 0
        self._keep_bad = keep_bad
        self._limit = limit
        self._is_live = is_live
        self._capture: Capture | None = None
        self._keep: Callable[[RadioFrame], None] = lambda frame: None

    def write_to(self, path: Path, overwrite: bool) -> None:
        if str(path) == "-":
            path = Path("/dev/stdout")
        self._capture = Capture(path, overwrite, patient=not self._is_live)
        self._keep = self._capture.add

    def print_frames(self) -> None:
        from rpnc.layers import RPNCRadio, RPNCSession  # Scapy is slow to load, and writing a file needs none of it

        session = RPNCSession()

        def show(frame: RadioFrame) -> None:
            print(session.process(RPNCRadio(bytes(frame))).summary(), flush=True)  # type: ignore[union-attr]

        self._keep = show

    def _take(self, frame: RadioFrame) -> None:
        self.frames[frame.status] += 1
        if (self._keep_bad or frame.status == "ok") and not self.full:
            self.kept += 1
            self._keep(frame)

    @property
    def full(self) -> bool:
        return 0 < self._limit <= self.kept

    @property
    def _wants_more(self) -> bool:
        return not self.full and not (self._capture and self._capture.error)

    def drops(self) -> Counter[str]:
        return self._capture.drops.copy() if self._capture else Counter()

    def close(self) -> None:
        if not self._capture:
            return
        self._capture.close()
        error = self._capture.error
        if error and error.errno != errno.EPIPE:  # a reader that has had enough is no failure
            raise InputError(f"cannot write {self._capture.path}: {error.strerror}")
