"""On a running air, in real time."""

import pytest

from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest
from tests.radio.devices.contract import check_coded_exchange
from tests.radio.devices.soapy.support import CARRIERS, bench_on
from tests.support import long

pytestmark = [pytest.mark.usrp, pytest.mark.live]


@pytest.fixture
def bench(slow_air, monkeypatch):
    with bench_on(lambda tuning: AirDevice(DeviceRequest(slow_air, tuning)), monkeypatch) as made:
        yield made


@pytest.mark.parametrize("profile", ["paper", long("adaptive")])
def test_three_radios_carry_a_coded_exchange(bench, profile):
    drivers = {"relay": "lime", "a": "bladerf", "b": "uhd"}
    devices = {role: f"soapy:driver={driver},name={role}" for role, driver in drivers.items()}
    check_coded_exchange(devices, CARRIERS, profile)
