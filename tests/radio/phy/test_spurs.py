"""Interfering tones: the kernels against plain versions, the search's false alarms, and `demodulate`."""

import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

from rpnc import wire
from rpnc.profiles import get_profile
from rpnc.radio import demodulate, modulate
from rpnc.radio.phy import receiver, spur_search, spur_tracking
from rpnc.radio.phy.scrambler import scrambling
from rpnc.radio.phy.spur_search import find_spur
from rpnc.radio.phy.spurs import SpurFilter, exercise_spurs
from rpnc.radio.phy.waveform import SENDERS
from tests.channels import START, Path, frame_loss, random_frame, rayleigh, slot
from tests.spurs import Source, Tone
from tests.support import ROOT

RATE_HZ, SLOT = 5e6, 50_000
TONE_HZ = RATE_HZ / 64


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def noise(rng, size, level_db):
    return (rng.standard_normal(2 * size, np.float32) * 0.2 * 10 ** (level_db / 20) / 2**0.5).view(np.complex64)


def traffic(rng, slots, snr_db=14):
    """Slots of `paper`, each a gap and then a burst."""
    samples = noise(rng, slots * SLOT, -snr_db)
    for piece in samples.reshape(slots, SLOT):
        burst = modulate(random_frame(rng, "a"))
        piece[-burst.size :] += burst * np.exp(2j * np.pi * rng.random())
    return samples


def cleaned(samples):
    """By a filter that is given a slot at a time. Also gives the filter."""
    samples, spurs = samples.copy(), SpurFilter(SLOT)
    for piece in samples.reshape(-1, SLOT):
        spurs.clean(piece, continues=True)
    return samples, spurs


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2) / 0.2**2)


def test_blocks_are_measured_as_plainly(rng):
    samples = noise(rng, 1100, 0) + 0.3 * np.exp(0.7j * np.arange(1100)).astype(np.complex64)
    mixed = (samples - 0.1j) * np.exp(-2j * np.pi * 0.111 * np.arange(1100))
    blocks = np.split(mixed[:1088], [256, 512, 768, 1024])  # the last has only whole vectors
    means, variances = spur_tracking.measure_blocks(samples, 0.1j, 0.111)
    np.testing.assert_allclose(means, [block.mean() for block in blocks], atol=1e-6)
    np.testing.assert_allclose(variances, [block.var() for block in blocks], atol=1e-6)


def test_the_smoother_gives_the_least_squares_walk(rng):
    walk = np.cumsum(rng.normal(size=(200, 2)) @ [1, 1j]) / 9
    weights = rng.uniform(0.2, 5, 200)
    means = walk + rng.normal(size=(200, 2)) @ [1, 1j] / np.sqrt(2 * weights)
    steps = np.diff(np.eye(200), axis=0)
    solutions = [
        np.linalg.solve(np.diag(weights) + steps.T @ steps / speed**2, weights * means)
        for speed in spur_tracking._SPEEDS
    ]
    track = spur_tracking._Track(*spur_tracking._follow(means, weights, 1.0, 0j, 0.0, 1.0))
    best = min(solutions, key=lambda solution: np.linalg.norm(solution - walk))
    np.testing.assert_allclose(track.amplitudes, best, atol=1e-9)
    assert not track.is_steady


def test_a_spur_is_subtracted_as_plainly(rng):
    samples, n = noise(rng, 1100, 0), np.arange(1100)
    wanted = samples - (0.3 + 1e-4j * n) * np.exp(2j * np.pi * 0.111 * n)
    spur_tracking.subtract_spur(samples, 0.3 + 1e-4j * (127.5 + 256 * np.arange(5)), 0.111)
    np.testing.assert_allclose(samples, wanted, atol=1e-6)


@pytest.mark.parametrize("db", [40, 10, -10, -20])
@pytest.mark.parametrize("hz", [7 * TONE_HZ, -12.5 * TONE_HZ, 9000, -RATE_HZ / 2])
def test_a_steady_spur_is_measured_and_leaves_next_to_nothing(rng, db, hz):
    signal = traffic(rng, 8)
    got, spurs = cleaned(signal + Source([Tone(hz, db)], RATE_HZ).take(signal.size))
    ((cycles, level_dbfs),) = spurs.levels
    assert abs((cycles * RATE_HZ - hz + 10) % RATE_HZ - 10) < 5 and level_dbfs == pytest.approx(db - 14, abs=0.5)
    assert level_db((got - signal)[-2 * SLOT :]) < -42


def flat_frame(role):
    """A payload that undoes the scrambler, so that every symbol is the same."""
    return np.packbits(scrambling(SENDERS[role].seed, 8 * wire.FRAME_BYTES), bitorder="little").tobytes()


@pytest.mark.parametrize("snr_db", [-5, 3, 14, 60, 200])
@pytest.mark.parametrize(("profile", "role"), [("paper", "a"), ("paper", "relay"), ("wide", "b"), ("max", "relay")])
def test_our_own_signal_is_never_a_spur(rng, profile, role, snr_db):
    chosen = get_profile(profile)
    size = chosen.grid.slot_samples
    for frame in (random_frame(rng, role), wire.BEACON, flat_frame(role)):
        for count in {1, chosen.mode.frames}:
            burst = modulate([frame] * count, role, profile)
            samples = Path(cfo_hz=7000, taps=rayleigh).carry(burst, rng, chosen.grid.rate_hz, size)
            samples = (samples + noise(rng, size, -snr_db) + rng.choice([0, 0.02, 0.6j])).astype(np.complex64)
            assert find_spur(samples).cycles is None
            assert find_spur(samples[START : START + burst.size]).cycles is None


def test_the_flat_frame_makes_lines():
    symbols = modulate(flat_frame("a"))[320:].reshape(-1, 80)
    assert np.mean(np.abs(symbols.mean(axis=0)) ** 2) > 0.75 * 0.2**2  # all but the pilots


@pytest.mark.parametrize("fill", [0, 0.3 + 0.1j, np.nan, np.inf, 1e30, 1e-30])
def test_constant_samples_hold_no_spur(fill):
    assert find_spur(np.full(SLOT, fill, np.complex64)).cycles is None


@pytest.mark.parametrize("bad", [np.nan, np.inf, 3e38, 1, 0])
@pytest.mark.parametrize("spoilt", [slice(20_000, 20_001), slice(70_000, 70_001), slice(SLOT, 2 * SLOT)])
def test_bad_samples_spoil_no_later_slot(rng, bad, spoilt):
    signal = traffic(rng, 4)
    samples = signal + Source([Tone(1e6)], RATE_HZ).take(signal.size)
    samples[spoilt] = bad
    got, spurs = cleaned(samples)
    assert len(spurs.levels) == 1 and level_db((got - signal)[2 * SLOT :]) < -25


@pytest.mark.parametrize(("profile", "snr_db"), [("paper", 14), ("wide", 20), ("max", 38)])
@pytest.mark.parametrize("db", [10, 0, -10, -20, -30])
def test_demodulate_takes_a_tone_out(profile, snr_db, db):
    rate_hz = get_profile(profile).grid.rate_hz
    for tone in (0.001, 7, -12.5, 27):
        source = Source([Tone(tone * rate_hz / 64, db)], rate_hz)

        def spoil(samples, rng, source=source):
            return samples + source.take(samples.size)

        assert frame_loss(snr_db, {"a": Path(cfo_hz=3000), "b": Path(cfo_hz=3100)}, profile, 1, spoil) == 0


def test_demodulate_separates_under_tones_and_keeps_its_input(rng):
    samples, sent = slot(rng, 14, {"a": Path(), "b": Path()})
    samples += Source([Tone(7 * TONE_HZ), Tone(-1e6, 5)], RATE_HZ).take(samples.size)
    samples, before = np.pad(samples, (3000, 0)), np.pad(samples, (3000, 0))
    got = demodulate(samples, "up", 3000 + START, separate=True)
    assert got.separated == sent and np.array_equal(samples, before)
    assert got.snr_db["a"] == pytest.approx(14, abs=1) and abs(got.timing_samples["a"]) < 0.2


@pytest.mark.parametrize(("link", "roles"), [("up", "a"), ("up", "ab"), ("down", ["relay"])])
def test_demodulate_seeks_no_tone_after_a_good_slot(rng, monkeypatch, link, roles):
    monkeypatch.delattr(receiver, "slot_without_spurs")
    samples, _ = slot(rng, 25, {role: Path() for role in roles}, "wide", counts={"a": 2, "b": 1, "relay": 2})
    first, second, *_ = demodulate(samples, link, START, "wide", separate=True).frames
    assert first and second


def test_a_tone_alone_is_silence():
    assert not demodulate(Source([Tone(2 * TONE_HZ)], RATE_HZ).take(SLOT), "up", START).users


def test_the_exercise_runs_every_kernel_with_the_types_that_a_filter_gives(rng, monkeypatch):
    cleaned(traffic(rng, 2) + Source([Tone(1e6, drift_hz_s=1e5), Tone(0)], RATE_HZ).take(2 * SLOT))
    spies = []
    for module in (spur_search, spur_tracking):
        for name, each in vars(module).copy().items():
            if getattr(each, "targetoptions", {}).get("nogil") and "spur" in each.__module__:
                spies.append((each, Mock(wraps=each)))
                monkeypatch.setattr(module, name, spies[-1][1])
    exercise_spurs()
    assert spies and all(spy.called and len(each.signatures) == 1 for each, spy in spies)


_DIGEST = """
import hashlib, sys
import numpy as np
from rpnc.radio.phy.spurs import SpurFilter

samples, spurs = np.frombuffer(sys.stdin.buffer.read(), np.complex64).copy(), SpurFilter(50_000)
for piece in samples.reshape(-1, 50_000):
    spurs.clean(piece, True)
print(len(spurs.levels), hashlib.sha256(samples.tobytes()).hexdigest())
"""


@pytest.mark.long
def test_the_same_bits_come_on_a_generic_cpu(rng):
    samples = traffic(rng, 4) + Source([Tone(1e6, linewidth_hz=10), Tone(-3e5, 0)], RATE_HZ).take(4 * SLOT)

    def digest(**variables):
        command = [sys.executable, "-c", _DIGEST]
        return subprocess.check_output(command, input=samples.tobytes(), cwd=ROOT, env=os.environ | variables)

    assert digest() == digest(NUMBA_CPU_NAME="generic") and digest().startswith(b"2 ")
