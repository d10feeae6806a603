import time
from types import SimpleNamespace

import pytest

from rpnc.host import runtime
from tests.radio.devices.contract import SLOW_GRID
from tests.radio.devices.standin import Uhd, installed
from tests.radio.devices.virtual_air import VirtualAir
from tests.support import eventually, started


@pytest.fixture(scope="package")
def air():
    """In real time. A test that uses it is marked `live`."""
    with started("air", "--name", "devices", "--snr", 30):
        eventually(lambda: "devices" in runtime.running("air"), 300)
        yield "devices"


@pytest.fixture
def slow_air():
    with started("air", "--name", "slow", "--snr", 30, "--profile", SLOW_GRID):
        eventually(lambda: "slow" in runtime.running("air"), 300)
        yield "slow"


@pytest.fixture
def virtual(monkeypatch):
    air = VirtualAir()
    for module in ("base", "soapy_receiver"):
        monkeypatch.setattr(f"rpnc.radio.devices.{module}.monotonic", air.now_s)
    clock = SimpleNamespace(monotonic=air.now_s, sleep=air.freeze_host, time_ns=time.time_ns)
    monkeypatch.setattr("rpnc.radio.devices.usrp.time", clock)
    return air


@pytest.fixture
def uhd(virtual, monkeypatch):
    virtual.paced = True
    with installed(Uhd(virtual.join), monkeypatch) as module:
        yield module
