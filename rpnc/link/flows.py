"""Which flow an Ethernet frame belongs to.

Any bytes can come from the interface. Fields are therefore read as slices, which are merely short in a cut-off frame.
"""

# Ethernet
_MACS_BYTES = 12
_TYPE_BYTES = 2
_VLAN_TAG_BYTES = 4
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
_IPV4_TYPE = b"\x08\x00"
_IPV6_TYPE = b"\x86\xdd"
_HEADERS_BYTES = 256  # of an IP packet, in which its ports are looked for

# IPv4 (RFC 791)
_V4_HEADER_BYTES = 20  # without options
_V4_HEADER_WORDS_MASK = 0x0F  # in the first byte
_V4_ID = slice(4, 6)
_V4_FRAGMENT = slice(6, 8)
_V4_MORE_FRAGMENTS = 0x2000
_V4_OFFSET_MASK = 0x1FFF
_V4_PROTOCOL = slice(9, 10)
_V4_HOSTS = slice(12, 20)

# IPv6 (RFC 8200)
_V6_HEADER_BYTES = 40
_V6_NEXT_HEADER = slice(6, 7)
_V6_HOSTS = slice(8, 40)
_V6_FRAGMENT = b"\x2c"
_V6_EXTENSIONS = (b"\x00", b"\x2b", b"\x3c", _V6_FRAGMENT)  # hop-by-hop options, routing, destination options
_V6_UNIT_BYTES = 8  # an extension header has at least one unit, and a fragment header just one
# In the first unit of an extension header
_EXTENSION_NEXT_HEADER = slice(0, 1)
_EXTENSION_MORE_UNITS = 1
_FRAGMENT_OFFSET = slice(2, 4)
_FRAGMENT_OFFSET_MASK = 0xFFF8
_FRAGMENT_ID = slice(4, 8)

_WITH_PORTS = (b"\x06", b"\x11", b"\x84")  # TCP, UDP, SCTP
_PORTS_BYTES = 4
_MAX_DATAGRAMS = 64  # fragmented ones whose flows are remembered


class Flows:
    """A flow is a pair of IP addresses, a protocol and ports; or outside IP, a pair of MACs.

    Only a datagram's first fragment has ports. The later ones would land in another flow, and could overtake it. So
    the first one's key is remembered under the datagram's ID, and they take that.
    """

    def __init__(self) -> None:
        self._fragmented: dict[bytes, bytes] = {}  # keys by hosts and datagram ID, oldest first

    def key(self, frame: bytes) -> bytes:
        type_at = _MACS_BYTES
        while frame[type_at : type_at + _TYPE_BYTES] in _VLAN_TYPES:
            type_at += _VLAN_TAG_BYTES
        ip_at = type_at + _TYPE_BYTES
        ether_type = frame[type_at:ip_at]
        ip = frame[ip_at : ip_at + _HEADERS_BYTES]
        if ether_type == _IPV4_TYPE and len(ip) >= _V4_HEADER_BYTES:
            return self._ipv4_key(ip)
        if ether_type == _IPV6_TYPE and len(ip) >= _V6_HEADER_BYTES:
            return self._ipv6_key(ip)
        return frame[:_MACS_BYTES]

    def _ipv4_key(self, ip: bytes) -> bytes:
        hosts = ip[_V4_HOSTS]
        fragment = int.from_bytes(ip[_V4_FRAGMENT], "big")
        if fragment & _V4_OFFSET_MASK:
            return self._later_fragment_key(hosts, ip[_V4_ID])
        header_bytes = 4 * (ip[0] & _V4_HEADER_WORDS_MASK)
        key = _key(hosts, ip[_V4_PROTOCOL], ip[header_bytes:])
        if fragment & _V4_MORE_FRAGMENTS:
            self._remember(hosts + ip[_V4_ID], key)
        return key

    def _ipv6_key(self, ip: bytes) -> bytes:
        hosts = ip[_V6_HOSTS]
        next_header = ip[_V6_NEXT_HEADER]
        rest = ip[_V6_HEADER_BYTES:]
        datagram_id = b""
        while next_header in _V6_EXTENSIONS and len(rest) >= _V6_UNIT_BYTES:
            if next_header == _V6_FRAGMENT:
                datagram_id = rest[_FRAGMENT_ID]
                if int.from_bytes(rest[_FRAGMENT_OFFSET], "big") & _FRAGMENT_OFFSET_MASK:
                    return self._later_fragment_key(hosts, datagram_id)
                units = 1
            else:
                units = 1 + rest[_EXTENSION_MORE_UNITS]
            next_header = rest[_EXTENSION_NEXT_HEADER]
            rest = rest[units * _V6_UNIT_BYTES :]
        key = _key(hosts, next_header, rest)
        if datagram_id:
            self._remember(hosts + datagram_id, key)
        return key

    def _later_fragment_key(self, hosts: bytes, datagram_id: bytes) -> bytes:
        """The hosts alone, if the first fragment is unknown."""
        return self._fragmented.get(hosts + datagram_id, hosts)

    def _remember(self, datagram: bytes, key: bytes) -> None:
        self._fragmented.pop(datagram, None)  # an ID that is used again counts as the newest
        self._fragmented[datagram] = key
        if len(self._fragmented) > _MAX_DATAGRAMS:
            oldest = next(iter(self._fragmented))
            del self._fragmented[oldest]


def _key(hosts: bytes, protocol: bytes, payload: bytes) -> bytes:
    if protocol in _WITH_PORTS:
        return hosts + protocol + payload[:_PORTS_BYTES]
    return hosts + protocol
