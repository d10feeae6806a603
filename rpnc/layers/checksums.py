"""What an Ethernet frame that was joined from pieces says of itself, by its IP length and its checksums."""

from enum import IntEnum

from rpnc.wire import ETHER_HEADER_BYTES

_VLAN_TYPES = (0x8100, 0x88A8)
_VLAN_TAG_BYTES = 4
_IPV4, _IPV6 = 0x0800, 0x86DD
_IPV4_HEADER_BYTES, _IPV6_HEADER_BYTES = 20, 40
_FRAGMENT_BITS = 0x3FFF  # "more fragments", and the offset
_ICMP, _TCP, _UDP, _ICMPV6 = 1, 6, 17, 58
_CHECKSUM_AT = {_ICMP: 2, _TCP: 16, _UDP: 6, _ICMPV6: 2}
_PADDED_BYTES = 46  # Ethernet pads a shorter payload to this


class Verdict(IntEnum):
    WRONG = -1
    UNKNOWN = 0
    RIGHT = 1


def judge(frame: bytes, first_piece_bytes: int) -> Verdict:
    at = ETHER_HEADER_BYTES
    while _word(frame, at - 2) in _VLAN_TYPES:
        at += _VLAN_TAG_BYTES
    packet = frame[at:]
    if len(packet) <= _PADDED_BYTES:
        return Verdict.UNKNOWN
    ether_type, version = _word(frame, at - 2), packet[0] >> 4
    if ether_type == _IPV4 and version == 4:
        return _judge_ipv4(packet, first_piece_bytes - at)
    if ether_type == _IPV6 and version == 6:
        return _judge_ipv6(packet, first_piece_bytes - at)
    return Verdict.UNKNOWN


def _judge_ipv4(packet: bytes, first_piece_bytes: int) -> Verdict:
    header_bytes = max(4 * (packet[0] & 0xF), _IPV4_HEADER_BYTES)
    if _word(packet, 2) != len(packet) or not _sums_to_zero(packet[:header_bytes]):
        return Verdict.WRONG
    if _word(packet, 6) & _FRAGMENT_BITS:
        return Verdict.UNKNOWN
    return _judge_segment(packet[header_bytes:], packet[9], packet[12:20], first_piece_bytes - header_bytes)


def _judge_ipv6(packet: bytes, first_piece_bytes: int) -> Verdict:
    segment = packet[_IPV6_HEADER_BYTES:]
    if _word(packet, 4) != len(segment):
        return Verdict.WRONG
    return _judge_segment(segment, packet[6], packet[8:40], first_piece_bytes - _IPV6_HEADER_BYTES)


def _judge_segment(segment: bytes, protocol: int, addresses: bytes, first_piece_bytes: int) -> Verdict:
    checksum_at = _CHECKSUM_AT.get(protocol)
    if checksum_at is None or (protocol == _UDP and not _word(segment, checksum_at)):
        return Verdict.UNKNOWN
    pseudo_header = b"" if protocol == _ICMP else addresses + bytes((0, protocol)) + len(segment).to_bytes(2, "big")
    if not _sums_to_zero(pseudo_header + segment):
        return Verdict.WRONG
    # A checksum that came in a later piece would be just as right behind another packet's IP header.
    return Verdict.RIGHT if first_piece_bytes >= checksum_at + 2 else Verdict.UNKNOWN


def _word(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "big")


def _sums_to_zero(data: bytes) -> bool:
    """The one's complement sum of 16-bit words (RFC 1071) is the whole number's remainder by 0xFFFF."""
    return int.from_bytes(data, "big") % 0xFFFF == 0
