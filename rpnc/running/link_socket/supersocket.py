"""The reliable link as a Scapy socket."""

import time
from collections.abc import Callable
from typing import Any

from scapy.data import MTU
from scapy.layers.l2 import Dot3, Ether
from scapy.packet import Packet, Raw

from rpnc import units, wire
from rpnc.errors import DeviceError, InputError
from rpnc.layers.deferring_socket import DeferringSocket
from rpnc.link.hooks import HookFunction
from rpnc.radio.sockets.inbox import Inbox
from rpnc.running.link_socket import addressing, scapy_interface
from rpnc.running.link_socket.readers import INBOX_FRAMES, Received
from rpnc.running.link_socket.shared_link import SharedLink
from rpnc.settings import node_settings


class RPNCLinkSocket(DeferringSocket):
    """Node "a" or "b" as a socket of Ether packets, with packing and ARQ beneath. It needs no root and no TAP.

    Every frame reaches the peer once and in order. `iface` names it as a Scapy interface, as in
    `srp1(Ether() / IP(dst="10.86.0.2") / ICMP(), iface=sock.iface)`. `outgoing` and `incoming` are as for `Bridge`, and
    other keywords are the radio and link settings of docs/settings.md. Sockets with the same role and settings share
    one node, and each gets every frame.
    """

    desc = "send and receive Ethernet frames reliably over an RPNC link"
    closed = True  # until it has opened, so that `close` is safe on a socket that failed to

    def __init__(
        self,
        role: str,
        device: str | None = None,
        *,
        outgoing: HookFunction | None = None,
        incoming: HookFunction | None = None,
        **settings: object,
    ) -> None:
        role = units.choice(role, "role", ("a", "b"))
        chosen = node_settings(device=device, **settings).with_device_in_full()
        inbox: Inbox[Received] = Inbox(INBOX_FRAMES)
        link = SharedLink.join(role, chosen, {"outgoing": outgoing, "incoming": incoming}, inbox)
        self._begin(link, inbox)
        scapy_interface.announce(link)
        link.await_peer()

    def _begin(
        self,
        link: SharedLink,
        inbox: Inbox[Received],
        is_layer_3: bool = False,
        passes: Callable[[bytes], bool] | None = None,
    ) -> None:
        self._link = link
        self._inbox = inbox
        self._is_layer_3 = is_layer_3
        self._passes = passes
        self.role = link.node.role
        self.iface = link.iface
        self.closed = False

    @classmethod
    def _another_on(
        cls, link: SharedLink, is_layer_3: bool = False, passes: Callable[[bytes], bool] | None = None
    ) -> "RPNCLinkSocket":
        inbox: Inbox[Received] = Inbox(INBOX_FRAMES)
        link.add(inbox)
        another = cls.__new__(cls)
        another._begin(link, inbox, is_layer_3, passes)
        return another

    def dup(self) -> "RPNCLinkSocket":
        """Another socket on this link, for what closes its socket when it is done, as `TCP_client` does."""
        self._refuse_unusable()
        return self._another_on(self._link)

    def _refuse_inherited(self) -> None:
        if self._link.node.is_inherited:
            raise DeviceError("this socket was opened before a fork and belongs to the parent; open a new one here")

    def _refuse_unusable(self) -> None:
        self._refuse_inherited()
        if self.closed:
            raise DeviceError("the socket is closed")
        if self._link.node.failure:
            raise DeviceError(f"the link has stopped: {self._link.node.failure}")

    @property
    def name(self) -> str:
        """As `rpnc status` lists it."""
        return self._link.node.name

    @property
    def queued(self) -> int:
        """How many frames the peer has yet to confirm."""
        self._refuse_inherited()
        return self._link.node.endpoint.held_frames

    def status(self) -> dict[str, Any]:
        """What `rpnc status --json` gives for it."""
        self._refuse_inherited()
        return self._link.node.status()

    # Receiving

    def fileno(self) -> int:
        self._refuse_inherited()
        return self._inbox.fileno()

    def recv_raw(self, x: int = MTU) -> tuple[type[Packet] | None, bytes | None, float | None]:
        self._refuse_inherited()
        frame, time_s = self._inbox.get()
        if self._passes and not self._passes(frame):
            return None, None, None
        return Ether, frame, time_s

    def recv(self, x: int = MTU, **options: Any) -> Packet | None:
        packet = super().recv(x, **options)
        if packet is None or not self._is_layer_3:
            return packet
        inner = packet.payload
        inner.time = packet.time
        inner.remove_underlayer(packet)
        return inner

    # Sending

    def send(self, x: Packet | bytes) -> int:
        """Queue a frame. It waits while the queue is full, for however long. An IP packet gets an Ethernet header."""
        self._refuse_unusable()
        frame = self._frame_of(self._completed(x))
        longest_bytes = self._link.node.endpoint.longest_frame_bytes
        if not wire.ETHER_HEADER_BYTES <= len(frame) <= longest_bytes:
            raise InputError(
                f"this link takes frames of {wire.ETHER_HEADER_BYTES} to {longest_bytes} bytes, not {len(frame)}"
            )
        self._link.queue.send(frame)
        if isinstance(x, Packet):
            x.sent_time = time.time()
        return len(frame)

    def _frame_of(self, packet: object) -> bytes:
        if isinstance(packet, Ether | Dot3):
            return bytes(addressing.with_macs(packet, self.iface, self._link.identity))
        if isinstance(packet, bytes | bytearray | memoryview | Raw):
            return bytes(packet)
        raise InputError(
            f"the link sends Ether or IP packets, not {type(packet).__name__}; RPNCSocket sends RPNC frames"
        )

    def _completed(self, packet: Any) -> Any:
        """With what an answer is matched by: the Ethernet header, and the source address."""
        return addressing.with_link_local_source(addressing.with_ethernet(packet), self._link.identity)

    def sr(self, x: Any, *args: Any, **options: Any) -> Any:
        self._refuse_unusable()  # Scapy would only log what `send` raises, and report no answer
        return super().sr(x if self._is_layer_3 else self._completed(x), *args, **options)

    def sr1(self, x: Any, *args: Any, **options: Any) -> Any:
        self._refuse_unusable()
        return super().sr1(x if self._is_layer_3 else self._completed(x), *args, **options)

    srp, srp1 = sr, sr1

    def close(self) -> None:
        """The last socket of a link first waits for as long as the peer keeps confirming frames."""
        if self.closed:
            return
        self.closed = True
        self._link.leave(self._inbox)
        if not self._link.node.is_running and self.iface not in (link.iface for link in SharedLink.running()):
            scapy_interface.withdraw(self._link)


scapy_interface.LinkProvider.open_socket = RPNCLinkSocket._another_on
