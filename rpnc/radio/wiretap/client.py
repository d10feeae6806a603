"""The wiretap's end in whoever asks. Each class is one connection to a running station."""

from rpnc.host.status import MESSAGE_BYTES, Call
from rpnc.radio.wiretap import protocol
from rpnc.radio_header import RadioFrame

_ANSWER_WAIT_S = 2.0
_ROOM_WAIT_S = 10.0  # longer than the station waits for room, so that it can say why there is none


class FrameReader(Call):
    """It gets every frame from now on. With `keep_bad`, also those that were heard but failed their CRC."""

    def __init__(self, name: str, keep_bad: bool = False) -> None:
        super().__init__(name, _ANSWER_WAIT_S)
        self.notice: str | None = self.request(protocol.FRAMES, keep_bad=keep_bad)["notice"]  # of frames it cannot get
        self.lost_frames = 0  # by reading too slowly
        self.connection.settimeout(None)

    def read(self) -> RadioFrame:
        """Waits for one. Raises EOFError once the station has stopped."""
        try:
            message = self.connection.recv(MESSAGE_BYTES)
        except ConnectionError:
            message = b""
        if not message:
            raise EOFError(f"{self.name} has stopped")
        (self.lost_frames,) = protocol.FRAME_PREFIX.unpack_from(message)
        return RadioFrame.from_bytes(message[protocol.FRAME_PREFIX.size :])


class FrameSender(Call):
    def __init__(self, name: str) -> None:
        super().__init__(name, _ANSWER_WAIT_S)
        self.request(protocol.SEND)
        self.connection.settimeout(_ROOM_WAIT_S)

    def send(self, frame: bytes) -> None:
        """Returns once the station has queued it."""
        with self.naming_faults():
            self.connection.send(frame)
            self.reply()


class Viewer(Call):
    def __init__(self, name: str) -> None:
        super().__init__(name, _ANSWER_WAIT_S)
        self.request(protocol.GLIMPSES)

    def glimpse(self) -> protocol.Glimpse:
        """Of the time since the last."""
        with self.naming_faults():
            self.connection.send(b"next")
            return protocol.receive_glimpse(self.connection)
