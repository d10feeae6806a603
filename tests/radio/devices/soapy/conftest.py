import pytest

from tests.radio.devices.soapy.support import bench_on
from tests.radio.devices.virtual_air import VirtualAir


@pytest.fixture
def virtual(monkeypatch):
    air = VirtualAir()
    for module in ("base", "soapy_receiver"):
        monkeypatch.setattr(f"rpnc.radio.devices.{module}.monotonic", air.now_s)
    return air


@pytest.fixture
def bench(virtual, monkeypatch):
    with bench_on(virtual.join, monkeypatch) as made:
        yield made
