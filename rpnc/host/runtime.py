"""The private folder where running processes keep their sockets."""

import contextlib
import fcntl
import os
import re
import socket
import stat
import time
from pathlib import Path

from rpnc.errors import DeviceError, InputError


def folder() -> Path:
    """Not XDG_RUNTIME_DIR: sudo, systemd and `ip netns exec` would each see a different one."""
    path = Path(os.environ.get("RPNC_RUNTIME_DIR") or f"/tmp/rpnc-{os.geteuid()}")
    try:
        path.mkdir(0o700, exist_ok=True)
        found = path.lstat()
    except OSError as error:
        raise DeviceError(f"cannot make {path}: {error.strerror}; set RPNC_RUNTIME_DIR") from None
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise DeviceError(f"{path} must be a folder that only you can write to; remove it or set RPNC_RUNTIME_DIR")
    return path


def socket_path(name: str, kind: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,47}", name, re.ASCII):
        raise InputError(f"{name!r} cannot name an {kind}: use up to 48 letters, digits, dots and dashes")
    path = folder() / f"{name}.{kind}"
    if len(os.fsencode(path)) > 107:
        raise DeviceError(f"{path} is too long for a socket; set RPNC_RUNTIME_DIR to a shorter path")
    return path


def connect(path: Path, timeout_s: float) -> socket.socket:
    client = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    try:
        client.settimeout(timeout_s)
        client.connect(str(path))
    except OSError:
        client.close()
        raise
    return client


def _lock_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.lock")


def _found(path: Path) -> os.stat_result | None:
    try:
        return path.lstat()
    except FileNotFoundError:
        return None


def _is_socket(path: Path) -> bool:
    found = _found(path)
    return found is not None and stat.S_ISSOCK(found.st_mode)


def _is_lock(path: Path) -> bool:
    found = _found(path)
    return found is not None and stat.S_ISREG(found.st_mode) and found.st_size == 0


def _is_ours(path: Path) -> bool:
    """The folder may hold the user's files too. Ours are sockets with an empty lock file beside them."""
    return _is_socket(path) and _is_lock(_lock_path(path))


def _refuse_strangers(path: Path) -> None:
    for place, fits in ((_lock_path(path), _is_lock), (path, _is_ours)):
        # In this order, and twice, because another of our processes may be making or removing it just now.
        if not fits(place) and _found(place) and not fits(place):
            raise InputError(f"{place} is in the way, and is not RPNC's; move it, or set RPNC_RUNTIME_DIR")


def _lock(path: Path) -> int | None:
    """The descriptor that holds a socket's lock, or None if its owner is alive."""
    while True:
        descriptor = os.open(_lock_path(path), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return None
        if os.fstat(descriptor).st_nlink:  # or its last owner removed it meanwhile
            return descriptor
        os.close(descriptor)


def _release(path: Path, lock: int) -> None:
    if _is_socket(path):
        path.unlink(missing_ok=True)
    if _is_lock(_lock_path(path)):
        _lock_path(path).unlink(missing_ok=True)
    os.close(lock)


def running(kind: str) -> list[str]:
    """The names of the live sockets of a kind. What killed processes left is removed."""
    names = []
    for path in filter(_is_ours, sorted(folder().glob(f"*.{kind}"))):
        if (lock := _lock(path)) is None:
            names.append(path.stem)
        else:
            _release(path, lock)
    return names


class Listener:
    """A listening socket that only its owner can reach. It takes the place of a dead process's."""

    def __init__(self, name: str, kind: str) -> None:
        self.path = socket_path(name, kind)
        _refuse_strangers(self.path)
        lock = _lock(self.path)
        if lock is None:
            time.sleep(0.1)  # another process may only be clearing a dead one's socket away
            lock = _lock(self.path)
        if lock is None:
            raise DeviceError(f"an {kind} named {name} is already running; give this one another --name")
        self._lock = lock
        self.path.unlink(missing_ok=True)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        os.fchmod(self.socket.fileno(), 0o600)  # bind gives the file this mode
        self.socket.bind(str(self.path))
        self.socket.listen(16)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # wakes a thread in accept
        self.socket.close()
        _release(self.path, self._lock)
