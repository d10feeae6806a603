import pytest

from rpnc.host import runtime
from tests.radio.devices.standin import Uhd
from tests.support import eventually, started


@pytest.fixture(scope="package")
def air():
    with started("air", "--name", "devices", "--snr", 30):
        eventually(lambda: "devices" in runtime.running("air"), 300)
        yield "devices"


@pytest.fixture
def uhd(air, monkeypatch):
    module = Uhd(air)
    monkeypatch.setattr("rpnc.radio.devices.usrp.load_uhd", lambda: module)
    yield module
    for usrp in module.usrps:
        if usrp.air:
            usrp.air.close()
