"""Radios with a long latency to and from the host, under the whole stack in virtual time."""

import pytest

from rpnc.lab.settled import run_for_mbit_s
from rpnc.lab.sim import Simulation
from rpnc.settings import Settings
from tests.pins import pinned
from tests.radio.mac.adaptive.support import check_order
from tests.support import long


def network(**values):
    return Simulation(Settings().updated({"snr": 25} | values))


def warnings(sim):
    return {role: list(station.status()["warnings"]) for role, station in sim.stations.items()}


def frames_delivered(sim, seconds):
    before = sum(len(traffic.numbers) for traffic in sim.traffic.values())
    sim.run(seconds)
    return sum(len(traffic.numbers) for traffic in sim.traffic.values()) - before


@pytest.mark.parametrize(("profile", "latency_ms"), [("wide", 2), ("wide", 5), ("paper", 6)])
def test_a_station_learns_how_long_a_burst_takes_to_reach_its_radio(profile, latency_ms):
    sim = network(profile=profile, latency_ms=latency_ms)
    assert sim.start()
    sim.run(0.1)
    late = [station.drops["late_burst"] for station in sim.stations.values()]
    slots = 150
    assert frames_delivered(sim, slots * sim.grid.slot_s) > 0.9 * 2 * sim.grid.max_frames * slots
    assert [station.drops["late_burst"] for station in sim.stations.values()] == late


@pytest.mark.parametrize(
    ("values", "mbit_s"),
    [
        ({"profile": "paper"}, 1.176),
        long({"profile": "adaptive,slot=2ms", "snr": 20}, 5.88),
        long({"profile": "wide"}, 7.7),  # the ARQ's window lasts for only part of the round trip
        long({"profile": "max", "snr": 36}, 7.53),
        long({"profile": "adaptive", "snr": 20}, 11.76),
        long({"profile": "adaptive,rate=10M,slot=1ms", "snr": 10}, 4.54),
        long({"profile": "rate=20M,slot=1.2ms,modulation=qpsk"}, 8.16),
    ],
    ids=str,
)
def test_the_link_works_at_the_longest_latency_that_is_promised(values, mbit_s):
    sim = network(latency_ms=20, **values)
    assert sim.start()
    sim.run(0.9)
    assert run_for_mbit_s(sim, 0.6) == pinned(mbit_s)
    assert not any(warnings(sim).values()) and all(station.status()["pace"] == 1 for station in sim.stations.values())
    check_order(sim)


@pytest.mark.parametrize(("profile", "latency_ms"), [("paper", 50), long("adaptive,slot=2ms", 35)])
def test_a_longer_one_is_named_and_the_host_is_not_blamed(profile, latency_ms):
    sim = network(profile=profile, latency_ms=latency_ms)
    sim.run(3.5)
    assert warnings(sim)["relay"] == ["latency"]
    assert "under 20 ms" in sim.stations["relay"].status()["warnings"]["latency"]


@pytest.mark.long
def test_a_node_whose_samples_come_too_late_names_that():
    sim = network()
    sim.devices["a"].latency_s = 0.15
    sim.run(3)
    assert warnings(sim)["a"] == ["latency"]


@pytest.mark.long
def test_a_node_whose_bursts_always_come_late_names_that(monkeypatch):
    sim = network()
    device = sim.devices["a"]
    monkeypatch.setattr(device, "send", lambda time, samples: device.report("late", time))
    sim.run(4)
    assert warnings(sim)["a"] == ["latency"]


@pytest.mark.long
def test_a_jittery_host_fills_its_transmitter_beyond_the_latency():
    sim = network(profile="rate=8M,slot=3.2ms,modulation=qpsk", latency_ms=15, arq=False)
    assert sim.start()
    for _ in range(2):
        before = sim.stations["relay"].slots.copy()
        for _ in range(10):
            sim.freeze("a", 0.01)
            sim.run(0.1)
    assert (sim.stations["relay"].slots - before).keys() == {"up_collision", "down_xor"}
