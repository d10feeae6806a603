"""Filling in what a packet for a link socket leaves open, where Scapy's routes would take it from another interface."""

import ipaddress
from typing import Any

from scapy.config import conf
from scapy.layers.inet import IP
from scapy.layers.inet6 import ICMPv6NDOptDstLLAddr, IPv6, neighsol
from scapy.layers.l2 import ARP, Ether
from scapy.packet import Packet
from scapy.utils6 import in6_getnsmac, in6_islladdr, in6_ismlladdr

from rpnc.running.link_socket.identity import Identity

_BROADCAST = "ff:ff:ff:ff:ff:ff"


def with_ethernet(packet: Any) -> Any:
    return Ether() / packet if isinstance(packet, IP | IPv6 | ARP) else packet


def with_link_local_source(packet: Any, identity: Identity) -> Any:
    """Every interface has link-local addresses, so only the socket can tell that this link is meant."""
    if not (identity.link_local and _link_local_destination(packet)) or packet.payload.getfieldval("src") is not None:
        return packet
    packet = packet.copy()
    packet.payload.src = str(identity.link_local)
    return packet


def with_macs(packet: Packet, iface: str, identity: Identity) -> Packet:
    """Scapy would take a missing MAC from whichever interface its routes name, and ask for one on a real network."""
    missing = [name for name in ("src", "dst") if packet.getfieldval(name) is None]
    if not missing:
        return packet
    destination = _link_local_destination(packet)
    if not destination and packet.route()[0] == iface:
        return packet
    packet = packet.copy()
    if "src" in missing:
        packet.src = identity.mac
    if "dst" in missing:
        packet.dst = _link_local_mac(destination, iface, identity) if destination else _BROADCAST
    return packet


def _link_local_destination(packet: Any) -> str | None:
    """If it is an Ethernet frame of IPv6 to one address or group of link-local scope."""
    if not (isinstance(packet, Ether) and isinstance(packet.payload, IPv6)):
        return None
    destination = packet.payload.dst
    if isinstance(destination, str) and (in6_islladdr(destination) or in6_ismlladdr(destination)):
        return destination
    return None


def _link_local_mac(address: str, iface: str, identity: Identity) -> str:
    """The broadcast address, if nobody answers."""
    if in6_ismlladdr(address):
        return in6_getnsmac(ipaddress.IPv6Address(address).packed)
    cache = conf.netcache.in6_neighbor  # type: ignore[attr-defined]
    key = f"{address}%{iface}"
    if mac := cache.get(key):
        return mac
    answer = neighsol(address, str(identity.link_local), iface) if identity.link_local else None
    if answer is None:
        return _BROADCAST
    mac = cache[key] = answer[ICMPv6NDOptDstLLAddr].lladdr if ICMPv6NDOptDstLLAddr in answer else answer.src
    return mac
