"""A host that is overloaded for a while, under the whole stack in virtual time. Only goodput and status are read."""

import pytest

from rpnc.lab.settled import run_for_mbit_s, settled_simulation
from rpnc.lab.sim import PAYLOAD_BYTES
from rpnc.settings import Settings
from tests.support import long

RECOVERY_S = 5
# Few samples make a run quick. The slot is as long as in `paper`, or twice that.
FIXED = "rate=2.5M,slot=20ms"
ADAPTIVE = "adaptive,rate=2.5M"


def settled(profile, snr_db=20):
    return settled_simulation(Settings().updated({"profile": profile, "snr": snr_db}))


def freezes(sim, role, seconds):
    """As under a CPU quota: the process runs for 50 ms in each 300."""
    for _ in range(round(seconds / 0.3)):
        sim.freeze(role, 0.25)
        sim.run(0.3)


def slow_bursts(sim, role, seconds):
    sim.devices[role].cost_s = 0.06
    sim.run(seconds)
    sim.devices[role].cost_s = 0


def slow_frames(sim, role, seconds):
    sim.devices[role].frame_cost_s = 0.01
    sim.run(seconds)
    sim.devices[role].frame_cost_s = 0


def mbit_s_so_far(sim, seconds):
    """Each way, as if all that was ever delivered had taken so long. Two readings give the goodput between them."""
    return 8e-6 * PAYLOAD_BYTES * sum(len(traffic.numbers) for traffic in sim.traffic.values()) / 2 / seconds


@pytest.mark.parametrize(
    ("profile", "snr_db", "role", "overload", "spells_s"),
    [
        ("paper", 20, "relay", freezes, [8]),
        long("paper", 20, "a", slow_bursts, [8, 2, 8]),
        long(FIXED, 20, "relay", freezes, [40]),
        long(ADAPTIVE, 20, "relay", freezes, [8, 8]),
        long(ADAPTIVE, 30, "b", freezes, [16]),
        long(ADAPTIVE, 8, "relay", slow_bursts, [8]),
        long(ADAPTIVE, 8, "relay", slow_frames, [4]),
    ],
)
def test_the_rate_returns_soon_after_an_overload(profile, snr_db, role, overload, spells_s):
    sim = settled(profile, snr_db)
    full_mbit_s = run_for_mbit_s(sim, 0.5)
    for spell_s in spells_s:
        before_mbit_s = mbit_s_so_far(sim, spell_s)
        overload(sim, role, spell_s)
        assert mbit_s_so_far(sim, spell_s) - before_mbit_s < 0.8 * full_mbit_s
        sim.run(RECOVERY_S - 1)
        assert run_for_mbit_s(sim, 1) > 0.9 * full_mbit_s
        assert all(station.status()["pace"] == 1 for station in sim.stations.values())
    assert not sim.run(2, lambda: sim.stations[role].status()["pace"] > 1)
    assert not sim.stations[role].status()["warnings"]


@pytest.mark.parametrize(("role", "cost_s", "pace"), [("a", 0.012, 2), long("relay", 0.012, 2)])
def test_a_host_that_stays_too_slow_keeps_one_pace_and_sheds_no_more(role, cost_s, pace):
    sim = settled(FIXED)
    full_mbit_s = run_for_mbit_s(sim, 1)
    sim.devices[role].cost_s = cost_s
    sim.run(8)
    before_mbit_s, shed_before = mbit_s_so_far(sim, 8), sim.stations[role].drops["slot_shed"]
    assert not sim.run(8, lambda: sim.stations[role].status()["pace"] != pace)
    assert mbit_s_so_far(sim, 8) - before_mbit_s > 0.9 * full_mbit_s / pace
    assert sim.stations[role].drops["slot_shed"] == shed_before


@pytest.mark.long
def test_a_relay_that_stays_too_slow_to_decode_keeps_amplifying():
    sim = settled(ADAPTIVE, 8)
    sim.devices["relay"].frame_cost_s = 0.01
    sim.run(5)
    assert not sim.run(8, lambda: sim.stations["relay"].status()["adaptive"]["relaying"] != "amplify")
