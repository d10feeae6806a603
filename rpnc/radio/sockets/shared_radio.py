"""The radio behind sockets: one thread, shared by every socket with the same role and settings."""

import contextlib
import multiprocessing.util
import os
import threading
import time
from dataclasses import replace

from numba.core.compiler_lock import global_compiler_lock

from rpnc.errors import RPNCError
from rpnc.host.switch_interval import ShortSwitchInterval
from rpnc.radio.mac.node import Node
from rpnc.radio.mac.relay import Relay
from rpnc.radio.mac.station import MAX_AHEAD_SLOTS, Station
from rpnc.radio.sockets.inbox import Inbox
from rpnc.radio.sockets.outbox import Outbox
from rpnc.radio.station_group import StationGroup
from rpnc.radio_header import RadioFrame
from rpnc.settings import RadioSettings

_STOP_WAIT_S = 5.0  # for the thread to end
# Opening waits for the relay for so long, and for so many slots more.
_SYNC_WAIT_S = 2.0
_SYNC_WAIT_SLOTS = 50
_SYNC_POLL_S = 0.005


class SharedRadio:
    """Sockets `join` and `leave` it. The first one opens it, and the last one closes it."""

    # Of the whole process
    _open: tuple["SharedRadio", ...] = ()
    _lock = threading.RLock()
    _forks = 0  # between the first process and this one

    def __init__(self, key: object, role: str, settings: RadioSettings, links: tuple[str, ...]) -> None:
        self._key = key
        self._forks_at_start = SharedRadio._forks
        self.outbox = Outbox()
        self.failure: str | None = None  # why the thread has ended
        self._group = StationGroup(role, settings, links, self.outbox)
        self._switch_interval = ShortSwitchInterval()
        self._inboxes: tuple[Inbox[RadioFrame], ...] = ()  # replaced and never changed, so the thread needs no lock
        self._stopped = False
        self._sent_until_s = 0.0  # by then, every burst that the device was handed has gone out
        for station in self.stations:
            station.observers.append(self._distribute)
            if isinstance(station, Relay):
                station.pull = self.outbox.pull
        self._thread = threading.Thread(target=self._run, name=f"rpnc {role}", daemon=True)
        # A child of multiprocessing exits without running `atexit`, which is what lets queued frames leave.
        self._flush_at_exit = multiprocessing.util.Finalize(None, self._flush, exitpriority=0)

    @property
    def stations(self) -> list[Station]:
        """They are replaced when the radio follows its relay to another profile."""
        return self._group.stations

    @property
    def inherited(self) -> bool:
        """Whether a parent process opened this radio. Its thread is not here, and its locks may be held for good."""
        return self._forks_at_start != SharedRadio._forks

    @classmethod
    def join(
        cls, role: str, settings: RadioSettings, links: tuple[str, ...], inbox: Inbox[RadioFrame]
    ) -> "SharedRadio":
        # A device that is not shared is listed under its one inbox, where no other socket finds it.
        key = (role, replace(settings, profile=None), links) if settings.device_kind().shared else inbox
        with cls._lock:
            alike = (radio for radio in cls._open if radio._key == key and not radio.failure)
            radio = next((radio for radio in alike if radio._group.share(settings.profile)), None)
            if radio is None:
                radio = SharedRadio(key, role, settings, links)
                cls._open += (radio,)
            radio._inboxes += (inbox,)
            if radio._thread.ident is None:
                radio._thread.start()
        radio._await_sync()
        return radio

    def _await_sync(self) -> None:
        """So that a frame sent once this returns is heard. Without a relay, the radio goes on looking."""
        began_s = time.monotonic()
        while not self.failure and not self._is_ready():
            if self._group.is_loading:
                began_s = time.monotonic()
            elif time.monotonic() - began_s > _SYNC_WAIT_S + _SYNC_WAIT_SLOTS * self._group.profile.grid.slot_s:
                return
            time.sleep(_SYNC_POLL_S)

    def _is_ready(self) -> bool:
        first = self.stations[0]
        if isinstance(first, Node):
            return first.state == "sync"
        return not self._group.is_profile_in_doubt and all(station.stream.running for station in self.stations)

    def leave(self, inbox: Inbox[RadioFrame]) -> None:
        if self.inherited:
            return
        inbox.end()
        if self._inboxes == (inbox,):
            self._flush()
        with self._lock:
            self._inboxes = tuple(other for other in self._inboxes if other is not inbox)
            if self._inboxes:
                return
            self._stopped = True
            self._flush_at_exit.cancel()
            SharedRadio._open = tuple(other for other in self._open if other is not self)
            self._switch_interval.close()
            with contextlib.suppress(RuntimeError):  # the collector may close a socket on the radio's own thread
                self._thread.join(_STOP_WAIT_S)

    def _flush(self) -> None:
        """Let the queued frames leave. Only the radio's thread can send them, so it cannot wait for that itself."""
        if self.failure or threading.current_thread() is self._thread:
            return
        self.outbox.drain()
        time.sleep(max(self._sent_until_s - time.monotonic(), 0))  # a USRP drops what it has not yet played

    def _distribute(self, frame: RadioFrame) -> None:
        station = self.stations[0]
        if frame.origin == "sent":
            self._sent_until_s = time.monotonic() + (MAX_AHEAD_SLOTS + station.latency_slots) * station.grid.slot_s
        for inbox in self._inboxes:
            if inbox.accepts(frame):
                inbox.put(frame, patient=not station.device.live)

    def _run(self) -> None:
        reason = "the radio failed; see the log"
        try:
            while not self._stopped:
                self._group.step()
            reason = "the socket is closed"
        except (EOFError, RPNCError) as error:
            reason = str(error)
        finally:
            self.failure = reason
            self._group.close()
            for inbox in self._inboxes:
                inbox.end(reason)

    @classmethod
    def _start_afresh(cls) -> None:
        """In the child of a fork, no radio is open."""
        cls._forks += 1
        cls._open = ()


# A child inherits the locks that other threads hold, the kernel cache's file lock among them, and nobody there
# releases them. So a fork waits while another thread opens or closes a radio, or loads a kernel. The last lock
# here is taken first, which is the order in which opening a radio takes them.
for _held in (global_compiler_lock, SharedRadio._lock):
    os.register_at_fork(before=_held.acquire, after_in_parent=_held.release, after_in_child=_held.release)
os.register_at_fork(after_in_child=SharedRadio._start_afresh)
