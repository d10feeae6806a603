"""How soon one Python thread hands the GIL to another, while a radio runs in this process.

A busy thread holds the GIL for this long each time that a radio's thread wants it back. Python's 5 ms would make
bursts late.
"""

import os
import sys
import threading

_SHORT_S = 2e-5


class ShortSwitchInterval:
    """It lasts until the last of these is closed. Then the user's own interval returns."""

    _lock = threading.RLock()  # the collector may close a socket at any moment
    _open: set["ShortSwitchInterval"] = set()
    _users_interval_s = 0.0

    def __init__(self) -> None:
        with self._lock:
            if not self._open:
                ShortSwitchInterval._users_interval_s = sys.getswitchinterval()
                sys.setswitchinterval(min(_SHORT_S, self._users_interval_s))
            self._open.add(self)

    def close(self) -> None:
        with self._lock:
            if self in self._open:
                self._open.remove(self)
                if not self._open:
                    sys.setswitchinterval(self._users_interval_s)

    @classmethod
    def _start_afresh(cls) -> None:
        """In the child of a fork, no radio runs."""
        cls._lock = threading.RLock()
        for inherited in cls._open.copy():
            inherited.close()


os.register_at_fork(after_in_child=ShortSwitchInterval._start_afresh)
