"""The device contract, for the back ends that have no test file of their own."""

import contextlib

import numpy as np
import pytest

from rpnc.air.medium import Medium
from rpnc.device_kinds.file import FileSettings
from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.lab.virtual import VirtualDevice
from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.playback import Playback
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.devices.usrp import UsrpDevice
from rpnc.settings import AirSettings, RadioSettings
from tests.radio.devices.contract import TUNING, ReceiverContract, TransceiverContract


def virtual_device():
    return VirtualDevice(Medium(AirSettings(snr_db=30), 5e6), TUNING, 0.0)


class TestVirtual(TransceiverContract):
    @pytest.fixture
    def device(self):
        with contextlib.closing(virtual_device()) as opened:
            yield opened


class TestRecorder(TransceiverContract):
    @pytest.fixture
    def device(self, tmp_path):
        recorder = Recorder(virtual_device(), tmp_path / "x", False, RadioSettings().modem, "up")
        with contextlib.closing(recorder):
            yield recorder


@pytest.mark.live
class TestAir(TransceiverContract):
    @pytest.fixture
    def device(self, air):
        with contextlib.closing(AirDevice(DeviceRequest(air, TUNING))) as opened:
            yield opened


@pytest.mark.usrp
class TestUsrp(TransceiverContract):
    @pytest.fixture
    def device(self, uhd):
        with contextlib.closing(UsrpDevice(DeviceRequest("name=loop", TUNING, UsrpSettings()))) as opened:
            yield opened


class TestFile(ReceiverContract):
    @pytest.fixture
    def device(self, tmp_path):
        np.full(3_000_000, 0.01j, np.complex64).tofile(tmp_path / "x.cf32")
        request = DeviceRequest(str(tmp_path / "x.cf32"), TUNING, FileSettings(), link="up")
        with contextlib.closing(Playback(request)) as opened:
            yield opened
