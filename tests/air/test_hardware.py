"""A radio's amplifier, filters, leakage, buffer and latency, and the setting that chooses them all."""

import itertools
import pickle
import threading

import numpy as np
import pytest

from rpnc import RPNCError
from rpnc.air.kernels import PAD
from rpnc.air.medium import Medium
from rpnc.air.server import AirServer
from rpnc.lab.sim import simulate
from rpnc.lab.virtual import VirtualDevice
from rpnc.radio.devices.air import AirDevice
from rpnc.radio.devices.base import DeviceRequest
from rpnc.settings import HARDWARE, AirSettings, Settings
from tests.air.bench import RATE_HZ, Bench, air, read, received
from tests.pins import pinned
from tests.radio.devices.contract import BURST, TUNING

QUIET = {"snr": 100, "ppm": 0}


def gaussian(count):
    return 0.2 * 0.5**0.5 * np.random.default_rng(1).standard_normal(2 * count).view(complex)


def test_the_amplifier_follows_rapps_curve():
    burst = gaussian(5000)
    plain = burst / (1 + np.abs(burst / (0.2 * 10 ** (3 / 20))) ** 4) ** 0.25
    np.testing.assert_allclose(received(burst, backoff_db=3, **QUIET), received(plain, **QUIET), atol=1e-5)


@pytest.mark.parametrize("droop_db", [4.6, 19, 30])
def test_droop_takes_its_level_from_the_outermost_tone_and_keeps_the_power_and_the_delay(droop_db):
    burst = gaussian(2000)
    drooped, flat = (np.fft.fft(received(burst, (6400,), droop_db=level, **QUIET)) for level in (droop_db, 0))
    gains = (drooped / flat)[100 * np.arange(-26, 27)]
    levels_db = 20 * np.log10(np.abs(gains))
    np.testing.assert_allclose(levels_db[26] - levels_db[[0, -1]], droop_db, atol=0.25)
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.03)
    assert np.abs(np.angle(gains)).max() < 0.02


def test_only_the_senders_own_noise_rises_and_only_while_it_sends():
    heard = {}
    for leakage_db in (0, 6):
        bench = Bench(leakage_db=leakage_db)
        bench.send(np.ones(3000), 2500)
        bench.send(np.ones(3000), 1000)
        heard[leakage_db] = (read(bench.medium, bench.sender, 8000), bench.read(8000))
    (own, other), (leaky_own, leaky_other) = heard.values()
    wanted = np.ones(8000)
    wanted[1000 + round(bench.sender.pipeline_samples) :][:4500] = 10 ** (6 / 20)
    np.testing.assert_allclose(leaky_own, own * wanted, rtol=1e-5)
    np.testing.assert_array_equal(leaky_other, other)


def test_the_senders_samples_stay_as_they_were():
    bench = Bench(phase_noise_deg=5)
    padded = np.pad(BURST, PAD)
    assert bench.medium.transmit(bench.sender, bench.sender.start + 1000, padded, 0.0)
    np.testing.assert_array_equal(padded[PAD:-PAD], BURST)


def check_latency(device, latency_s):
    latency = round(latency_s * RATE_HZ)
    out = np.empty(1000, np.complex64)
    first, count = device.recv(out)
    assert count and device.now() >= first + count + latency - 1
    too_soon = device.now() + latency - 100
    device.send(too_soon, BURST)
    device.send(device.now() + 10 * latency, BURST)
    for _ in range(3):
        device.recv(out)
    assert [event.time for event in device.events() if event.kind == "late"] == [too_soon]


def test_latency_delays_samples_and_bursts_in_virtual_time():
    check_latency(VirtualDevice(Medium(air(latency_ms=2), RATE_HZ), TUNING, 0.0), 0.002)


def test_latency_delays_samples_and_bursts_live():
    server = AirServer("latency", air(latency_ms=30, buffer_ms=1000), RATE_HZ)
    done = threading.Event()

    def serve():
        while not done.is_set():
            server.step()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        device = AirDevice(DeviceRequest("latency", TUNING))
        check_latency(device, 0.03)
        device.close()
    finally:
        done.set()
        thread.join()
        server.close()


def test_after_an_overflow_the_stream_rests_and_returns_between_the_old_samples():
    tone = np.exp(2j * np.pi * 0.1 * np.arange(20_000))
    bench = Bench(buffer_ms=10, restart_ms=50, latency_ms=20, **QUIET)
    assert not bench.medium.catch_up(bench.receiver, 5000, 0.0309)
    assert bench.medium.catch_up(bench.receiver, 5000, 0.0311)
    assert bench.receiver.true_s(bench.receiver.position) == pytest.approx(0.0811, abs=1e-6)
    steady = Bench(**QUIET)
    steady.receiver.position = bench.receiver.position
    for one in (bench, steady):
        one.send(tone, 400_000)
    late_samples = np.angle(np.vdot(steady.read(5000), bench.read(5000))) / (2 * np.pi * 0.1)
    assert 0.01 < late_samples < 1


def test_a_given_setting_wins_over_the_hardware_in_any_order():
    given = {"hardware": "B210", "droop_db": 0, "dc_db": "off", "buffer_ms": 250, "wander": "2", "adc_bits": False}
    wanted = HARDWARE["b210"] | {"droop_db": 0, "dc_db": None, "buffer_ms": 250, "wander": 2, "adc_bits": None}
    for order in itertools.permutations(given, len(given)):
        settings = Settings()
        for name in order:
            settings = settings.updated({name: given[name]})
        assert {name: settings[name] for name in wanted} == wanted
    assert settings.changes().keys() == given.keys()
    assert Settings().updated({name: str(value) for name, value in settings.changes().items()}) == settings
    assert pickle.loads(pickle.dumps(settings)).updated({"seed": 2}).air.droop_db == 0


def test_the_hardware_can_be_taken_back_and_can_choose_again():
    settings = Settings().updated({"hardware": "b210", "dc_db": -10})
    assert settings.updated({"hardware": "off"}).changes() == {"dc_db": -10}
    assert (
        settings.updated({"dc_db": "auto"}).air
        == AirSettings(hardware="b210")
        == air(**HARDWARE["b210"], hardware="b210")
    )
    with pytest.raises(RPNCError, match="hardware: 'x310' is not one of ideal, b210"):
        air(hardware="x310")


def test_the_link_keeps_its_goodput_on_b210s():
    figures = simulate(Settings().updated({"hardware": "b210", "snr": 14}), 0.5)
    assert figures["goodput_mbit_s"] == pinned(1.176) and not figures["corrupt_frames"]
