import numpy as np
import pytest

from rpnc.air import kernels
from rpnc.air.oscillator import Oscillator, Side
from tests.air.bench import CARRIER_HZ, RATE_HZ, Bench, air, read, received

QUIET = {"snr": 100, "ppm": 0}
NOISY = {"phase_noise_deg": 3, "wander": 30, "linewidth_hz": 20}
STEP = kernels.PHASE_SAMPLES


def turns(oscillator, time, count, side=Side.TRANSMIT, carrier_hz=CARRIER_HZ):
    samples = np.ones(count, np.complex64)
    oscillator.turn(samples, time, side, carrier_hz)
    return samples


def test_a_paths_phase_is_the_senders_and_the_receivers_however_the_bursts_are_cut():
    whole = received(np.ones(28_000), **QUIET, **NOISY)
    bench = Bench(**QUIET, **NOISY)
    bench.send(np.ones(5000), 20_003)
    bench.send(np.ones(5000), 1000)
    cut = bench.read(30_000)
    inside = np.r_[2000:5000, 21_000:24_000]
    np.testing.assert_allclose(cut[inside], whole[inside], atol=5e-3)
    assert np.std(np.angle(whole[inside] / whole[2000])) > 0.05


def test_two_listeners_hear_the_same_sender_and_each_adds_its_own_phase():
    bench = Bench(**QUIET, **NOISY)
    monitor = bench.medium.attach("monitor", CARRIER_HZ, None, 0.0)
    bench.send(np.ones(20_000))
    senders_parts = []
    for radio in (bench.receiver, monitor):
        own = turns(Oscillator(bench.medium.settings, radio.name, RATE_HZ), radio.start, 30_000, Side.RECEIVE)
        heard = read(bench.medium, radio, 30_000) / own
        first = round(radio.time_at(bench.medium.arrival_s(bench.sender, radio, bench.sender.start + 1000)))
        middles = 1000 + (STEP // 2 - bench.sender.start - 2000) % STEP + STEP * np.arange(1000)
        senders_parts.append(heard[first - radio.start + middles])
    one, other = senders_parts
    assert np.std(np.angle(one / one[0])) > 0.05
    assert np.std(np.angle(one / other * other[0] / one[0])) < 0.005


@pytest.mark.parametrize("carrier_hz", [0.9e9, 3.5e9])
def test_each_end_adds_the_stated_phase_noise_scaled_by_the_carrier(carrier_hz):
    heard = received(np.ones(200_000), (200_000,), carrier_hz=carrier_hz, phase_noise_deg=1, **QUIET)[2000:]
    assert np.degrees(np.std(np.angle(heard / heard.mean()))) == pytest.approx(2**0.5 * carrier_hz / 3.5e9, rel=0.05)


def test_phase_noise_has_its_linewidth():
    phase = np.unwrap(np.angle(received(np.ones(400_000), (400_000,), linewidth_hz=100, **QUIET)[2000::320]))
    assert np.var(np.diff(phase)) == pytest.approx(2 * np.pi * 100 * 320 / RATE_HZ, rel=0.15)


@pytest.mark.parametrize("lag_s", [0.001, 0.03, 0.5])
def test_wander_has_the_variance_of_both_walks(lag_s):
    """In second differences, which a steady error of frequency does not reach."""
    carrier_hz = 1e8  # so low that the phase does not wrap
    lag = round(lag_s * RATE_HZ / STEP) * STEP
    bends_rad = []
    for seed in range(20):
        oscillator = Oscillator(air(wander=1, seed=seed), "a", RATE_HZ)
        values = np.array([turns(oscillator, n * lag, STEP, carrier_hz=carrier_hz)[0] for n in range(42)], complex)
        bends_rad += list(np.angle(values[2:] * values[:-2] / values[1:-1] ** 2))
    wanted_s2 = 2 * 8.47e-22 * lag_s + 2 * 5.51e-18 * lag_s**3 / 3
    assert np.mean(np.square(bends_rad)) / (2 * np.pi * carrier_hz) ** 2 / wanted_s2 == pytest.approx(1, abs=0.2)


def test_one_reference_moves_both_carriers_and_the_clock():
    oscillator = Oscillator(air(wander=1), "a", RATE_HZ)
    sent = turns(oscillator, 0, 100_000, Side.TRANSMIT, 2e9)
    heard = turns(oscillator, 0, 100_000, Side.RECEIVE, 1e9)
    np.testing.assert_allclose(sent * heard**2, 1, atol=1e-4)
    still, wandering = Bench(**QUIET), Bench(wander=1, **QUIET)
    time = still.sender.start + 10_000_000
    later_s = [bench.medium.arrival_s(bench.sender, bench.receiver, time) for bench in (wandering, still)]
    assert 1e-9 < abs(np.diff(later_s)[0]) < 2e-6


def test_a_stretch_of_a_process_is_what_plain_recursion_gives():
    rng = np.random.default_rng(1)
    weights, spreads, gaussians = rng.random(5), rng.random(6), rng.standard_normal(64)

    def drawn(number):
        return kernels.bridged(number, 1, np.zeros(0), np.ones(1), 7, gaussians)[0]

    def plain(number):
        level = next((k for k in range(5) if number >> k & 1), None)
        if level is None:
            return spreads[5] * drawn(number)
        return weights[level] * (plain(number - 2**level) + plain(number + 2**level)) + spreads[level] * drawn(number)

    np.testing.assert_allclose(
        kernels.bridged(-13, 90, weights, spreads, 7, gaussians), list(map(plain, range(-13, 77)))
    )
