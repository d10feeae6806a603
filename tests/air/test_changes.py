"""A running air whose settings change."""

import contextlib

import numpy as np
import pytest

from rpnc import RPNCError
from rpnc.air.server import AirServer
from rpnc.settings import Settings
from tests.air.bench import RATE_HZ, Bench, air

TONE = np.full(400, 0.2)


def change(bench, **values):
    bench.medium.change(Settings(air=bench.medium.settings).updated(values).air)


def losses(bench, steps):
    """Whether each burst was lost. Each follows one change."""
    lost = []
    for values in steps:
        change(bench, **values)
        before = bench.medium.counts["lost_bursts"]
        bench.send(TONE)
        lost.append(bench.medium.counts["lost_bursts"] > before)
    return lost


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("gain_a_db", (-1, -2)),
        ("gain_b_db", (-1, -2)),
        ("delay_a_samples", (1, 2)),
        ("doppler_hz", (1, 2)),
        ("channel", ("rician", "flat")),
        ("loss", (0.3000001, 0.3)),
        ("dc_db", (-30, -40)),
    ],
)
def test_losses_go_on_through_a_change(name, values):
    steady = losses(Bench(loss=0.3, channel="rayleigh"), [{}] * 20)
    assert 0 < sum(steady) < 20
    assert losses(Bench(loss=0.3, channel="rayleigh"), [{name: value} for value in values] * 10) == steady


def test_a_new_seed_draws_anew():
    bench = Bench(loss=0.3)
    losses(bench, [{}] * 5)
    assert losses(bench, [{"seed": 2}] * 20) == losses(Bench(loss=0.3, seed=2), [{}] * 20)


def test_noise_fading_and_oscillators_go_on_through_a_change():
    def heard(**changes):
        bench = Bench(channel="rayleigh", fading=True, doppler_hz=50, linewidth_hz=100, wander=1, phase_noise_deg=1)
        bench.send(TONE)
        first = bench.read(4096).copy()
        change(bench, **changes)
        bench.send(TONE, 5000)
        return np.concatenate([first, bench.read(4096)])

    np.testing.assert_array_equal(heard(gain_b_db=-3, delay_b_samples=9), heard())


def tap(bench, time):
    """The channel, by a tone that is sent at that time."""
    bench.send(TONE, time)
    bench.receiver.position = bench.receiver.start + time
    return bench.read(1000)[350] / 0.2


def test_a_new_doppler_shift_changes_the_fadings_speed_and_not_its_state():
    bench = Bench(channel="rayleigh", fading=True, doppler_hz=5, snr=100, ppm=0)
    before = tap(bench, 5_000_000)
    change(bench, doppler_hz=0)
    assert tap(bench, 6_000_000) == pytest.approx(before, abs=0.01)
    change(bench, doppler_hz=7)
    assert tap(bench, 6_002_000) == pytest.approx(before, abs=0.03)
    assert tap(bench, 6_500_000) != pytest.approx(before, abs=0.1)


def test_a_change_does_not_read_the_channel_file_again(tmp_path):
    path = tmp_path / "room.npy"
    np.save(path, np.fft.fft([1, 0, 0.5j], 64))
    bench = Bench(channel=path, snr=100, ppm=0)
    before = tap(bench, 1000)
    path.unlink()
    with pytest.raises(RPNCError, match="cannot read"):
        change(bench, channel=tmp_path / "missing.npy")
    bench.medium.precompile()
    change(bench, gain_a_db=-6.0206, fading=True)
    assert tap(bench, 10_000) == pytest.approx(before / 2, abs=0.01)


def test_the_status_has_the_loss_the_gains_and_every_other_change():
    with contextlib.closing(AirServer("test-changes", air(loss=0.1), RATE_HZ)) as server:
        server.medium.change(air(loss=0.2, gain_b_db=-6, channel="rician"))
        status = server.status()
    assert (status["loss"], status["gain_a_db"], status["gain_b_db"]) == (0.2, 0, -6)
    assert status["settings"] == {"loss": 0.2, "gain_b_db": -6, "channel": "rician"}
