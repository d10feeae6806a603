"""A running station as a Scapy socket. `layers/station_interfaces.py` opens one for each use of rpnc:NAME."""

import logging
import threading
import time

from scapy.data import MTU
from scapy.packet import Packet
from scapy.utils import EDecimal

from rpnc import wire
from rpnc.errors import DeviceError
from rpnc.host.station_names import INTERFACE_PREFIX
from rpnc.layers import RPNCRadio
from rpnc.layers.deferring_socket import DeferringSocket
from rpnc.radio.phy.arguments import packet_bytes
from rpnc.radio.wiretap.client import FrameReader, FrameSender
from rpnc.radio_header import RadioFrame

log = logging.getLogger("rpnc.radio")


class WiretapSocket(DeferringSocket):
    """Unless it `sees_all`, it leaves out the station's own frames, which `srp` must not take for answers.

    Unless it `reads_at_once`, it becomes a reader only when it is first read. So `sendp` is none.
    """

    desc = "watch a running RPNC station, and send frames through it"
    closed = True  # until `__init__` has succeeded, so that `close` is safe on a socket that failed to open

    def __init__(self, iface: str, sees_all: bool, reads_at_once: bool) -> None:
        self.iface = iface
        self._name = iface.removeprefix(INTERFACE_PREFIX)
        self._sees_all = sees_all
        self._opened_reader = FrameReader(self._name) if reads_at_once else None
        self._sender: FrameSender | None = None  # from the first frame on
        self._sending = threading.Lock()
        self.closed = False
        if sees_all and self._reader.notice:
            log.warning("%s: %s", iface, self._reader.notice)

    @property
    def _reader(self) -> FrameReader:
        self._opened_reader = self._opened_reader or FrameReader(self._name)
        return self._opened_reader

    def fileno(self) -> int:
        return self._reader.connection.fileno()

    def recv_raw(self, x: int = MTU) -> tuple[type[Packet] | None, bytes | None, EDecimal | None]:
        frame = self._reader.read()
        if not self._sees_all and self._is_own(frame):
            return None, None, None
        return RPNCRadio, bytes(frame), EDecimal(f"{frame.time_ns}e-9")

    def _is_own(self, frame: RadioFrame) -> bool:
        """Sent, or echoed by the relay."""
        return frame.origin == "sent" or wire.kind(frame.frame) == self._reader.status["role"]

    def send(self, x: Packet | bytes) -> int:
        """Queue a frame for the station's next free slot. A given slot ID, `check` or `fcs` stays, even if wrong."""
        if self.closed:
            raise DeviceError("cannot send: the socket is closed")
        frame = packet_bytes(x)
        with self._sending:
            sender, self._sender = self._sender or FrameSender(self._name), None
            try:
                sender.send(frame)
            except BaseException:  # its reply may yet come, and would pass for the next frame's
                sender.close()
                raise
            self._sender = sender
        if isinstance(x, Packet):
            x.sent_time = time.time()
        return len(frame)

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        for call in (self._opened_reader, self._sender):
            if call:
                call.close()
        if self._sees_all and self._reader.lost_frames:
            log.warning("%s: %d frames were lost by reading too slowly", self.iface, self._reader.lost_frames)
