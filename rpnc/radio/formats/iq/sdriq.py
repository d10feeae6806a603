"""SDRangel's .sdriq files: a header of 32 bytes, then I and Q in turn. Its file input plug-in documents them."""

import struct
import zlib

from rpnc.errors import InputError
from rpnc.radio.formats.iq.iq_file import Facts, IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request
from rpnc.radio.formats.iq.source import Source, log

SUFFIX = ".sdriq"
# SDRangel keeps numbers of 24 bits in the low end of four bytes, here and in SigMF.
WIDE_BITS = 24
_NUMBERS = {16: Number("i", 2), WIDE_BITS: Number("i", 4, used_bits=WIDE_BITS)}
# The rate, the centre, the start time, the bits of a number, a filler, and a CRC-32 of all those
_HEADER = struct.Struct("<IQQI4xI")
_CRC_BYTES = 4
# The start time is in seconds before version 6.16.2, and in milliseconds from then on.
_MAX_SECONDS = 1 << 32


def has_header(head: bytes) -> bool:
    """The format has no magic number, so its checksum stands in."""
    if len(head) < _HEADER.size:
        return False
    *_, crc = _HEADER.unpack_from(head)
    return crc == zlib.crc32(head[: _HEADER.size - _CRC_BYTES])


def open_sdriq(source: Source, request: Request) -> IqFile:
    """Before version 4.2.1 the header ended after the bits. Reading it as 32 bytes costs at most two samples."""
    head = source.read(_HEADER.size)
    if len(head) < _HEADER.size:
        raise InputError(f"{source.name} is cut short within its SDRangel header")
    rate_hz, centre_hz, start, bits, _ = _HEADER.unpack(head)
    if bits not in _NUMBERS:
        raise InputError(
            f"{source.name} has no sdriq header that states 16 or 24 bits; name its sample type with --format"
        )
    if not has_header(head):
        log.warning("%s has a header that is damaged, or from SDRangel before 4.2.1; using it unchecked", source.name)
    time_ns = start * (10**9 if start < _MAX_SECONDS else 10**6)
    facts = Facts(rate_hz or None, centre_hz or None, time_ns)
    layout = request.layout(source.name, _NUMBERS[bits], width=2)
    return IqFile(source, layout, [Segment(_HEADER.size, facts=facts)])
