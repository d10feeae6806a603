"""Opening a radio, what is refused, and the doctor."""

import contextlib
import itertools
import os
import re
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpnc import RPNCError
from rpnc.apps.doctor import run_checks
from rpnc.device_kinds.soapy import read_arguments
from rpnc.radio.devices.soapy import SoapyDevice
from rpnc.settings import Settings
from tests.radio.devices.soapy.models import MODELS, RX, TX, naming
from tests.radio.devices.soapy.standin import DEBIAN, only_modules_in, real_binding
from tests.radio.devices.soapy.support import (
    CARRIERS,
    LISTENERS,
    NARROW,
    next_samples,
    opened,
)
from tests.support import need, rpnc

pytestmark = pytest.mark.usrp


@pytest.mark.parametrize(
    ("driver", "ports", "tx_gain_db", "filter_hz"),
    [
        ("lime", ["LNAW", "BAND1"], 0, 5e6),
        ("bladerf", ["RX", "TX"], 17, 5.5e6),
        ("bladerf2", ["RX", "TX"], 0, 5e6),
        ("uhd", ["RX2", "TX/RX"], 0, 5e6),
    ],
)
def test_the_defaults_suit_every_radio(bench, driver, ports, tx_gain_db, filter_hz):
    with opened(naming(driver)):
        settings = bench.radios[0].settings
    both = {"SampleRate": 5e6, "Bandwidth": filter_hz}
    receiving = {"Frequency": 868e6, "Antenna": ports[0], "Gain": 20, "GainMode": 0, "DCOffsetMode": 1}
    assert settings == {RX: both | receiving, TX: both | {"Frequency": 915e6, "Antenna": ports[1], "Gain": tx_gain_db}}


@pytest.mark.parametrize(
    ("board", "more_ports", "carrier_hz", "port"),
    [
        ("LimeSDR-USB", "", 1.9e9, "BAND1"),
        ("LimeSDR-USB", "", 2.0e9, "BAND2"),
        ("LimeSDR-USB", "", 2.585e9, "BAND2"),
        ("LimeSDR-Mini", "", 2.585e9, "BAND1"),
        ("LimeSDR-Mini", "", 915e6, "BAND2"),
        ("LimeSDR-Mini", " Auto", 915e6, "Auto"),
    ],
)
def test_a_limesdr_transmits_on_the_port_for_its_carrier(bench, monkeypatch, board, more_ports, carrier_hz, port):
    lime = MODELS["lime"]
    ports = lime.ports | {TX: lime.ports[TX] + more_ports}
    monkeypatch.setitem(MODELS, "lime", lime._replace(hardware_key=board, ports=ports))
    with opened("driver=lime", uplink_hz=carrier_hz):
        assert bench.radios[0].settings[TX]["Antenna"] == port


def test_a_usrp_gets_the_buffer_sizes_that_the_user_has_not_given(bench):
    with opened("driver=uhd,num_send_frames=20"), opened("driver=lime"):
        usrp, lime = (radio.arguments for radio in bench.radios)
    assert int(usrp["num_recv_frames"]) >= 550 and usrp["recv_buff_size"] == "5000000"
    assert usrp["num_send_frames"] == "20" and lime == {"driver": "lime"}


def test_ports_and_gains_are_set_as_given(bench, caplog):
    with opened("driver=lime", rx_antenna="lnah", tx_antenna="Band2", tx_gain_db=40, rx_gain_db=30):
        settings = bench.radios[0].settings
    assert [settings[side][name] for side in (RX, TX) for name in ("Antenna", "Gain")] == ["LNAH", 30, "BAND2", 40]
    assert "tx_antenna: Band2 is not made for 915 MHz; BAND1 is" in caplog.messages


@pytest.mark.parametrize(
    ("argument", "role", "values", "cause"),
    [
        ("driver=lime", "a", {"uplink_hz": None}, "needs uplink_hz.*allowed to use"),
        ("driver=lime", "a", {"uplink_hz": 5.8e9}, "cannot tune its tx to 5800 MHz; it reaches 0 to 3800 MHz"),
        ("driver=lime", "a", {"rx_gain_db": 70}, "rx_gain_db: this radio has -12 to 61 dB, not 70"),
        ("driver=lime", "a", {"tx_antenna": "TX"}, "tx_antenna: this radio has BAND1, BAND2, not TX"),
        ("driver=lime,refuses=setFrequency", "a", {}, r"refused its settings: setFrequency\(\) failed"),
        ("driver=bladerf", "relay", {"tx_gain_db": 5}, "17 to 73 dB, not 5"),
        ("driver=uhd", "a", {"profile": "rate=6M"}, "cannot run at 6 MS/s and chose 5.71"),
        ("driver=uhd", "a", {"rx_antenna": "TX/RX"}, "the transmitter's port"),
        ("driver=rtlsdr", "monitor", {}, f"3.2 MS/s, cannot hold this profile's 4.14 MHz; .* --profile {NARROW}$"),
        ("driver=rtlsdr", "monitor", {"profile": NARROW, "downlink_hz": 2.4e9}, "it reaches 24 to 1764 MHz"),
        ("driver=plutosdr", "monitor", {"profile": "wide"}, "10 MS/s, cannot hold .* --profile paper$"),
        ("driver=null,type=null", "monitor", {}, "has no receiver"),
        ("driver=Lime", "a", {}, "no module for driver Lime, only for bladerf, hackrf, lime, "),
        ("driver=remote", "a", {}, "--no-install-recommends soapysdr-module-remote"),
        ("lime", "a", {}, "'lime' is not KEY=VALUE"),
        # Refused by what the open radio says that it can do
        ("driver=uhd,model=plutosdr", "a", {}, r"\(PlutoSDR\) ignores transmit times, so .* role a; use role monitor"),
        ("driver=uhd,model=hackrf", "b", {}, r"\(HackRF\) ignores transmit times"),
        ("driver=uhd,model=rtlsdr", "relay", {}, r"\(RTLSDR\) has no transmitter"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(bench, argument, role, values, cause):
    with pytest.raises(RPNCError, match=cause):
        opened(argument, role, **values)


def test_a_half_duplex_radio_is_refused_even_with_a_clock(bench, monkeypatch):
    monkeypatch.setitem(MODELS, "lime", MODELS["lime"]._replace(full_duplex=False))
    with pytest.raises(RPNCError, match="cannot receive while it transmits"):
        opened("driver=lime")


@pytest.mark.parametrize("argument", [*(f"driver={name}" for name in LISTENERS), "driver=remote, remote:driver=hackrf"])
def test_a_listener_is_refused_by_name_before_it_is_opened(bench, argument):
    with pytest.raises(RPNCError, match=r"^an? (Pluto|HackRF|RTL-SDR) .*, so it cannot be the device of role relay"):
        opened(argument, "relay", uplink_hz=None)
    assert not bench.radios


def test_a_radio_that_is_absent_or_taken_is_refused(bench):
    with opened("driver=lime") as first:
        with pytest.raises(RPNCError, match="already has that radio open"):
            opened("driver=lime", "monitor", downlink_hz=1e9)
        assert next_samples(first) and bench.radios[0].settings[RX]["Frequency"] == 868e6
    bench.unplugged = True
    with pytest.raises(RPNCError, match=r"cannot open the radio soapy:driver=lime \(Failed to open.*; check its cable"):
        opened("driver=lime")


@given(st.text("ab=, \t\0\udc80", max_size=12))
def test_arguments_are_refused_or_read_as_soapysdr_reads_them(text):
    need(real_binding(), "SoapySDR's Python binding (Debian: python3-soapysdr)")
    with contextlib.suppress(RPNCError):
        assert read_arguments(text) == dict(real_binding().KwargsFromString(text))


def test_a_missing_binding_gets_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(RPNCError, match=r"binding cannot be imported .*`make usrp`"):
        opened("driver=lime")


def test_the_command_names_a_missing_modules_package_in_one_line(tmp_path):
    need(real_binding(), "SoapySDR's Python binding (Debian: python3-soapysdr)")
    for path in DEBIAN.glob("*SoapySDR*"):
        (tmp_path / path.name).symlink_to(path)
    environment = os.environ | only_modules_in(tmp_path / "none") | {"PYTHONPATH": str(tmp_path)}
    done = rpnc("relay", "--device", "soapy:driver=lime", "--uplink", "915M", "--downlink", "868M", env=environment)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "soapysdr-module-lms7" in done.stderr


@pytest.mark.parametrize(
    ("argument", "values", "verdict", "found"),
    [
        ("driver=bladerf", CARRIERS, "ok", "streams at 5 MS/s$"),
        ("driver=hackrf", {"uplink_hz": 915e6}, "ok", "but it can only listen"),
        ("driver=uhd,model=plutosdr", CARRIERS, "ok", "but it can only listen"),
        ("driver=rtlsdr", CARRIERS, "fail", "cannot hold"),
        ("driver=lime,refuses=activateStream", CARRIERS, "fail", "its stream does not start: STREAM_ERROR"),
        ("driver=lime,unstamped=1", CARRIERS, "fail", "its samples carry no time"),
    ],
)
def test_the_doctor_tries_the_radio_and_sends_nothing(bench, monkeypatch, argument, values, verdict, found):
    monkeypatch.setattr("rpnc.radio.devices.soapy.RECV_TIMEOUT_S", 0)
    checks = {check.name: check for check in run_checks(Settings().updated({"device": f"soapy:{argument}", **values}))}
    assert checks["SoapySDR"].verdict == "ok"
    assert checks["radio"].verdict == verdict and re.search(found, checks["radio"].found)
    assert not [radio for radio in bench.radios if radio.tx and radio.tx.bursts]


@pytest.mark.parametrize(("reads", "verdict"), [(2, "ok"), (15, "fail")])
def test_the_doctor_bears_a_gap_at_the_start_but_none_later(bench, monkeypatch, reads, verdict):
    recv = SoapyDevice.recv
    calls = itertools.count(1)

    def recv_with_gap(device, out):
        if next(calls) == reads:
            bench.radios[0].faults.append("overflow")
        return recv(device, out)

    monkeypatch.setattr(SoapyDevice, "recv", recv_with_gap)
    *_, check = run_checks(Settings().updated({"device": "soapy:driver=uhd", **CARRIERS}))
    assert check.verdict == verdict and not bench.radios[0].faults
