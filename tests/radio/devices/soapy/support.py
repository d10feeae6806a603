"""What the SoapySDR tests share."""

import contextlib

import numpy as np

from rpnc.device_kinds.front_end import FrontEndSettings
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.soapy import SoapyDevice
from rpnc.settings import radio_settings
from tests.radio.devices.contract import TUNING
from tests.radio.devices.lockstep import CARRIERS
from tests.radio.devices.soapy.models import naming
from tests.radio.devices.soapy.standin import Bench, real_binding

NARROW = "paper,rate=2.5M,slot=20ms"
TRANSCEIVERS = ["lime", "bladerf", "bladerf2", "uhd"]
LISTENERS = ["plutosdr", "hackrf", "rtlsdr"]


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


def listening(model, virtual, **air):
    """On a profile whose rate none of the listeners has."""
    virtual.change(2.5e6, **air)
    return opened(naming(model), "monitor", profile=NARROW)


def next_samples(device, count=5000):
    out = np.empty(count, np.complex64)
    for _ in range(100):
        first, got = device.recv(out)
        if got:
            return first, out[:got]
    raise AssertionError("no samples come")
