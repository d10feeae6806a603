"""The files of GNU Radio's File Meta Sink: a header before each segment, or all headers in a .hdr file.

A header is two serialised PMT dictionaries: a fixed one, then one of extras such as a USRP's `rx_freq`.
"""

import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from rpnc.errors import InputError
from rpnc.radio.formats.iq.iq_file import Facts, IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request
from rpnc.radio.formats.iq.source import Source, log

# A dictionary (in old versions a list), whose first entry pairs a symbol of the fixed part with its value.
MAGIC = re.compile(rb"[\x07\x09]\x07\x02\0[\x04-\x07](strt|bytes|rx_rate|rx_time|cplx|type|size|version)")
MAGIC_BYTES = 12
_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 1 << 20
# In a serialised PMT, a tag of one byte comes before each value.
_SYMBOL_TAG = b"\x02"
_TUPLE_OF_TWO = b"\x0c\0\0\0\2"
_NUMBER_TAGS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
# By the value of `type`
_NUMBERS = {
    0: Number("i", 1),  # byte
    1: Number("i", 2),  # short
    2: Number("i", 4),  # int
    3: Number("i", 4),  # long
    4: Number("i", 8),  # long long
    5: Number("f", 4),  # float
    6: Number("f", 8),  # double
}
_SAME_TIME_NS = 2  # times that differ by no more than this differ only by rounding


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


def _number(dictionary: bytes, key: str) -> float | None:
    return next(iter(_numbers(dictionary, key)), None)


def _integer(dictionary: bytes, key: str) -> int:
    """An entry that every header has."""
    number = _number(dictionary, key)
    if number is None:
        raise KeyError(key)
    return int(number)


def _time_ns(dictionary: bytes) -> int | None:
    time = _numbers(dictionary, "rx_time")
    if not time:
        return None
    whole_s, fraction_s = time
    return int(whole_s) * 10**9 + round(fraction_s * 1e9)


def _read_header(source: Source) -> _Header:
    at = source.position
    fixed = source.read(_FIXED_BYTES)
    try:
        header_bytes = _integer(fixed, "strt")
        data_bytes = _integer(fixed, "bytes")
        if not _FIXED_BYTES <= header_bytes <= _MAX_HEADER_BYTES or data_bytes < 0:
            raise ValueError
        number = _NUMBERS[_integer(fixed, "type")]
        time_ns = _time_ns(fixed)
    except (LookupError, ValueError, OverflowError):
        raise InputError(f"{source.name} has a damaged GNU Radio header at byte {at}") from None
    extras = source.read(header_bytes - _FIXED_BYTES)
    facts = Facts(rate_hz=_number(fixed, "rx_rate") or None, centre_hz=_number(extras, "rx_freq"), time_ns=time_ns)
    return _Header(number, data_bytes, facts)


def open_gnuradio(source: Source, headers: Source, request: Request) -> IqFile:
    """`headers` is the source itself, or the .hdr file."""
    first = _read_header(headers)
    layout = request.layout(source.name, first.number, width=2)
    return IqFile(source, layout, _segments(source, headers, first, layout.sample_bytes))


def _segments(source: Source, headers: Source, header: _Header, sample_bytes: int) -> Iterator[Segment]:
    facts = header.facts
    while True:
        end = source.position + header.data_bytes
        length = header.data_bytes // sample_bytes
        yield Segment(source.position, length, facts)
        if not source.reaches(end):
            return
        if not MAGIC.match(headers.peek(MAGIC_BYTES)):
            break
        if headers is source and len(source.peek(_FIXED_BYTES)) < _FIXED_BYTES:
            return  # cut short within the last header, so no samples follow
        last_facts = header.facts
        header = _read_header(headers)
        facts = header.facts
        if not _is_new_time(last_facts, length, facts):
            facts = facts._replace(time_ns=None)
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
