"""WAV files, also big-endian (RIFX) and with 64-bit lengths (RF64, BW64)."""

import re
import struct
from collections.abc import Iterator

from rpnc.errors import InputError
from rpnc.radio.formats.iq.dates import parse_time_ns
from rpnc.radio.formats.iq.model import Facts, IqFile, Segment
from rpnc.radio.formats.iq.samples import Number, Request
from rpnc.radio.formats.iq.source import Source, log

MAGIC = re.compile(rb"(RIFF|RIFX|RF64|BW64)....WAVE", re.DOTALL)
WRITTEN_NUMBER = Number("i", 2)
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_LENGTH_WRAP = 1 << 32
_UNKNOWN_LENGTH = _LENGTH_WRAP - 1
_CHUNK_ID = re.compile(rb"[A-Za-z_][\w ]{3}")
_WANTED_CHUNKS = (b"fmt ", b"ds64", b"auxi")
_MAX_CHUNK_BYTES = 1 << 20  # that are looked at, of one chunk or of all that follow the samples


def open_wav(source: Source, request: Request) -> IqFile:
    order = ">" if source.read(12).startswith(b"RIFX") else "<"
    chunks, length = _leading_chunks(source, order)
    if b"fmt " not in chunks:
        raise InputError(f"{source.name} is a WAV file that does not state its format before its samples")
    layout_chunk = chunks[b"fmt "].ljust(28, b"\0")
    code, channels, rate_hz, _, _, bits = struct.unpack_from(order + "HHIIHH", layout_chunk)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(order + "I", layout_chunk, 24)
    size = (bits + 7) // 8
    if (code, size) not in _KINDS:
        raise InputError(f"{source.name} is not plain PCM or floating point")
    layout = request.layout(source.name, Number(_KINDS[code, size], size, order), channels)
    if length == _UNKNOWN_LENGTH and b"ds64" in chunks:
        length = int.from_bytes(chunks[b"ds64"][8:16], "little")
    if source.size is not None:
        wraps = max(source.size - source.position - length, 0) // _LENGTH_WRAP
        tail = source.peek_at(source.position + length + wraps * _LENGTH_WRAP, _MAX_CHUNK_BYTES)
        chunks = (_trailing_chunks(tail, order) or {}) | chunks
    file = IqFile(source, layout, _segments(source, length, layout.sample_bytes, order, Facts(rate_hz or None)))
    file.hints["its auxi chunk"] = _auxi_facts(chunks.get(b"auxi", b""), order)
    return file


def _leading_chunks(source: Source, order: str) -> tuple[dict[bytes, bytes], int]:
    """The chunks before the samples, and the length that is stated for those."""
    chunks: dict[bytes, bytes] = {}
    while len(head := source.read(8)) == 8 and any(head):
        name, length = struct.unpack(order + "4sI", head)
        if name == b"data":
            return chunks, length
        end = source.position + length
        if name in _WANTED_CHUNKS:
            chunks[name] = source.read(min(length, _MAX_CHUNK_BYTES))
        source.skip_to(end)
        if length % 2 and not _CHUNK_ID.match(source.peek(4)):  # some writers leave out the pad byte
            source.read(1)
    raise InputError(f"{source.name} is a WAV file without samples")


def _trailing_chunks(tail: bytes, order: str) -> dict[bytes, bytes] | None:
    """The chunks that make up the rest of a file. None if it is something else, such as more samples."""
    if len(tail) == _MAX_CHUNK_BYTES:
        return None
    chunks, at = {}, 0
    while at < len(tail):
        if tail[at] == 0:  # a pad byte
            at += 1
        if at == len(tail):
            break
        if at + 8 > len(tail) or not _CHUNK_ID.match(tail, at):
            return None
        name, length = struct.unpack_from(order + "4sI", tail, at)
        chunks[name] = tail[at + 8 : at + 8 + length]
        at += 8 + length
    return chunks if at == len(tail) else None


def _segments(source: Source, length: int, sample_bytes: int, order: str, facts: Facts) -> Iterator[Segment]:
    """The stated length is believed only if nothing but chunks follows it.

    A recorder that is killed leaves it at 0 or at an earlier value, and many let it wrap at 4 GiB.
    """
    end = source.position + length
    believed = length not in (0, _UNKNOWN_LENGTH)
    while True:
        count, spare = divmod(end - source.position, sample_bytes)
        yield Segment(source.position, count, facts)
        source.skip_to(end - spare)
        if believed and source.position < end - spare:
            source.reaches(end)
        tail = source.peek(spare + _MAX_CHUNK_BYTES)[spare:]
        if _trailing_chunks(tail, order) is not None:
            return
        if believed:
            log.warning("%s goes on after the length in its header; reading all of it", source.name)
        believed = False
        end += _LENGTH_WRAP


def _auxi_facts(chunk: bytes, order: str) -> Facts:
    """SpectraVue's layout: two Windows SYSTEMTIMEs, the centre and the rate. SDR Console puts XML there instead."""
    text = chunk.replace(b"\0", b"").decode("latin-1")
    if "<?xml" in text:
        told = {name: int(value) for name, value in re.findall(r'(\w{1,20})="(\d{1,15})"', text)}
        time_ns = told["UTCSeconds"] * 10**9 if "UTCSeconds" in told else None
        return Facts(told.get("SampleRate") or None, told.get("RadioCenterFreq") or None, time_ns)
    year, month, _, day, hour, minute, second, ms, centre_hz, rate_hz = struct.unpack_from(
        order + "8H16x2I", chunk.ljust(40, b"\0")
    )
    time_ns = parse_time_ns(f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{ms:03}")
    return Facts(rate_hz or None, centre_hz or None, time_ns)


def header(rate_hz: float, count: int | None) -> bytes:
    """For `count` samples of WRITTEN_NUMBER. A length that is unknown or too great is all ones."""
    sample_bytes = 2 * WRITTEN_NUMBER.size
    rate = round(rate_hz)
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, _PCM, 2, rate, rate * sample_bytes, sample_bytes, 16)
    length = _UNKNOWN_LENGTH if count is None else min(count * sample_bytes, _UNKNOWN_LENGTH)
    body = b"WAVE" + layout + struct.pack("<4sI", b"data", length)
    return struct.pack("<4sI", b"RIFF", min(len(body) + length, _UNKNOWN_LENGTH)) + body
