"""The UHD driver, against the stand-in."""

import contextlib
import os
import subprocess
import sys

import numpy as np
import pytest

from rpnc import RPNCError
from rpnc.apps.doctor import run_checks
from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.radio.devices import open_device
from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.usrp import UsrpDevice
from rpnc.settings import Settings, radio_settings
from tests.radio.devices.contract import BURST, TUNING, check_coded_exchange, loud_times, read_until
from tests.radio.devices.standin import Uhd, installed
from tests.support import RPNC_COMMAND, eventually, long, need_root

pytestmark = pytest.mark.usrp
CARRIERS = {"uplink_hz": 915e6, "downlink_hz": 868e6}


@pytest.fixture
def device(uhd):
    with contextlib.closing(UsrpDevice(DeviceRequest("name=loop,model=x310", TUNING, UsrpSettings()))) as opened:
        yield opened


def kinds(device, wanted):
    """The events up to the first of a kind, while reading."""
    seen = []

    def has_come():
        seen.extend(event.kind for event in device.events())
        return wanted in seen

    read_until(device, has_come)
    return seen


def streams(device):
    return eventually(lambda: device.recv(np.empty(5000, np.complex64))[1])


@pytest.mark.parametrize(
    ("model", "profile", "offset_hz"),
    [("n210", "paper", 2.5e6), ("b210", "paper", 2.5e6), ("x310", "wide", 10e6), ("b210", "wide", 0)],
)
def test_set_up(uhd, virtual, model, profile, offset_hz):
    chosen = radio_settings(
        device=f"uhd:name=a,model={model}", profile=profile, tx_gain_db=9, clock_source="external", **CARRIERS
    )
    virtual.change(chosen.modem.grid.rate_hz)
    with contextlib.closing(open_device(chosen, "a", "down")) as opened:
        assert streams(opened)
    state = uhd.usrps[0].state
    assert (state["tx_freq"].target_freq, state["rx_freq"].target_freq) == (915e6, 868e6)
    assert state["rx_freq"].rf_freq - 868e6 == state["tx_freq"].rf_freq - 915e6 == offset_hz
    assert [state[key] for key in ("tx_antenna", "rx_antenna", "tx_gain", "clock_source")] == [
        "TX/RX",
        "RX2",
        9,
        "external",
    ]


@pytest.mark.parametrize(
    ("args", "values", "cause"),
    [
        ("model=n210", {"profile": "rate=6M"}, "cannot run at 6 MS/s and chose 5.88"),
        ("model=n210", {"uplink_hz": None}, "needs uplink_hz.*allowed to use"),
        ("model=n210", {"uplink_hz": 7e9}, "cannot tune its tx to 7000 MHz"),
        ("model=n210", {"rx_gain_db": 60}, "0 to 31.5 dB"),
        ("model=n210", {"rx_antenna": "LNA"}, "has TX/RX, RX2"),
        ("model=n210,xcvr=1", {}, "XCVR2450"),
        ("model=n210,unlocked=1", {}, "does not lock"),
        ("model=b210", {"profile": "wide", "lo_offset_hz": "10M"}, "room for 1.72 MHz"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(uhd, args, values, cause):
    with pytest.raises(RPNCError, match=cause):
        open_device(radio_settings(device=f"uhd:name=a,{args}", **CARRIERS | values), "a", "down")


@pytest.mark.parametrize(
    ("fault", "event"), [("overflow",) * 2, ("link_loss",) * 2, ("late_start",) * 2, ("stop", "stream_stopped")]
)
def test_the_stream_recovers(uhd, device, fault, event):
    uhd.usrps[0].faults.append(fault)
    assert event in kinds(device, event) and streams(device) and len(uhd.usrps) == 1


def test_an_unplugged_radio_is_reopened(uhd, device):
    streams(device)
    uhd.unplugged = True
    eventually(lambda: (device.recv(np.empty(9, np.complex64)), device.problem)[1])
    uhd.unplugged = False
    assert "restart" in kinds(device, "restart") and streams(device) and not device.problem


def test_a_partial_send_is_resumed_in_time(uhd, device):
    streams(device)
    uhd.usrps[0].faults.append("partial")
    start = device.now() + 1_500_000
    device.send(start, BURST)
    assert len(loud_times(device, start + 10_000)) == pytest.approx(3000, abs=2)
    (at, size), rest, *_ = uhd.usrps[0].tx.sends
    assert rest == (at + size // 3, size - size // 3)


@pytest.mark.parametrize(("fault", "event"), [("stuck", "tx_error"), ("late", "late")])
def test_a_spoilt_burst_is_reported_and_the_next_one_goes_out(uhd, device, fault, event):
    streams(device)
    uhd.usrps[0].faults.append(fault)
    device.send(device.now() + 500_000, BURST)
    kinds(device, event)
    loud_times(device, device.now() + 600_000)
    device.send(start := device.now() + 1_500_000, BURST)
    assert len(loud_times(device, start + 10_000)) == pytest.approx(3000, abs=2)


@pytest.mark.parametrize(
    "array", [np.zeros(9), np.zeros(18, np.complex64)[::2], np.zeros(0, np.complex64), np.zeros((9, 1), np.complex64)]
)
def test_an_array_that_uhd_would_misread_never_reaches_it(device, array):
    with pytest.raises(RPNCError, match="complex64"):
        device.recv(array)


@pytest.mark.live
@pytest.mark.parametrize("profile", ["paper", long("adaptive")])
def test_three_drivers_carry_a_coded_exchange(slow_air, monkeypatch, profile):
    models = {"relay": "x310", "a": "n210", "b": "b210"}
    with installed(Uhd(lambda tuning: AirDevice(DeviceRequest(slow_air, tuning))), monkeypatch):
        devices = {role: f"uhd:name={role},model={model}" for role, model in models.items()}
        check_coded_exchange(devices, CARRIERS, profile)


def test_the_real_binding_is_refused_under_numpy_2_and_else_finds_no_radio(uhd, tmp_path):
    """In an empty network namespace, because discovery broadcasts."""
    need_root()
    (tmp_path / "uhd").symlink_to(os.path.dirname(sys.modules["uhd"].__file__))
    command = [
        "unshare",
        "-n",
        *RPNC_COMMAND,
        "relay",
        "--device",
        "uhd:type=x300",
        "--uplink",
        "915M",
        "--downlink",
        "868M",
    ]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert ("make usrp" if np.__version__ >= "2" else "cannot open the USRP") in done.stderr


def test_the_doctor_sets_both_sides_up_and_sends_nothing(uhd):
    *_, check = run_checks(Settings().updated({"device": "uhd:name=a,model=x310", **CARRIERS}))
    assert check.name == "radio" and "clipping" not in check.found
    assert uhd.usrps[0].state["tx_freq"].target_freq == 915e6 and not uhd.usrps[0].tx.sends
