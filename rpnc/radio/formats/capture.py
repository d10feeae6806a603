"""Capture files with nanosecond times. Scapy's pcapng writer keeps only microseconds."""

import struct
from pathlib import Path

from rpnc.errors import InputError
from rpnc.host.compression import plain_name
from rpnc.host.spool import Spool
from rpnc.radio.formats.iq.output import named_target
from rpnc.radio_header import RadioFrame
from rpnc.wire import LINKTYPE_RADIO

_SNAP_BYTES = 65535
_QUEUE_FRAMES = 8192
_OTHER_FORMATS = (".csv", ".json", ".txt")
_LAST_PCAP_SECOND = (1 << 32) - 1


def _block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


_PCAP_START = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, _SNAP_BYTES, LINKTYPE_RADIO)
# A section header, then one interface whose option 9 sets the resolution to 10^-9 s.
_PCAPNG_START = _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + _block(
    1, struct.pack("<HHIHHB3xI", LINKTYPE_RADIO, 0, _SNAP_BYTES, 9, 1, 9, 0)
)


class Capture(Spool):
    """pcapng if the name ends so, and otherwise pcap. Either may be compressed."""

    def __init__(self, path: Path, overwrite: bool, patient: bool = False) -> None:
        suffix = plain_name(path).suffix.lower()
        if suffix in _OTHER_FORMATS or named_target(path):
            raise InputError(f"cannot write frames as {suffix}; end the name of {path} in .pcapng or .pcap")
        super().__init__(path, overwrite, _QUEUE_FRAMES, patient)
        self._next_generation = suffix == ".pcapng"
        self.put(_PCAPNG_START if self._next_generation else _PCAP_START)

    def add(self, heard: RadioFrame) -> None:
        data, time_ns = bytes(heard), max(heard.time_ns, 0)
        if self._next_generation:
            self.put(_block(6, struct.pack("<5I", 0, *divmod(time_ns, 1 << 32), len(data), len(data)) + data))
        else:
            seconds, nanoseconds = divmod(time_ns, 10**9)
            self.put(struct.pack("<4I", min(seconds, _LAST_PCAP_SECOND), nanoseconds, len(data), len(data)) + data)
