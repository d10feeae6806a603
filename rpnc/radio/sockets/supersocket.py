"""The radio as a Scapy socket. Importing it also makes each running air a Scapy interface."""

import atexit
import functools
import time
import weakref
from typing import Any

from scapy.config import conf
from scapy.data import MTU
from scapy.packet import Packet
from scapy.utils import EDecimal

from rpnc import units, wire
from rpnc.errors import DeviceError, InputError
from rpnc.layers import RPNC, RPNCRadio
from rpnc.layers.deferring_socket import DeferringSocket
from rpnc.radio.mac.node import Node
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS
from rpnc.radio.phy.arguments import packet_bytes
from rpnc.radio.sockets.air_interfaces import AirProvider
from rpnc.radio.sockets.inbox import Inbox
from rpnc.radio.sockets.shared_radio import SharedRadio
from rpnc.radio.station_group import ROLES, resolve
from rpnc.radio_header import RadioFrame
from rpnc.settings import radio_settings

# A node may have filled its transmitter MAX_AHEAD_SLOTS beyond its latency. As many again leave time to aim.
_AIM_AHEAD_SLOTS = 2 * MAX_AHEAD_SLOTS
_open_sockets: "weakref.WeakSet[RPNCSocket]" = weakref.WeakSet()


def _accepts(role: str, keep_bad: bool, frame: RadioFrame) -> bool:
    if frame.origin == "sent":
        return False
    if frame.status != "ok":
        return keep_bad
    if role in wire.PEERS:
        return wire.kind(frame.frame) == wire.PEERS[role]
    return True


class RPNCSocket(DeferringSocket):
    """Role "a" or "b" sends frames and receives the peer's. "relay" forwards, and receives the uplink.
    "monitor" only listens, to `link` "up", "down" or "both".

    With `metadata`, which is a monitor's default, each packet is RPNCRadio / RPNC. `keep_bad` adds
    frames that failed their CRC. Other keywords are the radio settings of docs/settings.md. Sockets
    with the same role and settings share one radio, and each gets every frame. A socket belongs
    to the process that opened it: after a fork, the child opens its own.
    """

    desc = "send and receive RPNC frames over a USRP, the emulated air or a recording"
    closed = True  # until `__init__` has succeeded, so that `close` is safe on a socket that failed to open

    def __init__(
        self,
        role: str = "monitor",
        device: str | None = None,
        *,
        link: str | None = None,
        metadata: bool | None = None,
        keep_bad: bool = False,
        **settings: object,
    ) -> None:
        self.role = units.choice(role, "role", ROLES)
        chosen, links = resolve(self.role, radio_settings(device=device, **settings), link)
        self.iface = chosen.device
        self._metadata = (self.role == "monitor") if metadata is None else metadata
        self._inbox: Inbox[RadioFrame] = Inbox(accepts=functools.partial(_accepts, self.role, keep_bad))
        self._radio = SharedRadio.join(self.role, chosen, links, self._inbox)
        self.closed = False
        _open_sockets.add(self)

    def _refuse_inherited(self) -> None:
        if self._radio.inherited:
            raise DeviceError("this socket was opened before a fork and belongs to the parent; open a new one here")

    @property
    def slot(self) -> int | None:
        """A node's earliest slot that is sure to be free to aim at; None until it has found the relay."""
        self._refuse_inherited()
        node = self._radio.stations[0]
        if isinstance(node, Node) and node.state == "sync":
            return node.slot + node.latency_slots + _AIM_AHEAD_SLOTS
        return None

    @property
    def queued(self) -> int:
        """How many frames wait to be sent."""
        self._refuse_inherited()
        return len(self._radio.outbox)

    def status(self) -> dict[str, Any]:
        """What `rpnc status --json` gives for a process. A monitor of both links reports the downlink."""
        self._refuse_inherited()
        report = self._radio.stations[-1].status()
        report["drops"]["socket"] = dict(self._radio.outbox.drops, reader_too_slow=self._inbox.dropped)
        return report

    def fileno(self) -> int:
        self._refuse_inherited()
        return self._inbox.fileno()

    def recv_raw(self, x: int = MTU) -> tuple[type[Packet], bytes, EDecimal]:
        self._refuse_inherited()
        received = self._inbox.get()
        stamp = EDecimal(f"{received.time_ns}e-9")
        if self._metadata:
            return RPNCRadio, bytes(received), stamp
        return RPNC, received.frame, stamp

    def send(self, x: Packet | bytes, slot: int | None = None) -> int:
        """Queue a frame for the next free slot, or for `slot`. It waits while the queue is full.

        A frame without a slot ID gets the node's. A given ID, `check` or `fcs` stays, even if wrong.
        """
        self._refuse_inherited()
        if self.role == "monitor":
            raise InputError("a monitor only listens; open the socket with role a or b to send")
        if self.closed or self._radio.failure:
            raise DeviceError(f"cannot send: {self._radio.failure or 'the socket is closed'}")
        frame = packet_bytes(x)
        if slot is not None:
            self._check_aim(slot)
        self._radio.outbox.put(frame, slot, self._radio.stations[0].grid.max_frames)
        if isinstance(x, Packet):
            x.sent_time = time.time()
        return len(frame)

    def _check_aim(self, slot: int) -> None:
        node = self._radio.stations[0]
        if not isinstance(node, Node) or self.slot is None:
            raise InputError("only a node that has found the relay can aim at a slot")
        if slot <= node.slot:
            raise InputError(f"slot {slot} has passed; aim at sock.slot, which is now {self.slot}, or later")

    def sr(self, *args: Any, **options: Any) -> Any:
        self._refuse_inherited()  # Scapy would only log what `send` raises, and report no answer
        return super().sr(*args, **options)

    def sr1(self, *args: Any, **options: Any) -> Any:
        self._refuse_inherited()
        return super().sr1(*args, **options)

    def close(self) -> None:
        """The last socket of a radio first lets the queued frames leave. A child's close leaves its parent's open."""
        if not self.closed:
            self.closed = True
            self._radio.leave(self._inbox)


@atexit.register
def _close_all() -> None:
    for socket in list(_open_sockets):
        socket.close()


AirProvider.socket_class = RPNCSocket
conf.ifaces.register_provider(AirProvider)
