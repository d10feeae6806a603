"""Who a link socket is on the Ethernet. It has the addresses that a node's TAP would have, and answers ARP."""

import ipaddress

from rpnc.link.tap import NO_ADDRESS, mac_of
from rpnc.settings import ADDRESSES

# From the EtherType on: ARP, for IPv4 over Ethernet, with the lengths of both kinds of address
_ARP = bytes.fromhex("0806 0001 0800 06 04")
_REQUEST = _ARP + b"\0\1"
_REPLY = _ARP + b"\0\2"
_TYPE_AT = 12
_ASKER_MAC = slice(22, 28)
_ASKER_IP = slice(28, 32)
_WANTED_IP = slice(38, 42)


class Identity:
    """`address` is the setting `ip`. Without an IPv4 address, it answers nothing."""

    def __init__(self, role: str, address: str | None) -> None:
        self.mac = mac_of(role)
        self.address: ipaddress.IPv4Interface | None = None
        if address != NO_ADDRESS:
            given = ipaddress.ip_interface(address or ADDRESSES[role])
            self.address = given if isinstance(given, ipaddress.IPv4Interface) else None

    def arp_reply(self, frame: bytes) -> bytes | None:
        """If the frame asks for our address. The node's thread asks this of every frame, so it uses no Scapy."""
        if not (self.address and frame.startswith(_REQUEST, _TYPE_AT) and frame[_WANTED_IP] == self.address.packed):
            return None
        mac = bytes.fromhex(self.mac.replace(":", ""))
        return frame[_ASKER_MAC] + mac + _REPLY + mac + self.address.packed + frame[_ASKER_MAC] + frame[_ASKER_IP]
