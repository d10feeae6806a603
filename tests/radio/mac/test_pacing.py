"""Pacing on radios whose receive buffers are small, under the whole stack in virtual time."""

import pytest

from rpnc.lab.sim import Simulation
from rpnc.radio.mac.pacing import Pace, Work
from rpnc.settings import Settings
from tests.pins import pinned

X310_RESTART_S = 0.05
# The slots of `wide` with fewer samples. Each burst in or out costs a slow host more than a slot.
QUICK = "rate=8M,slot=3.2ms,modulation=qpsk"
SLOW_HOST_COST_S = {QUICK: 0.0036, "wide": 0.0036, "paper": 0.011}


def network(profile, buffer_ms, restart_s=0.0):
    """After an overflow, a radio's stream begins again `restart_s` later."""
    values = {"profile": profile, "snr": 25, "buffer_ms": buffer_ms, "restart_ms": 1000 * restart_s}
    sim = Simulation(Settings().updated(values))
    assert sim.start()
    return sim


def frames_delivered(sim, seconds):
    before = sum(len(traffic.numbers) for traffic in sim.traffic.values())
    sim.run(seconds)
    return sum(len(traffic.numbers) for traffic in sim.traffic.values()) - before


def is_slowed(sim):
    return any(station.pace.value > 1 for station in sim.stations.values())


def check_slow_host(profile, role, buffer_ms, restart_s, share=1.0):
    """`share` is of what the slower pace would carry if no burst came late."""
    sim = network(profile, buffer_ms, restart_s)
    station = sim.stations[role]
    sim.devices[role].cost_s = SLOW_HOST_COST_S[profile]
    sim.run(4)
    overflows = station.drops["device_overflow"]
    delivered = frames_delivered(sim, 2)
    assert overflows and station.drops["device_overflow"] == overflows
    assert "too slow" in station.status()["warnings"]["host"]
    assert sim.stations["b"].status()["pace"] == 3  # the most that such a host can serve, whatever its buffer
    full_rate_frames = 2 * sim.grid.max_frames * 2 / sim.grid.slot_s
    assert delivered / (full_rate_frames / 3) == pinned(share)


@pytest.mark.parametrize("role", ["a", "relay"])
def test_a_slow_host_that_overflows_slows_the_senders_and_says_so(role):
    check_slow_host(QUICK, role, 31, X310_RESTART_S)


@pytest.mark.long
@pytest.mark.parametrize(
    ("role", "buffer_ms", "restart_s", "share"),
    [("a", 26, 0, 1), ("relay", 26, 0, 1), ("a", 31, X310_RESTART_S, 1), ("relay", 31, X310_RESTART_S, 0.955)],
)
def test_so_it_does_at_full_rate(role, buffer_ms, restart_s, share):
    check_slow_host("wide", role, buffer_ms, restart_s, share)


def test_so_does_a_node_whose_buffer_ends_just_where_it_would_shed():
    check_slow_host("paper", "a", 104, 0)


@pytest.mark.parametrize("role", ["a", "relay"])
@pytest.mark.parametrize("seconds", [0.04, 0.45, 1.5])
def test_one_freeze_slows_nobody(role, seconds):
    sim = network("rate=2M,slot=25ms", 31, X310_RESTART_S)
    sim.freeze(role, seconds + sim.grid.slot_s)
    assert not sim.run(seconds + 1.5, lambda: is_slowed(sim))
    assert sim.stations[role].drops["device_overflow"] == 1


class Steps:
    """Tells a `Pace` of steps as a station would."""

    SLOT_S = 0.0032

    def __init__(self):
        self.pace = Pace(self.SLOT_S)
        self.slowest = 1
        self._now_s = 0.0

    def step(self, moved_s, busy_s=0.0, shed=False, lost_s=0.0):
        self._now_s += moved_s
        self.pace.observe(self._now_s, Work(busy_s, lost_s, has_shed=shed))
        self.slowest = max(self.slowest, self.pace.value)

    def serve(self, slots):
        for _ in range(slots):
            self.step(self.SLOT_S, busy_s=0.7 * self.SLOT_S)

    def shed(self, slots):
        for _ in range(slots):
            self.step(self.SLOT_S, shed=True)

    def lose(self, seconds):
        self.step(0.0)  # the read that tells of it brings no samples
        self.step(seconds + self.SLOT_S, lost_s=seconds)


def test_packets_lost_on_the_way_slow_nobody():
    steps = Steps()
    for _ in range(100):
        steps.serve(10)
        steps.lose(0.0001)
    assert steps.slowest == 1


@pytest.mark.parametrize("lost_s", [0, 0.05, 1])
def test_one_freeze_slows_nobody_where_the_radio_first_gives_what_it_had(lost_s):
    """So do an N210 and an X310. Wherever in a period it falls, all of that is one trouble and not two."""
    for slots_before in range(150, 320):
        steps = Steps()
        steps.serve(slots_before)
        steps.shed(80)
        steps.lose(lost_s)
        steps.serve(400)
        assert steps.slowest == 1, slots_before


def test_gaps_that_keep_coming_slow_the_senders():
    steps = Steps()
    for _ in range(40):
        steps.serve(10)
        steps.lose(0.026)
    assert steps.slowest > 1


def test_a_host_that_sheds_every_slot_is_noticed():
    steps = Steps()
    steps.shed(1500)
    assert steps.slowest > 1


def test_a_host_that_is_busy_even_in_empty_slots_returns_to_the_full_pace():
    """Its load at pace 2 is over half of what it may be, but less than half of that is the bursts' doing."""
    pace, now_s, slot_s = Pace(Steps.SLOT_S), 0.0, Steps.SLOT_S
    for slot in range(3000):
        now_s += slot_s
        is_idle = slot % pace.value != 0
        is_overloaded = slot < 1500
        pace.observe(now_s, Work((0.4 if is_idle else 0.8) * slot_s, has_shed=is_overloaded, is_idle=is_idle))
        assert slot != 1499 or pace.value > 1
    assert pace.value == 1


@pytest.mark.parametrize("role", ["a", "relay"])
def test_the_backlog_that_made_a_host_slow_down_does_not_slow_it_again(role):
    sim = network("paper", 250)
    sim.devices[role].cost_s = SLOW_HOST_COST_S["paper"]
    assert not sim.run(5, lambda: sim.stations[role].pace.value > 3)
    assert sim.stations[role].pace.value == 3


def test_an_overflow_moves_the_timers_by_the_time_that_it_lost():
    sim = network("paper", 26)
    station, began_s, timers_began_s = sim.stations["a"], sim.now_s, sim.stations["a"].time_s
    for _ in range(5):
        sim.freeze("a", 0.05)
        sim.run(0.1)
    assert station.drops["device_overflow"] == 5
    assert station.time_s - timers_began_s == pytest.approx(sim.now_s - began_s, abs=0.02)
