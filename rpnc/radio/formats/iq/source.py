"""The bytes of a file, a pipe or a compressed stream, read once from start to end."""

import io
import logging
import lzma
import os
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rpnc.errors import InputError
from rpnc.host.compression import CODECS, MAGIC_BYTES, codec_to_read
from rpnc.host.pipes import open_in_time

log = logging.getLogger("rpnc.files")
STANDARD_INPUT = Path("-")
MAX_METADATA_BYTES = 64 << 20
_SKIP_BYTES = 1 << 20  # read at a time, to skip in a stream that cannot seek
_READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@contextmanager
def reading(name: object, *more_errors: type[Exception]) -> Iterator[None]:
    """Turns a failure to read into an error for the user."""
    errors = _READ_ERRORS + more_errors
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"cannot read {name}: out of memory") from None
    except errors as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        culprit = getattr(error, "filename", None) or name
        raise InputError(f"cannot read {culprit}: {cause}") from None


class Source:
    """Going only forwards is what keeps a compressed file's cost linear, and lets a pipe be read at all."""

    def __init__(self, name: str, stream: Any, size: int | None, piped: bool = False) -> None:
        self.name = name
        self.size = size  # known only if the stream can seek
        self.piped = piped  # so it cannot be opened a second time
        self.position = 0  # in bytes, of the next read
        self._stream = stream
        self._ahead = b""  # peeked at, and still to be read
        self._ended = False
        self._error: InputError | None = None
        self._packed: Source | None = None  # the compressed source that this one unpacks

    def unpacked(self) -> "Source":
        """Itself, unless it is compressed."""
        codec = codec_to_read(self.name, self.peek(MAGIC_BYTES))
        if not codec:
            return self
        source = Source(self.name, codec.open(self), size=None, piped=self.piped)
        source._packed = self
        return source

    def read_array(self, count: int) -> np.ndarray:
        """Fewer bytes than asked for means the end, or an error that the next read raises."""
        data = np.empty(count, np.uint8)
        filled = min(count, len(self._ahead))
        data[:filled] = np.frombuffer(self._ahead, np.uint8, filled)
        self._ahead = self._ahead[filled:]
        try:
            with reading(self.name):
                while filled < count and not self._ended:
                    filled += self._read_once(data[filled:].data)
        except InputError as error:
            self._error = error
            self._ended = True
        if self._error and not filled:
            raise self._error
        self.position += filled
        return data[:filled]

    def _read_once(self, into: memoryview) -> int:
        try:
            count = self._stream.readinto1(into)
        except EOFError:
            log.warning("%s is cut short; reading as far as it goes", self.name)
            count = 0
        # bz2 and lzma take a damaged stream that follows a good one for the end.
        if not count and self._packed and self._packed.peek(1):
            raise InputError(f"cannot read {self.name}: its compressed data is damaged")
        self._ended = count == 0
        return count

    def read(self, count: int) -> bytes:
        return self.read_array(count).tobytes()

    def peek(self, count: int) -> bytes:
        data = self.read(count)
        self._ahead = data + self._ahead
        self.position -= len(data)
        return data

    def peek_at(self, position: int, count: int) -> bytes:
        """Nothing, unless the stream can seek."""
        if self.size is None or position >= self.size:
            return b""
        with reading(self.name):
            here = self._stream.tell()
            self._stream.seek(position)
            data = self._stream.read(count)
            self._stream.seek(here)
        return data

    def skip_to(self, position: int) -> None:
        """Or to the end, if that comes first."""
        if self.size is not None and position > self.position + len(self._ahead):
            self._ahead = b""
            self.position = min(position, self.size)
            with reading(self.name):
                self._stream.seek(self.position)
        while self.position < position:
            skipped = self.read_array(min(position - self.position, _SKIP_BYTES))
            if not skipped.size:
                break

    def reaches(self, position: int) -> bool:
        """Skip to where the file says that its samples end, and warn if it ends sooner."""
        self.skip_to(position)
        if self.position < position:
            log.warning("%s ends at least %d bytes sooner than it says", self.name, position - self.position)
        return self.position >= position

    def read_metadata(self) -> bytes:
        """All of it, if it is small enough."""
        if self.size is None or self.size <= MAX_METADATA_BYTES:
            data = self.read(MAX_METADATA_BYTES + 1)
            if len(data) <= MAX_METADATA_BYTES:
                return data
        raise InputError(f"{self.name} is too large for metadata: the limit is {MAX_METADATA_BYTES >> 20} MiB")


def is_pipe(path: Path) -> bool:
    """Whether its bytes can be read only once."""
    if path == STANDARD_INPUT:
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def open_source(path: Path, stack: ExitStack) -> Source:
    name = "standard input" if path == STANDARD_INPUT else str(path)
    with reading(name, ValueError):
        # Standard input is duplicated, so that closing the source leaves it open.
        file = io.FileIO(os.dup(0) if path == STANDARD_INPUT else open_in_time(name, os.O_RDONLY))
        stream = stack.enter_context(io.BufferedReader(file))
        if stream.isatty():
            raise InputError(f"{name} is a terminal; pipe samples into it, or name a file")
        about = os.fstat(stream.fileno())
    piped = path == STANDARD_INPUT or not stat.S_ISREG(about.st_mode)
    size = None if piped else about.st_size
    return Source(name, stream, size, piped).unpacked()


def find_beside(path: Path, name: str) -> Path | None:
    """The file of that name in the same folder: in any letter case, and perhaps compressed."""
    names = [name + suffix for suffix in ("", *CODECS)]
    for exact in names:
        if os.path.exists(path.parent / exact):
            return path.parent / exact
    try:
        present = {other.lower(): other for other in os.listdir(path.parent)}
    except OSError:
        return None
    for alike in names:
        if alike.lower() in present:
            return path.parent / present[alike.lower()]
    return None
