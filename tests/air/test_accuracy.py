"""The air's own error, against the sum of one sinc for each sample that was sent."""

import numpy as np
import pytest
from scipy.special import j0

from rpnc.air.levels import seeded
from rpnc.air.paths import Multipath
from rpnc.radio import modulate
from tests.air.bench import CARRIER_HZ, RATE_HZ, Bench

BURST = modulate(np.random.default_rng(1).bytes(1536), "a", "wide")[:2400]
TIMES = (1000, 6001)  # two bursts, so that one gain must fit both
COUNT = 9000
CASES = {
    "delay": {"ppm": 0, "delay_a_samples": 7.2},
    "clocks": {"ppm_a": 50, "ppm_relay": -50},
    "multipath": {"ppm_a": -50, "ppm_relay": 50, "channel": "rayleigh", "fading": True, "doppler_hz": 100},
}


def exact(bench):
    """What the receiver should read, and the carrier that is part of it. The path's own phase is left out."""
    sender, receiver, settings = bench.sender, bench.receiver, bench.medium.settings
    rng = seeded(settings, "a", "relay")
    rng.uniform()  # the path's phase
    true_s = np.arange(COUNT) / receiver.rate_hz
    taps = Multipath(settings, rng).taps(true_s)
    delay_s = ((sender.pipeline_samples + receiver.pipeline_samples) / 2 + settings.delay_a_samples) / RATE_HZ
    sent = np.zeros(COUNT, complex)
    for time in TIMES:
        sent[time : time + BURST.size] = BURST
    places = (true_s - delay_s) * sender.rate_hz
    summed = np.zeros(COUNT, complex)
    for lag, tap in enumerate(taps.T):
        summed += tap * between_samples(sent, places - lag)
    carrier = np.exp(2j * np.pi * CARRIER_HZ * (sender.error - receiver.error) * true_s)
    return summed * carrier, carrier


def between_samples(samples, places):
    """The sum of samples[k] sinc(place - k), with the sine taken out of the sum."""
    numbers = np.flatnonzero(samples)
    signed = samples[numbers] * (-1.0) ** numbers
    parts = np.stack([signed.real, signed.imag], axis=1)
    sums = [(1 / (some[:, None] - numbers)) @ parts for some in np.array_split(places, 200)]
    return np.sin(np.pi * places) / np.pi * (np.concatenate(sums) @ [1, 1j])


def error_db(values, band_cycles):
    """Within so many cycles a sample of the sender's carrier. The noise is read alone, and taken off."""
    bench = Bench(**values)
    for time in TIMES:
        bench.send(BURST, time)
    got = bench.read(COUNT) - Bench(**values).read(COUNT)
    wanted, carrier = exact(bench)
    within = np.abs(np.fft.fftfreq(COUNT)) <= band_cycles
    got, wanted = (np.fft.fft(samples / carrier)[within] for samples in (got, wanted))
    turn = np.exp(1j * np.angle(np.vdot(wanted, got)))
    return 20 * np.log10(np.linalg.norm(got - turn * wanted) / np.linalg.norm(wanted))


@pytest.mark.parametrize("case", CASES)
def test_at_high_snr_the_error_is_50_db_under_the_signal_at_all_frequencies(case):
    assert error_db(CASES[case] | {"snr": 41}, 0.5) < -50


@pytest.mark.parametrize("snr_db", [10, 20, 35])
def test_at_lower_snr_the_error_on_the_tones_is_15_db_under_the_noise(snr_db):
    assert error_db(CASES["clocks"] | {"snr": snr_db}, 26.5 / 64) < -snr_db - 15


def test_the_live_air_keeps_50_db_on_the_tones():
    assert error_db(CASES["multipath"] | {"snr": 60, "live": True}, 26.5 / 64) < -50


def test_a_fading_tap_follows_its_doppler_spectrum_within_one_burst():
    lags = np.array([5_000, 19_000, 30_000, 45_000])
    heard = []
    for seed in range(10):
        bench = Bench(snr=40, ppm=0, channel="rayleigh", fading=True, doppler_hz=100, seed=seed)
        for time in range(1000, 1_500_000, 50_000):
            bench.send(np.ones(49_000), time)
            heard.append(bench.read(50_000)[2000 + np.append(0, lags)])
    first, *later = np.transpose(heard)
    likeness = [np.vdot(first, one).real / np.vdot(first, first).real for one in later]
    np.testing.assert_allclose(likeness, j0(2 * np.pi * 100 * lags / RATE_HZ), atol=0.15)
    np.testing.assert_allclose(np.mean(np.abs(later) ** 2, axis=1), 1, atol=0.2)
