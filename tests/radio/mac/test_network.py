"""Synchronisation, the MAC and the monitor, in virtual time."""

import random

import numpy as np
import pytest
from scapy.layers.inet import TCP

from rpnc import wire
from rpnc.lab.sim import Simulation, simulate
from rpnc.lab.virtual import VirtualDevice, VirtualNetwork
from rpnc.layers import RPNC, RPNCRadio
from rpnc.radio.mac import station
from rpnc.radio.mac.clock import WindowedClock
from rpnc.radio.phy import modulator
from rpnc.radio.sockets.outbox import Outbox
from rpnc.settings import Settings
from tests.pins import pinned
from tests.support import ether, long, shared


def settings(**values):
    return Settings().updated(values)


def started(**values):
    sim = Simulation(settings(**values))
    assert sim.start()
    return sim


def test_pnc_fills_every_slot_and_doubles_ts():
    pnc, ts = (simulate(settings(snr=14, scheme=scheme, arq=False), 1) for scheme in ("pnc", "ts"))
    assert (pnc["goodput_mbit_s"], ts["goodput_mbit_s"]) == (1.176, 0.588) and not pnc["drops"] and not ts["drops"]


def test_a_run_repeats_exactly():
    one, other = (simulate(settings(snr=0.6, loss=0.1), 1) | {"times_real_time": 0} for _ in range(2))
    assert one == other and one["goodput_mbit_s"] == pinned(0.876)


@pytest.mark.parametrize("scheme", ["pnc", "ts"])
@pytest.mark.parametrize(
    "profile", ["wide", "max", "max,slot=5.7ms", "wide,rate=12.5M,slot=5.12ms,code=2/3", "slot=50ms,frames=1"]
)
def test_every_profile_runs_at_its_full_rate(profile, scheme):
    chosen = settings(profile=profile, scheme=scheme, snr=36)
    got = simulate(chosen, 60 * chosen.radio.modem.grid.slot_s)
    assert got["delivered_frames"] >= 0.97 * 60 * chosen.radio.modem.grid.max_frames * (2 if scheme == "pnc" else 1)
    assert not got["corrupt_frames"] and not got["drops"]


def test_a_noiseless_link_loses_nothing_however_the_stream_is_chunked(monkeypatch):
    rng, whole = random.Random(1), VirtualDevice.borrow
    monkeypatch.setattr(
        VirtualDevice, "borrow", lambda self, count: whole(self, min(count, rng.choice([1, 77, 5000, 10**6])))
    )
    got = simulate(settings(snr=100, arq=False), 1)
    assert got["delivered_frames"] == 200 and not got["drops"]


@pytest.mark.parametrize("correlation", ["standard", "exhaustive"])
@pytest.mark.parametrize("profile", ["paper", long("adaptive")])
def test_the_other_correlations_find_each_burst_and_hold_the_link(monkeypatch, correlation, profile):
    """Where the search finds nothing, a station goes by its slot clock. So the goodput alone would prove nothing."""
    sim, searches, whole_search = started(correlation=correlation, profile=profile), [], station.search

    def search(samples, low, high, link, exhaustive, cfo_cycles):
        places = [at + 1 for at in whole_search(samples, low, high, link, exhaustive, cfo_cycles)]
        searches.append((exhaustive, places))
        return places

    def went_by_its_search():
        """After each step. The sample that was added tells a found place from the clock's."""
        if searches and (heard := sim.stations[sim.stepping].heard):
            exhaustive, places = searches[-1]
            outcomes.append(exhaustive == (correlation == "exhaustive") and heard.start in places)
        searches.clear()

    outcomes, frames_before = [], len(sim.traffic["a"].numbers)
    monkeypatch.setattr(station, "search", search)
    sim.run(0.2, went_by_its_search)
    assert len(outcomes) >= 3 * 19 and all(outcomes)
    assert len(sim.traffic["a"].numbers) - frames_before >= 20  # one in each slot, at the least


@pytest.mark.parametrize(
    ("values", "mbit_s"),
    [
        ({"channel": "rayleigh", "doppler_hz": 2, "snr": 12}, 1.176),
        ({"channel": "rician", "fading": True}, 1.176),
        ({"channel": "csi", "snr": 14}, 1.176),
        (
            {"linewidth_hz": 10, "dc_db": -10, "iq_gain_db": 0.5, "iq_phase_deg": 3, "clip_db": 9, "adc_bits": 6}
            | {"snr": 8},
            1.176,
        ),
        ({"tone_db": -10, "snr": 14}, 1.176),
    ],
    ids=["rayleigh", "rician", "csi", "poor radios", "tone"],
)
def test_the_link_survives_a_harsh_air(values, mbit_s):
    values = values | ({"channel": shared("csi/atheros.npy")} if values.get("channel") == "csi" else {})
    assert simulate(settings(**values), 1)["goodput_mbit_s"] == pinned(mbit_s)


@pytest.mark.parametrize(
    ("values", "limit_ns"),
    [({}, 20), ({"reference_gap": 10, "forward": False, "arq": False}, 60), ({"sync": "paper"}, 300)],
)
def test_a_and_b_arrive_together(values, limit_ns):
    assert simulate(settings(snr=14, **values), 2)["arrival_difference_p90_ns"] <= limit_ns


def test_the_papers_rule_moves_by_the_floor_of_a_windows_mean():
    clock = WindowedClock(1000, 0, 0, 3)
    for slot, error in ((1, 0), (2, -1), (3, 0)):
        assert clock.boundary(slot) == (1000 * slot, 0.0)
        clock.observe(slot, error, 10)
    assert clock.boundary(4) == (3999, 0.0)


@pytest.mark.parametrize(("delay_a", "delay_b", "profile"), [(0, 400, "paper"), (400, 123.4, "wide")])
def test_ranging_finds_any_delay_and_evens_the_powers(delay_a, delay_b, profile):
    sim = started(delay_a_samples=delay_a, delay_b_samples=delay_b, gain_a_db=15, snr=18, profile=profile)
    sim.run(60 * sim.grid.slot_s)
    relay = sim.stations["relay"]
    assert all(abs(relay.measured[role].timing_samples) < 0.1 for role in "ab") and not relay.drops
    assert relay.measured["a"].snr_db - relay.measured["b"].snr_db == pytest.approx(2, abs=1.5)


def test_a_joining_node_does_not_disturb_the_other():
    sim = started(arq=False, delay_b_samples=300, gain_b_db=20)
    sim.remove("b")
    sim.run(1.5)
    before = sim.stations["relay"].slots["up_idle"]
    sim.add_node("b")
    assert sim.run(1, sim.is_up) and not sim.run(0.3)
    assert not sim.stations["relay"].drops and sim.stations["relay"].slots["up_idle"] == before


@pytest.mark.parametrize("seed", range(4))
def test_acquisition_takes_under_a_second_at_3_db_and_10_ppm(seed):
    sim = Simulation(settings(snr=3, ppm_a=10, ppm_b=-10, ppm_relay=(-10, 10)[seed % 2], seed=seed))
    assert sim.start() < 1 and len(sim.traffic["a"].numbers) > 10


@pytest.mark.parametrize("values", [{}, {"dc_db": 10}, {"tone_db": 10}, {"tone_db": 0, "tone_hz": 156250, "snr": 60}])
def test_nothing_locks_on_noise_dc_or_a_tone(values):
    network, heard = VirtualNetwork(settings(**values)), []
    node = network.add("a", Outbox())
    network.add("monitor", link="up").observers.append(heard.append)
    assert not network.run(2, lambda: node.state != "init") and not heard and not network.medium.counts


@pytest.mark.parametrize(("latency_s", "lead_slots"), [(0.0, 0), (0.005, 1), (0.034, 4)])
def test_the_lead_follows_the_hosts_latency_and_loses_no_slots(latency_s, lead_slots):
    sim = Simulation(settings(arq=False))
    for device in sim.devices.values():
        device.latency_s = latency_s
    sim.start()
    sim.run(0.3)
    before = len(sim.traffic["b"].numbers)
    sim.run(1)
    assert len(sim.traffic["b"].numbers) - before == 100 and sim.stations["a"].status()["lead_slots"] == lead_slots


def test_a_jittery_host_soon_loses_no_slots():
    sim, rng = started(arq=False), random.Random(1)
    for seconds in (1, 2):
        before = sim.stations["relay"].slots.copy()
        for _ in range(10 * seconds):
            for role in sim.devices:
                sim.freeze(role, rng.uniform(0.022, 0.025))
            sim.run(0.1)
    assert (sim.stations["relay"].slots - before).keys() == {"up_collision", "down_xor"}


def test_a_busy_relay_loses_nothing_to_a_stall_and_then_sheds_its_delay():
    sim = started(arq=False)
    got = sim.traffic["b"]
    sim.freeze("relay", 0.06)
    sim.run(0.2)
    assert got.delays_s[-1] > 0.07
    sim.run(1)
    assert got.delays_s[-1] < 0.045 and got.numbers == list(range(len(got.numbers)))


def test_a_fixed_lead_is_kept():
    assert [simulate(settings(lead_slots=lead), 0.2)["delay_median_ms"] for lead in (0, 1)] == pytest.approx(
        [30, 50], abs=1
    )


def test_a_restarted_node_does_not_subtract_the_wrong_frame(monkeypatch):
    network, outboxes, got = VirtualNetwork(settings(lead_slots=2)), {"a": Outbox(), "b": Outbox()}, []
    outboxes["a"].deliver = lambda frames, *_: got.extend(frames)
    network.add("relay")
    a, b = (network.add(role, outbox) for role, outbox in outboxes.items())
    assert network.run(1, lambda: a.state == b.state == "sync")
    for outbox in outboxes.values():
        outbox.put(bytes(RPNC() / ether()), a.slot + 6, 1)
    modulate = modulator.burst

    def as_from_another_life(frames, role, *arguments, **options):
        if role == "a":
            frames = [bytes(RPNC(slot_a=RPNC(frame).slot_a) / ether(b"another life")) for frame in frames]
        return modulate(frames, role, *arguments, **options)

    monkeypatch.setattr(modulator, "burst", as_from_another_life)
    network.run(0.2)
    assert not got and a.drops["wrong_self_information"] == 1


@pytest.mark.parametrize("profile", ["paper", "max"])
def test_a_monitor_sees_both_frames_of_every_collision(profile):
    sim, heard, sent = started(profile=profile, snr=5 if profile == "paper" else 35), [], []
    sim.add("monitor", link="up").observers.append(heard.append)
    for role in "ab":
        sim.stations[role].observers.append(lambda h: h.origin == "sent" and sent.append(h.frame))
    sim.run(100 * sim.grid.slot_s)
    assert len(sent) == 200 * sim.grid.max_frames
    assert set(sent[: -6 * sim.grid.max_frames]) <= {
        h.frame for h in heard if h.origin == "separated" and h.status == "ok"
    }
    assert set(np.diff([h.slot for h in heard])) == {0, 1}


def test_a_monitor_finds_a_lone_uplink_frame_with_its_metadata():
    network, outbox, heard = VirtualNetwork(settings(snr=10)), Outbox(), []
    network.add("relay")
    node = network.add("b", outbox)
    network.add("monitor", link="up").observers.append(heard.append)
    network.run(0.5)
    outbox.put(bytes(RPNC() / ether()), None, 1)
    network.run(0.1)
    (packet,) = (RPNCRadio(bytes(h)) for h in heard)
    assert packet[TCP].load == b"hello" and packet.sprintf("%link% %users% %status%") == "up b ok"
    assert packet.snr_db == pytest.approx(10, abs=0.7) and wire.kind(bytes(packet[RPNC])) == node.role
