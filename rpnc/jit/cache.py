"""The `kernel` decorator: numba without the GIL, cached on disk."""

import contextlib
import functools
import gc
import hashlib
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numba
import numpy as np

from rpnc.jit.fingerprint import fingerprint
from rpnc.jit.store import KernelStore

_TURN_WAIT_S = 180.0  # three times what a compile takes
_TURN_POLL_S = 0.1

# Freeing one large block raises glibc's mmap and trim thresholds. Without that, each burst-sized
# array is mapped afresh, and its page faults cost more than the kernel that fills it.
np.empty(30 << 20, np.uint8)


def _folder(source: str) -> Path:
    """numba's cache does not tell a kernel that checks its bounds from one that does not, so each has a folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    suffix = "-checked" if numba.config.BOUNDSCHECK else ""
    return Path(numba.config.CACHE_DIR or home, "rpnc", fingerprint(Path(source)) + suffix)


@functools.cache
def _announce() -> None:
    logging.getLogger("rpnc").warning("compiling the modem, which takes up to a minute and happens once")


def _wait_for_turn(lock: IO[str]) -> None:
    """The holder may be stopped or hung. Going on without the lock costs only a second compile."""
    import fcntl

    deadline_s = time.monotonic() + _TURN_WAIT_S
    while time.monotonic() < deadline_s:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_TURN_POLL_S)
        else:
            return


@contextlib.contextmanager
def first_use(source: str, label: str) -> Iterator[None]:
    """Around a module's warm-up. Processes that start together take turns, so each kernel is compiled once."""
    key = f"{source} {label} {sys.version} {numba.__version__} {numba.config.CPU_NAME}"
    marker = _folder(source) / hashlib.sha256(key.encode()).hexdigest()[:16]
    if os.path.exists(marker):
        yield
        return
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            marker.parent.mkdir(parents=True, exist_ok=True)
            _wait_for_turn(stack.enter_context(open(marker.parent / "lock", "w")))
        if not os.path.exists(marker):
            _announce()
        yield
        gc.collect()  # the compiler's garbage
        with contextlib.suppress(OSError):
            marker.touch()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. The cache is the user's, so a read-only installation works too.

    numba keys each entry by CPU model and features, so a cache from another CPU is not reused.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    users = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_folder(function.__code__.co_filename))
    try:
        with contextlib.suppress(RuntimeError):  # nowhere to write a cache
            compiled._cache = KernelStore(function)  # where `cache=True` would put numba's own
    finally:
        numba.config.CACHE_DIR = users
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)
