"""What the radio needs of a device. Time is always a whole number of the device's own samples."""

import ctypes
import os
import weakref
from abc import ABC, abstractmethod
from collections import deque
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from rpnc.settings import RadioSettings

RECV_TIMEOUT_S = 0.1
_MAX_EVENTS = 1024  # between two calls of `events`; the oldest give way
_devices: "weakref.WeakSet[Device]" = weakref.WeakSet()


class Event(NamedTuple):
    # "late" and "tx_error" concern the burst at `time`. "overflow": samples were lost. "restart": the
    # clock began anew.
    kind: str
    time: int = 0


class Tuning(NamedTuple):
    name: str  # the role
    rate_hz: float
    rx_hz: float
    tx_hz: float | None  # None for a radio that only listens


class TimedBurst(NamedTuple):
    start: int
    samples: np.ndarray

    @property
    def end(self) -> int:
        return self.start + self.samples.size


class ClockReading(NamedTuple):
    """A device's time at a moment of the host's monotonic clock, from which `now` can be reckoned."""

    time: float
    stamp_s: float

    @property
    def age_s(self) -> float:
        return monotonic() - self.stamp_s


class DeviceRequest(NamedTuple):
    """What a kind's driver is built from."""

    argument: str  # what follows the prefix
    tuning: Tuning
    settings: Any = None  # the kind's own
    # docs/api.md promises outside packages only the names above.
    radio: RadioSettings = RadioSettings()
    link: str = "down"  # the one to receive
    wait_s: float = 0.0  # for a device that may yet appear


class Device(ABC):
    epoch_ns = 0  # the wall clock at time 0
    live = True  # False if samples wait for the reader, as in a file
    problem: str | None = None  # why no samples come, while the device tries to mend that

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self._events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        _devices.add(self)

    @abstractmethod
    def recv(self, out: np.ndarray) -> tuple[int, int]:
        """Wait for the next samples, up to the size of `out`. Gives the first one's time, and the count.

        One call never spans a gap. The count is 0 after a timeout or a fault. EOFError is the end.
        """

    def borrow(self, count: int) -> tuple[int, np.ndarray] | None:
        """Like `recv` without the copy, if the device can. The samples are good until its next read."""
        return None

    def reserve(self, count: int) -> np.ndarray:
        """Where to build the next burst, so that `send` need not copy it."""
        return np.empty(count, np.complex64)

    @abstractmethod
    def send(self, time: int, samples: np.ndarray) -> None:
        """Queue a burst, after any that start earlier. One whose time has passed is dropped and reported."""

    @abstractmethod
    def now(self) -> int:
        """The earliest time that a burst queued now could start at."""

    def realign(self) -> None:  # noqa: B027
        """The relay does not hear this node. A device whose transmit clock can slip finds it again."""

    def change_slot(self, slot_samples: int) -> None:  # noqa: B027
        """Its station has followed the relay to another profile, of the same sample rate."""

    @abstractmethod
    def close(self) -> None: ...

    def disown(self) -> None:
        """Called in the child of a fork, which must leave the device to its parent.

        The extra reference keeps destructors from running, even at exit. They could stop the parent's
        radio, or wait for a thread or a lock that only the parent has.
        """
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))

    def report(self, kind: str, time: int = 0) -> None:
        """Note an event. Any thread may."""
        self._events.append(Event(kind, time))

    def events(self) -> list[Event]:
        """What happened since the last call."""
        return [self._events.popleft() for _ in range(len(self._events))]


def _disown_all() -> None:
    for device in list(_devices):
        device.disown()


os.register_at_fork(after_in_child=_disown_all)
