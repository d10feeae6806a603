"""A relay and two nodes, each on a stand-in radio of its own, in virtual time."""

import contextlib
import itertools
import queue
import threading
from types import SimpleNamespace

from scapy.layers.inet import TCP

from rpnc.layers import RPNC
from rpnc.radio.devices.soapy import SoapyDevice
from rpnc.radio.station_group import StationGroup
from rpnc.settings import radio_settings
from tests.support import ether

CARRIERS = {"uplink_hz": 915e6, "downlink_hz": 868e6}
_TIMED_OUT = object()
_MONITOR_BEHIND_SAMPLES = 200_000  # a listener reads in long blocks, and must not overtake the senders


class _LockstepQueue(queue.Queue):
    """Virtual time would outrun a driver's thread. So each item is queued only once that has come back for more."""

    def __init__(self, size):
        super().__init__(size)
        self._done = threading.Semaphore(0)
        self._last = None

    def put_nowait(self, item):
        super().put_nowait(item)
        assert item is None or self._done.acquire(timeout=60)

    def time_out(self):
        self.put_nowait(_TIMED_OUT)

    def get(self, timeout):
        if self._last is not None:
            self._done.release()
        self._last = super().get()
        if self._last is _TIMED_OUT:
            raise queue.Empty
        return self._last


def hold_threads(monkeypatch):
    """Gives the list to which each transmit thread's queue is added."""
    queues = []

    def new_queue(size):
        queues.append(_LockstepQueue(size))
        return queues[-1]

    for module in ("soapy_transmitter", "transmit_thread"):
        monkeypatch.setattr(f"rpnc.radio.devices.{module}.queue", SimpleNamespace(**vars(queue) | {"Queue": new_queue}))
    return queues


class _NumberedPort:
    pace = 1
    aimed_slot = None
    waiting_frames = 100
    wants_repairs = False

    def __init__(self, role):
        self._frames = itertools.cycle([bytes(RPNC() / ether(role.encode(), sport)) for sport in range(10)])
        self.received = []
        self.sends_in = lambda slot: True

    def fills(self, count):
        return True

    def deliver(self, frames, now_s, pace):
        self.received += frames

    def pull(self, slot, count):
        return list(itertools.islice(self._frames, count)) if self.sends_in(slot) else []


class Network(contextlib.ExitStack):
    def __init__(self, virtual, monkeypatch, profile, relaying=None, **air):
        super().__init__()
        self._virtual = virtual
        self._queues = hold_threads(monkeypatch)
        self._settings = CARRIERS | {"profile": profile, "relaying": relaying}
        self._hosts = {}  # by station: its air, and its transmit thread's queue
        self.grid = radio_settings(profile=profile).modem.grid
        self.ports = {role: _NumberedPort(role) for role in "ab"}
        virtual.paced = False
        virtual.change(self.grid.rate_hz, **{"snr_db": 36} | air)

    def add(self, role, device):
        name = f"{role}{len(self._hosts)}" if role == "monitor" else role
        settings = radio_settings(device=f"{device},name={name}", **self._settings)
        group = StationGroup(role, settings, ("up" if role == "relay" else "down",), self.ports.get(role))
        self.callback(group.close)
        group.step()
        (station,) = group.stations
        self._hosts[station] = SimpleNamespace(
            air=self._virtual.device, queue=self._queues[-1] if self._queues else None
        )
        return station

    @property
    def drops(self):
        return {station.role: dict(station.drops) for station in self._hosts if station.drops}

    def run(self, slots):
        end_s = self._virtual.now_s() + slots * self.grid.slot_s
        while self._virtual.now_s() < end_s:
            station = min(self._hosts, key=self._due_s)
            host = self._hosts[station]
            self._virtual.device = host.air
            station.step()
            assert not station.device.problem
            if station.role != "monitor":
                if isinstance(station.device, SoapyDevice):  # as its next read would, with no time between
                    station.device._radio.tx.release_for_read(_next_read(station))
                host.queue.time_out()

    def _due_s(self, station):
        behind_samples = _MONITOR_BEHIND_SAMPLES if station.role == "monitor" else 0
        return self._hosts[station].air.ready_s(_next_read(station) + behind_samples)

    def settle(self, most_slots=150):
        """Until both nodes get full bursts."""
        for _ in range(most_slots // 4):
            if min(self.frames_in(4)) >= 4 * self.grid.max_frames:
                return
        raise AssertionError(f"the link does not fill: {self.drops}")

    def frames_in(self, slots):
        """How many each node gets."""
        for port in self.ports.values():
            port.received.clear()
        self.run(slots)
        return [len(port.received) for port in self.ports.values()]

    def check_order(self):
        """Each node got its peer's frames, with none missing between them."""
        for role, peer in (("a", b"b"), ("b", b"a")):
            segments = [RPNC(frame)[TCP] for frame in self.ports[role].received]
            assert {segment.load for segment in segments} == {peer}
            assert {(later.sport - earlier.sport) % 10 for earlier, later in itertools.pairwise(segments)} == {1}

    def check_full(self, slots=17):
        """So many slots hold a probe of each node."""
        self.settle()
        assert min(self.frames_in(slots)) >= (slots - 1) * self.grid.max_frames
        self.check_order()
        assert not self.drops


def _next_read(station):
    return station.stream.missing(*station.wanted())
