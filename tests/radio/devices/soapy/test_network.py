"""A relay and two busy nodes, each on a radio of its own, in virtual time."""

import contextlib
import itertools
import queue
import threading
from types import SimpleNamespace

import pytest
from scapy.layers.inet import TCP

from rpnc.layers import RPNC
from rpnc.radio.station_group import StationGroup
from rpnc.settings import radio_settings
from tests.radio.devices.soapy.support import CARRIERS
from tests.support import ether, long

pytestmark = pytest.mark.usrp


class LockstepQueue(queue.Queue):
    """Virtual time would outrun the driver's thread. So a burst is queued only once that has come back for more."""

    def __init__(self, size):
        super().__init__(size)
        self._done = threading.Semaphore(0)
        self._last = None

    def put_nowait(self, burst):
        super().put_nowait(burst)
        assert burst is None or self._done.acquire(timeout=60)

    def get(self, timeout):
        if self._last:
            self._done.release()
        self._last = super().get()
        return self._last


class NumberedPort:
    pace = 1
    aimed_slot = None
    waiting_frames = 100
    wants_repairs = False

    def __init__(self, role):
        self._frames = itertools.cycle([bytes(RPNC() / ether(role.encode(), sport)) for sport in range(10)])
        self.received = []

    def fills(self, count):
        return True

    def deliver(self, frames, now_s, pace):
        self.received += frames

    def pull(self, slot, count):
        return list(itertools.islice(self._frames, count))


def ready_s(station, air):
    return air.ready_s(station.stream.missing(*station.wanted()))


@pytest.mark.parametrize(
    ("profile", "drivers"),
    [
        ("paper", ["lime", "bladerf", "uhd"]),
        long("wide", ["bladerf", "bladerf", "lime"]),
        long("wide", ["uhd", "lime", "bladerf"]),
        long("adaptive", ["lime", "bladerf", "uhd"]),
    ],
)
def test_three_radios_fill_every_slot_both_ways(bench, virtual, monkeypatch, profile, drivers):
    lockstep = SimpleNamespace(**vars(queue) | {"Queue": LockstepQueue})
    monkeypatch.setattr("rpnc.radio.devices.soapy_transmitter.queue", lockstep)
    grid = radio_settings(profile=profile).modem.grid
    virtual.change(grid.rate_hz, snr_db=36)
    ports = {role: NumberedPort(role) for role in "ab"}
    airs = {}  # by station

    def run(slots):
        end_s = virtual.now_s() + slots * grid.slot_s
        while virtual.now_s() < end_s:
            station = min(airs, key=lambda each: ready_s(each, airs[each]))
            virtual.device = airs[station]
            station.step()
            station.device.reserve(1)  # as its next read would, with no time between

    with contextlib.ExitStack() as stack:
        for role, driver in zip(["relay", "a", "b"], drivers, strict=True):
            settings = radio_settings(device=f"soapy:driver={driver},name={role}", profile=profile, **CARRIERS)
            group = StationGroup(role, settings, ("up" if role == "relay" else "down",), ports.get(role))
            stack.callback(group.close)
            group.step()
            airs[group.stations[0]] = virtual.device
        run(slots=80)
        for port in ports.values():
            port.received.clear()
        run(slots=40)

    assert not [station.drops for station in airs if station.drops]
    for role, peer in (("a", b"b"), ("b", b"a")):
        segments = [RPNC(frame)[TCP] for frame in ports[role].received]
        assert len(segments) >= 39 * grid.max_frames and {segment.load for segment in segments} == {peer}
        assert {(later.sport - earlier.sport) % 10 for earlier, later in itertools.pairwise(segments)} == {1}
