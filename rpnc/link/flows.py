"""Which flow an Ethernet frame belongs to."""

_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
_WITH_PORTS = (b"\x06", b"\x11", b"\x84")  # TCP, UDP, SCTP
_IPV6_OPTIONS, _IPV6_FRAGMENT = (b"\x00", b"\x2b", b"\x3c"), b"\x2c"
_MAX_DATAGRAMS = 64


class Flows:
    """By addresses, protocol and ports. Later fragments have no ports, so they take their first's."""

    def __init__(self) -> None:
        self._fragmented: dict[bytes, bytes] = {}

    def key(self, frame: bytes) -> bytes:
        at = 12
        while frame[at : at + 2] in _VLAN_TYPES:
            at += 4
        kind, ip = frame[at : at + 2], frame[at + 2 : at + 258]
        datagram, offset = b"", 0
        if kind == _IPV4 and len(ip) >= 20:
            hosts, protocol, at = ip[12:20], ip[9:10], 4 * (ip[0] & 15)
            if word := int.from_bytes(ip[6:8], "big") & 0x3FFF:
                datagram, offset = ip[4:6], word & 0x1FFF
        elif kind == _IPV6 and len(ip) >= 40:
            hosts, protocol, at = ip[8:40], ip[6:7], 40
            while not offset and (protocol in _IPV6_OPTIONS or protocol == _IPV6_FRAGMENT) and at + 8 <= len(ip):
                size = 8 * (ip[at + 1] + 1)
                if protocol == _IPV6_FRAGMENT:
                    datagram, offset, size = (ip[at + 4 : at + 8], int.from_bytes(ip[at + 2 : at + 4], "big") >> 3, 8)
                protocol, at = ip[at : at + 1], at + size
        else:
            return frame[:12]
        if offset:
            return self._fragmented.get(hosts + datagram, hosts)
        key = hosts + protocol + (ip[at : at + 4] if protocol in _WITH_PORTS else b"")
        if datagram:
            self._fragmented.pop(hosts + datagram, None)
            self._fragmented[hosts + datagram] = key
            if len(self._fragmented) > _MAX_DATAGRAMS:
                del self._fragmented[next(iter(self._fragmented))]
        return key
