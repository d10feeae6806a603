"""Each fast kernel against a plain version, on noisy input."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import logsumexp

from rpnc.radio.phy import mapping, ofdm, preamble, tracking
from rpnc.radio.phy.codes.convolutional.chain import PUNCTURING, BitChain, convolve, uncode
from rpnc.radio.phy.codes.convolutional.near_misses import near_misses
from rpnc.radio.phy.codes.convolutional.viterbi import viterbi
from rpnc.radio.phy.resample import Resampler, shift
from rpnc.radio.phy.waveform import SENDERS, TONES
from tests.support import ROOT


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def noise(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def float_viterbi(soft):
    """Many frames at once, in floating point, going 200 steps round the circle on each side."""
    pairs = np.pad(soft.reshape(len(soft), -1, 2), ((0, 0), (200, 200), (0, 0)), "wrap")
    registers = np.arange(128)
    signs = np.array([[2.0 * ((r & taps).bit_count() & 1) - 1 for r in range(128)] for taps in (0o155, 0o117)])
    metrics, choices = np.zeros((len(soft), 64)), []
    for t in range(pairs.shape[1]):
        ways = (metrics[:, registers >> 1] + pairs[:, t] @ signs).reshape(-1, 2, 64)
        choices.append(ways[:, 1] > ways[:, 0])
        metrics = ways.max(axis=1)
    state, bits = metrics.argmax(axis=1), []
    for upper in reversed(choices):
        bits.append(state & 1)
        state = state >> 1 | upper[np.arange(len(soft)), state].astype(int) << 5
    return np.array(bits[::-1]).T[:, 200:-200]


@pytest.mark.parametrize(("code_rate", "sigma"), [("1/2", 0.78), ("3/4", 0.56)])
def test_viterbi_is_within_a_tenth_of_a_db_of_floating_point(rng, code_rate, sigma):
    bits = rng.integers(0, 2, (40, 6144), np.uint8)
    sent, spoil = np.resize(PUNCTURING[code_rate], 12288), rng.normal(size=(40, 12288))
    clean = np.array([2.0 * convolve(frame) - 1 for frame in bits])
    soft = np.clip(np.rint(12 / sigma**2 * (clean + sigma * spoil) * sent), -127, 127).astype(np.int8)
    ours = sum(int((viterbi(frame) != truth).sum()) for frame, truth in zip(soft, bits, strict=True))
    handicapped = (float_viterbi((clean + sigma * 10 ** (0.1 / 20) * spoil) * sent) != bits).sum()
    assert 100 < ours < handicapped


def test_the_list_decoders_best_path_is_viterbis_and_its_detours_are_short(rng):
    soft = np.rint(20 * (2.0 * convolve(rng.integers(0, 2, 2048, np.uint8)) - 1 + rng.normal(0, 0.7, 4096))).astype(
        np.int8
    )
    best, flips = near_misses(soft, 8)
    assert (best == float_viterbi(soft[None])[0]).all() and all(0 < row.sum() < 30 for row in flips)


def test_only_a_codeword_skips_viterbi(rng):
    bits = rng.integers(0, 2, 400, np.uint8)
    soft = ((2 * convolve(bits).astype(int) - 1) * rng.integers(1, 127, 800)).astype(np.int8)
    assert (uncode(soft) == bits).all()
    for at in range(soft.size):
        assert not uncode(np.where(np.arange(800) == at, -soft, soft)).size


@pytest.mark.parametrize(("tone_bits", "code_rate"), list(itertools.product((1, 2, 4), PUNCTURING)))
def test_every_coding_corrects_errors(rng, tone_bits, code_rate):
    code = BitChain(tone_bits, code_rate)
    mask = rng.integers(0, 2, 40 * code.symbol_bits, np.uint8)
    block = rng.bytes(mask.size // 8)
    planes = code.encode([block], mask)
    assert (np.sort(code.deinterleave(planes)) > 0).sum() == planes.sum()
    assert code.decode((30 * (2 * planes - 1 + rng.normal(0, 0.4, planes.shape))).astype(np.int8), mask) == block


def test_spectra_match_numpy(rng):
    samples, n = noise(rng, 2000), np.arange(20 * 80)
    plain = np.fft.fft(((samples[7:1607] - 0.1j) * np.exp(-2j * np.pi * 0.002 * n)).reshape(20, 80)[:, :64]) * 0.5
    np.testing.assert_allclose(ofdm.to_spectra(samples, 7, 20, 0.1j, 0.002, 0.5, 0.0), plain[:, TONES[:52]], atol=1e-3)


def test_samples_match_numpy(rng):
    sender, planes, out = (SENDERS["b"], rng.integers(0, 2, (20, 2, 48), np.int8), np.empty(24 * 80, np.complex64))
    tones = (sender.pattern, sender.turn_rad, sender.pilots, sender.pilot_signs)
    ofdm.to_samples(out, sender.training.tones, planes, planes[:0], *tones, 0.3, 0.0, 0.001, 1.0)
    data = (planes[:, 0] * 2 - 1 + 1j * (planes[:, 1] * 2 - 1)) / 2**0.5 * sender.pattern
    rows = np.hstack(
        [data * np.exp(1j * sender.turn_rad * np.arange(20))[:, None], np.outer(sender.pilot_signs[:20], sender.pilots)]
    )
    rows = np.vstack([sender.training.tones[:, :56], rows])
    plain = (rows @ np.exp(2j * np.pi * np.outer(TONES[:56], np.arange(-16, 64) - 0.3) / 64)).ravel()
    np.testing.assert_allclose(out, plain * np.exp(2j * np.pi * 0.001 * (np.arange(out.size) - 16)), atol=2e-3)


@pytest.mark.parametrize("cfo", [0.0, -0.05])
def test_correlation_matches_numpy(rng, cfo):
    samples, training = noise(rng, 600), SENDERS["relay"].training
    match, power = preamble.correlate(samples, 50, training.halves, training.offsets, cfo)
    local = samples[50:434] - samples[50:434].mean()
    windows = np.lib.stride_tricks.sliding_window_view(local, 32)[training.offsets[:, None] + np.arange(64)]
    plain = (
        32
        * np.abs(np.einsum("hli,hi->hl", windows, training.halves * np.exp(-2j * np.pi * cfo * np.arange(32)))) ** 2
        / (np.sum(np.abs(windows) ** 2, axis=2) + 0.01 * power)
    )
    np.testing.assert_allclose(match, plain.sum(axis=0), rtol=1e-3)


def test_pilot_averages_match_numpy(rng):
    pilots = (np.exp(0.1j * np.arange(256)) + 0.3 * noise(rng, 2, 256)).astype(np.complex64)
    blocks, omega, power = tracking.average_pilots(pilots, 256)
    turned = pilots * np.exp(-1j * omega * np.arange(256))
    assert omega == pytest.approx(0.1, abs=0.02)
    np.testing.assert_allclose(blocks, turned.reshape(2, -1, 8).mean(axis=2), atol=1e-4)
    np.testing.assert_allclose(power, np.mean(np.abs(turned[:, 1::2] - turned[:, ::2]) ** 2, axis=1) / 2, rtol=1e-3)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_soft_bits_match_a_search_of_every_point(rng, bits):
    labels = np.arange(1 << bits)
    label_bits = labels[:, None] >> np.arange(bits) & 1
    points = mapping.to_points(np.repeat(label_bits[:, :, None], 48, 2).astype(np.int8))[:, 0]
    a, b = ((noise(rng, 1, 48), np.exp(1j * rng.normal(size=8)).astype(np.complex64)) for _ in range(2))
    ha, hb = (response * rotation[:, None] for response, rotation in (a, b))
    rows, weight = noise(rng, 8, 52), rng.uniform(0.5, 2, 48).astype(np.float32)

    def plain(heard, ones, combine=np.max):
        """`heard` is by symbol, tone and hypothesis; `ones` is by hypothesis and bit."""
        score = -(np.abs(rows[:, :48, None] - heard) ** 2) * weight[:, None]
        ratios = [combine(score[..., one == 1], axis=-1) - combine(score[..., one == 0], axis=-1) for one in ones.T]
        return np.clip(3 * np.stack(ratios, axis=1), -127, 127)

    single = mapping.single_soft(rows, 0, a, weight, 3.0, bits)
    np.testing.assert_allclose(single, plain(ha[..., None] * points, label_bits), atol=0.6)
    i, j = (index.ravel() for index in np.meshgrid(labels, labels))
    both = ha[..., None] * points[i] + hb[..., None] * points[j]
    if bits == 1:
        xor = mapping.xor_soft_bpsk(rows, 0, a, b, weight, 3.0)
        np.testing.assert_allclose(xor, plain(both, label_bits[i ^ j], logsumexp), atol=0.8)
    else:
        xor = mapping.xor_soft_qam(rows, 0, a, b, weight, 3.0, bits)
        np.testing.assert_allclose(xor, plain(both, label_bits[i ^ j]), atol=0.8)
    known = np.broadcast_to(label_bits[1][:, None], (8, bits, 48)).astype(np.int8, order="C")
    half = mapping.half_soft(rows, 0, a, b, weight, 3.0, known)
    np.testing.assert_allclose(
        half, plain(ha[..., None] * points + hb[..., None] * points[labels ^ 1], label_bits), atol=0.6
    )


@pytest.mark.parametrize("step", [0.9, 1.25, 4.0])
def test_resampling_keeps_the_band(rng, step):
    cycles, sizes = rng.uniform(-0.41, 0.41, 20) * min(1, 0.9 * step), noise(rng, 20) / 40**0.5
    resampler, out = Resampler(step), np.empty(500, np.complex64)
    first, count = resampler.needs(1001, 500)
    samples = (np.exp(2j * np.pi * np.outer((first + np.arange(count)) / step, cycles + 0.02)) @ sizes).astype(
        np.complex64
    )
    shift(samples, -0.02 * first / step, -0.02 / step)
    resampler.convert(samples, 1001, out)
    assert np.std(out - np.exp(2j * np.pi * np.outer(1001 + np.arange(500), cycles)) @ sizes) < 0.01


_DIGEST = """
import hashlib
import numpy as np
from rpnc.radio import amplify, demodulate
from tests.adaptive_channels import hop, send
from tests.channels import Path, slot

digest = hashlib.sha256()
for profile, snr_db in (("paper", 0.8), ("wide", 8), ("max", 28)):
    for b in (Path(cfo_hz=90), Path(doppler_hz=30)):
        samples = slot(np.random.default_rng(1), snr_db, {"a": Path(), "b": b}, profile)[0]
        digest.update(samples.tobytes() + repr(demodulate(samples, "up", 200, profile, separate=True)).encode())
rng = np.random.default_rng(1)
for a, b, snr_db in ((16, 16, 27), (6, 10, 18.6), (1, 4, 4.2)):  # close to the least SNR, where each bit tells
    up, sent = send(rng, {"a": a, "b": b}, snr_db, {"a": {"linewidth_hz": 3, "doppler_hz": 10, "fading": False}})
    down = hop(rng, [amplify(up, 200)], snr_db, [{}])
    relay = demodulate(up, "up", 200, "adaptive", separate=True)
    node = demodulate(down, "down", 200, "adaptive", role="a", own=sent["a"])
    digest.update(up.tobytes() + down.tobytes() + repr((relay, node)).encode())
print(digest.hexdigest())
"""


@pytest.mark.long
def test_kernels_give_the_same_bits_on_a_generic_cpu():
    def digest(**variables):
        return subprocess.check_output([sys.executable, "-c", _DIGEST], cwd=ROOT, env=os.environ | variables)

    assert digest() == digest(NUMBA_CPU_NAME="generic")
