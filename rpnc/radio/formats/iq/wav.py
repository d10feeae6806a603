"""WAV files, also big-endian (RIFX) and with 64-bit lengths (RF64, BW64)."""

import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from rpnc.errors import InputError
from rpnc.radio.formats.iq.dates import parse_time_ns
from rpnc.radio.formats.iq.iq_file import Facts, Hint, IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request
from rpnc.radio.formats.iq.source import Source, log

MAGIC = re.compile(rb"(RIFF|RIFX|RF64|BW64)....WAVE", re.DOTALL)
WRITTEN_NUMBER = Number("i", 2)

# Chunks
_RIFF_HEADER_BYTES = 12
_CHUNK_ID = re.compile(rb"[A-Za-z_][\w ]{3}")
_CHUNK_ID_BYTES = 4
_CHUNK_HEADER = "4sI"  # its ID, and the length of its body
_CHUNK_HEADER_BYTES = 8
_WANTED_CHUNKS = (b"fmt ", b"ds64", b"auxi")
_CHUNKS_WITH_SAMPLES = (b"data", b"RIFF", b"RIFX", b"RF64", b"BW64")  # the last four begin another WAV file
_MAX_CHUNK_BYTES = 1 << 20  # that are looked at, of one chunk or of all that follow the samples
_LENGTH_WRAP = 1 << 32
_UNKNOWN_LENGTH = _LENGTH_WRAP - 1
_DS64 = "QQQI"  # the lengths of the RIFF and data chunks, the count of samples, and that of a table's entries
_DS64_DATA_LENGTH = slice(8, 16)

# What we write. The header has room for ds64. In a RIFF file that room is a multiple of 8 bytes, because SDRangel
# looks for the data chunk in such steps.
_WRITTEN_HEADER_BYTES = 92
_WRITTEN_SAMPLE_BYTES = 2 * WRITTEN_NUMBER.size
MAX_RIFF_SAMPLES = (_UNKNOWN_LENGTH - _WRITTEN_HEADER_BYTES) // _WRITTEN_SAMPLE_BYTES

# The fmt chunk: the code, channels, rate, bytes a second, bytes a sample, and bits a number
_FORMAT = "HHIIHH"
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE  # the true code comes later
_TRUE_CODE = "24xI"
# By the code and the bytes of a number
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}

# SpectraVue's auxi chunk: the start and the stop as Windows SYSTEMTIMEs, the centre and the rate
_AUXI = "8H16xII"


class _Format(NamedTuple):
    number: Number
    channels: int
    rate_hz: int


def open_wav(source: Source, request: Request) -> IqFile:
    order = ">" if source.read(_RIFF_HEADER_BYTES).startswith(b"RIFX") else "<"
    chunks, data_bytes = _leading_chunks(source, order)
    if b"fmt " not in chunks:
        raise InputError(f"{source.name} is a WAV file that does not state its format before its samples")
    stated = _parse_format(source.name, chunks[b"fmt "], order)
    layout = request.layout(source.name, stated.number, stated.channels)
    if data_bytes == _UNKNOWN_LENGTH and b"ds64" in chunks:
        data_bytes = int.from_bytes(chunks[b"ds64"][_DS64_DATA_LENGTH], "little")
    chunks = _peek_trailing_chunks(source, data_bytes, order) | chunks
    facts = Facts(rate_hz=stated.rate_hz or None)
    file = IqFile(source, layout, _segments(source, data_bytes, layout.sample_bytes, order, facts))
    file.hints.append(Hint("its auxi chunk", _auxi_facts(chunks.get(b"auxi", b""), order)))
    return file


def _unpack(layout: str, chunk: bytes) -> tuple[int, ...]:
    """What a short chunk lacks reads as 0."""
    return struct.unpack_from(layout, chunk.ljust(struct.calcsize(layout), b"\0"))


def _parse_format(name: str, chunk: bytes, order: str) -> _Format:
    code, channels, rate_hz, _, _, bits = _unpack(order + _FORMAT, chunk)
    if code == _EXTENSIBLE:
        (code,) = _unpack(order + _TRUE_CODE, chunk)
    size = math.ceil(bits / 8)
    if (code, size) not in _KINDS:
        raise InputError(f"{name} is not plain PCM or floating point")
    return _Format(Number(_KINDS[code, size], size, order), channels, rate_hz)


def _leading_chunks(source: Source, order: str) -> tuple[dict[bytes, bytes], int]:
    """The chunks before the samples, and the length that is stated for those."""
    chunks: dict[bytes, bytes] = {}
    while True:
        head = source.read(_CHUNK_HEADER_BYTES)
        if len(head) < _CHUNK_HEADER_BYTES or not any(head):
            raise InputError(f"{source.name} is a WAV file without samples")
        name, length = struct.unpack(order + _CHUNK_HEADER, head)
        if name == b"data":
            return chunks, length
        end = source.position + length
        if name in _WANTED_CHUNKS:
            chunks[name] = source.read(min(length, _MAX_CHUNK_BYTES))
        source.skip_to(end)
        # A pad byte should follow an odd length, but some writers leave it out.
        if length % 2 == 1 and not _CHUNK_ID.match(source.peek(_CHUNK_ID_BYTES)):
            source.read(1)


def _peek_trailing_chunks(source: Source, data_bytes: int, order: str) -> dict[bytes, bytes]:
    """The chunks after the samples, if the source can seek there. The stated length may have wrapped."""
    if source.size is None:
        return {}
    stated_end = source.position + data_bytes
    wraps = max(source.size - stated_end, 0) // _LENGTH_WRAP
    tail = source.peek_at(stated_end + wraps * _LENGTH_WRAP, _MAX_CHUNK_BYTES)
    return _trailing_chunks(tail, order) or {}


def _trailing_chunks(tail: bytes, order: str) -> dict[bytes, bytes] | None:
    """The chunks that make up the rest of a file. None if it is something else, such as more samples."""
    if len(tail) == _MAX_CHUNK_BYTES:
        return None
    chunks = {}
    at = 0
    while at < len(tail):
        if tail[at] == 0:  # a pad byte
            at += 1
        if at == len(tail):
            break
        body_at = at + _CHUNK_HEADER_BYTES
        if body_at > len(tail) or not _CHUNK_ID.match(tail, at):
            return None
        name, length = struct.unpack_from(order + _CHUNK_HEADER, tail, at)
        if name in _CHUNKS_WITH_SAMPLES:
            return None
        at = body_at + length
        chunks[name] = tail[body_at:at]
    return chunks if at == len(tail) else None


def _segments(source: Source, data_bytes: int, sample_bytes: int, order: str, facts: Facts) -> Iterator[Segment]:
    """A recorder that is killed leaves the stated length at 0 or at an earlier value, and many let it wrap at 4 GiB.

    So the length is believed only if nothing but chunks follows it. Otherwise the samples go on for another 4 GiB, or
    to the end of the file, where the same test is made again.
    """
    end = source.position + data_bytes
    believed = data_bytes not in (0, _UNKNOWN_LENGTH)  # so far; only then is a wrong length worth a warning
    while True:
        count, spare_bytes = divmod(end - source.position, sample_bytes)
        yield Segment(source.position, count, facts)
        # The spare bytes stay unread, since they begin the next sample if the samples go on.
        source.skip_to(end - spare_bytes)
        if believed and source.position < end - spare_bytes:
            source.reaches(end)  # it does not, and warns
        tail = source.peek(spare_bytes + _MAX_CHUNK_BYTES)[spare_bytes:]
        if _trailing_chunks(tail, order) is not None:
            return
        if believed:
            log.warning("%s goes on after the length in its header; reading all of it", source.name)
        believed = False
        end += _LENGTH_WRAP


def _auxi_facts(chunk: bytes, order: str) -> Facts:
    """The chunk has SpectraVue's layout, or else holds SDR Console's XML."""
    text = chunk.replace(b"\0", b"").decode("latin-1")
    if "<?xml" in text:
        told = {name: int(value) for name, value in re.findall(r'(\w{1,20})="(\d{1,15})"', text)}
        time_ns = told["UTCSeconds"] * 10**9 if "UTCSeconds" in told else None
        return Facts(told.get("SampleRate") or None, told.get("RadioCenterFreq") or None, time_ns)
    year, month, _weekday, day, hour, minute, second, ms, centre_hz, rate_hz = _unpack(order + _AUXI, chunk)
    time_ns = parse_time_ns(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{ms:03}")
    return Facts(rate_hz or None, centre_hz or None, time_ns)


def header(rate_hz: float, count: int | None) -> bytes:
    """For `count` samples of WRITTEN_NUMBER. Its size does not depend on that, so it can be rewritten as a file grows.

    It is RF64 (EBU Tech 3306) if the lengths need over 32 bits. A length that is unknown is all ones.
    """
    channels = 2  # I and Q
    bits = 8 * WRITTEN_NUMBER.size
    rate = round(rate_hz)
    stated = struct.pack("<" + _FORMAT, _PCM, channels, rate, rate * _WRITTEN_SAMPLE_BYTES, _WRITTEN_SAMPLE_BYTES, bits)
    chunks = _chunk_header(b"fmt ", len(stated)) + stated
    if count is None:
        return _padded_header(b"RIFF", _UNKNOWN_LENGTH, chunks, _UNKNOWN_LENGTH)
    data_bytes = count * _WRITTEN_SAMPLE_BYTES
    riff_bytes = _WRITTEN_HEADER_BYTES - _CHUNK_HEADER_BYTES + data_bytes
    if count <= MAX_RIFF_SAMPLES:
        return _padded_header(b"RIFF", riff_bytes, chunks, data_bytes)
    lengths = struct.pack("<" + _DS64, riff_bytes, data_bytes, count, 0)
    chunks = _chunk_header(b"ds64", len(lengths)) + lengths + chunks
    return _padded_header(b"RF64", _UNKNOWN_LENGTH, chunks, _UNKNOWN_LENGTH)


def _padded_header(magic: bytes, riff_bytes: int, chunks: bytes, data_bytes: int) -> bytes:
    """The padding follows the other chunks, since SDRangel takes the first chunk to be fmt."""
    start = _chunk_header(magic, riff_bytes) + b"WAVE" + chunks
    padding_bytes = _WRITTEN_HEADER_BYTES - len(start) - 2 * _CHUNK_HEADER_BYTES
    return start + _chunk_header(b"JUNK", padding_bytes) + bytes(padding_bytes) + _chunk_header(b"data", data_bytes)


def _chunk_header(name: bytes, length: int) -> bytes:
    return struct.pack("<" + _CHUNK_HEADER, name, length)
