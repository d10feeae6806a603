"""Those who read a station's frames. Each has a queue of its own, and the station never waits for one."""

import socket
import threading
from collections import Counter, deque
from collections.abc import Callable

from rpnc.errors import DeviceError
from rpnc.host.status import Status, send_json
from rpnc.radio.mac.station import Station
from rpnc.radio.wiretap.protocol import FRAME_PREFIX
from rpnc.radio.wiretap.time_order import TimeOrder
from rpnc.radio_header import RadioFrame

MAX_READERS = 16
READER_FRAMES = 4096  # beyond what the socket itself holds


class _Reader:
    def __init__(self, connection: socket.socket, keep_bad: bool) -> None:
        self.connection = connection
        self.keep_bad = keep_bad
        self.frames: deque[RadioFrame] = deque()
        self.lost_frames = 0

    def flush(self) -> None:
        """As far as the socket has room. If the reader has gone, its own thread learns that."""
        try:
            while self.frames:
                message = FRAME_PREFIX.pack(self.lost_frames) + bytes(self.frames[0])
                self.connection.send(message, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
                self.frames.popleft()
        except OSError:
            pass


class Readers:
    """They get frames in the order of time.

    While there are none, the station has no observer of ours, and so does not even describe its frames.
    """

    def __init__(self, station: Station) -> None:
        self.drops: Counter[str] = Counter()
        self._station = station
        self._readers: tuple[_Reader, ...] = ()  # replaced and never changed
        self._lock = threading.Lock()  # held to change them, and to write to their sockets
        self._capture: Callable[[RadioFrame], None] | None = None
        self._order = TimeOrder(self._take)

    def __len__(self) -> int:
        return len(self._readers)

    # A caller's thread

    def serve(self, connection: socket.socket, request: Status, notice: str | None) -> None:
        reader = _Reader(connection, keep_bad=bool(request.get("keep_bad")))
        try:
            with self._lock:  # so no frame goes before the reply, and none after it is missed
                if len(self._readers) == MAX_READERS:
                    raise DeviceError(f"this station has {MAX_READERS} readers already; close one")
                self._replace((*self._readers, reader))
                send_json(connection, {"notice": notice})
            connection.recv(1)  # until it hangs up
        finally:
            with self._lock:
                self._replace(tuple(other for other in self._readers if other is not reader))
                self.drops["reader_gone"] += len(reader.frames)

    def _replace(self, readers: tuple[_Reader, ...]) -> None:
        self._readers = readers
        others = [observer for observer in self._station.observers if observer != self._order.add]
        self._station.observers = [*others, self._order.add] if readers or self._capture else others

    # The station's thread

    def copy_to(self, capture: Callable[[RadioFrame], None]) -> None:
        with self._lock:
            self._capture = capture
            self._replace(self._readers)

    def move_to(self, station: Station) -> None:
        with self._lock:
            self._station = station
            self._replace(self._readers)

    def _take(self, frame: RadioFrame) -> None:
        if self._capture:
            self._capture(frame)
        for reader in self._readers:
            if not (frame.status == "ok" or frame.origin == "sent" or reader.keep_bad):
                continue
            if len(reader.frames) < READER_FRAMES:
                reader.frames.append(frame)
            else:
                reader.lost_frames += 1
                self.drops["reader_too_slow"] += 1

    def flush(self) -> None:
        """After a step, when the slot's burst has left."""
        if self._order:
            self._order.release(self._station.told_until_ns())
        self._write()

    def close(self) -> None:
        """After the last step."""
        self._order.release_all()
        self._write()

    def _write(self) -> None:
        if self._readers and self._lock.acquire(blocking=False):
            try:
                for reader in self._readers:
                    reader.flush()
            finally:
                self._lock.release()
