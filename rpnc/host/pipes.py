"""Opening a path that may be a named pipe, for which the system would wait for the other end without a limit."""

import contextlib
import errno
import logging
import os
import stat
import threading

log = logging.getLogger("rpnc")
_QUIET_WAIT_S = 1.0  # after this, the user is told
_OPEN_WAIT_S = 60.0  # enough to start the other program by hand
_RELEASE_EVERY_S = 0.1


def open_in_time(path: str | os.PathLike[str], flags: int) -> int:
    """Like `os.open`, and fit to be the `opener` of `open`. Raises TimeoutError if a pipe's other end stays closed."""
    if not _is_named_pipe(path):
        return os.open(path, flags, 0o666)
    is_writing = bool(flags & os.O_WRONLY)
    missing = "reader" if is_writing else "writer"
    has_returned = threading.Event()
    has_expired = threading.Event()

    def watch() -> None:
        if has_returned.wait(_QUIET_WAIT_S):
            return
        log.warning("waiting for a %s of the pipe %s", missing, os.fspath(path))
        if has_returned.wait(_OPEN_WAIT_S - _QUIET_WAIT_S):
            return
        has_expired.set()
        while not has_returned.wait(_RELEASE_EVERY_S):
            with contextlib.suppress(OSError):  # playing the other end for a moment ends the wait
                os.close(os.open(path, (os.O_RDONLY if is_writing else os.O_WRONLY) | os.O_NONBLOCK))

    threading.Thread(target=watch, name="rpnc pipe", daemon=True).start()
    try:
        descriptor = os.open(path, flags, 0o666)
    finally:
        has_returned.set()
    if has_expired.is_set():
        os.close(descriptor)
        raise TimeoutError(errno.ETIMEDOUT, f"the pipe got no {missing} in {_OPEN_WAIT_S:g} s", os.fspath(path))
    return descriptor


def _is_named_pipe(path: str | os.PathLike[str]) -> bool:
    try:
        return stat.S_ISFIFO(os.stat(path).st_mode)
    except OSError:
        return False
