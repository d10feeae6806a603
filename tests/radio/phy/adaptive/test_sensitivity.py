"""The SNR that each kind of burst needs, and what a channel may do to it."""

import numpy as np
import pytest

from rpnc.radio import amplify, demodulate, modulate
from tests.adaptive_channels import amplified_loss, decoded_loss, losses
from tests.adaptive_sensitivity import CASES
from tests.air.bench import Bench
from tests.channels import MOST_LOSS, random_frame, rayleigh

# Deep fades decide the fading case, so a few slots say nothing of it.
QUICK_CASES = [label for label in CASES if "fading" not in label]


@pytest.mark.parametrize("label", QUICK_CASES)
def test_sensitivity(label):
    case = CASES[label]
    assert case.loss(case.snr_db, 10) <= MOST_LOSS


def test_each_further_frame_needs_a_little_more_snr():
    for frames in range(1, 17):
        shannon_db = 10 * np.log10((2 ** (frames * 12288 / (589 * 48)) - 1) * 52 / 64)
        assert decoded_loss({"b": frames}, shannon_db + 3.2, 1) == 0
        assert decoded_loss({"b": frames}, shannon_db, 1) == 1


def tone(level_db, cycles):
    return lambda x, rng: x + 0.2 * 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles * np.arange(x.size))


def other_radio(x, rng):
    """As strong as the signal, for a tenth of the burst."""
    x[20_000:24_800] += 0.2 * 0.5**0.5 * rng.standard_normal(9600, np.float32).view(np.complex64)
    return x


@pytest.mark.parametrize(
    ("frames", "snr_db", "path"),
    [
        (16, 25, {"linewidth_hz": 10}),
        (8, 14, {"linewidth_hz": 100}),
        (1, -2.5, {"linewidth_hz": 100}),
        (12, 22, {"doppler_hz": 50, "fading": False}),
        (16, 25, {"ppm": 4}),
        (16, 25, {"ppm": -100, "cfo_hz": 258_500}),
        (1, -2, {"ppm": 25, "cfo_hz": -64_625}),
        (2, 1, {"cfo_hz": 39_000}),
        (2, 1, {"cfo_hz": -468_000}),
        (16, 25, {"delay": -29}),
        (16, 25, {"delay": 29.5}),
        (12, 24, {"taps": lambda rng: np.eye(11)[0] + 0.5j * np.eye(11)[10]}),
    ],
)
@pytest.mark.parametrize("role", ["a", "relay"])
def test_one_sender_through_a_hard_channel(role, frames, snr_db, path):
    assert decoded_loss({role: frames}, snr_db, 3, {role: path}) <= MOST_LOSS


@pytest.mark.parametrize(
    ("counts", "snr_db", "paths"),
    [
        ({"a": 8, "b": 1}, 0, {"a": {"gain_db": 20}}),  # the faster one must go first
        ({"a": 4, "b": 4}, 6, {"b": {"gain_db": 8}}),
        ({"a": 1, "b": 2}, 4, {"a": {"cfo_hz": 6500}, "b": {"cfo_hz": -6500}}),
        ({"a": 1, "b": 8}, 14, {"a": {"delay": 0}, "b": {"delay": 8.3}}),
        ({"a": 8, "b": 1}, 14, {"a": {"ppm": 5}, "b": {"ppm": -5}}),
        ({"a": 4, "b": 1}, 10, {"a": {"taps": rayleigh}, "b": {"taps": rayleigh}}),
        ({"a": 8, "b": 1}, 14, {role: {"phase_deg": 0, "delay": 0, "cfo_hz": 0} for role in "ab"}),
    ],
)
def test_cancelling_through_hard_channels(counts, snr_db, paths):
    assert decoded_loss(counts, snr_db, 3, paths) == 0


@pytest.mark.parametrize(
    ("counts", "snr_db", "path"),
    [
        ({"a": 1, "b": 1}, 3, {}),
        ({"a": 16, "b": 3}, 29.5, {}),
        ({"a": 12, "b": 12}, 26, {"linewidth_hz": 10}),
        ({"a": 8, "b": 8}, 23, {"doppler_hz": 30, "fading": False}),
        ({"a": 12, "b": 12}, 25, {"ppm": 40, "cfo_hz": -103_400}),
    ],
)
def test_amplifying_through_hard_channels(counts, snr_db, path):
    assert amplified_loss(counts, snr_db, 2, path) <= MOST_LOSS


@pytest.mark.parametrize(
    "spoil",
    [lambda x, rng: x + 0.1, lambda x, rng: x * 1e-4, lambda x, rng: x * 1e4, tone(0, 0.1093), tone(10, -0.33)],
    ids=["DC", "faint", "loud", "a tone", "a strong tone"],
)
def test_what_a_radio_adds_costs_no_frames(spoil):
    assert decoded_loss({"a": 8, "b": 1}, 15, 2, spoil=spoil) == 0
    assert amplified_loss({"a": 8, "b": 8}, 20, 2, spoil=spoil) == 0


def test_another_radios_burst_costs_only_the_frames_under_it():
    assert 0 < decoded_loss({"a": 12}, 25, 3, spoil=other_radio) <= 2 / 12


def test_amplifying_holds_with_the_airs_b210s():
    rng = np.random.default_rng(1)
    sent = {role: [random_frame(rng, role) for _ in range(10)] for role in "ab"}

    def through_air(burst, seed, snr_db):
        bench = Bench(hardware="b210", snr=snr_db, ppm=0, latency_ms=0, seed=seed)
        bench.send(burst, 1000 - round((bench.sender.pipeline_samples + bench.receiver.pipeline_samples) / 2))
        return bench.read(52_000)

    # Each of these two has its own noise, so each is 3 dB cleaner than their sum.
    up = through_air(modulate(sent["a"], "a", "adaptive"), 1, 33)
    up += through_air(modulate(sent["b"], "b", "adaptive"), 2, 33)
    got = demodulate(through_air(amplify(up, 1000), 3, 30), "down", 1000, "adaptive", role="a", own=sent["a"])
    assert not any(losses(got.frames, sent["b"]))
