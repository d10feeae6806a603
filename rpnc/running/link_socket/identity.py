"""Who a link socket is on the Ethernet. It has the addresses that a node's TAP would have, and answers for them."""

from ipaddress import IPv4Interface, IPv6Address, IPv6Interface, ip_interface

from rpnc.link.tap import NO_ADDRESS, mac_of
from rpnc.running.link_socket import neighbour_discovery
from rpnc.settings import ADDRESSES

# From the EtherType on: ARP, for IPv4 over Ethernet, with the lengths of both kinds of address
_ARP = bytes.fromhex("0806 0001 0800 06 04")
_REQUEST = _ARP + b"\0\1"
_REPLY = _ARP + b"\0\2"
_TYPE_AT = 12
_ASKER_MAC = slice(22, 28)
_ASKER_IP = slice(28, 32)
_WANTED_IP = slice(38, 42)

_LINK_LOCAL_PREFIX = bytes.fromhex("fe80 0000 0000 0000")
_UNIVERSAL_LOCAL_BIT = 0x02


def _link_local_of(mac: bytes) -> IPv6Address:
    """By modified EUI-64 (RFC 4291, appendix A), as Linux does by default."""
    identifier = bytes([mac[0] ^ _UNIVERSAL_LOCAL_BIT]) + mac[1:3] + b"\xff\xfe" + mac[3:]
    return IPv6Address(_LINK_LOCAL_PREFIX + identifier)


class Identity:
    """`address` is the setting `ip`, of either version. With "none", it has no address and answers nothing."""

    def __init__(self, role: str, address: str | None) -> None:
        self.mac = mac_of(role)
        self._mac_bytes = bytes.fromhex(self.mac.replace(":", ""))
        self.address: IPv4Interface | IPv6Interface | None = None
        self.link_local: IPv6Address | None = None
        self._ipv6_addresses: list[bytes] = []
        if address == NO_ADDRESS:
            return
        self.address = ip_interface(address or ADDRESSES[role])
        self.link_local = _link_local_of(self._mac_bytes)
        self._ipv6_addresses.append(self.link_local.packed)
        if isinstance(self.address, IPv6Interface):
            self._ipv6_addresses.append(self.address.packed)
            if self.address.is_link_local:
                self.link_local = self.address.ip

    @property
    def ips(self) -> list[str]:
        return list(dict.fromkeys([str(self.address.ip), str(self.link_local)])) if self.address else []

    def reply_to(self, frame: bytes) -> bytes | None:
        """If the frame asks who has an address of ours. The node's thread calls it for each, so it dissects none."""
        return self.arp_reply(frame) or neighbour_discovery.advertisement(frame, self._mac_bytes, self._ipv6_addresses)

    def arp_reply(self, frame: bytes) -> bytes | None:
        if not (self.address and frame.startswith(_REQUEST, _TYPE_AT) and frame[_WANTED_IP] == self.address.packed):
            return None
        mac = self._mac_bytes
        return frame[_ASKER_MAC] + mac + _REPLY + mac + self.address.packed + frame[_ASKER_MAC] + frame[_ASKER_IP]
