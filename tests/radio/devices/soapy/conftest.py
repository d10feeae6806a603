import pytest

from tests.radio.devices.soapy.support import bench_on


@pytest.fixture
def bench(virtual, monkeypatch):
    with bench_on(virtual.join, monkeypatch) as made:
        yield made
