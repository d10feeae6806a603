"""Compressed files: known by their name when written, and by their first bytes when read."""

import bz2
import functools
import gzip
import lzma
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from rpnc.errors import InputError


class Codec(NamedTuple):
    magic: re.Pattern[bytes]
    compress: Callable[[bytes], bytes]  # into a whole stream; streams put end to end are a valid file
    open: Callable[[Any], Any]


# The fastest levels, since a recording must keep up with the radio.
CODECS = {
    ".gz": Codec(re.compile(rb"\x1f\x8b\x08[\0-\x1f]"), functools.partial(gzip.compress, compresslevel=1), gzip.open),
    ".bz2": Codec(re.compile(rb"BZh[1-9]1AY&SY"), functools.partial(bz2.compress, compresslevel=1), bz2.open),
    ".xz": Codec(re.compile(rb"\xfd7zXZ\0"), functools.partial(lzma.compress, preset=0), lzma.open),
}
# What Python cannot unpack: the suffix, the first bytes, and a command that can.
_FOREIGN = {
    ".zst": (b"\x28\xb5\x2f\xfd", "zstd -dc"),
    ".lz4": (b"\x04\x22\x4d\x18", "lz4 -dc"),
    ".7z": (b"7z\xbc\xaf\x27\x1c", "7z e -so"),
    ".rar": (b"Rar!\x1a\x07", "unrar p -inul"),
}
MAGIC_BYTES = 10


def plain_name(path: Path) -> Path:
    """Without any suffix of compression."""
    return path.with_suffix("") if path.suffix.lower() in CODECS else path


def codec_to_write(path: Path) -> Codec | None:
    suffix = path.suffix.lower()
    if suffix in _FOREIGN or suffix == ".zip":
        raise InputError(f"cannot write {path}: to compress it, end the name in one of {', '.join(CODECS)}")
    return CODECS.get(suffix)


def codec_to_read(name: str, head: bytes) -> Codec | None:
    for suffix, (magic, command) in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(
                f"{name} is compressed as {suffix}; unpack it, or pipe it in: {command} FILE | rpnc decode -"
            )
    return next((codec for codec in CODECS.values() if codec.magic.match(head)), None)
