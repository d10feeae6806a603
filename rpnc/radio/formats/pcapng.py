"""Writing pcapng files with nanosecond times: one section, one interface, and then a block for each packet.

Scapy's pcapng writer keeps only microseconds.
"""

import struct

# Block types
_SECTION_HEADER_BLOCK = 0x0A0D0D0A
_INTERFACE_DESCRIPTION_BLOCK = 1
_ENHANCED_PACKET_BLOCK = 6
_BLOCK_FRAMING_BYTES = 12  # its type, and its length at both ends

_BYTE_ORDER_MAGIC = 0x1A2B3C4D
_MAJOR_VERSION = 1
_MINOR_VERSION = 0
_UNKNOWN_SECTION_LENGTH = -1
_INTERFACE_ID = 0

# Option codes
_END_OF_OPTIONS = 0
_TIME_RESOLUTION = 9  # if_tsresol, whose value is the number of decimals of a second
_NANOSECOND_DECIMALS = 9


def header(link_type: int, snap_bytes: int) -> bytes:
    section = struct.pack("<IHHq", _BYTE_ORDER_MAGIC, _MAJOR_VERSION, _MINOR_VERSION, _UNKNOWN_SECTION_LENGTH)
    interface = struct.pack("<H2xI", link_type, snap_bytes)
    options = _option(_TIME_RESOLUTION, bytes([_NANOSECOND_DECIMALS])) + _option(_END_OF_OPTIONS, b"")
    return _block(_SECTION_HEADER_BLOCK, section) + _block(_INTERFACE_DESCRIPTION_BLOCK, interface + options)


def record(packet: bytes, time_ns: int) -> bytes:
    time_high, time_low = divmod(time_ns, 1 << 32)
    fields = struct.pack("<IIIII", _INTERFACE_ID, time_high, time_low, len(packet), len(packet))
    return _block(_ENHANCED_PACKET_BLOCK, fields + packet)


def _block(block_type: int, body: bytes) -> bytes:
    body = _padded(body)
    length = struct.pack("<I", len(body) + _BLOCK_FRAMING_BYTES)
    return struct.pack("<I", block_type) + length + body + length


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + _padded(value)


def _padded(data: bytes) -> bytes:
    """To whole 32-bit words."""
    return data + bytes(-len(data) % 4)
