"""The UHD driver's buffers, timestamps and burst ends, against the stand-in."""

import contextlib
import threading

import numpy as np
import pytest

from rpnc.device_kinds.usrp import UsrpSettings
from rpnc.radio.devices.base import DeviceRequest
from rpnc.radio.devices.usrp import UsrpDevice
from rpnc.radio.devices.usrp_setup import open_usrp
from tests.radio.devices.contract import BURST, TUNING, loud_times
from tests.radio.devices.standin import MultiUSRP
from tests.radio.devices.standin_streamers import RxStreamer
from tests.radio.devices.test_usrp import kinds, streams
from tests.support import eventually

pytestmark = pytest.mark.usrp
LEAD_SAMPLES = 1_500_000  # enough for a starved host
WIDE_BURST_SAMPLES = 61_760
PROBE = BURST[:320]
PROBE_GAP_SAMPLES = 128 + 45  # after a full burst, on the radio with the least delay


def opened(args, role="a"):
    request = DeviceRequest(f"name=loop,{args}", TUNING._replace(name=role), UsrpSettings())
    return contextlib.closing(UsrpDevice(request))


# Buffers


@pytest.fixture
def set_up(uhd, monkeypatch, tmp_path):
    """Opens a radio at any rate, on a host whose limit on USB memory is Linux's default unless it is given."""
    monkeypatch.setattr(MultiUSRP, "set_time_now", lambda *_: None)
    limit = tmp_path / "usbfs_memory_mb"
    monkeypatch.setattr("rpnc.radio.devices.usrp_buffers._USBFS_LIMIT", limit)

    def set_up(args, rate_hz, usbfs_mb=None):
        if usbfs_mb is not None:
            limit.write_text(f"{usbfs_mb}\n")
            uhd.usbfs_mb = usbfs_mb
        return open_usrp(uhd, args, TUNING._replace(rate_hz=rate_hz), UsrpSettings())

    return set_up


@pytest.mark.parametrize("rate_hz", [1e6, 5e6, 20e6])
@pytest.mark.parametrize(("model", "usbfs_mb"), [("n210", 16), ("x310", 16), ("b210", 128), ("b210", 0)])
def test_the_receive_buffer_holds_a_quarter_of_a_second(set_up, model, usbfs_mb, rate_hz):
    usrp = set_up(f"model={model}", rate_hz, usbfs_mb)
    assert usrp.recv_buffer_samples / rate_hz == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize("args", ["model=b210", "model=b210,recv_frame_size=16360"])
def test_three_b210s_fit_in_the_usb_memory_that_linux_gives_by_default(set_up, args):
    for name in ("a", "b", "relay"):
        usrp = set_up(f"{args},name={name}", 20e6)
        assert usrp.recv_buffer_samples > 0.05 * 20e6
        assert usrp.send_buffer_samples > 2 * WIDE_BURST_SAMPLES


def test_the_users_own_sizes_are_kept(set_up):
    given = {"num_recv_frames": "40", "num_send_frames": "20", "recv_buff_size": "123456"}
    usrp = set_up(",".join(f"{key}={value}" for key, value in given.items()), 5e6)
    assert usrp.args == given


@pytest.mark.parametrize(
    ("args", "event"),
    [
        ("model=b210,num_recv_frames=64", "overflow"),
        ("model=x310,recv_buff_size=500000", "overflow"),
        ("model=n210,recv_buff_size=500000", "link_loss"),
    ],
)
def test_a_pause_overflows_a_small_buffer(uhd, virtual, args, event):
    with opened(args) as device:
        streams(device)
        virtual.freeze_host(0.04)
        kinds(device, event)
        assert streams(device)


# Timestamps


def restart_on_tick(uhd, device, phase):
    streams(device)
    uhd.usrps[0].restart_phase = phase
    uhd.usrps[0].faults.append("overflow")
    eventually(lambda: streams(device) and uhd.usrps[0].phase == phase)
    streams(device)


@pytest.mark.parametrize(("args", "phase"), [("model=b210", 4), ("model=x310", 20), ("master_clock_rate=25e6", 3)])
def test_reads_stay_back_to_back_when_the_stream_restarts_between_samples(uhd, args, phase):
    with opened(args) as device:
        restart_on_tick(uhd, device, phase)
        out = np.empty(1234, np.complex64)
        following = None
        for _ in range(300):
            first, count = device.recv(out)
            if not device.events():
                assert following in (None, first)
            following = first + count if count else None


def round_trip_samples(device):
    """To a small fraction of a sample, by the centre of a smooth pulse."""
    pulse = np.hanning(41).astype(np.complex64)
    start = device.now() + LEAD_SAMPLES
    device.send(start, pulse)
    out = np.empty(10_000, np.complex64)
    weight = moment = end = 0
    while end < start + 1000:
        first, count = device.recv(out)
        power = np.maximum(np.abs(out[:count]) ** 2 - 0.01, 0)  # without the noise
        weight += power.sum()
        moment += power @ (np.arange(count) + (first - start))
        end = first + count if count else end
    return moment / weight if weight else None


@pytest.mark.parametrize(("args", "phase"), [("model=b210", 3), ("master_clock_rate=25e6", 3)])
def test_the_round_trip_stays_the_same_on_the_new_grid(uhd, args, phase):
    with opened(args) as device:
        uhd.usrps[0].restart_phase = 0
        before = eventually(lambda: round_trip_samples(device))
        restart_on_tick(uhd, device, phase)
        assert eventually(lambda: round_trip_samples(device)) == pytest.approx(before, abs=0.15)


# The ends of bursts


@pytest.mark.parametrize("gap", [128, PROBE_GAP_SAMPLES, 128 + 250])
def test_a_probe_is_joined_to_its_burst_and_neither_is_cut(uhd, gap):
    with opened("model=b210") as device:
        streams(device)
        start = device.now() + LEAD_SAMPLES
        device.send(start, BURST)
        device.send(start + BURST.size + gap, PROBE)
        heard = np.array(loud_times(device, start + 10_000))
    assert heard.size == pytest.approx(BURST.size + PROBE.size, abs=4)
    assert np.diff(heard).max() == pytest.approx(gap + 1, abs=2)
    assert len(uhd.usrps[0].tx.bursts) == 1


def test_a_probe_that_comes_too_late_to_be_joined_still_goes_out_whole(uhd):
    with opened("model=b210") as device:
        streams(device)
        start = device.now() + 2 * LEAD_SAMPLES
        device.send(start, BURST)
        eventually(lambda: streams(device) and uhd.usrps[0].tx.bursts)
        device.send(start + BURST.size + PROBE_GAP_SAMPLES, PROBE)
        assert len(loud_times(device, start + 10_000)) == pytest.approx(BURST.size + PROBE.size, abs=4)
        assert not {"late", "tx_error"} & {event.kind for event in device.events()}


def test_a_burst_that_turns_late_on_its_way_to_the_air_is_reported(uhd, virtual, monkeypatch):
    """A real radio loses none in silence. If the stand-in did, a station would never learn to send sooner."""
    with opened("model=x310", "relay") as device:
        streams(device)
        air = uhd.usrps[0].air
        send_now = air.send
        monkeypatch.setattr(air, "send", lambda *burst: (virtual.freeze_host(0.02), send_now(*burst)))
        device.send(device.now() + 50_000, BURST)
        eventually(lambda: uhd.usrps[0].tx.bursts)
        assert "late" in kinds(device, "late")


def test_the_relay_has_no_probes_and_ends_each_burst_in_the_same_call(uhd):
    with opened("model=b210", "relay") as device:
        device.send(device.now() + LEAD_SAMPLES, BURST)
        eventually(lambda: uhd.usrps[0].tx.bursts)
    assert len(uhd.usrps[0].tx.sends) == 1


def test_closing_the_device_leaves_no_burst_open(uhd):
    with opened("model=b210") as device:
        device.send(device.now() + 10 * LEAD_SAMPLES, BURST)
        eventually(lambda: uhd.usrps[0].tx.sends)
    assert len(uhd.usrps[0].tx.bursts) == 1


def test_a_full_send_buffer_holds_up_neither_the_station_nor_the_next_burst(uhd):
    with opened("model=b210,num_send_frames=4") as device:
        streams(device)
        first = device.now() + LEAD_SAMPLES
        starts = [first, first + 10_000, first + LEAD_SAMPLES]
        for start in starts:
            device.send(start, BURST)
        assert len(uhd.usrps[0].tx.bursts) < 3
        assert len(loud_times(device, starts[-1] + 10_000)) == pytest.approx(3 * BURST.size, abs=6)
    assert uhd.usrps[0].tx.blocked


# Waits


def test_closing_does_not_wait_for_a_far_burst_to_make_room(uhd, virtual, caplog):
    with opened("model=b210,num_send_frames=4") as device:
        device.send(device.now() + 1000 * LEAD_SAMPLES, np.tile(BURST, 10))
        eventually(lambda: uhd.usrps[0].tx.blocked)
        closing = threading.Thread(target=device.close)
        closing.start()
        eventually(lambda: virtual.freeze_host(0.2) or not closing.is_alive())
    assert not caplog.text


def test_closing_gives_up_on_a_send_that_never_returns(uhd, monkeypatch, caplog):
    monkeypatch.setattr("rpnc.radio.devices.time_limit._CLOSE_LIMIT_S", 0.1)
    entered, freed = threading.Event(), threading.Event()
    with opened("model=x310", "relay") as device:
        monkeypatch.setattr(uhd.usrps[0].tx, "send", lambda *_: (entered.set(), freed.wait(), 0)[-1])
        device.send(device.now() + LEAD_SAMPLES, BURST)
        entered.wait(60)
    freed.set()
    assert "the radio did not close within 0.1 s" in caplog.text


def test_closing_gives_up_on_a_stream_that_does_not_stop(uhd, virtual, monkeypatch):
    monkeypatch.setattr("rpnc.radio.devices.usrp._DRAIN_S", 0.05)
    with opened("model=x310") as device:
        streams(device)
        monkeypatch.setattr(RxStreamer, "issue_stream_cmd", lambda *_: None)
        began_s = virtual.now_s()
    assert virtual.now_s() - began_s == pytest.approx(0.05, abs=0.02)


def test_endless_reports_do_not_keep_bursts_from_going_out(uhd, monkeypatch):
    def complain(message, timeout):
        message.event_code = uhd.types.TXMetadataEventCode.burst_ack
        return True

    with opened("model=x310", "relay") as device:
        monkeypatch.setattr(uhd.usrps[0].tx, "recv_async_msg", complain)
        for slot in (1, 2):
            device.send(device.now() + slot * LEAD_SAMPLES, BURST)
        eventually(lambda: len(uhd.usrps[0].tx.bursts) == 2)
