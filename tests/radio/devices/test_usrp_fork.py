"""The UHD driver across a fork, against the stand-in."""

import contextlib
import gc
import weakref

import pytest

from rpnc import RPNCError
from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.usrp import UsrpDevice
from tests.forking import in_child
from tests.radio.devices.contract import TUNING
from tests.radio.devices.test_usrp import streams

pytestmark = pytest.mark.usrp


def opened():
    request = DeviceRequest("name=loop,model=x310", TUNING._replace(tx_hz=None), UsrpSettings())
    return contextlib.closing(UsrpDevice(request))


def open_and_stream():
    with opened() as device:
        return streams(device)


def test_a_child_may_open_a_usrp_unless_one_was_open_at_the_fork(uhd):
    with opened() as device:
        with pytest.raises(RPNCError, match="spawn"):
            in_child(open_and_stream)
        assert streams(device)
    assert in_child(open_and_stream)


def test_a_child_never_destroys_its_parents_usrp(uhd):
    def forget():
        usrp = weakref.ref(uhd.usrps.pop())
        devices.clear()
        gc.collect()
        return usrp() is not None

    devices = [opened().thing]
    try:
        assert in_child(forget)
    finally:
        devices[0].close()
