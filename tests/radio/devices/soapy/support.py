"""What the SoapySDR tests share."""

import contextlib

import numpy as np

from rpnc.air.medium import Medium
from rpnc.device_kinds.front_end import FrontEndSettings
from rpnc.lab.virtual import VirtualDevice
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.soapy import SoapyDevice
from rpnc.settings import AirSettings, radio_settings
from tests.radio.devices.contract import TUNING
from tests.radio.devices.soapy.standin import Bench, real_binding

CARRIERS = {"uplink_hz": 915e6, "downlink_hz": 868e6}
NARROW = "paper,rate=2.5M,slot=20ms"
TRANSCEIVERS = ["lime", "bladerf", "uhd"]
LISTENERS = ["plutosdr", "hackrf", "rtlsdr"]


class VirtualAir:
    """Its time passes only as the radio is read, and the driver takes that for the host's clock."""

    def __init__(self):
        self.change(5e6)
        self.device = None  # the air of the radio whose host is at work

    def change(self, rate_hz, **settings):
        self.medium = Medium(AirSettings(**{"snr_db": 30, "buffer_ms": 1000} | settings), rate_hz)

    def now_s(self):
        return self.device.now_s if self.device else 0.0

    def join(self, tuning):
        self.device = VirtualDevice(self.medium, tuning._replace(rate_hz=self.medium.rate_hz), self.now_s())
        return self.device

    def freeze_host(self, seconds):
        self.device.now_s += seconds


@contextlib.contextmanager
def bench_on(join_air, monkeypatch):
    bench = Bench(join_air)
    for name, value in bench.environment.items():
        monkeypatch.setenv(name, value)
    assert len(real_binding().listModules()) == 1, "another module might search the network"
    yield bench
    assert not bench.mistakes and not [radio for radio in bench.radios if radio.is_open]


def looped(argument, tuning=TUNING):
    """A radio that hears itself."""
    return contextlib.closing(SoapyDevice(DeviceRequest(argument, tuning, FrontEndSettings())))


def opened(argument, role="a", **values):
    return contextlib.closing(
        open_device(radio_settings(device=f"soapy:{argument}", **CARRIERS | values), role, "down")
    )


def listening(driver, virtual, **air):
    """On a profile whose rate none of the listeners has."""
    virtual.change(2.5e6, **air)
    return opened(f"driver={driver}", "monitor", profile=NARROW)


def next_samples(device, count=5000):
    out = np.empty(count, np.complex64)
    for _ in range(100):
        first, got = device.recv(out)
        if got:
            return first, out[:got]
    raise AssertionError("no samples come")
