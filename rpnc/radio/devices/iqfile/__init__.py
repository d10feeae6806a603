"""IQ files as people save them: what is in one, and its samples as complex64."""

import datetime
import json
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from rpnc.errors import InputError
from rpnc.radio.devices.recorder import RECORDING_VERSION
from rpnc.radio.phy.waveform import VERSION

# The type of one component, I or Q.
RAW_FORMATS = {
    **dict.fromkeys(("cf32", "fc32", "cfile"), "<f4"),
    **dict.fromkeys(("cf64", "fc64"), "<f8"),
    **dict.fromkeys(("sc16", "cs16", "ci16"), "<i2"),
    **dict.fromkeys(("sc8", "cs8", "ci8"), "i1"),
    "cu8": "u1",
}
_INT24 = np.dtype("V3")
_ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|zip))?$", re.IGNORECASE)
_READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class Segment(NamedTuple):
    """An unbroken run of samples."""

    first_byte: int
    length: int
    time: int  # of its first sample, in the original stream


@dataclass
class IqFile:
    path: Path
    source: IO[bytes]
    component: np.dtype
    segments: list[Segment]
    # What the file says about itself, if it does.
    rate_hz: float | None = None
    centre_hz: float | None = None
    profile: str | None = None
    link: str | None = None
    start_ns: int = 0
    raw: bool = False
    owner: ExitStack = field(default_factory=ExitStack)

    @property
    def count(self) -> int:
        return sum(segment.length for segment in self.segments)

    def read(self, segment: Segment, first: int, count: int) -> np.ndarray:
        """Fewer samples than asked for means that the file ends early."""
        size = 2 * self.component.itemsize
        data = np.empty(count * size, np.uint8)
        with _reading(self.path):
            self.source.seek(segment.first_byte + first * size)
            data = data[: self.source.readinto(data) // size * size]  # type: ignore[attr-defined]
        if self.component == _INT24:
            values = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel()
        else:
            values = data.view(self.component)
        with np.errstate(over="ignore", invalid="ignore"):
            floats = values.astype(np.float32, copy=False)
        if values.dtype.kind in "iu":
            half = 2.0 ** (8 * values.itemsize - 1)
            if values.dtype.kind == "u":
                floats -= half - 0.5
            floats *= 1 / half
        return floats.view(np.complex64)

    def close(self) -> None:
        self.owner.close()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        name = getattr(error, "filename", None) or path
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None


def _datatype(name: str) -> np.dtype | None:
    """A raw format's name, or a SigMF datatype."""
    if match := re.fullmatch(r"c([fiu])(8|16|32|64)(?:_([lb])e)?", name):
        kind, size = match[1], int(match[2]) // 8
        return np.dtype(f"{'>' if match[3] == 'b' else '<'}{kind}{size}") if (kind, size) != ("f", 1) else None
    return np.dtype(RAW_FORMATS[name]) if name in RAW_FORMATS else None


def _sibling(path: Path, suffix: str) -> Path:
    """The other file of a SigMF pair, in any letter case."""
    stem = path.stem if path.suffix.lower().startswith(".sigmf-") else path.name
    wanted = path.with_name(stem + suffix)
    alike = (other for other in path.parent.glob("*") if other.name.lower() == wanted.name.lower())
    return wanted if wanted.exists() else next(alike, wanted)


def open_iq(path: Path, file_format: str | None = None) -> IqFile:
    with ExitStack() as stack, _reading(path):
        opened = _open(path, file_format, stack)
        if not opened.count:
            raise InputError(f"{path} holds no samples")
        opened.owner = stack.pop_all()
        return opened


def _open(path: Path, file_format: str | None, stack: ExitStack) -> IqFile:
    suffix = path.suffix.lower()
    if not file_format:
        if _ARCHIVE.search(path.name) and path.exists():
            return _open_archive(path, stack)
        if suffix in (".sigmf-meta", ".sigmf-data") or (path.name and _sibling(path, ".sigmf-meta").exists()):
            return _open_pair(path, stack)
    source = stack.enter_context(path.open("rb"))
    magic, size = source.read(12), source.seek(0, 2)
    if not file_format and magic[:4] in (b"RIFF", b"RF64") and magic[8:] == b"WAVE":
        return _open_wav(path, source, size)
    if not file_format and magic.startswith(b"\x93NUMPY"):
        return _open_npy(path, source, size)
    name = (file_format or suffix).lower().lstrip(".")
    if (component := _datatype(name)) is None:
        if name in ("wav", "npy") and not file_format:
            raise InputError(f"{path} has no {name} header; if it is raw, name its sample type with --format")
        cause = (
            f"unknown format {file_format!r}" if file_format else f"the name of {path} does not tell its sample type"
        )
        raise InputError(f"{cause}; give --format as one of {', '.join(RAW_FORMATS)}")
    return IqFile(path, source, component, [Segment(0, size // (2 * component.itemsize), 0)], raw=True)


def _open_pair(path: Path, stack: ExitStack) -> IqFile:
    meta = _parse_meta(path, _sibling(path, ".sigmf-meta").read_bytes())
    dataset = meta["global"].get("core:dataset")
    data = path.with_name(Path(dataset).name) if isinstance(dataset, str) else _sibling(path, ".sigmf-data")
    source = stack.enter_context(data.open("rb"))
    return _describe(path, meta, source, source.seek(0, 2))


def _open_archive(path: Path, stack: ExitStack) -> IqFile:
    """Read in place: nothing is unpacked."""
    opener: Any
    if path.suffix.lower() == ".zip":
        bundle = stack.enter_context(zipfile.ZipFile(path))
        sizes, opener = {item.filename: item.file_size for item in bundle.infolist()}, bundle.open
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        sizes, opener = {item.name: item.size for item in tar if item.isfile()}, tar.extractfile
    names = [name for name in sizes if not Path(name).name.startswith("._")]
    metas, datas = ([name for name in names if name.lower().endswith(end)] for end in (".sigmf-meta", ".sigmf-data"))
    if len(metas) != 1 or len(datas) != 1:
        raise InputError(f"{path} holds {min(len(metas), len(datas))} recordings; unpack it with tar and name one")
    return _describe(path, _parse_meta(path, opener(metas[0]).read()), opener(datas[0]), sizes[datas[0]])


def _parse_meta(path: Path, text: bytes) -> dict[str, Any]:
    try:
        meta = json.loads(text)
    except ValueError as error:
        raise InputError(f"the metadata of {path} is not JSON: {error}") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError(f'the metadata of {path} has no "global" object, so it is not SigMF')
    return meta


def _describe(path: Path, meta: dict[str, Any], source: IO[bytes], size: int) -> IqFile:
    about = meta["global"]
    if (component := _datatype(str(about.get("core:datatype")).lower())) is None:
        raise InputError(
            f"{path} has datatype {about.get('core:datatype')}; IQ samples need a complex one, like cf32_le"
        )
    if about.get("core:num_channels", 1) != 1:
        raise InputError(f"{path} has {about['core:num_channels']} channels; save the one to decode by itself")
    try:
        ours = [item["version"] for item in about.get("core:extensions", []) if item.get("name") == "rpnc"]
        if about.get("rpnc:waveform", VERSION) > VERSION or any(int(v.split(".")[0]) > RECORDING_VERSION for v in ours):
            raise InputError(f"{path} was recorded by a newer RPNC; upgrade to read it")
        captures = meta.get("captures") or [{}]
        segments = _segments(captures, size - int(about.get("core:trailing_bytes", 0)), 2 * component.itemsize)
        numbers = (about.get("core:sample_rate"), captures[0].get("core:frequency"))
        rate_hz, centre_hz = (None if number is None else float(number) for number in numbers)
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"the metadata of {path} is not valid SigMF: {error}") from None
    named = (about.get("rpnc:profile"), about.get("rpnc:link"))
    return IqFile(path, source, component, segments, rate_hz, centre_hz, *named, _nanoseconds(captures[0]))


def _segments(captures: list[dict[str, Any]], size: int, sample_bytes: int) -> list[Segment]:
    segments: list[Segment] = []
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    headers, lost = 0, 0
    for capture, start, end in zip(captures, starts, [*starts[1:], starts[0] + size], strict=True):
        headers += int(capture.get("core:header_bytes", 0))
        lost = int(capture.get("core:global_index", start + lost)) - start
        first_byte = headers + (start - starts[0]) * sample_bytes
        if (count := min(end - start, (size - first_byte) // sample_bytes)) <= 0:
            continue
        last = segments[-1] if segments else None
        if last and (last.first_byte + last.length * sample_bytes, last.time + last.length) == (
            first_byte,
            start + lost,
        ):
            segments[-1] = last._replace(length=last.length + count)
        else:
            segments.append(Segment(first_byte, count, start + lost))
    return segments


def _nanoseconds(capture: dict[str, Any]) -> int:
    match = re.fullmatch(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?Z", str(capture.get("core:datetime")))
    try:
        seconds = datetime.datetime.fromisoformat(f"{match[1]}+00:00").timestamp() if match else 0
    except ValueError:
        return 0
    return int(seconds) * 10**9 + int(((match and match[2]) or "").ljust(9, "0")[:9])


def _open_wav(path: Path, source: IO[bytes], size: int) -> IqFile:
    at, layout = 12, b""
    while True:
        source.seek(at)
        if len(head := source.read(8)) < 8:
            raise InputError(f"{path} is a WAV file without samples")
        name, length = struct.unpack("<4sI", head)
        if name == b"data":
            break
        layout = source.read(min(length, 64)) if name == b"fmt " else layout
        at += 8 + length + length % 2
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", layout.ljust(16, b"\0"))
    code = int.from_bytes(layout[24:26], "little") if code == 0xFFFE else code
    types = {(1, 8): "u1", (1, 16): "<i2", (1, 24): "V3", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}
    if channels != 2:
        raise InputError(f"{path} has {channels} channel(s); IQ needs a stereo WAV, with I left and Q right")
    if (code, bits) not in types:
        raise InputError(f"{path} is not plain PCM or floating point")
    # A recorder that was killed leaves the length 0, and RF64 leaves it all ones.
    length = size - at - 8 if length in (0, 0xFFFFFFFF) else min(length, size - at - 8)
    return IqFile(path, source, np.dtype(types[code, bits]), [Segment(at + 8, length // (bits // 4), 0)], rate_hz)


def _open_npy(path: Path, source: IO[bytes], size: int) -> IqFile:
    source.seek(0)
    npy = np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(source) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(source)
    except ValueError as error:
        raise InputError(f"{path} is not a valid .npy file: {error}") from None
    long_sides = sum(side > 1 for side in shape)
    if dtype.kind == "c" and long_sides <= 1:
        component = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    elif dtype.kind in "fiu" and len(shape) == 2 and shape[0 if by_columns else 1] == 2:
        component = dtype
    else:
        raise InputError(f"{path} holds {dtype} of shape {shape}; save one complex array, or rows of I and Q")
    count = (size - source.tell()) // (2 * component.itemsize)
    return IqFile(path, source, component, [Segment(source.tell(), count, 0)])
