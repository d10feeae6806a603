"""Answering IPv6's neighbour solicitations (RFC 4861), on the bytes of Ethernet frames."""

import struct
from collections.abc import Collection

from scapy.utils import checksum

# In the frame
_SOURCE_MAC = slice(6, 12)
_ETHER_TYPE = slice(12, 14)
_PAYLOAD_LENGTH = slice(18, 20)
_NEXT_HEADER_AND_HOPS = slice(20, 22)
_SOURCE = slice(22, 38)
_DESTINATION = slice(38, 54)
_MESSAGE_AT = 54
# In the message
_TARGET = slice(8, 24)
_OPTIONS_AT = 24

_IPV6_TYPE = b"\x86\xdd"
_IPV6_START = b"\x60\0\0\0"  # the version, with no traffic class or flow label
_ICMPV6 = 58
_ICMPV6_FROM_THE_LINK = bytes([_ICMPV6, 255])  # a router would have lowered the hop limit
_SOLICITATION = bytes([135, 0])  # type and code
_ADVERTISEMENT = bytes([136, 0])
_SOLICITED_FLAG = 0x4000_0000
_OVERRIDE_FLAG = 0x2000_0000
_OPTION_UNIT_BYTES = 8
_SOURCE_MAC_OPTION = bytes([1, 1])  # type, and length in units
_TARGET_MAC_OPTION = bytes([2, 1])
_UNSPECIFIED = bytes(16)
_ALL_NODES = bytes.fromhex("ff02 0000 0000 0000 0000 0000 0000 0001")
_ALL_NODES_MAC = bytes.fromhex("3333 0000 0001")


def advertisement(frame: bytes, mac: bytes, addresses: Collection[bytes]) -> bytes | None:
    """The answer, if the frame is a valid solicitation for one of these addresses (sections 7.1.1 and 7.2.4)."""
    if frame[_ETHER_TYPE] != _IPV6_TYPE or frame[_NEXT_HEADER_AND_HOPS] != _ICMPV6_FROM_THE_LINK:
        return None
    length = int.from_bytes(frame[_PAYLOAD_LENGTH], "big")
    message = frame[_MESSAGE_AT : _MESSAGE_AT + length]
    if len(message) != length or not message.startswith(_SOLICITATION) or message[_TARGET] not in addresses:
        return None
    options = _split_options(message[_OPTIONS_AT:])
    if options is None or _checksum(frame[_SOURCE], frame[_DESTINATION], message) != 0:
        return None
    if frame[_SOURCE] == _UNSPECIFIED:  # duplicate address detection: the asker has no address to answer to
        return _build(mac, message[_TARGET], _ALL_NODES_MAC, _ALL_NODES, _OVERRIDE_FLAG)
    asker_mac = frame[_SOURCE_MAC]
    for option in options:
        if option.startswith(_SOURCE_MAC_OPTION):
            asker_mac = option.removeprefix(_SOURCE_MAC_OPTION)
    return _build(mac, message[_TARGET], asker_mac, frame[_SOURCE], _SOLICITED_FLAG | _OVERRIDE_FLAG)


def _split_options(data: bytes) -> list[bytes] | None:
    """None if they are malformed."""
    options = []
    while data:
        size_bytes = data[1] * _OPTION_UNIT_BYTES if len(data) >= _OPTION_UNIT_BYTES else 0
        if not 0 < size_bytes <= len(data):
            return None
        options.append(data[:size_bytes])
        data = data[size_bytes:]
    return options


def _build(mac: bytes, address: bytes, to_mac: bytes, to_address: bytes, flags: int) -> bytes:
    body = struct.pack(">I", flags) + address + _TARGET_MAC_OPTION + mac
    without_checksum = _ADVERTISEMENT + bytes(2) + body
    message = _ADVERTISEMENT + struct.pack(">H", _checksum(address, to_address, without_checksum)) + body
    header = _IPV6_START + struct.pack(">H", len(message)) + _ICMPV6_FROM_THE_LINK + address + to_address
    return to_mac + mac + _IPV6_TYPE + header + message


def _checksum(source: bytes, destination: bytes, message: bytes) -> int:
    """With the pseudo-header (RFC 8200, section 8.1). It is 0 for a message that holds its right checksum."""
    return checksum(source + destination + struct.pack(">II", len(message), _ICMPV6) + message)
