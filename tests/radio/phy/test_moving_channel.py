"""A channel that moves within a burst."""

import numpy as np
import pytest

from rpnc import wire
from rpnc.lab.sim import simulate
from rpnc.profiles import PROFILES
from rpnc.radio import demodulate
from rpnc.radio.phy import modulator
from rpnc.radio.phy.burst import Burst
from rpnc.radio.phy.control import Control
from rpnc.radio.phy.curves import fit_curves
from rpnc.radio.phy.decoder import Decoder
from rpnc.radio.phy.refit import observe
from rpnc.settings import Settings
from tests.channels import START, Path, frame_loss, slot
from tests.pins import pinned
from tests.radio.phy.test_kernels import noise


def test_observe_is_least_squares_on_each_tone_of_each_block():
    rng = np.random.default_rng(1)
    rows, points = noise(rng, 45, 52), [noise(rng, 20, 48), noise(rng, 43, 48)]
    channels = [(noise(rng, 6, 48), noise(rng, 48)) for _ in points]
    changes, misfit = observe(rows, points[0], channels[0], points[1], channels[1])
    assert changes.shape == (2, 5, 48)
    turned = [
        np.pad(x, ((0, 48 - len(x)), (0, 0))) * channel[1][:, None] for x, channel in zip(points, channels, strict=True)
    ]
    for block, tone in np.ndindex(5, 48):
        symbols = slice(8 * block, 8 * block + 8)
        sent = np.array([x[symbols, tone] for x in turned]).T
        error = rows[symbols, tone] - sent @ [response[block, tone] for response, _ in channels]
        with_ridge = np.vstack([sent, 0.05**0.5 * np.eye(2)])
        change, (left,), _, _ = np.linalg.lstsq(with_ridge, np.pad(error, (0, 2)), rcond=None)
        assert changes[:, block, tone] == pytest.approx(change, abs=1e-3)
        assert misfit[block, tone] == pytest.approx(left / (6 if block < 3 else 7), abs=1e-3)


def test_curves_are_weighted_polynomial_fits_that_reach_past_the_blocks():
    rng = np.random.default_rng(1)
    times, trust = np.arange(40) / 30, rng.uniform(0.2, 1, 30)
    blocks = noise(rng, 48, 4) @ np.vander(times[:30], 4).T * 100 + 0.01 * noise(rng, 48, 30)
    plain = np.vander(times, 4) @ np.polyfit(times[:30], blocks.T, 3, w=trust**0.5)
    assert fit_curves(blocks, trust, 40) == pytest.approx(plain.T, abs=0.01)


def test_the_curves_of_a_still_channel_are_flat():
    blocks = 1 + noise(np.random.default_rng(1), 48, 64).astype(complex)
    assert fit_curves(blocks, np.ones(64), 70) == pytest.approx(np.tile(blocks.mean(axis=1)[:, None], 70))


def test_a_downlink_whose_tones_turn_over_is_followed():
    assert frame_loss(20, {"relay": Path(doppler_hz=20)}, slots=150) <= 0.01


def test_a_collision_is_separated_while_it_moves():
    assert frame_loss(20, {"a": Path(doppler_hz=20), "b": Path(doppler_hz=20)}, separate=True) <= 0.1


def test_users_with_different_numbers_of_frames_are_followed():
    rng, paths = np.random.default_rng(1), {"a": Path(doppler_hz=20), "b": Path(doppler_hz=20)}
    for _ in range(5):
        samples, sent = slot(rng, 45, paths, "max", {"a": 3, "b": 9})
        assert demodulate(samples, "up", START, "max").frames[3:] == sent["b"][3:]


def test_the_control_block_survives_a_refit_that_is_cut_short():
    rng, profile, control = np.random.default_rng(1), PROFILES["paper"], Control(0xBEEF, 7)
    burst = modulator.burst([wire.BEACON], "relay", profile.mode, control=control)
    for _ in range(10):
        samples = Path(linewidth_hz=100).carry(burst, rng, 5e6, 43_000) + 0.02 * noise(rng, 43_000)
        samples[5000:7000] += 0.4 * noise(rng, 2000)
        decoder = Decoder(Burst(samples.astype(np.complex64), "down", START, profile.grid, profile.mode))
        assert not decoder.frames[0].good and decoder.control() == control


@pytest.mark.parametrize(
    ("settings", "seconds", "frames", "most_loss"),
    [
        ({"snr": 20, "fading": True, "doppler_hz": 20}, 1, 199, 0.1),
        ({"snr": 30, "fading": True, "doppler_hz": 5}, 3, 600, 0.01),
        ({"snr": 35, "profile": "max", "doppler_hz": 5}, 0.15, 846, 0.1),
    ],
)
def test_the_link_holds_in_a_room_where_people_walk(settings, seconds, frames, most_loss):
    result = simulate(Settings().updated({"channel": "rayleigh", **settings}), seconds)
    assert result["delivered_frames"] == pinned(frames) and result["frame_loss"] <= most_loss
