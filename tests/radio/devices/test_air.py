"""The air's device with bursts as long as a profile allows. test_contract.py has the rest."""

import contextlib
import threading

import numpy as np
import pytest

from rpnc.air import protocol
from rpnc.air.server import AirServer
from rpnc.errors import DeviceError
from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest
from rpnc.settings import AirSettings, radio_settings
from tests.radio.devices.contract import TUNING, loud_times
from tests.support import eventually

pytestmark = pytest.mark.live
LONG_SLOTS = radio_settings(profile="adaptive,rate=25M,slot=100ms")


@pytest.fixture
def server():
    server, is_done = AirServer("long", AirSettings(snr_db=30, buffer_ms=1000), TUNING.rate_hz), threading.Event()

    def serve():
        while not is_done.is_set():
            server.step()

    thread = threading.Thread(target=serve)
    thread.start()
    yield server
    is_done.set()
    thread.join()
    server.close()


def test_a_burst_as_long_as_a_long_slot_crosses_whole(server):
    burst = np.full(LONG_SLOTS.modem.grid.slot_samples, 0.5, np.complex64)
    with contextlib.closing(AirDevice(DeviceRequest("long", TUNING, radio=LONG_SLOTS))) as device:

        def send_and_listen():
            loud_times(device, device.now())
            device.events()
            start = device.now() + 1_000_000
            device.send(start, burst)
            heard = loud_times(device, start + burst.size + 1000)
            return not device.events() and heard  # a host that stalls loses samples, so try again

        assert len(eventually(send_and_listen)) == pytest.approx(burst.size, abs=4)


def test_a_burst_that_fits_no_cell_gets_all_its_room_and_is_reported(server):
    with contextlib.closing(AirDevice(DeviceRequest("long", TUNING))) as device:
        samples = device.reserve(protocol.ROW_SAMPLES)
        assert samples.size == protocol.ROW_SAMPLES
        device.send(123, samples)
        assert device.events() == [("tx_error", 123)]


def test_an_air_whose_cells_are_too_short_for_the_profile_is_refused(server, monkeypatch):
    monkeypatch.setattr(protocol, "row_samples", lambda _: protocol.ROW_SAMPLES)
    with pytest.raises(DeviceError, match=r"at most 1048256 samples.*shorten the slot"):
        AirDevice(DeviceRequest("long", TUNING, radio=LONG_SLOTS))
