"""What every back end promises. Each one that can transmit is tuned to hear itself."""

import contextlib

import numpy as np
import pytest

from rpnc.air.medium import Medium
from rpnc.device_kinds.file import FileSettings
from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.lab.virtual import VirtualDevice
from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest, Tuning
from rpnc.radio.devices.playback import Playback
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.devices.usrp import UsrpDevice
from rpnc.settings import AirSettings, RadioSettings
from tests.support import eventually

TUNING = Tuning("loop", 5e6, 1e9, 1e9)
BURST = np.full(3000, 0.5, np.complex64)
TRANSMITTERS = [
    "virtual",
    "recorder",
    pytest.param("air", marks=pytest.mark.live),
    pytest.param("uhd", marks=pytest.mark.usrp),
]


@pytest.fixture
def device(request, tmp_path):
    if request.param == "air":
        opened = AirDevice(DeviceRequest(request.getfixturevalue("air"), TUNING))
    elif request.param == "uhd":
        request.getfixturevalue("uhd")
        opened = UsrpDevice(DeviceRequest("name=loop", TUNING, UsrpSettings()))
    elif request.param == "file":
        np.full(3_000_000, 0.01j, np.complex64).tofile(tmp_path / "x.cf32")
        opened = Playback(DeviceRequest(str(tmp_path / "x.cf32"), TUNING, FileSettings(), link="up"))
    else:
        opened = VirtualDevice(Medium(AirSettings(snr_db=30), 5e6), TUNING, 0.0)
        if request.param == "recorder":
            opened = Recorder(opened, tmp_path / "x", False, RadioSettings().modem, "up")
    with contextlib.closing(opened):
        yield opened


def loud_times(device, until):
    out, times, end = np.empty(50_000, np.complex64), [], 0
    while end < until:
        time, count = device.recv(out)
        times += (time + np.flatnonzero(np.abs(out[:count]) > 0.25)).tolist()
        end = time + count if count else end
    return times


@pytest.mark.parametrize("device", [*TRANSMITTERS, "file"], indirect=True)
def test_reads_are_stamped_back_to_back_unless_a_gap_is_reported(device):
    following, reads = None, 0
    for size in (1, 999, 20_000, 7) * 10:
        out = np.zeros(size + 1, np.complex64)
        time, count = device.recv(out[:size])
        following = None if device.events() else following
        if count:
            assert type(time) is int and following in (None, time) and out[:count].all() and not out[count:].any()
            following, reads = time + count, reads + 1
    assert reads > 30 and abs(device.now() - following) < 5e6
    device.close()


@pytest.mark.parametrize("device", TRANSMITTERS, indirect=True)
def test_a_timed_burst_comes_back_after_a_constant_delay(device):
    loud_times(device, device.now())
    starts = [device.now() + 1_500_000 + offset for offset in (0, 77_777)]
    for start in starts:
        device.send(start, BURST)
    heard = loud_times(device, starts[1] + 10_000)
    assert len(heard) == pytest.approx(6000, abs=4) and 44 <= heard[0] - starts[0] <= 166
    assert heard[-1] - starts[1] - 2999 == pytest.approx(heard[0] - starts[0], abs=1)


@pytest.mark.parametrize("device", TRANSMITTERS, indirect=True)
def test_a_late_burst_is_reported_and_not_sent(device):
    loud_times(device, device.now() + 100_000)
    start = device.now() - 1000
    device.send(start, np.tile(BURST, 10))
    assert not loud_times(device, start + 100_000)
    (late,) = eventually(lambda: [event for event in device.events() if event.kind == "late"])
    assert -300 < late.time - start <= 0
