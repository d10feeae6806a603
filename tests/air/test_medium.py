import numpy as np
import pytest

from rpnc import RPNCError
from rpnc.air.medium import Medium
from rpnc.air.paths import Multipath
from tests.air.bench import CARRIER_HZ, RATE_HZ, Bench, air, received
from tests.support import shared


def tones(n):
    return sum(np.exp(2j * np.pi * cycles * n + 7j * cycles) for cycles in (-0.4, -0.13, 0.05, 0.37)) / 10


def test_one_oscillator_moves_both_the_carrier_and_the_clock():
    bench = Bench(snr=100, ppm_a=10, ppm_relay=-5, delay_a_samples=33.3)
    bench.send(tones(np.arange(25_000)))
    got, a, relay = bench.read(30_000), bench.sender, bench.receiver
    true = np.arange(2000, 25_000) / (1 - 5e-6)
    plain = tones((true - 33.3 - (a.pipeline_samples + relay.pipeline_samples) / 2) * (1 + 10e-6) - 1000)
    plain *= np.exp(2j * np.pi * CARRIER_HZ * 15e-6 * true / RATE_HZ)
    turn = np.vdot(plain, got[2000:25_000]) / np.vdot(plain, plain)
    assert abs(turn) == pytest.approx(1, abs=0.01) and np.std(got[2000:25_000] - turn * plain) < 0.2 * 10 ** (-50 / 20)


def test_samples_do_not_depend_on_how_they_are_read():
    burst = tones(np.arange(5000))
    options = {"channel": "rayleigh", "tone_db": -10, "linewidth_hz": 10, "hardware": "b210"}
    options |= {"latency_ms": 0, "adc_bits": "off"}
    np.testing.assert_allclose(
        received(burst, (1, 127, 999, 3, 5870), **options), received(burst, (7000,), **options), atol=1e-6
    )


def test_noise_is_white_gaussian_and_at_the_given_level():
    noise = received(np.zeros(1), (400_000,), snr=7)
    assert 10 * np.log10(0.04 / noise.var()) == pytest.approx(7, abs=0.05)
    assert np.mean(np.abs(noise) ** 4) / noise.var() ** 2 == pytest.approx(2, abs=0.05)
    likeness = np.abs(np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2))
    assert likeness[1:].max() < 0.02 * likeness[0]


def test_front_end_faults_have_their_stated_sizes():
    silence, tone = np.zeros(1), 0.2 * np.exp(2j * np.pi * 0.125 * np.arange(29_000))
    assert abs(received(silence, snr=100, dc_db=-20).mean()) == pytest.approx(0.02, rel=1e-3)
    assert np.abs(np.fft.fft(received(silence, snr=100, tone_db=-20, tone_hz="500k")))[3000] == pytest.approx(
        600, rel=1e-3
    )
    lines = np.abs(np.fft.fft(received(tone, snr=100, ppm=0, iq_phase_deg=4)[2000:26_000]))
    assert lines[-3000] / lines[3000] == pytest.approx(np.tan(np.radians(2)), rel=0.01)
    clipped = received(tone, clip_db=-6, adc_bits=3).real
    assert len(np.unique(clipped)) == 8 and clipped.max() == pytest.approx(0.1, rel=0.01)
    assert np.abs(received(tone, snr=100, gain_a_db=-6)[5000]) == pytest.approx(0.1, rel=0.01)


def test_multipath_has_its_profile_and_fades_slowly():
    rng = np.random.default_rng(1)
    paths = [Multipath(air(channel="rayleigh", fading=True, doppler_hz=1), rng) for _ in range(2000)]
    now, soon, later = (np.array([path.taps(time_s) for path in paths]) for time_s in (0, 0.01, 0.383))
    np.testing.assert_allclose(np.diff(10 * np.log10(np.mean(np.abs(now) ** 2, axis=0))), -4.3, atol=0.5)
    assert abs(np.vdot(now, soon)) > 0.95 * 2000 and abs(np.vdot(now, later)) < 0.1 * 2000  # the first zero of J0
    direct = np.mean([Multipath(air(channel="rician", fading=True), rng).taps(0)[0] for _ in range(2000)])
    assert abs(direct) ** 2 == pytest.approx(0.8, abs=0.03)


def test_measured_responses_keep_their_shape(tmp_path):
    response, used = np.load(shared("csi/atheros.npy"))[0, 0], np.r_[-26:0, 1:27]
    np.save(tmp_path / "one.npy", response)
    taps = Multipath(air(channel=tmp_path / "one.npy"), np.random.default_rng(1)).taps(0)
    assert np.corrcoef(np.abs(np.fft.fft(taps, 64))[used], np.abs(response[used]))[0, 1] > 0.97


def test_a_bad_channel_file_and_a_taken_role_are_refused(tmp_path):
    np.save(tmp_path / "bad.npy", np.ones(10))
    with pytest.raises(RPNCError, match="64 tones"):
        Medium(air(channel=tmp_path / "bad.npy"), RATE_HZ)
    medium = Medium(air(), RATE_HZ)
    medium.attach("a", 1e9, 2e9, 0.0)
    with pytest.raises(RPNCError, match="already has role a"):
        medium.attach("a", 1e9, 2e9, 0.0)
