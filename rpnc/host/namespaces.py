"""Network namespaces that `ip netns exec` can enter."""

import contextlib
import ctypes
import fcntl
import os
import re
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from rpnc.errors import DeviceError
from rpnc.host import rights

T = TypeVar("T")
_PARENT_VARIABLE = "RPNC_LAB_PID"
_NAMESPACE_VARIABLE = "RPNC_LAB_NAMESPACE"
_FOLDER = Path("/run/netns")
_CLONE_NEWNET, _MS_BIND, _MS_REC, _MS_SHARED, _MNT_DETACH = 0x40000000, 0x1000, 0x4000, 0x100000, 2
_libc = ctypes.CDLL(None, use_errno=True)


class NoRightsError(DeviceError):
    """This user cannot make namespaces or TAP devices."""


def _checked(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _on_a_thread(action: Callable[[], T]) -> T:
    """A namespace belongs to a thread, so a short-lived one leaves the caller where it was."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(action).result()


def create(name: str) -> None:
    """With loopback up."""
    path = _FOLDER / name

    def make() -> None:
        os.close(os.open(rights.TUN_DEVICE, os.O_RDWR))
        _checked(_libc.unshare(_CLONE_NEWNET))
        _FOLDER.mkdir(exist_ok=True)
        # As iproute2 does: a shared mount lets a later removal reach every `ip netns exec`.
        if _libc.mount(b"", bytes(_FOLDER), b"none", _MS_SHARED | _MS_REC, None):
            _checked(_libc.mount(bytes(_FOLDER), bytes(_FOLDER), b"none", _MS_BIND | _MS_REC, None))
            _checked(_libc.mount(b"", bytes(_FOLDER), b"none", _MS_SHARED | _MS_REC, None))
        path.touch(0o444)
        _checked(_libc.mount(b"/proc/thread-self/ns/net", bytes(path), b"none", _MS_BIND, None))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            fcntl.ioctl(probe, 0x8914, b"lo".ljust(16, b"\0") + b"\x01".ljust(24, b"\0"))  # SIOCSIFFLAGS, IFF_UP

    try:
        _on_a_thread(make)
    except OSError as error:
        remove(name)
        place = f"{error.filename}: " if error.filename else ""
        raise NoRightsError(
            f"cannot make TAP devices in network namespaces ({place}{error.strerror}); "
            + rights.advice("NET_ADMIN", "SYS_ADMIN")
        ) from None


def remove(name: str) -> None:
    _libc.umount2(bytes(_FOLDER / name), _MNT_DETACH)
    with contextlib.suppress(OSError):
        (_FOLDER / name).unlink()


def remove_orphans() -> None:
    """Those of labs that were killed. A lab's process ID is in their names."""
    for path in _FOLDER.glob("rpnc-*"):
        if (match := re.fullmatch(r"rpnc-(\d+)-\d+-[ab]", path.name)) and not Path("/proc", match[1]).exists():
            remove(path.name)


def enter(name: str) -> None:
    """Move the calling thread."""
    try:
        with open(_FOLDER / name, "rb") as namespace:
            _checked(_libc.setns(namespace.fileno(), _CLONE_NEWNET))
    except OSError as error:
        raise DeviceError(f"cannot enter network namespace {name}: {error.strerror}") from None


def inside(name: str, action: Callable[[], T]) -> T:
    """A socket or process made by `action` stays in the namespace."""

    def entered() -> T:
        enter(name)
        return action()

    return _on_a_thread(entered)


def die_with(parent_pid: int) -> None:
    """Get SIGTERM when the parent ends, even if it is killed."""
    _libc.prctl(1, 15)  # PR_SET_PDEATHSIG, SIGTERM
    if os.getppid() != parent_pid:
        raise SystemExit(0)


def child_environment(namespace: str) -> dict[str, str]:
    """For a process of ours that is to end with this one, and to run in `namespace` unless that is empty."""
    return {_PARENT_VARIABLE: str(os.getpid()), _NAMESPACE_VARIABLE: namespace}


def obey_parent() -> None:
    """Do what `child_environment` asked of this process, if anything."""
    if parent := os.environ.get(_PARENT_VARIABLE):
        die_with(int(parent))
    if namespace := os.environ.get(_NAMESPACE_VARIABLE):
        enter(namespace)
