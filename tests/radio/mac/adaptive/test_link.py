"""The whole stack in profile `adaptive`, in virtual time. Goodput is emulated, and repeats exactly."""

import statistics

import pytest

from rpnc import RPNCError
from rpnc.lab.settled import run_for_mbit_s
from rpnc.lab.sim import Simulation, simulate
from tests.pins import pinned
from tests.radio.mac.adaptive.campaign import campaign
from tests.radio.mac.adaptive.snr_step import recoveries
from tests.radio.mac.adaptive.support import check_order, mbit_s_by_sender, rate_status, settings, settled

long = pytest.mark.long


def pnc_and_ts_mbit_s(seconds, **values):
    return [run_for_mbit_s(settled(scheme=scheme, **values), seconds) for scheme in ("pnc", "ts")]


@pytest.mark.parametrize(
    ("snr_db", "pins_mbit_s", "relaying"),
    [
        (0, [1.76, 1.18], "cancel"),
        pytest.param(4, [2.32, 1.72], "cancel", marks=long),
        pytest.param(8, [3.96, 3.53], "cancel", marks=long),
        pytest.param(12, [5.88, 4.53], "amplify", marks=long),
        (16, [9.24, 6.46], "amplify"),
        pytest.param(20, [11.7, 8.3], "amplify", marks=long),
        pytest.param(24, [15.2, 9.41], "amplify", marks=long),
        pytest.param(28, [18.8, 9.41], "amplify", marks=long),
        pytest.param(32, [18.8, 9.41], "amplify", marks=long),
    ],
)
def test_it_finds_its_rate_and_outruns_the_fair_ts_which_never_collides(snr_db, pins_mbit_s, relaying):
    pnc, ts = settled(snr=snr_db), settled(snr=snr_db, scheme="ts")
    pnc_mbit_s, ts_mbit_s = run_for_mbit_s(pnc, 1), run_for_mbit_s(ts, 1)
    assert [pnc_mbit_s, ts_mbit_s] == pinned(pins_mbit_s)
    assert pnc_mbit_s >= (1.35 if snr_db >= 16 else 1.1) * ts_mbit_s
    assert (rate_status(pnc)["relaying"], rate_status(ts)["relaying"]) == (relaying, "alone")
    assert not ts.stations["relay"].slots["up_collision"]
    check_order(pnc)
    check_order(ts)


@long
@pytest.mark.parametrize(("snr_db", "pins_mbit_s"), [(4, [2.15, 1.53]), (16, [5.43, 5.09]), (28, [13, 8.29])])
def test_it_outruns_the_fair_ts_under_multipath(snr_db, pins_mbit_s):
    runs = [pnc_and_ts_mbit_s(1, snr=snr_db, channel="rayleigh", seed=seed) for seed in (1, 2, 3)]
    assert [statistics.fmean(by_seed) for by_seed in zip(*runs, strict=True)] == pinned(pins_mbit_s)
    assert statistics.fmean(pnc / ts for pnc, ts in runs) >= 1.05


@long
@pytest.mark.parametrize(("snr_db", "pins_mbit_s"), [(4, [3.43, 3.09]), (16, [11.7, 8.03])])
def test_one_far_stronger_path_does_not_put_it_behind(snr_db, pins_mbit_s):
    pnc, ts = pnc_and_ts_mbit_s(1, snr=snr_db, gain_a_db=20)
    assert [pnc, ts] == pinned(pins_mbit_s) and pnc >= 0.97 * ts


@long
@pytest.mark.parametrize(("snr_db", "pins_mbit_s"), [(4, [1.87, 1.46]), (12, [4.05, 3.75]), (24, [9.87, 7.82])])
def test_slow_fading_does_not_put_it_behind(snr_db, pins_mbit_s):
    pnc, ts = pnc_and_ts_mbit_s(3, snr=snr_db, channel="rayleigh", fading=True, doppler_hz=1)
    assert [pnc, ts] == pinned(pins_mbit_s) and pnc >= 0.97 * ts


@long
def test_it_bears_a_b210s_faults():
    pnc, ts = pnc_and_ts_mbit_s(2, snr=30, hardware="b210")
    assert [pnc, ts] == pinned([14.3, 9.41]) and pnc >= 1.3 * ts


@pytest.mark.long
def test_each_hop_repairs_its_own_losses():
    sim = settled(snr=6, loss=0.3)
    assert run_for_mbit_s(sim, 3) == pinned(2.54)
    assert all(rate_status(sim, role)["hop_repeats"] > 100 for role in sim.stations)
    assert all(endpoint.counts["retransmissions"] < 20 for endpoint in sim.endpoints.values())
    check_order(sim)


@long
def test_amplified_frames_are_seldom_lost_though_the_snr_lies_between_two_rates():
    """Each loss holds up the frames behind it, which slows TCP down."""
    figures = simulate(settings(snr=20), 4)
    assert figures["goodput_mbit_s"] == pinned(11.8) and figures["frame_loss"] < 0.01


def test_without_arq_nothing_is_repeated():
    sim = settled(snr=6, loss=0.1, arq=False)
    assert run_for_mbit_s(sim, 0.5) == pinned(2.58)
    assert not any(rate_status(sim, role)["hop_repeats"] for role in sim.stations)
    assert all(traffic.numbers == sorted(set(traffic.numbers)) for traffic in sim.traffic.values())


@pytest.mark.parametrize(("scheme", "mbit_s"), [("pnc", 10.7), ("ts", 10)])
def test_one_way_traffic_gets_nearly_the_whole_link(scheme, mbit_s):
    sim = Simulation(settings(snr=14, scheme=scheme))
    sim.traffic["b"].sending = False
    sim.start()
    sim.run(0.4)
    assert mbit_s_by_sender(sim, 0.6)["a"] == pinned(mbit_s)


@pytest.mark.long
def test_it_follows_a_fall_of_the_snr_and_its_return():
    for recovery in recoveries(seed=1).values():
        assert recovery.flows_s <= 0.5 and recovery.nearly_full_s <= 2


@pytest.mark.parametrize(
    ("relaying", "snr_db", "unused", "mbit_s"),
    [("decode", 24, "down_amplified", 10.1), ("amplify", 8, "down_xor", 3.53)],
)
def test_the_relaying_can_be_pinned(relaying, snr_db, unused, mbit_s):
    sim = settled(snr=snr_db, relaying=relaying)
    slots_before = sim.stations["relay"].slots[unused]
    assert run_for_mbit_s(sim, 0.2) == pinned(mbit_s) and sim.stations["relay"].slots[unused] == slots_before == 0
    check_order(sim)


def test_a_node_that_runs_late_still_knows_its_own_bursts():
    sim = settled(profile="adaptive,slot=2ms", snr=30)
    sim.devices["a"].latency_s = 0.08
    sim.run(0.3)
    node = sim.stations["a"]
    assert node.slots["down_amplified"] > 200 and not node.drops["no_self_information"]
    assert "role" not in node.status()["warnings"]


def test_a_fixed_profile_refuses_to_amplify():
    with pytest.raises(RPNCError, match="amplify needs --profile adaptive"):
        settled(profile="paper", relaying="amplify")


@pytest.mark.parametrize(
    ("role", "limit", "values", "mbit_s"),
    [pytest.param("relay", "relay_host", {"relaying": "decode"}, 3.7, marks=long), ("b", "node_host", {}, 8.31)],
)
def test_no_host_is_asked_for_more_than_it_can_decode(role, limit, values, mbit_s):
    sim = Simulation(settings(snr=26, **values))
    sim.devices[role].frame_cost_s = 0.0012  # so that a slot has time for 8
    sim.start()
    sim.run(2)
    drops_before = sim.stations[role].drops.copy()
    assert run_for_mbit_s(sim, 1) == pinned(mbit_s) and not (sim.stations[role].drops - drops_before)["slot_shed"]
    assert rate_status(sim, "a")["limit"] == limit and rate_status(sim, role)["host_frames"] <= 8
    assert sim.stations[role].status()["pace"] == 1
    sim.devices[role].frame_cost_s = 0
    assert sim.run(3, lambda: rate_status(sim, role)["host_frames"] >= 12)


@long
@pytest.mark.parametrize(
    ("values", "mbit_s"),
    [
        ({"profile": "adaptive,rate=10M,slot=5ms", "snr": 32}, 37.6),
        ({"profile": "adaptive,rate=1M,slot=50ms"}, 2.55),
        ({"profile": "adaptive,slot=2ms"}, 5.94),
        ({"ppm_a": 25, "ppm_b": 25, "ppm_relay": -25}, 11.7),
        ({"delay_a_samples": 400, "delay_b_samples": 123.4}, 11.7),
        ({"tone_db": 10}, 11.7),
        ({"latency_ms": 10}, 11.8),
        ({"lead_slots": 3}, 11.8),
        ({"sync": "paper"}, 11.7),
        ({"correlation": "standard"}, 11.7),
        ({"packing": False}, 11.7),
        ({"window": "paper"}, 11.7),
    ],
    ids=str,
)
def test_it_runs_with_other_grids_radios_and_settings(values, mbit_s):
    sim = settled(**values)
    assert run_for_mbit_s(sim, 100 * sim.grid.slot_s) == pinned(mbit_s)
    check_order(sim)


@long
def test_a_campaign_of_faults():
    assert campaign(faults=30, seed=3)["slowest_resumption_s"] <= 2
