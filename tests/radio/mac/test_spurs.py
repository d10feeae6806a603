"""Stations under interfering tones, in virtual time and on files."""

import numpy as np
import pytest

from rpnc.apps.pictures.fixed_slot import draw_slot
from rpnc.cli.status import _describe
from rpnc.lab.sim import Simulation, simulate
from rpnc.lab.virtual import VirtualDevice
from rpnc.profiles import get_profile
from rpnc.radio import RPNCSocket, modulate
from rpnc.radio.devices.base import Device, Tuning
from rpnc.radio.devices.recorder import Recorder
from rpnc.radio.mac.stream import SampleStream
from rpnc.radio.phy.spurs import SEARCH_EVERY_SLOTS
from rpnc.settings import Settings
from tests.channels import random_frame
from tests.pins import pinned
from tests.spurs import Source, SpurredSimulation, Tone

RATE_HZ, SLOT = 5e6, 50_000
TONE_HZ = RATE_HZ / 64
PILOT_HZ = 7 * TONE_HZ
SNR_DB = {"paper": 14, "wide": 20, "max": 35}


def delivered_share(profile, db, tone, slots=20):
    """Under the air's own tone, which lies so many of the waveform's tones from the carrier."""
    grid = get_profile(profile).grid
    values = {"profile": profile, "snr": SNR_DB[profile], "tone_db": db, "tone_hz": tone * grid.rate_hz / 64}
    got = simulate(Settings().updated(values | {"arq": False}), slots * grid.slot_s)
    return got["delivered_frames"] / (2 * slots * grid.max_frames)


@pytest.mark.parametrize(
    ("profile", "db", "tone"),
    [("paper", 10, 7), ("paper", 10, 0.001), ("paper", 0, -12.5), ("wide", 10, -21), ("max", 10, 13), ("max", -33, 13)],
)
def test_the_link_comes_up_under_a_tone_and_runs_at_its_full_rate(profile, db, tone):
    assert delivered_share(profile, db, tone) == pinned(1)


@pytest.mark.long
@pytest.mark.parametrize("profile", SNR_DB)
def test_no_level_or_place_falls_into_a_hole(profile):
    places = [0, 0.0002, 0.01, 0.3, 7, -21, 12, 7.5, -26, 27, 32]
    for index, db in enumerate(range(20, -46, -5)):
        for tone in places[index % 5 :: 5]:
            assert delivered_share(profile, db, tone) >= 0.9, (db, tone)


HARSH = {
    "drifting": {"tones": [Tone(PILOT_HZ, drift_hz_s=1e5)]},
    "with phase noise": {"tones": [Tone(PILOT_HZ, linewidth_hz=100)]},
    "swinging": {"tones": [Tone(PILOT_HZ, swing=0.9, swing_hz=50)]},
    "three": {"tones": [Tone(PILOT_HZ), Tone(-3 * PILOT_HZ), Tone(3.4 * TONE_HZ, 5)]},
    "two close together": {"tones": [Tone(PILOT_HZ), Tone(PILOT_HZ + 8000)]},
    "beside DC": {"tones": [Tone(5000)], "dc_db": 10},
    "clipped": {"tones": [Tone(7.3 * TONE_HZ)], "limit": 0.7},
}


@pytest.mark.parametrize("kind", HARSH)
def test_the_link_survives_a_harsher_tone(kind):
    sim = SpurredSimulation(**HARSH[kind])
    assert sim.start() and sim.delivered_share(20) >= 0.95
    dc_spurs = [level for level in sim.stations["a"].stream.spurs.levels if abs(level.cycles) < 1e-5]
    assert len(sim.stations["a"].stream.spurs.levels) - len(dc_spurs) == len(sim.tones)


def test_a_tone_may_appear_move_and_go_without_a_loss_of_sync():
    sim = SpurredSimulation([])
    assert sim.start()
    for tones, settling_slots in (([Tone(PILOT_HZ)], SEARCH_EVERY_SLOTS + 6), ([Tone(-1e6)], 6), ([], 4)):
        sim.tones[:] = tones
        sim.run(settling_slots * sim.grid.slot_s)
        assert sim.delivered_share(10) == 1
        for station in sim.stations.values():
            removed_hz = [level.cycles * RATE_HZ for level in station.stream.spurs.levels]
            assert removed_hz == pytest.approx([tone.hz for tone in tones], abs=20) and not station.drops["sync_lost"]


def test_the_status_shows_the_tones():
    sim = SpurredSimulation([Tone(-1e6)])
    assert sim.start()
    report = sim.stations["a"].status() | {"late_bursts": 0}
    assert report["interfering_tones"] == [{"offset_hz": -1_000_000, "level_dbfs": -4.0}]
    assert "-1000.0 kHz at -4.0 dBFS" in _describe("a", report)


def test_short_reads_and_an_overflow_do_no_harm(monkeypatch):
    rng, whole = np.random.default_rng(1), VirtualDevice.borrow
    monkeypatch.setattr(VirtualDevice, "borrow", lambda self, count: whole(self, min(count, rng.choice([1, 77, 9000]))))
    sim = SpurredSimulation([Tone(PILOT_HZ)])
    assert sim.start() and sim.delivered_share(10) == 1
    sim.freeze("relay", 0.3)
    sim.run(0.8)
    assert sim.stations["relay"].drops["device_overflow"] and sim.delivered_share(10) >= 0.9


def test_live_monitors_hear_every_frame():
    sim, heard = Simulation(Settings().updated({"snr": 14, "tone_db": 10, "tone_hz": PILOT_HZ})), []
    assert sim.start()
    for link in ("up", "down"):
        sim.add("monitor", link=link).observers.append(heard.append)
    sim.run(0.2)
    assert {frame.status for frame in heard} == {"ok"} and len(heard) >= 3 * 18


@pytest.mark.parametrize("bursts", [1, 6])
@pytest.mark.parametrize(("role", "link"), [("a", "up"), ("relay", "down")])
def test_a_file_gives_every_burst_from_the_first_to_the_last(tmp_path, role, link, bursts):
    rng = np.random.default_rng(1)
    frames = [random_frame(rng, role) for _ in range(bursts)]
    parts = [part for frame in frames for part in (np.zeros(rng.integers(100, 5000)), modulate(frame, role))]
    samples = np.concatenate(parts)
    samples += 0.03 * rng.standard_normal(2 * samples.size).view(complex)
    samples += Source([Tone(PILOT_HZ)], RATE_HZ).take(samples.size)
    samples.astype(np.complex64).tofile(tmp_path / "x.cf32")
    with RPNCSocket("monitor", f"file:{tmp_path}/x.cf32", link=link, metadata=False) as sock:
        assert [bytes(packet) for packet in sock.sniff()] == frames


class Lender(Device):
    """Lends read-only samples."""

    live = False

    def __init__(self, samples):
        super().__init__(Tuning("monitor", RATE_HZ, 1e9, None))
        self._samples, self._given = samples.view(), 0
        self._samples.flags.writeable = False

    def borrow(self, count):
        self._given += count
        return self._given - count, self._samples[self._given - count : self._given]

    def recv(self, out):
        time, out[:] = self.borrow(out.size)
        return time, out.size

    def now(self):
        return self._given

    send = close = lambda self, *_: None


def read_through(device, slots):
    stream, pieces = SampleStream(device, 2 * SLOT + 4096), []
    for low in range(0, slots * SLOT, SLOT):
        stream.fill(low, low + SLOT)
        pieces.append(stream.view(low, low + SLOT).copy())
    return np.concatenate(pieces)


def test_without_a_tone_the_samples_are_untouched():
    rng, slots = np.random.default_rng(1), SEARCH_EVERY_SLOTS + 4
    samples = (0.01 * rng.standard_normal(2 * slots * SLOT, np.float32)).view(np.complex64) + np.complex64(0.1)
    burst = modulate(random_frame(rng, "a"))
    samples.reshape(slots, SLOT)[:, : burst.size] += burst
    assert np.array_equal(read_through(Lender(samples), slots), samples)


def test_lent_memory_and_a_recording_keep_the_tone(tmp_path):
    samples = Source([Tone(1e6)], RATE_HZ).take(3 * SLOT)
    recorder = Recorder(Lender(samples), tmp_path / "x.cf32", False, get_profile("paper"), "up")
    for device in (Lender(samples), recorder):
        assert np.abs(read_through(device, 3)).max() < 1e-3
    recorder.close()
    assert np.array_equal(np.fromfile(tmp_path / "x.cf32", np.complex64), samples)


def test_the_picture_of_a_slot_marks_a_tone_that_was_taken_out():
    sim, seen = Simulation(Settings().updated({"tone_db": 10, "tone_hz": -1e6})), []
    assert sim.start()
    monitor = sim.add("monitor", link="up")
    monitor.on_burst = lambda samples, start, burst: seen.append((samples.copy(), start, burst))
    assert sim.run(0.1, lambda: seen)
    spectrum = draw_slot("", *seen[0], monitor.stream.spurs.levels).axes[0]
    (mark,) = [line for line in spectrum.lines if line.get_label() == "Tone taken out: -1.00 MHz, -4 dBFS"]
    assert mark.get_xdata()[0] == pytest.approx(-1, abs=0.001)
