"""Which of a process's threads are a radio's, when the radio runs inside the user's program. Linux only.

Ours are the Python threads named "rpnc ...". Those that call hooks are among them: the node waits for these in each
slot, and at ordinary priority they would cost a crowded host two thirds of its rate.

A driver's library starts threads too, which Python does not know. Linux gives a new thread the name of the one that
starts it, so a thread that calls the driver bears a mark in its name. Some libraries rename their threads, and those
are known by when they appear.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

_MARK = "rpnc-radio"


def process_thread_ids() -> set[int]:
    return {int(name) for name in os.listdir("/proc/self/task")}


def _name_file(thread_id: int) -> Path:
    return Path(f"/proc/self/task/{thread_id}/comm")


def _name_of(thread_id: int) -> str | None:
    """The kernel's, not Python's. None if the thread has ended."""
    try:
        return _name_file(thread_id).read_text(errors="surrogateescape").removesuffix("\n")
    except OSError:
        return None


def _rename_this_thread(name: str) -> None:
    with contextlib.suppress(OSError):
        _name_file(threading.get_native_id()).write_text(name, errors="surrogateescape")


def _python_threads() -> dict[int, str]:
    """Their names by ID. A library's thread that has called into Python is listed there too, as a dummy."""
    started = (thread for thread in threading.enumerate() if not thread.name.startswith("Dummy-"))
    return {thread.native_id: thread.name for thread in started if thread.native_id}


@contextlib.contextmanager
def marked() -> Iterator[None]:
    """Around calls of a driver, so that the threads which it starts count as the radio's."""
    name = _name_of(threading.get_native_id())
    _rename_this_thread(_MARK)
    try:
        yield
    finally:
        if name is not None:
            _rename_this_thread(name)


class RadioThreads:
    def __init__(self) -> None:
        self._adopted: set[int] = set()
        self._judged: set[int] = set()  # a thread's name is read once, since each read lets the GIL go

    def adopt_since(self, older_ids: set[int]) -> None:
        """A device has been opened since only those ran. The user's program may have started threads meanwhile."""
        python_threads = _python_threads()
        inherited_names = {_name_of(thread_id) for thread_id in python_threads}
        for thread_id in process_thread_ids() - older_ids:
            name = _name_of(thread_id)
            if name == _MARK or name not in inherited_names:
                self._adopted.add(thread_id)

    def ids(self) -> set[int]:
        running = process_thread_ids()
        is_starting = any(not thread.native_id for thread in threading.enumerate())
        python_threads = _python_threads()
        libraries = running - python_threads.keys()
        if not is_starting:  # or a Python thread would pass for a library's
            self._adopted |= {each for each in libraries - self._judged if _name_of(each) == _MARK}
            self._judged = running
        self._adopted &= running  # IDs are used again
        named = {each for each, name in python_threads.items() if name.startswith("rpnc ")}
        return named | self._adopted
