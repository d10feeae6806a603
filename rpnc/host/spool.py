"""Writing files without ever making the radio wait."""

import contextlib
import errno
import logging
import os
import queue
import stat
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from rpnc.errors import InputError
from rpnc.host.compression import codec_to_write
from rpnc.host.pipes import open_in_time

log = logging.getLogger("rpnc")
_STALL_S = 10.0  # closing gives up after so long in which nothing could be written
_PATIENT_DISK_STALL_S = 120.0  # a busy disk may pause for longer, and a patient writer has no radio to stop
_PIPE_WRITE_BYTES = 1 << 16  # at a time, so that a slow reader shows progress


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.is_file() and path.stat().st_size and not overwrite:
        raise InputError(f"{path} exists; give another name, or --overwrite")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which then takes the file's place. An interruption leaves the old file or the new."""
    draft = path.with_name(f".{path.name}.new")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _create(path: Path, overwrite: bool) -> int:
    """A descriptor for a new file; or for a pipe or device, which hold nothing to lose."""
    refuse_existing(path, overwrite)
    try:
        return open_in_time(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


class Spool:
    """A thread writes whole records, each at once, so a killed process leaves a file that opens.

    With `patient`, a full queue makes the caller wait; otherwise the record is dropped and counted. If the
    name asks for compression, each record is compressed by itself. `header` gives the file's first bytes from
    the length of what follows, and is kept up to date. Where that cannot be done, it is called once, with None.
    """

    def __init__(
        self,
        path: Path,
        overwrite: bool,
        records: int,
        patient: bool = False,
        header: Callable[[int | None], bytes] | None = None,
    ) -> None:
        self.path, self._patient = path, patient
        self.drops: Counter[str] = Counter()
        self.error: OSError | None = None
        self._codec = codec_to_write(path)
        self._descriptor = _create(path, overwrite)
        self._regular = stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self._header = header if self._regular and not self._codec else None  # one that can be rewritten
        first = header(0 if self._header else None) if header else b""
        self._header_bytes = len(first)
        self._size = 0
        self._writes = 0  # that have returned
        self._queue: queue.Queue[bytes | Callable[[], None] | None] = queue.Queue(records)
        self._thread = threading.Thread(target=self._drain, name=f"rpnc {path.name}", daemon=True)
        self._thread.start()
        if first:
            self.put(first)

    def put(self, record: bytes | Callable[[], None]) -> bool:
        """A record, or an action to take in its turn."""
        try:
            if not self.error:
                self._queue.put(record, self._patient)
                return True
            self.drops["write_failed"] += 1
        except queue.Full:
            self.drops["disk_too_slow"] += 1
        return False

    def _drain(self) -> None:
        while (record := self._queue.get()) is not None:
            try:
                if self.error:
                    self.drops["write_failed"] += 1
                elif callable(record):
                    record()
                else:
                    self._write(record)
            except OSError as error:
                self.error = error
                self.drops["write_failed"] += 1
                if not self._patient and error.errno != errno.EPIPE:
                    log.warning("stopped writing %s: %s", self.path, error.strerror)
        os.close(self._descriptor)

    def _write(self, record: bytes) -> None:
        if self._codec:
            record = self._codec.compress(record)
        rest = memoryview(record)
        try:
            while rest:
                written = os.write(self._descriptor, rest if self._regular else rest[:_PIPE_WRITE_BYTES])
                rest = rest[written:]
                self._writes += 1
        except OSError:
            if self._regular:
                os.ftruncate(self._descriptor, self._size)  # half a record would spoil the file
            raise
        self._size += len(record)
        if self._header:
            os.pwrite(self._descriptor, self._header(self._size - self._header_bytes), 0)

    @property
    def complete(self) -> bool:
        """Whether it is closed, with everything that was queued in the file."""
        return not self._thread.is_alive() and not self.error

    def close(self) -> None:
        """Waits for as long as the writing gets on."""
        stall_s = _PATIENT_DISK_STALL_S if self._patient and self._regular else _STALL_S
        has_queued_end = False
        while self._thread.is_alive():
            writes = self._writes
            with contextlib.suppress(queue.Full):
                if not has_queued_end:
                    self._queue.put(None, timeout=stall_s)
                    has_queued_end = True
                self._thread.join(stall_s)
            if self._thread.is_alive() and self._writes == writes:
                self._give_up()
                return

    def _give_up(self) -> None:
        cause = "the disk does not answer" if self._regular else "nothing reads it"
        self.error = self.error or TimeoutError(errno.ETIMEDOUT, cause)
        if not self._patient:
            log.warning("gave up on %s: %s", self.path, cause)
