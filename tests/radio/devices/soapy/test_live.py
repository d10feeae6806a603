"""On a running air, in real time."""

import contextlib

import pytest
from scapy.layers.inet import TCP

from rpnc import RPNCError
from rpnc.layers import RPNC
from rpnc.radio import RPNCSocket
from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest
from tests.radio.devices.contract import TransceiverContract
from tests.radio.devices.soapy.support import CARRIERS, TRANSCEIVERS, bench_on, looped
from tests.support import ether, eventually

pytestmark = [pytest.mark.usrp, pytest.mark.live]


@pytest.fixture
def bench(air, monkeypatch):
    with bench_on(lambda tuning: AirDevice(DeviceRequest(air, tuning)), monkeypatch) as made:
        yield made


class TestContract(TransceiverContract):
    @pytest.fixture(params=TRANSCEIVERS)
    def device(self, request, bench):
        with looped(f"driver={request.param}") as opened:
            yield opened


def test_three_radios_carry_a_coded_exchange(bench):
    drivers = {"relay": "lime", "a": "bladerf", "b": "uhd"}
    with contextlib.ExitStack() as stack:
        relay, a, b = (
            stack.enter_context(RPNCSocket(role, f"soapy:driver={driver},name={role}", **CARRIERS))
            for role, driver in drivers.items()
        )
        eventually(lambda: a.slot and b.slot)

        def exchange():
            slot = (a.slot or 0) + 10
            with contextlib.suppress(RPNCError):
                a.send(RPNC() / ether(b"from a"), slot)
                b.send(RPNC() / ether(b"from b"), slot)
            coded, at_a, at_b = (sock.sniff(timeout=0.3) for sock in (relay, a, b))
            return at_a and at_b and coded and coded[0].kind == "xor" and (at_a[0][TCP].load, at_b[0][TCP].load)

        assert eventually(exchange) == (b"from b", b"from a")
