"""What RPNC's Scapy sockets share."""

from typing import Any

from scapy.data import MTU
from scapy.packet import Packet
from scapy.supersocket import SuperSocket

from rpnc.layers.deferred import deferred


class DeferringSocket(SuperSocket):
    def recv(self, x: int = MTU, **options: Any) -> Packet | None:
        """The packet is dissected when it is first looked at."""
        cls, data, stamp = self.recv_raw(x)
        if cls is None:
            return None
        packet = cls(data, **options) if options else deferred(cls, data)
        packet.time = stamp
        return packet
