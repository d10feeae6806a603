"""Writing pcap files with nanosecond times: a file header, and then a record for each packet."""

import struct

_NANOSECOND_MAGIC = 0xA1B23C4D
_MAJOR_VERSION = 2
_MINOR_VERSION = 4
_LAST_SECOND = (1 << 32) - 1  # in 2106

# Magic, major and minor version, two unused words, snap length, link type
_FILE_HEADER = struct.Struct("<IHH8xII")
# Seconds, nanoseconds, bytes kept, bytes on the air
_RECORD_HEADER = struct.Struct("<IIII")


def header(link_type: int, snap_bytes: int) -> bytes:
    return _FILE_HEADER.pack(_NANOSECOND_MAGIC, _MAJOR_VERSION, _MINOR_VERSION, snap_bytes, link_type)


def record(packet: bytes, time_ns: int) -> bytes:
    seconds, nanoseconds = divmod(time_ns, 10**9)
    return _RECORD_HEADER.pack(min(seconds, _LAST_SECOND), nanoseconds, len(packet), len(packet)) + packet
