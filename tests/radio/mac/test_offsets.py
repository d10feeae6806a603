"""Whole networks and monitors whose oscillators are far apart, in virtual time."""

import itertools

import numpy as np
import pytest

from rpnc.lab.sim import Simulation
from rpnc.radio import RPNCSocket
from rpnc.settings import Settings
from tests.channels import Path, expected, slot

HIGH_CARRIERS = {"uplink": 5.8e9, "downlink": 5.2e9}
SLOW = {"profile": "paper,rate=2M,slot=25ms"}
SLOTS = 20


def started(a, b, relay, **values):
    sim = Simulation(Settings().updated({"ppm_a": a, "ppm_b": b, "ppm_relay": relay, "arq": False} | values))
    up_s = sim.start()
    assert up_s and up_s < 2
    return sim


def fills_every_slot(sim):
    before = {role: len(traffic.numbers) for role, traffic in sim.traffic.items()}
    sim.run((SLOTS + 0.5) * sim.grid.slot_s)
    return all(len(sim.traffic[role].numbers) - count >= SLOTS * sim.grid.max_frames for role, count in before.items())


@pytest.mark.parametrize("ppms", list(itertools.product((25, -25), repeat=3)), ids=str)
def test_each_oscillator_may_be_25_ppm_off(ppms):
    sim = started(*ppms, snr=4)
    assert fills_every_slot(sim) and max(sim.arrival_differences_s) < 30e-9
    a_ppm, _, relay_ppm = ppms
    assert sim.stations["a"].status()["cfo_hz"]["relay"] == pytest.approx(2185 * (relay_ppm - a_ppm), abs=15)


@pytest.mark.parametrize(
    ("ppms", "values"),
    [
        ((10, -10, -10), HIGH_CARRIERS),
        ((-10, -10, 10), SLOW),
        ((36, -36, 0), SLOW | {"uplink": 5.2e9, "downlink": 5.2e9 - 1e7}),  # 6 tones
        ((50, 50, -50), {}),
        ((25, -25, -25), {"profile": "wide", "snr": 11}),
        ((25, 25, -25), {"profile": "max", "snr": 31}),
        ((-25, -25, 25), {"profile": "max", "snr": 35, "channel": "rayleigh"}),
        ((25, -25, -25), {"correlation": "standard"}),
        pytest.param((25, -25, -25), {"correlation": "exhaustive"}, marks=pytest.mark.long),
        ((25, -25, -25), {"sync": "paper"}),
        ((25, -25, -25), {"sync": "paper", "profile": "wide"}),
    ],
    ids=str,
)
def test_other_settings_run_at_their_full_rate_too(ppms, values):
    assert fills_every_slot(started(*ppms, **values))


@pytest.mark.parametrize(("ppm", "window", "cut"), [(50, 10, "cut to 2"), (20, 10, None), (5, 100, None)])
def test_the_papers_window_is_cut_only_where_a_large_drift_would_lose_the_relay(caplog, ppm, window, cut):
    started(ppm, ppm, 0, sync="paper", sync_window=window)
    assert cut in caplog.text if cut else "sync_window" not in caplog.text


@pytest.mark.parametrize("new_ppm", [-10, 25])
def test_a_relay_is_replaced_by_one_with_another_oscillator(new_ppm):
    """It takes over the old one's slots, so only its carrier shows that it is new."""
    sim = started(10, -25, -25)
    old_time = sim.devices["relay"].radio.time_at(sim.now_s)
    sim.remove("relay")
    sim.medium.change(sim.settings.updated({"ppm_relay": new_ppm}).air)
    sim.add("relay")
    radio = sim.devices["relay"].radio
    step = round(old_time - radio.time_at(sim.now_s))
    radio.start += step
    radio.position += step
    sim.run(1)
    assert fills_every_slot(sim)
    assert all(abs(measured.timing_samples) < 0.1 for measured in map(sim.stations["relay"].measured.get, "ab"))
    assert sim.stations["a"]._locked.tracker.stretch == pytest.approx((10 - new_ppm) * 1e-6, abs=1e-6)


@pytest.mark.parametrize("link", ["up", "down"])
@pytest.mark.parametrize("values", [{"snr": 4}, {"profile": "max", "snr": 33}, SLOW], ids=str)
def test_a_live_monitor_has_an_oscillator_of_its_own(link, values):
    sim, heard = started(-20, 20, 50, ppm=0, **values), []
    sim.add("monitor", link=link).observers.append(heard.append)
    sim.run((SLOTS + 2) * sim.grid.slot_s)
    assert len(heard) >= SLOTS * sim.grid.max_frames * (2 if link == "up" else 1)
    assert {frame.status for frame in heard} == {"ok"}
    cfo_hz = 50e-6 * sim.settings.radio.carrier_hz(link)
    assert [frame.levels.cfo_hz for frame in heard] == pytest.approx([cfo_hz] * len(heard), abs=15)


@pytest.mark.parametrize(("role", "link"), [("b", "up"), ("relay", "down")])
def test_each_burst_of_a_file_may_have_other_offsets(tmp_path, role, link):
    """A file's centre may be wrong or corrected, so the carrier says nothing of the clock."""
    rng = np.random.default_rng(1)
    offsets = [(110e3, -50), (110e3, -50), (-460e3, 0), (0, 50), (39e3, 0), (-78_125, 36), (156_250, -70), (0, 0)]
    slots = [slot(rng, 6, {role: Path(cfo_hz=cfo_hz, ppm=ppm)}) for cfo_hz, ppm in offsets]
    np.concatenate([samples for samples, _ in slots]).tofile(tmp_path / "x.cf32")
    with RPNCSocket("monitor", f"file:{tmp_path}/x.cf32", link=link) as sock:
        packets = sock.sniff()
    assert [[bytes(packet.payload)] for packet in packets] == [expected(sent) for _, sent in slots]
    assert [packet.cfo_hz for packet in packets] == pytest.approx([cfo_hz for cfo_hz, _ in offsets], abs=10)
