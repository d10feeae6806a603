"""A node or the relay on a thread of its own, with its device, its files and its socket."""

import atexit
import contextlib
import gc
import logging
import os
import threading
from collections.abc import Callable

from rpnc.errors import DeviceError, RPNCError
from rpnc.host import threads
from rpnc.host.spool import Spool
from rpnc.host.status import Status
from rpnc.profiles import AnyProfile
from rpnc.radio.devices.base import Device
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.formats.capture import Capture
from rpnc.radio.mac.port import Port
from rpnc.radio.mac.station import Station
from rpnc.radio.station_group import StationGroup, resolve
from rpnc.radio.wiretap.server import Wiretap
from rpnc.running.history import History
from rpnc.running.outputs import Outputs
from rpnc.running.service import Service
from rpnc.settings import RadioSettings

log = logging.getLogger("rpnc.radio")
AIR_WAIT_S = 10.0  # for an air that is still starting
_STOP_WAIT_S = 25.0  # for the thread to end. Each of its two files may take 10 s to close.
_SIGNAL_POLL_S = 0.5  # a signal that reaches another thread does not wake the main one


class RunningStation:
    """Call `start` once it is made. Whatever is put on `stack` is closed when its thread ends.

    With `wait_s`, it waits that long for an air to appear, and rejoins one that restarts.
    """

    def __init__(self, role: str, radio: RadioSettings, outputs: Outputs, wait_s: float) -> None:
        outputs.check()
        self.role = role
        self.radio, self._links = resolve(role, radio, None)
        self.stack = contextlib.ExitStack()
        self.failure: BaseException | None = None  # what ended its thread
        # Each gets the station's profile whenever that becomes another than `radio.modem`, or changes again.
        self.on_new_profile: list[Callable[[AnyProfile], None]] = []
        self._outputs = outputs
        self._wait_s = wait_s
        self._spools: dict[str, Spool] = {}  # by the stage under which their drops are listed
        self._pid = os.getpid()
        self._thread = threading.Thread(target=self._run, name=f"rpnc {role}", daemon=True)
        self._has_ended = threading.Event()
        self._is_awaited = False
        self._radio_threads = threads.RadioThreads()
        self._occupies_process = False

    def start(self, open_port: Callable[[], Port] | None = None) -> None:
        """A node needs `open_port`. If anything fails to open, all is closed again."""
        with contextlib.ExitStack() as unless_all_opens:
            unless_all_opens.callback(self.stack.close)
            self._open(open_port() if open_port else None)
            unless_all_opens.pop_all()
        self._thread.start()
        atexit.register(self.close)

    def _open(self, port: Port | None) -> None:
        self._wiretap = Wiretap(lambda: {"status": self.status(), "history": self._history.points()})
        port = self._wiretap.around(port) if port else None
        older_ids = threads.process_thread_ids()
        with threads.marked():
            self.group = StationGroup(self.role, self.radio, self._links, port, self._wait_s, self._record)
        self._radio_threads.adopt_since(older_ids)
        self.stack.callback(self.group.close)
        if self.group.profile != self.radio.modem:
            self._tell_of_profile(self.group.profile)
        self.group.on_new_profile.append(self._take_new_station)
        self._wiretap.attach(self.station)
        if self._outputs.pcap:
            capture = self.stack.enter_context(contextlib.closing(Capture(self._outputs.pcap, self._outputs.overwrite)))
            self._spools["capture"] = capture
            self._wiretap.copy_frames_to(capture.add)
        self.stack.callback(self._wiretap.close)  # before the capture closes
        self._history: History = History(self.station)
        name = f"{self.radio.device_kind().process_name}-{self.role}"
        self._service = Service(name, self._describe, self._wiretap.handlers)
        self.stack.callback(self._service.close)
        self._service.on_snapshot = self._history.add

    def _record(self, device: Device, link: str, profile: AnyProfile) -> Device:
        """The device behind a recorder, if the user asked for one."""
        if not self._outputs.record:
            return device
        recorder = Recorder(device, self._outputs.record, self._outputs.overwrite, profile, link)
        self._spools["recording"] = recorder.spool
        self.on_new_profile.append(recorder.name_profile)
        return recorder

    @property
    def station(self) -> Station:
        return self.group.stations[0]

    def _tell_of_profile(self, profile: AnyProfile) -> None:
        for tell in self.on_new_profile:
            tell(profile)

    # Its thread

    def _run(self) -> None:
        try:
            with self.stack, threads.marked():
                try:
                    self._service.run(self._step, self.radio.realtime, self._own_thread_ids)
                except Exception as error:
                    self._fail(error)
        finally:
            self._has_ended.set()

    def _step(self) -> None:
        older_ids = threads.process_thread_ids() if self.station.device.problem else None
        restarts = self.station.drops["device_restart"]
        self.group.step()
        self._wiretap.after_step()
        if older_ids and self.station.drops["device_restart"] > restarts:  # its driver has opened it again
            self._radio_threads.adopt_since(older_ids)

    def _take_new_station(self, profile: AnyProfile) -> None:
        self._wiretap.move_to(self.station)
        self._history.move_to(self.station)
        self._tell_of_profile(profile)

    def _fail(self, error: Exception) -> None:
        self.failure = DeviceError(str(error)) if isinstance(error, EOFError) else error
        if not self._is_awaited:  # otherwise `wait` raises it
            log.error("%s has stopped: %s", self.name, error, exc_info=not isinstance(self.failure, RPNCError))

    def _own_thread_ids(self) -> set[int]:
        return threads.process_thread_ids() if self._occupies_process else self._radio_threads.ids()

    # For other threads

    @property
    def name(self) -> str:
        """As `rpnc status` lists it."""
        return self._service.name

    @property
    def is_inherited(self) -> bool:
        """Whether a parent process started it. Its thread is not here."""
        return self._pid != os.getpid()

    @property
    def is_on_own_thread(self) -> bool:
        """The collector may close a socket on any thread, and this one cannot wait for itself."""
        return threading.current_thread() is self._thread

    @property
    def is_running(self) -> bool:
        return not (self._service.is_stopping or self.failure or self.is_inherited)

    def status(self) -> Status:
        return self._service.status()

    def _describe(self) -> Status:
        report: Status = self.station.status() | {"device": self.radio.device, "wiretap": self._wiretap.status()}
        report["drops"] |= {stage: dict(spool.drops) for stage, spool in self._spools.items()}
        if wiretap_drops := self._wiretap.drops():
            report["drops"]["wiretap"] = wiretap_drops
        return report

    def wait(self) -> None:
        """Until another thread closes it. If it fails instead, this raises the cause."""
        self._is_awaited = True
        try:
            while not self._has_ended.wait(_SIGNAL_POLL_S):
                pass
        finally:
            self._is_awaited = False
        if self.failure:
            raise self.failure

    def occupy_process(self) -> None:
        """Wait, and then close, in a process that does nothing else."""
        with contextlib.closing(self):
            self._occupies_process = True
            gc.freeze()  # what start-up made is never scanned again
            self.wait()

    def close(self) -> None:
        if self.is_inherited:
            return
        self._service.is_stopping = True
        atexit.unregister(self.close)
        if not self.is_on_own_thread:
            self._has_ended.wait(_STOP_WAIT_S)
