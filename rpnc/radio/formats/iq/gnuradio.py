"""The files of GNU Radio's File Meta Sink: a header before each segment, or all headers in a .hdr file.

A header is two serialised PMT dictionaries: a fixed one, then one of extras such as a USRP's `rx_freq`.
"""

import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from rpnc.errors import InputError
from rpnc.radio.formats.iq.model import Facts, IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request
from rpnc.radio.formats.iq.source import Source, log

# A dictionary (in old versions a list), whose first entry pairs a symbol of the fixed part with its value.
MAGIC = re.compile(rb"[\x07\x09]\x07\x02\0[\x04-\x07](strt|bytes|rx_rate|rx_time|cplx|type|size|version)")
MAGIC_BYTES = 12
_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 1 << 20
_SYMBOL_TAG, _TUPLE_OF_TWO = b"\x02", b"\x0c\0\0\0\2"
_NUMBER_TAGS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
# By the value of `type`: byte, short, int, long, long long, float and double.
_NUMBERS = dict(enumerate(map(Number, "iiiiiff", (1, 2, 4, 4, 8, 4, 8))))
_SAME_TIME_NS = 2


class _Header(NamedTuple):
    number: Number
    data_bytes: int
    facts: Facts


def _numbers(dictionary: bytes, key: str) -> list[float]:
    """An entry's value: one finite number, a tuple of two, or else nothing."""
    _, _, rest = dictionary.partition(_SYMBOL_TAG + struct.pack(">H", len(key)) + key.encode())
    count = 2 if rest.startswith(_TUPLE_OF_TWO) else 1
    rest = rest.removeprefix(_TUPLE_OF_TWO)
    numbers: list[float] = []
    for _ in range(count):
        layout = _NUMBER_TAGS.get(rest[:1])
        if not layout or len(rest) <= struct.calcsize(layout):
            return []
        numbers += struct.unpack_from(layout, rest, 1)
        rest = rest[1 + struct.calcsize(layout) :]
    return numbers if all(map(math.isfinite, numbers)) else []


def _read_header(source: Source) -> _Header:
    at, fixed = source.position, source.read(_FIXED_BYTES)
    try:
        size, data_bytes, kind = (int(_numbers(fixed, key)[0]) for key in ("strt", "bytes", "type"))
        if not _FIXED_BYTES <= size <= _MAX_HEADER_BYTES or data_bytes < 0:
            raise ValueError
        number = _NUMBERS[kind]
        time = _numbers(fixed, "rx_time")
        time_ns = int(time[0]) * 10**9 + round(time[1] * 1e9) if time else None
    except (LookupError, ValueError, OverflowError):
        raise InputError(f"{source.name} has a damaged GNU Radio header at byte {at}") from None
    extras = source.read(size - _FIXED_BYTES)
    rate_hz = next(iter(_numbers(fixed, "rx_rate")), None)
    centre_hz = next(iter(_numbers(extras, "rx_freq")), None)
    return _Header(number, data_bytes, Facts(rate_hz or None, centre_hz, time_ns))


def open_gnuradio(source: Source, headers: Source, request: Request) -> IqFile:
    """`headers` is the source itself, or the .hdr file."""
    first = _read_header(headers)
    layout = request.layout(source.name, first.number, 2)
    return IqFile(source, layout, _segments(source, headers, first, layout.sample_bytes))


def _segments(source: Source, headers: Source, header: _Header, sample_bytes: int) -> Iterator[Segment]:
    facts = header.facts
    while True:
        end, length = source.position + header.data_bytes, header.data_bytes // sample_bytes
        yield Segment(source.position, length, facts)
        if not source.reaches(end):
            return
        if not MAGIC.match(headers.peek(MAGIC_BYTES)):
            break
        if headers is source and len(source.peek(_FIXED_BYTES)) < _FIXED_BYTES:
            return  # cut short within the last header, so no samples follow
        last, header = header, _read_header(headers)
        facts = header.facts if _is_new_time(last.facts, length, header.facts) else header.facts._replace(time_ns=None)
    # A sink that is killed leaves its last segment's length at 0.
    if header.data_bytes and source.peek(1):
        log.warning("%s goes on after its last header's length; reading all of it", source.name)
    yield Segment(source.position)


def _is_new_time(last: Facts, length: int, facts: Facts) -> bool:
    """Whether the radio told the time. Otherwise the sink repeats the last one, or adds a segment's length to it.

    Those fall behind at each tag, so counting samples is more exact.
    """
    if last.time_ns is None or facts.time_ns is None or not last.rate_hz:
        return True
    step_ns = facts.time_ns - last.time_ns
    return step_ns != 0 and abs(step_ns - length * 1e9 / last.rate_hz) > _SAME_TIME_NS
