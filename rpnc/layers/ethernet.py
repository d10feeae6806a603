"""Dissecting the Ethernet frames that RPNC carries."""

from scapy.config import conf
from scapy.layers.l2 import Dot3, Ether
from scapy.packet import Packet

from rpnc.wire import ETHER_HEADER_BYTES


def exact_ether(data: bytes) -> Packet:
    """The deepest dissection that rebuilds to the same bytes. Some of Scapy's layers do not, on junk."""
    if len(data) >= ETHER_HEADER_BYTES:
        for stop in (None, (Ether, Dot3)):
            try:
                packet = Ether(data, _internal=1, stop_dissection_after=stop)
                if bytes(packet) == data:
                    return packet
            except Exception:  # a layer that is not ours may raise anything
                continue
    return conf.raw_layer(data, _internal=1)
