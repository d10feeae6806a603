"""Dissecting the Ethernet frames that RPNC carries."""

from typing import Any

from scapy.config import conf
from scapy.layers.l2 import Dot3, Ether
from scapy.packet import Packet

from rpnc.wire import ETHER_HEADER_BYTES


def exact_ether(data: bytes, stop_after: Any = None) -> Packet:
    """The deepest dissection that rebuilds to the same bytes. Some of Scapy's layers do not, on junk."""
    if len(data) >= ETHER_HEADER_BYTES:
        for stop in (stop_after, (Ether, Dot3)):
            try:
                packet = Ether(data, _internal=1, stop_dissection_after=stop)
                if bytes(packet) == data:
                    return packet
            except Exception:  # a layer that is not ours may raise anything
                continue
    return conf.raw_layer(data, _internal=1)


def stops_dissection(layer: Packet) -> bool:
    return bool(layer.stop_dissection_after) and isinstance(layer, layer.stop_dissection_after)


def dissect_payload(layer: Packet, data: bytes) -> None:
    """Scapy's `do_dissect_payload`, except that Ethernet is dissected only as deep as is exact."""
    if data and not stops_dissection(layer) and layer.guess_payload_class(data) is Ether:
        layer.add_payload(exact_ether(data, layer.stop_dissection_after))
    else:
        Packet.do_dissect_payload(layer, data)
