"""Receiving, in virtual time."""

import contextlib
import time

import numpy as np
import pytest

from rpnc import RPNCError, wire
from rpnc.lab.virtual import VirtualDevice
from rpnc.radio import modulate
from rpnc.radio.devices import open_device
from rpnc.radio.devices.base import Tuning
from rpnc.radio.mac.stations import new_monitor
from rpnc.settings import radio_settings
from tests.forking import in_child
from tests.radio.devices.contract import BURST, TUNING, ReceiverContract, loud_times
from tests.radio.devices.soapy.models import MODELS, naming
from tests.radio.devices.soapy.support import (
    CARRIERS,
    LISTENERS,
    NARROW,
    listening,
    looped,
    next_samples,
    opened,
)

pytestmark = pytest.mark.usrp


class TestContractWhileListening(ReceiverContract):
    @pytest.fixture(params=MODELS)
    def device(self, request, bench, virtual):
        with listening(request.param, virtual) as device:
            yield device


@pytest.mark.parametrize("driver", LISTENERS)
def test_a_listener_decodes_collisions_through_its_resampler(bench, virtual, driver):
    frames = [wire.stamp(wire.whole_frame(wire.BEACON), role, 1) for role in "ab"]
    collision = modulate(frames[0], "a", NARROW) + 0.7j * modulate(frames[1], "b", NARROW)
    virtual.change(2.5e6, snr_db=25)
    settings = radio_settings(device=f"soapy:driver={driver}", profile=NARROW, **CARRIERS)
    with contextlib.closing(open_device(settings, "monitor", "up")) as device:
        monitor = new_monitor("up", device, settings)
        heard = []
        monitor.observers.append(heard.append)
        monitor.step()
        sender = VirtualDevice(virtual.medium, Tuning("a", 2.5e6, 868e6, 915e6), virtual.now_s())
        for slot in range(1, 11):
            sender.send(sender.now() + slot * 50_000, collision)
        while virtual.now_s() < sender.now_s + 0.3:
            monitor.step()
    assert bench.radios[0].rate_hz in (2.56e6, 3e6)
    assert [each.frame for each in heard] == frames * 10
    assert np.diff([each.time_ns for each in heard[::2]]) == pytest.approx(20e6, abs=400)


@pytest.mark.parametrize(("driver", "rate_hz"), [("hackrf", 2.5e6), ("rtlsdr", 2.5e6), ("rtlsdr", 3.75e6)])
def test_resampling_leaves_no_seam_between_reads_of_any_size(bench, virtual, driver, rate_hz):
    tone_hz = 0.3 * rate_hz
    virtual.change(rate_hz, snr_db=100, tone_db=0, tone_hz=tone_hz)
    with looped(f"driver={driver}", Tuning("monitor", rate_hz, 1e9, None)) as device:
        next_samples(device)
        samples = np.concatenate([next_samples(device, count)[1] for count in (1, 50_000, 7, 131_072, 999) * 2])
    steady = samples * np.exp(-2j * np.pi * tone_hz / rate_hz * np.arange(samples.size))
    assert abs(steady.mean()) == pytest.approx(0.2, rel=0.01) and np.abs(steady / steady.mean() - 1).max() < 0.01


@pytest.mark.parametrize("driver", MODELS)
def test_after_a_stall_the_gap_is_reported_once_and_times_are_true(bench, virtual, driver):
    with listening(driver, virtual) as device:
        first, samples = next_samples(device)
        began_s = virtual.now_s() - samples.size / 2.5e6 if MODELS[driver].driver == "bladerf" else 0
        virtual.freeze_host(0.8)
        while virtual.now_s() < 1.2:
            last, samples = next_samples(device, 50_000)
        assert [event.kind for event in device.events()] == ["overflow"]
        block_s = MODELS[driver].mtu / bench.radios[0].rate_hz
        assert (last + samples.size - first) / 2.5e6 == pytest.approx(virtual.now_s() - began_s, abs=block_s + 0.001)


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_listeners_oscillator_is_not_taken_for_a_gap(bench, virtual, monkeypatch, ppm):
    """The limit is shrunk, so that a second stands for hours."""
    monkeypatch.setattr("rpnc.radio.devices.soapy_receiver._MAX_LAG_S", 20e-6)
    monkeypatch.setattr("rpnc.radio.devices.soapy_receiver.monotonic", lambda: virtual.now_s() * (1 + ppm * 1e-6))
    monkeypatch.setattr("rpnc.radio.devices.base.monotonic", lambda: virtual.now_s() * (1 + ppm * 1e-6))
    virtual.change(1e6)
    with looped("driver=plutosdr", Tuning("monitor", 1e6, 1e9, None)) as device:
        while virtual.now_s() < 1:
            next_samples(device, 50_000)
        assert not device.events()


@pytest.mark.parametrize(("fault", "kinds"), [("no_stamp", []), ("rewind", ["restart"])])
def test_a_block_without_a_stamp_follows_on_and_a_clock_that_goes_back_is_reported(bench, fault, kinds):
    with looped("driver=lime") as device:
        next_samples(device)
        bench.radios[0].faults.append(fault)
        for _ in range(5):
            next_samples(device)
        assert [event.kind for event in device.events()] == kinds and not bench.radios[0].faults


def test_stamps_on_half_a_sample_are_not_taken_for_gaps(bench, virtual, monkeypatch):
    """At this rate a block is no whole number of nanoseconds, so its stamps fall on either side of the half."""
    monkeypatch.setitem(MODELS, "uhd", MODELS["uhd"]._replace(rates_hz=[(7e6, 7e6)]))
    virtual.change(7e6)
    with looped("driver=uhd", TUNING._replace(rate_hz=7e6)) as device:
        next_samples(device)
        bench.radios[0].faults.append("overflow")
        loud_times(device, 500_000)
        assert [event.kind for event in device.events()] == ["overflow"]


@pytest.mark.parametrize("driver", ["bladerf", "uhd"])
def test_a_radio_is_given_buffers_for_a_pause_of_the_host(bench, virtual, driver):
    with looped(f"driver={driver}") as device:
        next_samples(device)
        virtual.freeze_host(0.2)
        loud_times(device, 1_100_000)
        assert not device.events()


def test_what_a_bladerf_received_before_its_start_is_passed_over_with_the_gap(bench):
    with looped("driver=bladerf") as device:
        assert not loud_times(device, 100_000) and not device.events()


@pytest.mark.parametrize("driver", ["lime", "bladerf", "uhd", "hackrf"])
def test_an_unplugged_radio_is_reopened(bench, monkeypatch, driver):
    monkeypatch.setattr("rpnc.radio.devices.soapy.RECV_TIMEOUT_S", 0)
    monkeypatch.setattr("rpnc.radio.devices.soapy._REOPEN_S", 0)
    with opened(naming(driver), "monitor" if driver in LISTENERS else "a") as device:
        next_samples(device)
        bench.unplugged = True
        for _ in range(30):
            device.recv(np.empty(50_000, np.complex64))
        assert "the radio has stopped" in device.problem and not bench.radios[0].is_open
        device.send(device.now() + 100_000, BURST)
        bench.unplugged = False
        first, _ = next_samples(device)
        assert [event.kind for event in device.events()] == ["tx_error", "restart"] and not device.problem
        assert device.epoch_ns + first * 200 == pytest.approx(time.time_ns(), abs=10e9)


@pytest.mark.parametrize("array", [np.zeros(9), np.zeros(18, np.complex64)[::2], np.zeros((9, 1), np.complex64)])
def test_an_array_of_the_wrong_kind_is_refused(bench, array):
    with looped("driver=lime") as device, pytest.raises(RPNCError, match="complex64"):
        device.recv(array)


def test_a_child_leaves_its_parents_radio_alone(bench):
    def open_and_read():
        with looped("driver=lime") as device:
            return next_samples(device)[1].size

    def close_inherited():
        device.close()
        return bench.radios[0].is_open

    with looped("driver=lime") as device:
        next_samples(device)
        with pytest.raises(RPNCError, match="spawn"):
            in_child(open_and_read)
        assert in_child(close_inherited)
        assert next_samples(device)
    assert in_child(open_and_read) == 5000
